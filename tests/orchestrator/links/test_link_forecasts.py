"""`rq-guard` and `headroom` at links: their forecasts against theory and the simulator, and their choices."""

import math
import random
from dataclasses import replace
from statistics import quantiles

import pytest
from helpers import EXAMPLES, chain, constant, delays_ms, instance, line, trace_of
from random_cases import admit, random_flow, random_links, random_readings

from rqsafe.orchestrator import (
    Admitted,
    InstanceState,
    LinkState,
    NodeState,
    Plan,
    Reason,
    Request,
    RqGuard,
    Settings,
    Snapshot,
)
from rqsafe.orchestrator.admission import check_plan
from rqsafe.orchestrator.model.resources import SwapRules
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.orchestrator.policies.baselines.headroom import Headroom
from rqsafe.orchestrator.policies.guard.compiled.risk import quantile_95
from rqsafe.topologies import Link, Topology

both = pytest.mark.parametrize("policy", [RqGuard, Headroom])
IDLE = LinkState(8.0)  # It sends 1,000 bytes in 1 ms.


def flow(name="r", **more):
    given = {"budget_ms": 1e6, "packets": 10**8, "rate_pps": 100.0, "ingress": "a"} | more
    return Request(id=name, vnfs={"v": "forward"}, **given)


def state(links, *admitted, **settings):
    """Links of 1 ms, named as `ab`. The only instance is on the node where the last of them ends."""
    nodes = {node: NodeState(99.0, 0.0, 0.0) for name in links for node in name}
    last = InstanceState(
        "f", "forward", [*links][-1][1], True, 0, 1e-6, 0, 0, 1, 0.2, distribution="constant"
    )
    topology = Topology(nodes, [Link(*name, 1.0) for name in links])
    states = {tuple(name): link for name, link in links.items()}
    empty = Snapshot(0.0, topology, SwapRules(), Settings(**settings), {"f": last}, nodes, links=states)
    plans = [check_plan(each, Plan({"v": "f"}), empty).commitment for each in admitted]
    return replace(empty, admitted={p.request.id: Admitted(p, p.request.packets, 10**6) for p in plans})


def waiting_p95_ms(request, snapshot):
    """What the guard foresees for a very long flow, less the time that it would take without waiting."""
    answer = RqGuard().propose(request, snapshot)
    return (
        answer.trace["predicted_p95_ms"] - check_plan(request, answer, snapshot).commitment.estimate.total_ms
    )


def md1_p95_ms(service_ms=1.0):
    """At half load, by the wait's first three cumulants."""
    return pytest.approx(service_ms * quantile_95(0.5, 7 / 12, 1.0), rel=5e-3)


def on_a_line(bandwidths, *requests, **topology):
    """With an instance that takes no time on the last node."""
    nodes = "abcde"[: len(bandwidths) + 1]
    topology = line(*nodes, cpu=99) | topology
    for link, mbps in zip(topology["links"], bandwidths, strict=True):
        link["bandwidth_mbps"] = mbps
    return {
        "topology": topology,
        "vnf_types": {"forward": constant(0.001)},
        "instances": [instance(f"forward-{nodes[-1]}")],
        "requests": list(requests),
        "orchestrator": {"policy": "rq-guard"},
    }


def sender(name="r1", **more):
    return chain(name, "forward", **{"ingress": "a", "packets": 400} | more)


@pytest.mark.parametrize(
    ("link", "others"),
    [
        (IDLE, [flow("other", rate_pps=400, packets=10**10)]),
        (IDLE._replace(reserved_mbps=3.2), []),
        (IDLE._replace(background_mbps=3.2, background_pps=400), []),
    ],
    ids=["a flow", "a bare reservation", "background"],
)
def test_a_link_is_an_md1_queue_under(link, others):
    assert waiting_p95_ms(flow(), state({"ab": link}, *others)) == md1_p95_ms()


def test_large_packets_make_others_wait_longer_at_the_same_load():
    snapshot = state({"ab": IDLE}, flow("other", packet_bytes=4000))
    expected_ms = (0.1 * 1**2 + 0.1 * 4**2) / (2 * 0.5)  # Pollaczek and Khinchine's.
    second, third = ((0.1 + 0.1 * 4**power) / (power * 0.5) for power in (3, 4))  # Takács's.
    cumulants = expected_ms, expected_ms**2 + second, 2 * expected_ms**3 + 3 * expected_ms * second + third
    assert waiting_p95_ms(flow(), snapshot) == pytest.approx(quantile_95(*cumulants), rel=0.01)
    slow_ms = Headroom(sigmas=0).propose(flow(), snapshot).trace["slow_packet_ms"]
    assert slow_ms == pytest.approx(expected_ms + 2, rel=1e-4)


