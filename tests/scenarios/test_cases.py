"""Small inputs with the quirks of public files, run as a user would. Each once gave a wrong answer."""

import json

import pytest
from helpers import CASES, rqsafe

from rqsafe.scenarios import load_scenario
from rqsafe.testbed import Run, validate_run
from rqsafe.topologies import load_topology

NETWORKS, REQUESTS, SCENARIOS = (CASES / kind for kind in ("networks", "requests", "scenarios"))


@pytest.fixture
def run(tmp_path):
    """Gives the run, and what it printed on standard error."""

    def run(command, status=0):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        result = rqsafe("run", *command.split(), "--out", folder, cwd=CASES)
        assert result.returncode == status, result.stderr
        if status:
            assert not folder.exists()
            return None, result.stderr
        assert all(f"note: {note}" in result.stderr for note in Run(folder).summary["assumptions"])
        return Run(folder), result.stderr

    return run


def load(source, topology=None, requests=None, **overrides):
    return load_scenario(
        SCENARIOS / source,
        topology=topology and NETWORKS / topology,
        requests=requests and REQUESTS / requests,
        overrides={key.replace("__", "."): value for key, value in overrides.items()},
    )


def arrivals_ms(scenario):
    return [request.arrival_ms for request in scenario.requests()]


def test_a_list_with_commas_is_a_chain_and_no_edge_gets_a_note(run):
    result, notes = run("scenarios/line.yaml --requests requests/chain_separators.csv")
    assert {row.request: (row.predicted_ms, row.accepted) for row in result.requests()} == {
        "arrows": (16, False),
        "semicolons": (6, True),
        "bars": (6, True),
        "commas": (16, False),
    }
    assert "semicolons, bars has several VNFs and no edge at all" in notes
    assert "no edge at all" in load("line.yaml", requests="vnfs_without_edges.jsonl").notes[0]


def test_seconds_in_a_name_are_seconds(run):
    assert run("scenarios/line.yaml --requests requests/time_arrival_s.csv")[0].summary["accepted"] == 10
    right, seconds = (load("line.yaml", requests=f"time_{name}.csv") for name in ("right", "arrival_s"))
    assert (list(seconds.requests()), seconds.notes) == (list(right.requests()), ())


def test_a_timestamp_without_a_unit_is_refused_with_advice_that_works(run):
    _, error = run("scenarios/line.yaml --requests requests/time_timestamp.csv", status=2)
    assert "'timestamp' has no unit" in error
    assert "requests.units.arrival" in error
    result, _ = run(
        "scenarios/line.yaml --requests requests/time_timestamp.csv --set requests.units.arrival=s"
    )
    assert [row.arrival_ms for row in result.requests()] == list(range(0, 10_000, 1000))


def test_an_assumed_unit_is_named():
    scenario = load("line.yaml", requests="time_arrival.csv")
    assert arrivals_ms(scenario) == list(range(10))
    assert "'arrival' has no unit, and is taken as ms" in scenario.notes[0]


@pytest.mark.parametrize(("name", "expected"), [("time_iso.csv", [0]), ("time_epoch_ms.csv", [0, 1000])])
def test_dates_and_epoch_times_count_from_the_earliest(name, expected):
    scenario = load("line.yaml", requests=name)
    assert arrivals_ms(scenario) == expected
    assert "count from the earliest" in scenario.notes[0]


def test_a_trace_that_starts_at_noon_is_refused_with_the_key_that_shifts_it(run):
    assert "time_origin=first_arrival" in run("germany50 --requests requests/time_noon.csv", status=2)[1]
    result, _ = run("germany50 --requests requests/time_noon.csv --set time_origin=first_arrival")
    assert [row.arrival_ms for row in result.requests()] == [0, 1000]
    # Without background jobs, the wait costs nothing, and the times stay.
    result, _ = run("scenarios/line.yaml --requests requests/time_noon.csv")
    assert [row.arrival_ms for row in result.requests()] == [43_200_000, 43_201_000]


def test_a_duration_holds_nothing_and_a_lifetime_does(run, simulate, tmp_path):
    result, notes = run("scenarios/lifetime.yaml")
    assert (result.summary["accepted"], "write lifetime_ms" in notes) == (3, True)
    (tmp_path / "s.yaml").write_text(
        (SCENARIOS / "lifetime.yaml").read_text().replace("duration", "lifetime")
    )
    held = simulate(tmp_path / "s.yaml")
    assert (held.summary["accepted"], held.summary["delivered"], held.summary["assumptions"]) == (1, 1, [])


def test_a_node_may_be_named_by_its_id(run):
    result, notes = run(
        "scenarios/own.yaml --topology networks/labelled.graphml --requests requests/node_ids.csv"
    )
    assert [(each.ingress, each.egress) for each in result.scenario.requests()] == [("North", "South")]
    assert "0 is North" in notes


