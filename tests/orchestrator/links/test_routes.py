"""Routes, sizes and bandwidth on networks that are small enough to work out by hand."""

import math
from dataclasses import replace

import pytest
from helpers import EXAMPLES, chain, constant, delays_ms, instance, line, trace_of

from rqsafe.orchestrator import (
    InstanceState,
    LinkState,
    NodeState,
    Plan,
    Request,
    RqGuard,
    RqSafe,
    Settings,
    Snapshot,
)
from rqsafe.orchestrator.admission import check_plan
from rqsafe.orchestrator.model.resources import SwapRules
from rqsafe.orchestrator.policies.exact import Exact, audit
from rqsafe.orchestrator.policies.registry import POLICIES
from rqsafe.topologies import Arc, Link, Topology

# From a to c, the direct link has 1 ms and 2 Mbit/s. The detour by b has 4 ms and 10 Mbit/s.
FIGURES = {"ac": (1.0, 2.0), "ab": (2.0, 10.0), "bc": (2.0, 10.0)}
TRIANGLE = Topology(
    "abc", (), arcs=[Arc(*ends, *each) for pair, each in FIGURES.items() for ends in (pair, pair[::-1])]
)
# 1 Mbit/s. Sending a packet takes 5 ms on the direct link, and 1 ms on each of the others.
REQUEST = Request(id="r", vnfs={"v": "t"}, budget_ms=50.0, ingress="a", egress="c", packet_bytes=1250)


def snapshot_of(network=TRIANGLE, nodes="c", settings=None, **more):
    instances = {node: InstanceState(node, "t", node, True, 0, 1.0, 0.0, 0.0, 1.0, 0.2) for node in nodes}
    cpu = dict.fromkeys(network.nodes, NodeState(9.0, 0.0, 0.0))
    return Snapshot(0.0, network, SwapRules(), settings or Settings(), instances, cpu, **more)


def checked(snapshot, routes=None, request=REQUEST):
    result = check_plan(request, Plan({"v": "c"}, routes=routes), snapshot)
    plan = getattr(result, "commitment", None)
    return (
        ("".join(plan.segments[0].route), plan.estimate.network_ms)
        if plan
        else (result.reason, result.detail)
    )


@pytest.mark.parametrize(
    ("direct", "size", "expected"),
    [
        (LinkState(2.0), 250, ("ac", 2.0)),
        (LinkState(2.0), 2500, ("abc", 8.0)),  # Sending outweighs the distance.
        (LinkState(2.0, waiting_ms=3.0), 250, ("abc", 4.4)),
        (LinkState(2.0, waiting_ms=2.0), 250, ("ac", 4.0)),
        (LinkState(2.0, reserved_mbps=1.8), 250, ("ac", 2.0)),  # It just fits.
        (LinkState(2.0, reserved_mbps=1.800001), 250, ("abc", 4.4)),
    ],
)
def test_the_default_route(direct, size, expected):
    snapshot = snapshot_of(links={("a", "c"): direct})
    route, network_ms = checked(snapshot, request=replace(REQUEST, packet_bytes=size))
    assert (route, network_ms) == (expected[0], pytest.approx(expected[1]))
    assert snapshot.fastest_route("a", "c", size, 100) == tuple(route)
    assert snapshot.route_delay_ms(route, size) == network_ms


def test_a_plans_own_route_is_taken_or_refused_and_never_replaced():
    assert checked(snapshot_of(), {(None, "v"): ["a", "b", "c"]}) == ("abc", 6.0)
    full = snapshot_of(links={("a", "c"): LinkState(2.0, 1.5)})
    assert checked(full, {(None, "v"): ("a", "c")}) == (
        "bandwidth",
        "the link from 'a' to 'c' has 0.5 Mbit/s free, and the plan needs 1",
    )


def test_own_routes_need_no_bandwidth():
    plain = snapshot_of(Topology("abc", [Link(*pair, each[0]) for pair, each in FIGURES.items()]))
    assert [checked(plain), checked(plain, {(None, "v"): ("a", "b", "c")})] == [("ac", 1.0), ("abc", 4.0)]
    assert plain.links["a", "b"] == LinkState(math.inf)
    assert (plain.fastest_route("a", "c", 1, 1), plain.route_delay_ms("abc", 1)) == (("a", "c"), 4.0)


