"""Outages and surges in the simulator, with worked answers."""

import random
from collections import Counter
from dataclasses import replace

import pytest
from helpers import chain, constant, instance, line, rqsafe, triangle

from rqsafe.orchestrator import (
    Admitted,
    Commitment,
    Estimate,
    InstanceState,
    NodeState,
    Plan,
    Request,
    RqGuard,
    Segment,
    Settings,
    Snapshot,
)
from rqsafe.orchestrator.model.resources import SwapRules
from rqsafe.orchestrator.policies.registry import MODELS, POLICIES
from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.testbed import validate_run
from rqsafe.topologies import Link, Topology


def down(kind, name, at_ms=52.5, **more):
    return {"at_ms": at_ms, "event": f"{kind}_down", kind: name, **more}


def lost(run):
    return [packet.seq for packet in sorted(run.packets()) if packet.loss == "outage"]


def repairs(run):
    return [(row.outcome, row.reason, row.repair_ms, row.packets_lost) for row in run.repairs()]


# Packet n leaves a at 5n ms, is served on b from 5n + 1 to 5n + 3, and reaches c at 5n + 4.
@pytest.mark.parametrize(
    ("event", "seqs", "later_ms", "node"),
    [
        (down("link", ["b", "a"]), [11, 12], 5, "c"),
        (down("link", ["b", "c"]), [10, 11, 12], 5, "c"),
        (down("instance", "filter-b"), [10, 11, 12], 4, "c"),
        (down("node", "b"), [10, 11, 12], 5, "c"),
    ],
    ids=["the first link", "the last link", "instance", "node"],
)
def test_a_request_moves_once_the_outage_is_known(simulate, event, seqs, later_ms, node):
    run = simulate(**triangle(events=[event]))
    assert (lost(run), repairs(run)) == (seqs, [("moved", "", 10, len(seqs))])
    assert [replan["nodes"]["v1"] for replan in run.replans()] == [node]
    assert {(p.plan, round(p.delay_ms, 6)) for p in run.packets() if p.seq > 12} == {(1, later_ms)}
    assert (run.summary["repair_ms_mean"], run.summary["packets_lost_to_outages"]) == (10, len(seqs))
    assert (next(run.requests()).moves, validate_run(run.folder)["verdict"]) == (1, "pass")
    assert "Moved after 10.00 ms, to filter-c" in rqsafe("explain", run.folder, "r1").stdout


@pytest.mark.parametrize(("node", "sent", "seqs"), [("a", 13, [11, 12]), ("c", 13, [10, 11, 12])])
def test_a_request_without_a_way_ends_with_the_reason_and_frees_its_cpu(simulate, node, sent, seqs):
    run = simulate(**triangle(events=[down("node", node)]))
    (row,) = run.requests()
    assert (row.accepted, row.delivered, row.reason, row.packets_sent) == (True, False, "node_down", sent)
    assert (lost(run), repairs(run)) == (seqs, [("ended", "no_path", None, len(seqs))])
    assert list(run.telemetry())[-1].node_cpu_reserved == 1
    assert validate_run(run.folder)["verdict"] == "pass"


# With three uses, the other instance is an option too, and a learned scorer may take it into a dead end.
@pytest.mark.parametrize(
    ("uses", "policy"),
    [(uses, name) for uses in (1, 3) for name in POLICIES if uses == 1 or name not in MODELS],
)
def test_on_a_full_node_a_request_keeps_the_instance_that_it_started(simulate, policy, uses):
    # The warm instance beside it is idle by then, but the node has no room for another use of it.
    flow = chain("r1", *["filter"] * uses, ingress="a", packets=40, rate_pps=50, spacing="constant")
    sections = triangle(
        events=[down("link", ["a", "b"], 402)],
        instances=[instance("filter-b", state="cold"), instance("filter-b-2", backlog=150)],
        requests=[flow],
        orchestrator={"reuse_factor": 0.5, "policy": policy},
    )
    sections["topology"]["nodes"]["b"]["cpu"] = full = 2 + (uses - 1) / 2

    class StartsItsOwn:
        def propose(self, request, snapshot):
            if request.id in snapshot.admitted:
                return repairer.propose(request, snapshot)
            return Plan(dict.fromkeys(request.vnfs, "filter-b"))

    repairer = simulate(**sections | {"requests": []}).scenario.make_policy()
    run = simulate(policy=StartsItsOwn(), **sections)
    assert [row.outcome for row in run.repairs()] == ["moved"]
    assert max(row.node_cpu_reserved for row in run.telemetry() if row.time_ms > 420) == full


