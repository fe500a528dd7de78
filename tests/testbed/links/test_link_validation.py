"""Validation must find nothing in a true record of link queues, and each fault in a falsified one."""

import json
import re

import pytest
from helpers import EXAMPLES, ROOT, chain, constant, edit_rows, instance, line

from rqsafe.orchestrator import Commitment, Estimate, Segment
from rqsafe.testbed import RunFolderError, validate_run
from rqsafe.testbed.records.rows import PacketRow
from rqsafe.testbed.simulation import Simulator

BUSY = ROOT / "benchmarks" / "busy_links.yaml"
FLOW = (
    "requests=[{id: r1, budget_ms: 500, chain: filter, ingress: a, egress: d, rate_pps: 250, packets: 120}]"
)
OUTAGE = "events=[{at_ms: 100, event: link_down, link: [a, b], duration_ms: 200}]"
OVERLOAD = "topology.background_load=1.1", "topology.queue_limit=5"


def causes(folder):
    return " / ".join(validate_run(folder)["causes"])


def survey(folder, measured_mbps, time_scale=10):
    """Give a simulated run what the emulation measures of the link from a to b."""
    (folder / "links.csv").write_text("source,target,measured_ms\na,b,2\n")
    (folder / "rules.csv").write_text("request,segment,node,packets,plan\n")
    summary = json.loads((folder / "summary.json").read_text())
    rates = [{"source": "a", "target": "b", "measured_mbps": measured_mbps}]
    summary |= {"mode": "emulate", "time_scale": time_scale, "link_rates": rates}
    (folder / "summary.json").write_text(json.dumps(summary))


@pytest.mark.parametrize("overrides", [(), OVERLOAD], ids=["70%", "overload"])
def test_a_simulated_run_replays_exactly(simulate, overrides):
    result = validate_run(simulate(BUSY, FLOW, *overrides).folder)
    queues = result["link_queues"]
    assert (result["causes"], queues["overflowed"]) == ([], bool(overrides))
    assert (
        max(result["packet_error_p95"], result["step_error_ms_p95"]["hop"], queues["delay_distance"]) < 1e-5
    )
    for link in queues["links"]:
        assert link["dropped"]["measured"] == link["dropped"]["replayed"]
        assert link["waiting_ms"]["measured"] == pytest.approx(link["waiting_ms"]["replayed"], abs=1e-5)
    assert (queues["packets_lost"]["measured"] > 20) == bool(overrides)


def test_the_background_that_an_outage_took_is_missing_from_the_replay_too(simulate):
    flow = FLOW.replace("ingress: a", "ingress: b")
    result = validate_run(simulate(BUSY, flow, OUTAGE).folder)
    assert (result["causes"], result["packets_compared"]) == ([], 120)
    assert result["packet_error_p95"] < 1e-5


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: rows[1:], "without having passed the queue from 'a' to 'b'"),
        (lambda rows: [*rows, rows[0]], "more often than its plan does"),
        (lambda rows: [rows[0] | {"packet_bytes": 130}, *rows[1:]], "with 130 bytes, not 1000"),
        (
            lambda rows: [row | {"start_ms": row["arrive_ms"]} for row in rows],
            "waited 0.00 ms at the link from",
        ),
    ],
)
def test_false_crossings_fail(simulate, change, cause):
    folder = simulate(BUSY, FLOW).folder
    edit_rows(folder / "crossings.csv", change)
    assert cause in causes(folder)


def test_a_queue_of_another_length_fails(simulate):
    path = simulate(BUSY, FLOW, *OVERLOAD).folder / "scenario.yaml"
    path.write_text(re.sub(r"queue_limit: 5\b", "queue_limit: 200", path.read_text()))
    found = causes(path.parent)
    assert "the link from 'a' to 'b' dropped" in found
    assert "the distribution of the delays" in found


@pytest.mark.parametrize(
    ("measured_mbps", "time_scale", "is_wrong"),
    [(10.3, 10, False), (9, 10, True), (1e5, 10, True), (1e5, 0.01, False)],
)
def test_a_link_with_the_wrong_rate_is_named(simulate, measured_mbps, time_scale, is_wrong):
    folder = simulate(EXAMPLES / "link-queue.yaml").folder
    survey(folder, measured_mbps, time_scale)
    cause = f"the link between 'a' and 'b' sends {measured_mbps:.3g} Mbit/s, and the model has 10 Mbit/s"
    assert (cause in causes(folder)) == is_wrong
    assert [link["between"] for link in validate_run(folder)["wrong_links"]] == [["a", "b"]] * is_wrong


def test_a_damaged_survey_is_named(simulate):
    folder = simulate(EXAMPLES / "link-queue.yaml").folder
    survey(folder, "fast")
    with pytest.raises(RunFolderError, match="'link_rates' does not fit"):
        validate_run(folder)


@pytest.mark.parametrize(
    ("gap_ms", "first", "expected"),
    [(0.01, "r1", [4, 7.99]), (0.01, "r2", [8.01, 4]), (2, "r2", [5, 7]), (0.01, "lost", [5, 8.99])],
    ids=["as they came", "swapped by jitter", "too far apart to swap", "behind one that never comes"],
)
def test_a_replay_follows_the_order_of_a_link_among_near_ties(scenario, gap_ms, first, expected):
    """Each packet takes 4 ms to send. One that waits in vain for its turn gives up after 1 ms."""
    loaded = scenario(
        topology=line("a", "b", delay_ms=0) | {"bandwidth_mbps": 2},
        vnf_types={"filter": constant(1e-9, workers=2)},
        instances=[instance("filter-b")],
        requests=[chain(name, "filter", ingress="a") for name in ("r1", "r2")],
    )
    names = dict.fromkeys([first, "r1", "r2"])
    served = [(name, 0, "v1") for name in (("r2", "r1") if expected[0] > expected[1] else ("r1", "r2"))]
    simulator = Simulator(loaded, {("a", "b"): [(name, 0, "0") for name in names], "filter-b": served})
    segments = Segment(None, "v1", ("a", "b")), Segment("v1", None, ("b",))
    for request, sent_ms in zip(loaded.requests(), (0, gap_ms), strict=True):
        plan = Commitment(request, request.dag, {"v1": "filter-b"}, segments, Estimate(), ())
        simulator.replay(plan, 0.0, [(0, sent_ms)], None)
    packets = sorted(row for row in simulator.drain() if isinstance(row, PacketRow))
    assert [row.delay_ms for row in packets] == pytest.approx(expected, abs=0.003)