@pytest.mark.parametrize("bandwidths", [(8, 8, 8), (8, 80, 8), (12, 8, math.inf)])
def test_a_flow_waits_only_as_long_as_at_its_thinnest_link(bandwidths):
    snapshot = state(dict(zip(("ab", "bc", "cd"), map(LinkState, bandwidths), strict=True)))
    assert waiting_p95_ms(flow(rate_pps=500), snapshot) == md1_p95_ms()


def test_headroom_lets_a_flow_wait_for_itself_at_the_first_of_equal_links():
    answer = Headroom(sigmas=0).propose(flow(rate_pps=500), state({"ab": IDLE, "bc": IDLE}))
    assert answer.trace["slow_packet_ms"] == pytest.approx(4.5, rel=1e-4)


@pytest.mark.parametrize(
    ("spacing", "rate_pps", "background_load"),
    [("poisson", 700, 0), ("poisson", 200, 0.5), ("bursty", 300, 0)],
)
def test_the_predicted_quantile_is_what_packets_meet_at_links(simulate, spacing, rate_pps, background_load):
    request = sender(packets=6000, rate_pps=rate_pps, spacing=spacing)
    run = simulate(**on_a_line([8, 8, 8], request, background_load=background_load))
    met_ms = quantiles(delays_ms(run), n=20)[-1]
    assert trace_of(run)["predicted_p95_ms"] - 6 == pytest.approx(met_ms - 6, rel=0.2)


@pytest.mark.parametrize("policy", ["rq-guard", "headroom"])
def test_the_worked_example(simulate, policy):
    run = simulate(EXAMPLES / "link-queue.yaml", f"orchestrator.policy={policy}")
    assert [row.reason for row in run.requests()] == ["", "", "bandwidth"]
    assert delays_ms(run) == pytest.approx([6, 7])


@pytest.mark.parametrize(
    ("topology", "request_keys", "deliverable"),
    [
        ({}, {"rate_pps": 1000, "spacing": "constant", "budget_ms": 4.1}, True),
        ({}, {"rate_pps": 1000, "budget_ms": 8}, False),
        ({}, {"rate_pps": 1000, "budget_ms": 100}, True),
        ({}, {"rate_pps": 400, "budget_ms": 10}, True),
        ({}, {"rate_pps": 400, "budget_ms": 10, "spacing": "bursty"}, False),
        ({"background_load": 0.8}, {"rate_pps": 400, "budget_ms": 100}, False),
        ({"queue_limit": 1}, {"rate_pps": 600}, False),
        ({"queue_limit": 8}, {"rate_pps": 600}, True),
        ({"queue_limit": 3}, {"rate_pps": 300, "spacing": "bursty"}, False),
        ({"queue_limit": 0}, {"rate_pps": 900, "spacing": "constant"}, True),
    ],
)
def test_the_guard_accepts_just_what_links_can_deliver(simulate, topology, request_keys, deliverable):
    sections = on_a_line([8, 8], sender(**request_keys), **topology)
    (guarded,), (careless,) = (
        simulate(**sections | {"orchestrator": {"policy": name}}).requests()
        for name in ("rq-guard", "first-fit")
    )
    assert (careless.reason, careless.delivered) == ("", deliverable)
    assert guarded.reason == ("" if deliverable else "risk")


@pytest.mark.parametrize("spacing", ["poisson", "constant"])
def test_a_flow_is_protected_from_one_that_shares_only_a_link(simulate, spacing):
    tight = sender("tight", rate_pps=400, budget_ms=8, spacing=spacing)
    loose = chain("loose", "cache", ingress="a", packets=600, rate_pps=590, arrival_ms=10)
    sections = on_a_line([8], tight, loose)
    sections["instances"].append(instance("cache-b", workers=4))
    run = simulate(**sections)
    assert [(row.reason, row.delivered) for row in run.requests()] == [("", True), ("protection", False)]
    sections["orchestrator"]["without"] = ["protection"]
    assert [row.delivered for row in simulate(**sections).requests()] == [False, True]


def test_branches_that_share_a_link_load_it_in_batches(simulate):
    fork = {"vnfs": {"x": "cache", "y": "forward", "z": "forward"}, "edges": [["x", "y"], ["x", "z"]]}
    sections = on_a_line([8], sender(packets=6000, rate_pps=350) | fork)
    sections["vnf_types"]["cache"] = constant(0.001)
    sections["instances"].append(instance("cache-a"))
    run = simulate(**sections)
    assert trace_of(run)["predicted_p95_ms"] == pytest.approx(quantiles(delays_ms(run), n=20)[-1], rel=0.15)


