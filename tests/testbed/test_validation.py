"""Validation must find nothing in a true record, and each kind of fault in a falsified one."""

import json

import pytest
from helpers import EXAMPLES, chain, constant, edit_rows, instance, line

from rqsafe.testbed import RunFolderError, validate_run


@pytest.fixture
def folder(simulate):
    return simulate("germany50", "workload.requests=10", "workload.load=3").folder


@pytest.mark.parametrize(
    "overrides",
    [
        [],
        ["vnf_types.detect.queue_limit=0", "vnf_types.filter.queue_limit=1"],
        ["pool.warm=0", "workload.budget_factor=9"],
    ],
    ids=["as shipped", "drops", "cold starts"],
)
def test_a_simulated_run_replays_exactly(simulate, overrides):
    run = simulate("germany50", "workload.requests=16", "workload.load=3", *overrides)
    result = validate_run(run.folder)
    assert (result["verdict"], result["causes"]) == ("pass", [])
    assert result["packets_compared"] == run.summary["packets_sent"] - run.summary["packets_lost"] > 100
    assert max(result["packet_error_p95"], result["request_error_p95"]) < 1e-5
    assert max(result["step_error_ms_p95"].values()) < 1e-5


def test_slow_packets_fail(folder):
    edit_rows(
        folder / "packets.csv",
        lambda rows: [row | {"delay_ms": float(row["delay_ms"]) * 1.1} for row in rows],
    )
    result = validate_run(folder)
    assert result["verdict"] == "fail"
    assert [result["packet_error_p50"], result["request_error_p50"]] == pytest.approx([0.1, 0.1], abs=1e-4)


def last_visit(rows):
    return next(row for row in reversed(rows) if row["request"] and row["vnf"] == "v2")


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("visits", lambda rows: [row for row in rows if row is not last_visit(rows)], "without having been"),
        ("visits", lambda rows: [*rows, last_visit(rows)], "served twice"),
        ("visits", lambda rows: last_visit(rows).update(instance="rerank-5") or rows, "plan does not name"),
        ("visits", lambda rows: last_visit(rows).update(arrive_ms=0) or rows, "before it had left"),
        ("packets", lambda rows: rows[1:], "not on record"),
        ("packets", lambda rows: [*rows, rows[0]], "ended twice"),
        ("packets", lambda rows: [rows[0] | {"checksum": 1}, *rows[1:]], "another payload"),
    ],
)
def test_a_wrong_way_fails(folder, name, change, fault):
    edit_rows(folder / f"{name}.csv", change)
    result = validate_run(folder)
    assert (result["verdict"], result["ways"]["faults"]) == ("fail", 1)
    assert fault in result["ways"]["examples"][0]


def test_a_loss_that_the_model_lacks_fails(folder):
    edit_rows(folder / "packets.csv", lambda rows: [rows[0] | {"delay_ms": ""}, *rows[1:]])
    assert "the testbed lost packets (1 missing)" in validate_run(folder)["causes"]


@pytest.mark.parametrize("name", ["packets.csv", "visits.csv", "traces.jsonl", "summary.json"])
def test_a_damaged_file_is_named(folder, name):
    (folder / name).write_text((folder / name).read_text() + "damage\n")
    with pytest.raises(RunFolderError, match=name):
        validate_run(folder)


@pytest.mark.parametrize(
    ("column", "cell", "wanted"), [("seq", "1.5", "a whole number"), ("sent_ms", "NaN", "a finite number")]
)
def test_a_damaged_cell_is_named(folder, column, cell, wanted):
    edit_rows(folder / "packets.csv", lambda rows: [rows[0] | {column: cell}, *rows[1:]])
    with pytest.raises(RunFolderError, match=f"packets.csv:2: {column} is '{cell}', but must be {wanted}"):
        validate_run(folder)


def test_blank_lines_and_whole_numbers_with_a_point_change_nothing(folder):
    before = validate_run(folder)
    edit_rows(folder / "packets.csv", lambda rows: [row | {"seq": f"{row['seq']}.0"} for row in rows])
    (folder / "packets.csv").write_text((folder / "packets.csv").read_text() + "  \n")
    assert validate_run(folder) == before


def test_the_prediction_error_is_split(simulate):
    # The three packets of this example wait 0, 1 and 3 ms on their slowest ways.
    prediction = validate_run(simulate(EXAMPLES / "branch-merge.yaml").folder)["prediction"]
    parts = ("queue", "service", "network", "total")
    assert [prediction[part]["predicted_ms"] for part in parts] == [0, 4, 9, 13]
    assert sum(prediction[part]["error_ms"] for part in parts[:3]) == pytest.approx(4 / 3)
    assert prediction["total"]["error_ms"] == pytest.approx(4 / 3)
    assert prediction["first_packet_error_ms"] == 0