@pytest.mark.parametrize(
    ("routes", "fault"),
    [
        ([("a", "c")], "must be a mapping"),
        ({("v", "v"): ("c",)}, "no segment"),
        ({("a", "c"): ("a", "c")}, "no segment"),
        ({(None, "v"): "ac"}, "tuple of nodes"),
        ({(None, "v"): None}, "tuple of nodes"),
        ({(None, "v"): ("a", ["c"])}, "tuple of nodes"),
        ({(None, "v"): ()}, "must begin at 'a' and end at 'c'"),
        ({(None, "v"): ("c", "a")}, "must begin at 'a' and end at 'c'"),
        ({(None, "v"): ("a", "b")}, "must begin at 'a' and end at 'c'"),
        ({(None, "v"): ("a", "b", "a", "c")}, "has a loop"),
        ({("v", None): ("c", "b", "c")}, "has a loop"),
        ({(None, "v"): ("a", "x", "c")}, "from 'a' to 'x'"),
    ],
)
def test_what_is_no_route_is_rejected(routes, fault):
    reason, detail = checked(snapshot_of(), routes)
    assert (reason, fault in detail) == ("illegal_route", True)


def test_without_route_awareness_only_the_shortest_path_counts():
    fixed = snapshot_of(settings=Settings(route_aware=False), links={("a", "c"): LinkState(2.0, 0.0, 9.0)})
    assert checked(fixed) == checked(fixed, {(None, "v"): ("a", "c")}) == ("ac", 15.0)
    assert checked(fixed, {(None, "v"): ("a", "b", "c")})[0] == "illegal_route"
    assert checked(fixed, request=replace(REQUEST, rate_pps=300))[0] == "bandwidth"


def test_a_one_way_link_is_no_path_back():
    network = Topology("ac", (), arcs=[Arc("c", "a", 1.0, 5.0)])
    assert checked(snapshot_of(network))[0] == "no_path"
    assert checked(snapshot_of(network), {(None, "v"): ("a", "c")})[0] == "illegal_route"
    assert snapshot_of(network).fastest_route("a", "c", 1, 1) is None


def test_a_plan_that_crosses_a_link_twice_reserves_it_twice():
    network = Topology("ac", (), arcs=[Arc("a", "c", 1.0, 2.0), Arc("c", "a", 1.0, 2.0)])
    request = replace(REQUEST, vnfs=dict.fromkeys("xy", "t"), edges=[("x", "y")])
    plan, snapshot = Plan({"x": "c", "y": "a"}), snapshot_of(network, "ac")
    assert check_plan(request, plan, snapshot).commitment.estimate.network_ms == 18
    refusal = check_plan(replace(request, rate_pps=101), plan, snapshot)
    assert (refusal.reason, refusal.detail.endswith("the plan needs 2.02")) == ("bandwidth", True)


def test_exact_does_not_claim_the_routes_where_segments_compete():
    # Both branches leave a. The first takes the fast link, which only the second, slower branch needs.
    fast, slow = [Arc("a", "c", 1.0, 1.0)], [Arc("a", "b", 15.0), Arc("b", "c", 15.0)]
    snapshot = snapshot_of(Topology("abc", (), arcs=fast + slow))
    heavy = snapshot.instances["c"]._replace(id="heavy", type="u", service_ms=30.0)
    snapshot = replace(snapshot, instances={**snapshot.instances, "heavy": heavy})
    request = replace(REQUEST, vnfs={"v": "t", "w": "u"}, budget_ms=99.0)
    found = Exact().propose(request, snapshot)
    better = replace(found, routes={(None, "w"): ("a", "c")})
    assert [check_plan(request, each, snapshot).commitment.estimate.total_ms for each in (found, better)] == [
        60,
        41,
    ]
    assert (found.trace["exact_over"], audit(request, snapshot).proven) == (["orders", "instances"], False)
    assert Exact().propose(REQUEST, snapshot).trace["exact_over"] == ["orders", "instances", "routes"]


def test_at_a_merge_the_first_predecessors_size_counts():
    snapshot = snapshot_of(size_ratios={"half": 0.5, "third": 1 / 3})
    vnfs = {"a": "t", "b": "half", "c": "third", "d": "half"}
    for first, second, merged in [("b", "c", 250), ("c", "b", 167)]:
        edges = [("a", "b"), ("a", "c"), (first, "d"), (second, "d")]
        sizes = snapshot.sizes(Request(id="r", vnfs=vnfs, edges=edges, budget_ms=1))
        assert sizes == {None: 1000, "a": 1000, "b": 500, "c": 333, "d": merged}