def test_the_guard_protects_a_flow_by_the_route_that_it_has():
    network = Topology("abc", [Link("a", "b", 1), Link("a", "c", 10), Link("c", "b", 10)])
    host = InstanceState("f", "filter", "b", True, 0, 2.0, 0.0, 0.0, 1.0, 0.2)
    old = Request(id="old", vnfs={"v": "filter"}, budget_ms=29, ingress="a", packets=200)
    new = replace(old, id="new", budget_ms=999, rate_pps=300, packets=600)

    def answer(route):
        segments = Segment(None, "v", route), Segment("v", None, ("b",))
        admitted = {"old": Admitted(Commitment(old, old.dag, {"v": "f"}, segments, Estimate(), ()), 200, 10)}
        nodes = {"b": NodeState(9, 1, 0)}
        return RqGuard().propose(
            new, Snapshot(0, network, SwapRules(), Settings(), {"f": host}, nodes, admitted)
        )

    assert isinstance(answer(("a", "b")), Plan)
    assert answer(("a", "c", "b")).reason == "protection"


def test_what_returns_is_used_again_once_that_is_known(simulate):
    requests = [chain(f"r{ms}", "filter", ingress="a", egress="b", arrival_ms=ms) for ms in (5, 25, 55, 65)]
    events = [down("instance", "filter-b", 10), {"at_ms": 50, "event": "instance_up", "instance": "filter-b"}]
    run = simulate(**triangle(events=events, requests=requests))
    assert [trace["nodes"]["v1"] for trace in run.traces()] == ["b", "c", "c", "b"]
    assert (lost(run), [row[:2] for row in run.events()]) == (
        [],
        [(10, "instance_down"), (50, "instance_up")],
    )


def test_no_decision_knows_of_an_event_to_come(simulate):
    def early(run):
        return [trace for trace in run.traces() if trace["arrival_ms"] < 600]

    events = [down("node", "Kassel", 600), {"at_ms": 600, "event": "surge", "background_load": 2}]
    common = "flows", "orchestrator.policy=rq-guard", "workload.requests=16", "workload.packets=30"
    calm, stormy = simulate(*common), simulate(*common, f"events={events}")
    assert early(calm) == early(stormy) != []
    assert calm.summary["delivered"] > stormy.summary["delivered"]


def test_a_surge_moves_a_request_without_loss_or_leaves_it_where_it_is(simulate):
    surge = {"at_ms": 50, "event": "surge", "instance": "filter-b", "background_load": 3, "duration_ms": 60}
    moved = simulate(**triangle(events=[surge]))
    kept = simulate(**triangle(events=[surge], instances=[instance("filter-b")]))
    assert [(row.outcome, row.reason != "") for row in (*moved.repairs(), *kept.repairs())] == [
        ("moved", False),
        ("kept", True),
    ]
    assert moved.summary["packets_lost"] == kept.summary["packets_lost"] == 0
    # Packets of the old plan were still in the queue when those of the new one arrived.
    arrivals = [packet.plan for packet in moved.packets()]
    assert arrivals != sorted(arrivals)
    extra_ms = [visit.arrive_ms for visit in moved.visits() if not visit.request]
    assert (min(extra_ms) >= 50, max(extra_ms) < 110, len(extra_ms)) == (
        True,
        True,
        pytest.approx(90, abs=30),
    )


def test_the_higher_priority_gets_the_last_room(simulate):
    requests = [chain(f"p{p}", "filter", packets=30, priority=p, ingress="a") for p in (1, 3, 2)]
    topology = line("a", "b", delay_ms=20)
    topology["nodes"]["b"]["cpu"] = 1.2
    instances = [instance("filter-a"), instance("filter-b")]
    run = simulate(
        **triangle(
            events=[down("instance", "filter-a")], requests=requests, topology=topology, instances=instances
        )
    )
    assert {row.request: (row.outcome, row.reason) for row in run.repairs()} == {
        "p3": ("moved", ""),
        "p2": ("ended", "cpu"),
        "p1": ("ended", "cpu"),
    }


def test_a_started_instance_outlives_the_packets_of_a_replaced_plan(simulate):
    instances = [instance("filter-b", state="cold"), instance("filter-c", state="cold")]
    sections = triangle(events=[down("link", [end, "b"], 7) for end in "ac"], instances=instances)
    sections |= {"vnf_types": {"filter": constant(2, cold_start_ms=30)}, "orchestrator": {"keep_alive_ms": 0}}
    sections["requests"][0]["budget_ms"] = 99
    run = simulate(**sections)
    stopped_ms = next(row.time_ms for row in run.events() if row.event == "instance_stopped")
    assert (lost(run), stopped_ms) == ([0, 1, 2, 3], 34)


