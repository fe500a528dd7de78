"""rq-guard: its model against theory and the simulator, and each of its parts at work."""

import math
import random
from dataclasses import replace
from itertools import pairwise
from statistics import fmean, quantiles

import numpy as np
import pytest
from helpers import EXAMPLES, chain, constant, delays_ms, instance, line, rqsafe, trace_of
from random_cases import admit, random_infrastructure, random_request, random_settings

from rqsafe.orchestrator import InstanceState, Plan, Reason, RqGuard
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.orchestrator.policies.guard.compiled.arrays import covering_paths, instance_queues
from rqsafe.orchestrator.policies.guard.compiled.queueing import at_instance, jobs
from rqsafe.orchestrator.policies.guard.compiled.risk import broken_chance
from rqsafe.orchestrator.state.tables import Reading
from rqsafe.scenarios import load_scenario
from rqsafe.testbed.runner import summarize_simulation

GUARD = {"policy": "rq-guard"}
IDLE = InstanceState("i", "t", "n", True, 0, 2.0, 0.0, 0.0, 1.0, 0.2)


def sojourn(state, rate, ahead_ms):
    queue = instance_queues([state]).view(np.recarray)[0]
    queue.service_ms, queue.gap_ms = state.service_ms, state.service_ms / state.workers
    queue.activation_ms = state.activation_ms
    return at_instance(queue, jobs(queue, rate, queue.gap_ms, 0.0, 0.0), ahead_ms, 0.0, True)


def one_detector(*requests, without=(), **sections):
    return {
        "topology": line("a", cpu=999),
        "instances": [instance("detect-a")],
        "requests": list(requests),
        "orchestrator": GUARD | {"without": list(without)},
    } | sections


@pytest.mark.parametrize(
    ("change", "rate", "mean", "variance", "error"),
    [
        ({"distribution": "exponential"}, 0.35, 2 / 0.3, (2 / 0.3) ** 2, 1e-4),  # M/M/1
        ({"distribution": "constant"}, 0.25, 2 + 1, 1 + 4 / 3, 1e-4),  # M/D/1
        ({"distribution": "exponential", "workers": 2}, 0.5, 2 + 2 / 3, 4 + 20 / 9, 0.04),  # M/M/2
    ],
)
def test_a_settled_queue_follows_theory(change, rate, mean, variance, error):
    delay = sojourn(IDLE._replace(**change), rate, 1e8)
    assert (delay.mean, delay.variance) == pytest.approx((mean, variance), rel=error)


def test_a_backlog_drains_and_an_overload_grows():
    cold = IDLE._replace(distribution="constant", activation_ms=30)
    assert [sojourn(cold, 0.0, ms).mean for ms in (0, 20, 50)] == pytest.approx([32, 12, 2])
    assert sojourn(IDLE, 0.75, 1000).mean == pytest.approx(500, rel=0.02)


@pytest.mark.parametrize(
    ("packets", "allowed", "burst_size"), [(1, 0, 3), (100, 5, 1), (100, 5, 3), (1000, 50, 3)]
)
def test_the_chance_of_a_broken_promise_matches_drawn_bursts(packets, allowed, burst_size):
    rng, late, size = random.Random(1), 0.035, 1 if packets == 1 else burst_size

    def late_packets():
        count, seq = 0, 0.0
        while (seq := seq + rng.expovariate(late / size)) < packets:
            count += 1
            while rng.random() > 1 / size:
                count += 1
        return count

    drawn = fmean(late_packets() > allowed for _ in range(5000))
    assert broken_chance(late, packets, allowed, burst_size) == pytest.approx(drawn, rel=0.15)


def test_the_ways_cover_every_edge_and_vnf():
    for seed in range(200):
        dag = random_request(random.Random(seed), ["a"]).dag
        paths = covering_paths(dag)
        assert {edge for path in paths for edge in pairwise(path)} == set(dag.edges)
        assert ({path[0] for path in paths}, {path[-1] for path in paths}) == (
            set(dag.sources),
            set(dag.sinks),
        )


@pytest.mark.parametrize(("spacing", "error"), [("poisson", 0.1), ("constant", 0.25), ("bursty", 0.25)])
def test_the_predicted_quantile_is_what_packets_meet(simulate, spacing, error):
    kinds = "detect", "encrypt", "cache"
    flow = chain("r1", *kinds, packets=3000, rate_pps=60, spacing=spacing, arrival_ms=2000)
    run = simulate(
        **one_detector(flow, instances=[instance(f"{kind}-a", background_pps=80) for kind in kinds])
    )
    assert trace_of(run)["predicted_p95_ms"] == pytest.approx(quantiles(delays_ms(run), n=20)[-1], rel=error)