def test_copies_of_unlike_sizes_are_one_job_of_their_whole_size(simulate):
    kinds = {"w": "filter", "x": "compress", "y": "cache", "z": "forward"}
    diamond = {"vnfs": kinds, "edges": [["w", "x"], ["w", "y"], ["x", "z"], ["y", "z"]]}
    sections = on_a_line([8], sender(packets=8000, rate_pps=400) | diamond)
    sections["vnf_types"] |= dict.fromkeys(("filter", "cache"), constant(0.001))
    sections["vnf_types"]["compress"] = constant(0.001, size_ratio=0.25)
    sections["instances"] += [instance(f"{kind}-a") for kind in ("filter", "compress", "cache")]
    run = simulate(**sections)
    assert trace_of(run)["predicted_p95_ms"] == pytest.approx(quantiles(delays_ms(run), n=20)[-1], rel=0.1)


def test_waiting_at_a_link_is_not_learned_as_a_slow_instance():
    def stretch_after_slow_packets(link):
        guard = RqGuard()
        for name in "abcd":
            guard.propose(flow(name, rate_pps=800, packets=10**4), state({"ab": link}))
            for _ in range(100):
                guard.observe(name, 1000.0)
        return guard.propose(flow("next"), state({"ab": link})).trace["guard"]["stretch"]

    assert stretch_after_slow_packets(IDLE) == pytest.approx(1)
    assert stretch_after_slow_packets(LinkState(math.inf)) > 1.1


def route_of(policy, direct, request=None, **settings):
    """From a to c, where a detour through b is idle and 2 ms longer."""
    answer = policy().propose(
        request or flow(packets=1000), state({"ab": IDLE, "bc": IDLE, "ac": direct}, **settings)
    )
    return "".join(answer.routes[None, "v"]) if isinstance(answer, Plan) else answer.reason


@both
def test_routes_follow_the_forecast_and_not_the_moment(policy):
    assert route_of(policy, IDLE._replace(waiting_ms=4)) == "ac"
    assert route_of(policy, IDLE._replace(background_mbps=6.8, background_pps=850)) == "abc"
    assert route_of(policy, IDLE._replace(waiting_ms=40), flow(packets=1, budget_ms=50)) == "abc"
    # The queue would drain in time, but the commit check counts it in full.
    assert route_of(policy, IDLE._replace(waiting_ms=7), flow(packets=1000, budget_ms=8.5)) == "abc"


@both
def test_a_full_link_is_avoided_if_detours_are_allowed(policy):
    full = IDLE._replace(reserved_mbps=7.5)
    assert route_of(policy, full) == "abc"
    assert route_of(policy, full, route_aware=False) == Reason.BANDWIDTH


@pytest.mark.parametrize("policy", ["rq-guard", "headroom"])
def test_blind_to_links_it_takes_on_what_they_cannot_deliver(simulate, policy):
    sections = on_a_line([8], sender(rate_pps=950, budget_ms=6))
    runs = [
        simulate(**sections | {"orchestrator": {"policy": policy, **blind}})
        for blind in ({}, {"queue_aware": False}, {"link_aware": False})
    ]
    outcomes = [(row.reason, row.delivered) for run in runs for row in run.requests()]
    assert outcomes == [("risk", False), ("risk", False), ("", False)]


@both
def test_every_proposal_over_thin_links_passes_the_commit_check(policy):
    reasons = set()
    for seed in range(25):
        rng = random.Random(seed)
        infrastructure = random_links(rng)
        orchestrator = Orchestrator(infrastructure, policy(), Settings(route_aware=rng.random() < 0.7))
        for number in range(5):
            request = replace(
                random_flow(rng, infrastructure.topology.nodes, f"r{number}"),
                packets=rng.choice([1, 5, 40, 10**6]),
                spacing=rng.choice(["poisson", "constant", "bursty"]),
            )
            decision = admit(orchestrator, request, number, random_readings(rng, infrastructure))
            if policy is RqGuard:
                assert bool(decision.commitment) == isinstance(decision.proposal, Plan)
                assert all(0 <= plan["risk"] <= 1 for plan in decision.proposal.trace["guard"]["plans"])
            elif isinstance(decision.proposal, Plan):
                assert decision.commitment or decision.reason == Reason.DELAY
            reasons.add(decision.reason or None)
    assert reasons >= {None, Reason.BANDWIDTH, Reason.RISK}