@pytest.mark.parametrize("policy", [RqSafe, RqGuard])
def test_a_copy_of_a_snapshot_keeps_its_links_or_takes_new_ones(policy):
    snapshot, request = snapshot_of(nodes="bc"), replace(REQUEST, egress=None, packet_bytes=250)
    full = {hop: link._replace(reserved_mbps=10.0 * (hop[1] == "c")) for hop, link in snapshot.links.items()}
    cut = TRIANGLE.without_links({frozenset("ab")})
    assert policy().propose(request, snapshot).placement == {"v": "c"}
    assert policy().propose(request, replace(replace(snapshot, links=full), now_ms=1.0)).placement == {
        "v": "b"
    }
    assert (
        policy().propose(request, replace(replace(snapshot, links=full), topology=cut)).reason == "bandwidth"
    )


@pytest.mark.parametrize("policy", POLICIES)
def test_the_worked_answer(simulate, policy):
    run = simulate(EXAMPLES / "link-queue.yaml", f"orchestrator.policy={policy}")
    assert [row.reason for row in run.requests()] == ["", "", "bandwidth"]
    assert [row.delay_ms for row in run.packets()] == [6, 7]
    assert trace_of(run)["predicted"] == {
        "network_ms": 5,
        "waiting_ms": 0,
        "activation_ms": 0,
        "service_ms": 1,
    }


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("back_mbps", [1, 10], ids=["no way back", "no room to cross again"])
def test_no_policy_walks_into_a_dead_end(simulate, policy, back_mbps):
    """The filter on b comes first and has more CPU, but only the one on a leads to a plan."""
    there = {"between": ["a", "b"], "delay_ms": 1, "one_way": True, "bandwidth_mbps": 10}
    links = [there, there | {"between": ["b", "a"], "bandwidth_mbps": back_mbps}]
    run = simulate(
        topology={"nodes": {"a": {"cpu": 16}, "b": {"cpu": 64}}, "links": links},
        instances=[*map(instance, ["filter-b", "filter-a", "detect-a"])],
        requests=[chain("r1", "filter", "detect", ingress="a", egress="b", rate_pps=1000)],
        orchestrator={"policy": policy},
    )
    assert trace_of(run).get("placement") == {"v1": "filter-a", "v2": "detect-a"}


@pytest.mark.parametrize(
    ("settings", "answer"),
    [
        ({}, 8.5),
        ({"queue_aware": False}, 8.5),
        ({"order_aware": False}, "bandwidth"),
        ({"link_aware": False}, "bandwidth"),
    ],
)
def test_rq_safe_compresses_before_the_thin_link(simulate, settings, answer):
    """Both orders cross the link once, so only the size of the packets on it tells them apart."""
    topology, kinds = line("a", "b", delay_ms=2), ("filter", "cache", "compress", "forward")
    run = simulate(
        topology=topology | {"bandwidth_mbps": 0.8},
        vnf_types=dict.fromkeys(kinds, constant(1)) | {"compress": constant(1, size_ratio=0.25)},
        swap_rules={"linear": [["cache", "compress"]]},
        instances=[*map(instance, ["filter-a", "compress-a", "compress-b", "cache-b", "forward-b"])],
        requests=[chain("r1", *kinds, ingress="a", egress="b", rate_pps=200)],
        orchestrator=settings,
    )
    assert (trace_of(run).get("reason") or delays_ms(run)[0]) == answer


@pytest.mark.parametrize(("detour_mbps", "moved"), [(1.6, 2), (1.5, 1)])
def test_a_repair_takes_only_the_bandwidth_that_is_there(simulate, detour_mbps, moved):
    """Two flows of 0.8 Mbit/s fill the link from s to a, which their new plans need again."""
    links = {"sa": (1, 1.6), "ac": (1, 10), "ab": (5, detour_mbps), "bc": (5, 10)}
    flow = {"ingress": "s", "egress": "c", "packets": 20, "spacing": "constant"}
    run = simulate(
        topology={
            "nodes": dict.fromkeys("sabc"),
            "links": [
                {"between": [*pair], "delay_ms": ms, "bandwidth_mbps": mbps}
                for pair, (ms, mbps) in links.items()
            ],
        },
        instances=[instance("forward-c")],
        requests=[chain("r1", "forward", priority=2, **flow), chain("r2", "forward", **flow)],
        events=[{"at_ms": 50, "event": "link_down", "link": ["c", "a"]}],
    )
    outcomes = [(row.outcome, row.reason) for row in sorted(run.repairs())]
    assert outcomes == [("moved", "")] * moved + [("ended", "bandwidth")] * (2 - moved)
    samples = list(run.link_telemetry())
    assert all(row.reserved_mbps <= row.bandwidth_mbps for row in samples)
    assert max(row.reserved_mbps for row in samples if row[1:3] == ("a", "b")) == 0.8 * moved
    assert {row.reserved_mbps for row in samples if row.time_ms == samples[-1].time_ms} == {0}