@pytest.mark.parametrize("name", ["order-swap", "queue-detour", "branch-merge", "cold-start"])
def test_the_examples_are_served_as_by_rq_safe(simulate, name):
    guarded, plain = (
        simulate(EXAMPLES / f"{name}.yaml", f"orchestrator.policy={p}") for p in ("rq-guard", "rq-safe")
    )
    assert delays_ms(guarded) == delays_ms(plain)


def test_a_rejection_names_the_request_that_it_protects(simulate):
    tight = chain("tight", "detect", packets=200, rate_pps=60, budget_ms=20)
    loose = chain("loose", "detect", packets=300, rate_pps=150, arrival_ms=100)
    run = simulate(**one_detector(tight, loose))
    assert [(row.reason, row.delivered) for row in run.requests()] == [("", True), ("protection", False)]
    assert trace_of(run, "loose")["protected"] == "tight"
    assert "the admitted request 'tight'" in rqsafe("explain", run.folder, "loose").stdout
    careless = simulate(**one_detector(tight, loose, without=["protection"]))
    assert [row.delivered for row in careless.requests()] == [False, True]


@pytest.mark.parametrize(
    ("count", "newcomer"),
    [(1, {"packets": 1350, "rate_pps": 450}), (100, {}), (100, {"packets": 2})],
    ids=["a slow overload", "single packets", "pairs"],
)
def test_a_flow_is_protected_from(simulate, count, newcomer):
    flow = chain("flow", "detect", packets=300 if count == 1 else 100, budget_ms=100 if count == 1 else 30)
    others = [
        chain(f"r{n}", "detect", budget_ms=9999, arrival_ms=50 + n / 10, **newcomer) for n in range(count)
    ]
    first, *rest = simulate(**one_detector(flow, *others, vnf_types={"detect": constant(2)})).requests()
    assert (first.delivered, rest[-1].reason) == (True, "protection")


PACED = {"packets": 100, "spacing": "constant"}


@pytest.mark.parametrize(
    ("state", "flow", "deliverable"),
    [
        ({}, PACED | {"rate_pps": 1000, "budget_ms": 65}, False),
        ({}, PACED | {"rate_pps": 1000, "budget_ms": 110}, True),
        ({}, {"packets": 2, "spacing": "bursty", "budget_ms": 16}, True),
        ({"backlog": 300, "background_pps": 100}, {}, True),
        ({"backlog": 8, "queue_limit": 20}, {}, True),
        ({"queue_limit": 0}, PACED, True),
        ({"backlog": 6, "queue_limit": 5}, {}, False),
        ({"state": "cold", "queue_limit": 5}, PACED, False),
    ],
)
def test_it_accepts_just_what_can_be_delivered(simulate, state, flow, deliverable):
    sections = one_detector(
        chain("r1", "detect", **flow),
        instances=[instance("detect-a", **state)],
        vnf_types={"detect": constant(2, cold_start_ms=200)},
    )
    guarded, plain = simulate(**sections), simulate(**sections | {"orchestrator": {}})
    assert guarded.summary["accepted"] == plain.summary["delivered"] == deliverable


def test_one_surge_does_not_keep_later_requests_out(simulate):
    flows = [chain(f"r{n}", "detect", packets=50, budget_ms=6, arrival_ms=1500 * n) for n in range(20)]
    surge = {"at_ms": 1600, "event": "surge", "background_load": 1.5, "duration_ms": 500}
    kinds = {"detect": {"service_ms": 1, "distribution": "exponential"}}
    assert simulate(**one_detector(*flows, events=[surge], vnf_types=kinds)).summary["delivered"] >= 17


def test_it_starts_an_instance_only_when_that_pays(simulate):
    flows = [chain(f"r{n}", "detect", packets=200, rate_pps=130, budget_ms=45, arrival_ms=n) for n in (1, 2)]
    instances = [instance("detect-a"), instance("detect-a-spare", state="cold")]
    rows = list(simulate(**one_detector(*flows, instances=instances)).requests())
    assert [(row.cold_starts, row.delivered) for row in rows] == [(0, True), (1, True)]
    assert simulate(**one_detector(*flows, instances=instances, without=["starts"])).summary["accepted"] == 1


def test_it_counts_on_a_backlog_to_drain(simulate):
    # The check sees 20 ms of backlog and passes it; by the time the packet is there, it has gone.
    sections = {"topology": line("a", "b", delay_ms=40), "instances": [instance("detect-b", backlog=5)]}
    request = chain("r1", "detect", ingress="a", budget_ms=64.5)
    runs = [simulate(**one_detector(request, without=off, **sections)) for off in ([], ["draining"])]
    assert [next(run.requests()).reason for run in runs] == ["", "risk"]