@pytest.mark.parametrize(
    ("name", "delay_ms"),
    [
        ("metres.gml", 0.005),
        ("graph_unit.graphml", 0.8),
        ("delay_us.json", 8),
        ("latency_us.csv", 8),
        ("distance_m.csv", 0.004),
    ],
)
def test_a_unit_is_honoured_wherever_it_stands(name, delay_ms):
    assert [link.delay_ms for link in load_topology(NETWORKS / name).links] == [delay_ms]


def test_an_unused_number_is_named_and_may_be_the_delay():
    def facts(*options):
        return json.loads(
            rqsafe("topology", NETWORKS / "other_delay_name.graphml", *options, "--json").stdout
        )

    assert "not used: PR; if one is the delay" in facts()["assumptions"][-1]
    assert facts("--attribute", "delay=PR", "--unit", "delay=us")["max_link_delay_ms"] == 0.04
    network = load("own.yaml", "other_delay_name.graphml", topology__attributes__delay="PR").infrastructure
    assert [link.delay_ms for link in network.topology.links] == [2, 40]


def test_cpu_in_a_block():
    assert load("own.yaml", "nested_cpu.gml").infrastructure.node_cpu == {"small": 2, "big": 64}


def test_a_default_cpu_is_said_and_can_be_none():
    (note,) = (each for each in load("own.yaml", "switch_without_cpu.gml").notes if "default" in each)
    assert all(words in note for words in ("(switch)", "default of 16", "topology.default_cpu=0"))
    scenario = load("own.yaml", "switch_without_cpu.gml", topology__default_cpu=0)
    assert {each.node for each in scenario.infrastructure.instances.values()} == {"server1", "server2"}
    assert not any("default" in each for each in scenario.notes)


def test_a_named_network_says_what_it_assumed(run):
    result, _ = run("flows --topology atlanta --set workload.requests=2")
    assumed = load_topology("atlanta").assumptions
    assert result.summary["assumptions"] == [f"atlanta: {each}" for each in assumed]
    assert any("drawn length" in each for each in assumed)


def test_a_named_network_with_demands_of_ones_own():
    scenario = load("own_demands.yaml", workload__requests=200)
    assert len(scenario.infrastructure.topology.nodes) == 12
    ends = [frozenset((each.ingress, each.egress)) for each in scenario.requests()]
    assert set(ends) == {frozenset(("ATLAng", "CHINng")), frozenset(("DNVRng", "HSTNng"))}
    assert ends.count(frozenset(("ATLAng", "CHINng"))) == pytest.approx(200 * 5 / 6, abs=16)


def test_a_plain_edge_list():
    network = load_topology(NETWORKS / "plain_edge_list.txt")
    assert network.links == (("a", "b", 7), ("b", "c", 3))
    assert "third column" in network.assumptions[0]


def test_unlike_directions_keep_their_delays(simulate):
    assert any("another delay in each direction" in each for each in load("asymmetric.yaml").notes)
    assert simulate(SCENARIOS / "asymmetric.yaml").summary["accepted"] == 0
    (trace,) = simulate(SCENARIOS / "asymmetric.yaml", "requests.0.budget_ms=30").traces()
    assert trace["predicted_ms"] == 21


def test_a_flow_on_a_detour_is_judged_by_it_and_moved_back(simulate):
    result = simulate(SCENARIOS / "surge_on_detour.yaml")
    assert [(row.event, row.outcome) for row in result.repairs()] == [
        ("link_down", "moved"),
        ("surge", "moved"),
    ]
    assert [each["segments"][0]["route"] for each in result.replans()] == [["a", "c", "b"], ["a", "b"]]
    assert (result.summary["delivered"], validate_run(result.folder)["verdict"]) == (1, "pass")


def test_a_reroute_leaves_the_reserved_cpu_as_it_is(simulate):
    result = simulate(SCENARIOS / "cpu_after_repair.yaml")
    assert [row.outcome for row in result.repairs()] == ["moved"]
    assert {row.node_cpu_reserved for row in result.telemetry() if 0 < row.time_ms < 290} == {1.4}


def test_a_request_that_sent_nothing_is_neither_delivered_nor_broken(run):
    result, _ = run("scenarios/no_packets.yaml --report")
    figures = ("accepted", "delivered", "sent_nothing", "delivered_ratio", "broken_promise_ratio")
    assert [result.summary[key] for key in figures] == [1, 0, 1, 0, 0]
    assert "accepted, and it sent nothing" in rqsafe("explain", result.folder, "r").stdout
    assert "0 of the 1 accepted were not delivered, and 1 sent nothing" in (
        result.folder / "report.html"
    ).read_text(encoding="utf-8")