def test_suggestions_follow_the_measurements_and_fit_a_scenario(simulate):
    def suggested(rate_pps):
        run = simulate(
            topology=line("a"),
            vnf_types={"filter": constant(2)},
            instances=[instance("filter-a")],
            requests=[chain("r1", "filter", packets=101, rate_pps=rate_pps, spacing="constant")],
        )
        return validate_run(run.folder)["suggested"]["orchestrator"]

    assert suggested(150) == {"queue_error_ms": 0, "reuse_factor": pytest.approx(0.3, abs=0.005)}
    # Packet n waits n ms, and the throughput profile covers 80% of them.
    assert suggested(1000) == {"queue_error_ms": 80, "reuse_factor": 1}
    overrides = [f"orchestrator.{key}={value}" for key, value in suggested(150).items()]
    assert simulate(EXAMPLES / "order-swap.yaml", *overrides).scenario.settings.reuse_factor > 0.29


@pytest.mark.parametrize(("stall_wall_ms", "notes"), [(5, 0), (100, 1)])
def test_a_stall_of_the_host_is_named(folder, stall_wall_ms, notes):
    path = folder / "summary.json"
    host = {"time_scale": 20, "host": {"timer_lateness_wall_ms_max": stall_wall_ms}}
    path.write_text(json.dumps(json.loads(path.read_text()) | host))
    assert (
        sum("stood still for up to 5.0 model ms" in each for each in validate_run(folder)["warnings"])
        == notes
    )


def two_senders(simulate, second_ms):
    """`early` comes to the filter at 20 ms and `late` at `second_ms`, while `first` is being served."""
    topology = line("a", "b", "c", delay_ms=20)
    topology["links"][1]["delay_ms"] = second_ms
    return simulate(
        topology=topology,
        vnf_types={"filter": constant(8)},
        instances=[instance("filter-b")],
        requests=[
            chain("early", "filter", ingress="a"),
            chain("late", "filter", ingress="c"),
            chain("first", "filter", ingress="b", arrival_ms=19),
        ],
    ).folder


def serve_late_before_early(folder, came_first=True):
    shifts_ms = {"early": 8, "late": -8, "first": 0}

    def shifted(*columns):
        return lambda rows: [
            row | {column: float(row[column]) + shifts_ms[row["request"]] for column in columns}
            for row in rows
        ]

    edit_rows(folder / "visits.csv", shifted("start_ms", "finish_ms"))
    edit_rows(folder / "packets.csv", shifted("delay_ms"))
    if came_first:
        edit_rows(
            folder / "visits.csv",
            lambda rows: [row | {"arrive_ms": 19.99} if row["request"] == "late" else row for row in rows],
        )


def test_a_lost_tie_is_no_fault(simulate):
    serve_late_before_early(folder := two_senders(simulate, 20.1))
    result = validate_run(folder)
    assert (result["causes"], result["request_error_p95"] > 0.15) == ([], True)
    assert result["ties"] == {"jobs_tied": 2, "jobs_out_of_line": 0, "request_error_p95": 0}
    assert "these ties" in result["warnings"][0]


@pytest.mark.parametrize(
    ("second_ms", "came_first"), [(21, True), (20.1, False)], ids=["far too early", "LIFO"]
)
def test_serving_out_of_order_is_a_fault(simulate, second_ms, came_first):
    serve_late_before_early(folder := two_senders(simulate, second_ms), came_first)
    result = validate_run(folder)
    assert (result["packet_error_p95"], result["ties"]["jobs_out_of_line"]) == (0, 2)
    assert "the p95 request error" in result["causes"][0]


def test_jobs_that_the_testbed_never_made_are_no_tie(simulate):
    path = two_senders(simulate, 20.1) / "scenario.yaml"
    path.write_text(path.read_text().replace("backlog: 0", "backlog: 4"))
    result = validate_run(path.parent)
    assert (result["packet_error_p95"], "the p95 request error" in result["causes"][0]) == (0, True)


def test_a_run_of_the_first_release_keeps_the_verdict_that_a_tie_gave_it(simulate):
    serve_late_before_early(folder := two_senders(simulate, 20.1))
    summary = json.loads((folder / "summary.json").read_text())
    del summary["instances_mean"]
    (folder / "summary.json").write_text(json.dumps(summary))
    assert validate_run(folder)["verdict"] == "fail"