def test_the_names_of_parts_that_are_gone_change_nothing(simulate):
    whole, without = (
        simulate(
            "flows", "orchestrator.policy=rq-guard", "workload.requests=12", f"orchestrator.without={off}"
        )
        for off in ("[]", "[swaps, priority]")
    )
    assert list(whole.traces()) == list(without.traces())


def test_it_looks_past_the_nearest_instance(simulate):
    sections = {
        "topology": line(*"abcd", delay_ms=5) | {"nodes": {node: {} for node in "abcd"}},
        "vnf_types": {"filter": constant(1), "detect": constant(1)},
        "instances": [instance("filter-a"), instance("filter-d"), instance("detect-d")],
    }
    request = chain("r1", "filter", "detect", ingress="b")
    runs = [simulate(**one_detector(request, without=off, **sections)) for off in ([], ["search"])]
    assert [delays_ms(run) for run in runs] == [[12], [22]]


def test_it_corrects_a_service_time_that_was_declared_too_low(simulate):
    class Misinformed(RqGuard):
        def propose(self, request, snapshot):
            quick = {key: each._replace(service_ms=2.8) for key, each in snapshot.instances.items()}
            return super().propose(request, replace(snapshot, instances=quick))

    flows = [
        chain(f"r{n}", "detect", packets=60, rate_pps=40, budget_ms=24, arrival_ms=200 * n) for n in range(60)
    ]
    learning, stubborn = (
        simulate(
            policy=Misinformed(), **one_detector(*flows, orchestrator=GUARD | {"without": off, "risk": 0.04})
        )
        for off in ([], ["correction"])
    )
    assert trace_of(learning, "r59")["guard"]["stretch"] > 1.4
    assert learning.summary["broken_promise_ratio"] < stubborn.summary["broken_promise_ratio"] / 2


def test_it_measures_a_surge_from_the_counters(simulate):
    flows = [
        chain(f"r{ms}", "detect", packets=20, budget_ms=30, arrival_ms=ms)
        for ms in (1700, 2000, 2200, 2590, 2900)
    ]
    surge = {"at_ms": 2000, "event": "surge", "background_load": 0.7, "duration_ms": 600}
    run = simulate(**one_detector(*flows, events=[surge]))
    assert [row.accepted for row in run.requests()] == [True, True, False, False, True]


def test_one_guard_serves_one_run_after_another(simulate):
    guard = RqGuard()
    first, second = (simulate("w1", "workload.requests=12", policy=guard) for _ in range(2))
    assert list(first.traces()) == list(second.traces())


def test_every_proposal_passes_the_commit_check():
    reasons = set()
    for seed in range(150):
        rng = random.Random(seed)
        infrastructure = random_infrastructure(rng)
        settings = replace(random_settings(rng), queue_aware=True)
        orchestrator = Orchestrator(infrastructure, RqGuard(), settings)
        for number in range(6):
            request = random_request(rng, infrastructure.topology.nodes, f"r{number}")
            request = replace(
                request, packets=rng.choice([1, 40, 10**6]), rate_pps=rng.choice([1e-3, 90, 1e6])
            )
            readings = {key: Reading(rng.choice([0, 0, 4]), 0.5) for key in infrastructure.instances}
            decision = admit(orchestrator, request, number, readings)
            assert bool(decision.commitment) == isinstance(decision.proposal, Plan)
            assert all(math.isfinite(plan["risk"]) for plan in decision.proposal.trace["guard"]["plans"])
            reasons.add(decision.reason or None)
    assert reasons >= {None, Reason.CPU, Reason.DELAY, Reason.NO_PATH, Reason.RISK}


def pooled(*overrides, policy="rq-guard", seeds=range(101, 107), made=lambda: None):
    """The shares that are delivered and broken, and the moves, over runs of `flows`."""
    runs = [
        summarize_simulation(
            load_scenario("flows", seed=seed, policy=policy, overrides=overrides), policy=made()
        )
        for seed in seeds
    ]
    arrivals, accepted, delivered = (
        sum(run[key] for run in runs) for key in ("arrivals", "accepted", "delivered")
    )
    return delivered / arrivals, 1 - delivered / accepted, sum(run["actions"]["moves"] for run in runs)


def test_it_delivers_flows_that_rq_safe_only_accepts():
    (plain, plain_broken, _), (guarded, broken, _) = (pooled(policy=name) for name in ("rq-safe", "rq-guard"))
    assert (guarded > plain + 0.05, broken <= 0.02, plain_broken > 0.1) == (True, True, True)