@pytest.mark.parametrize("policy", ["rq-safe", "rq-guard", "greedy-cpu"])
def test_random_storms_end_each_packet_once_and_replay_exactly(simulate, policy):
    outcomes = Counter()
    for seed in range(4):
        rng = random.Random(seed)
        base = [f"seed={seed}", f"orchestrator.policy={policy}", "topology.name=polska", "pool.warm=2"]
        base += ["workload={requests: 20, packets: 20, arrivals_per_s: 50}", "workload.budget_factor=2.5"]
        infrastructure = load_scenario("flows", overrides=base).infrastructure
        subjects = [("link", list(link[:2])) for link in rng.sample(infrastructure.topology.links, 5)]
        subjects += [("node", node) for node in rng.sample(infrastructure.topology.nodes, 2)]
        subjects += [("instance", key) for key in rng.sample(list(infrastructure.instances), 12)]
        events = [down(*each, rng.randrange(500), duration_ms=rng.choice([3, 40, 300])) for each in subjects]
        events.append({"at_ms": 200, "event": "surge", "background_load": 0.9, "duration_ms": 100})
        run = simulate("flows", *base, f"events={events}")
        assert Counter(packet.request for packet in run.packets()) == {
            row.request: row.packets_sent for row in run.requests() if row.accepted
        }
        assert all(row.node_cpu_reserved <= row.node_cpu_capacity + 1e-6 for row in run.telemetry())
        validation = validate_run(run.folder)
        assert (validation["causes"], validation["outage_losses"]["mismatched"]) == ([], 0)
        again = simulate(run.folder / "scenario.yaml")
        assert list(again.repairs()) == list(run.repairs())
        outcomes.update(run.summary["repairs"])
    assert min(outcomes["moved"], outcomes["ended"]) > 0


def test_an_outage_that_took_no_packet_fails_the_verdict(simulate):
    run = simulate(**triangle())
    with (run.folder / "scenario.yaml").open() as file:
        text = file.read().replace("events: []", f"events: [{down('link', ['a', 'b'])}]")
    (run.folder / "scenario.yaml").write_text(text)
    assert "outages took 0 packets, and the replay disagrees about 19" in validate_run(run.folder)["causes"]


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([down("link", ["a", "x"])], r"events\[0\].link: unknown node 'x'"),
        ([down("link", ["a", "a"])], "no link between"),
        ([down("instance", "filter-d")], "did you mean 'filter-"),
        (
            [down("node", "a", 9), down("node", "a", 1)],
            r"events\[0\].event: the node is down already at 9 ms",
        ),
        ([{"at_ms": 1, "event": "node_up", "node": "a"}], "not down at 1 ms"),
        ([{"at_ms": 1, "event": "node_down"}], "say which node"),
        ([down("node", "a", instance="filter-b")], "node_down takes no 'instance'"),
        ([{"at_ms": 1, "event": "surge"}], "either 'background_pps' or"),
        ([{"at_ms": 1, "event": "surge", "node": "a", "background_pps": 9}], "reaches none"),
        ([down("node", "a", -1)], "greater than or equal to 0"),
    ],
)
def test_bad_events_are_named(scenario, events, message):
    with pytest.raises(ScenarioError, match=message):
        scenario(**triangle(events=events))


def test_a_flap_shorter_than_its_detection_only_loses_packets(simulate):
    run = simulate(**triangle(events=[down("link", ["a", "b"], 54, duration_ms=2)]))
    assert (lost(run), repairs(run), run.summary["delivered"]) == ([11], [], 1)


def test_a_detour_needs_no_more_cpu_than_the_plan_it_replaces(simulate):
    events = [down("link", ["a", "b"], duration_ms=20), down("link", ["a", "c"], 102.5)]
    sections = triangle(events=events, instances=[instance("filter-b", state="cold")])
    sections["topology"]["nodes"]["b"]["cpu"] = 1
    sections["requests"][0]["budget_ms"] = 99
    assert [row.outcome for row in simulate(**sections).repairs()] == ["moved", "moved"]


def test_time_to_repair_does_not_count_from_before_the_request_came(simulate):
    sections = triangle(
        events=[{"at_ms": 0, "event": "surge", "instance": "filter-b", "background_load": 0.7}]
    )
    sections["requests"][0] |= {"arrival_ms": 5000, "packets": 200}
    sections["instances"][1] |= {"state": "cold"}
    sections["vnf_types"]["filter"]["cold_start_ms"] = 7
    sections["orchestrator"] = {
        "cost": {"start_share": 1, "amortise": False}
    }  # So that it begins on the warm one.
    assert 0 < next(simulate(**sections).repairs()).repair_ms < 1000