@pytest.mark.parametrize(
    ("sender", "service"),
    [
        ({}, {}),
        ({}, {"distribution": "lognormal", "service_cv": 1.5}),
        ({"spacing": "bursty"}, {}),
        ({"spacing": "bursty", "burst_packets": 2, "burst_factor": 40}, {}),
        ({"spacing": "bursty", "burst_packets": 9, "burst_factor": 6}, {}),
    ],
)
def test_the_forecast_risk_is_how_often_promises_break(simulate, sender, service):
    kinds = "detect", "encrypt", "cache"

    def run(budget_ms, count, **orchestrator):
        keys = {"packets": 100, "rate_pps": 50, "budget_ms": budget_ms} | sender
        sections = one_detector(
            *(chain(f"r{n}", *kinds, arrival_ms=6000 * n + 2000, **keys) for n in range(count)),
            instances=[instance(f"{kind}-a", background_pps=40) for kind in kinds],
            vnf_types=dict.fromkeys(kinds, service),
        )
        return simulate(**sections | {"orchestrator": GUARD | orchestrator})

    def risk(budget_ms):
        return trace_of(run(budget_ms, 1), "r0")["guard"]["plans"][0]["risk"]

    budget_ms = next(ms for ms in (round(15 * 1.12**n) for n in range(30)) if risk(ms) < 0.25)
    flows = run(budget_ms, 300, risk=0.99, allowance=0.99, without=["correction"])
    foreseen = fmean(each["guard"]["plans"][0]["risk"] for each in flows.traces() if each["accepted"])
    assert foreseen / 2 < flows.summary["broken_promise_ratio"] < foreseen * 2


def test_the_share_of_broken_promises_follows_the_allowance():
    long = "workload.spacing=bursty", "workload.requests=600"
    low, high = (pooled(*long, f"orchestrator.allowance={share}", seeds=[101]) for share in (0.02, 0.12))
    assert (low[0] + 0.05 < high[0], low[1] < 0.04, 0.08 < high[1] < 0.14) == (True, True, True)


def test_the_allowance_reins_in_a_forecast_that_is_too_hopeful():
    class Misinformed(RqGuard):
        def propose(self, request, snapshot):
            return super().propose(replace(request, burst_packets=3), snapshot)

    long = "workload.spacing=bursty", "workload.requests=800"
    kept, loose = (
        pooled(*long, f"orchestrator.without=[correction, {off}]", seeds=[101], made=Misinformed)[1]
        for off in ("moves", "moves, allowance")
    )
    assert kept < 0.75 * loose


def test_no_admission_risks_more_than_the_setting_allows(simulate):
    run = simulate(
        "flows", "orchestrator.policy=rq-guard", "workload.spacing=bursty", "orchestrator.risk=0.03"
    )
    plans = [each["guard"]["plans"][0] for each in run.traces() if each["accepted"]]
    assert 0.02 < max(plan["risk"] + plan["harm"] for plan in plans) <= 0.03 + 2e-6


def test_a_review_moves_a_flow_to_an_instance_that_has_become_free(simulate):
    flows = [
        chain("first", "detect", packets=40, rate_pps=200, spacing="constant", budget_ms=8),
        chain("second", "detect", packets=400, rate_pps=50, budget_ms=25, arrival_ms=20),
    ]
    instances = [instance("detect-a"), instance("detect-a-busy", background_pps=120)]
    sections = one_detector(*flows, instances=instances, vnf_types={"detect": constant(4)})
    moved, kept = (
        simulate(**sections | {"orchestrator": GUARD | {"without": off}}) for off in ([], ["moves"])
    )
    assert [trace_of(run, "second")["placement"] for run in (moved, kept)] == [{"v1": "detect-a-busy"}] * 2
    assert [[row.moves for row in run.requests()] for run in (moved, kept)] == [[0, 1], [0, 0]]
    assert fmean(delays_ms(moved)) < fmean(delays_ms(kept)) - 1
    assert "as the guard judged them" in rqsafe("explain", moved.folder, "second").stdout


@pytest.mark.parametrize(
    "overrides",
    [
        [],
        ["topology.bandwidth_mbps=40"],
        ["pool.anywhere=true", "topology.memory=9", "vnf_defaults.memory=2"],
    ],
)
def test_the_commit_check_takes_the_moves(overrides):
    keys = "workload.spacing=bursty", "workload.requests=40", *overrides
    actions = summarize_simulation(load_scenario("flows", policy="rq-guard", overrides=keys))["actions"]
    assert actions["moves"] > 3 + 10 * actions["refused"]


def test_a_long_chain_that_comes_back_to_an_instance_meets_a_newcomer_once(simulate):
    flows = [
        chain(f"r{n}", *["detect"] * 30, packets=20, rate_pps=2, budget_ms=1500, arrival_ms=n)
        for n in (1, 900)
    ]
    assert simulate(**one_detector(*flows)).summary["delivered"] == 2
