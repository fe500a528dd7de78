"""The four baselines, within the paper's limits on what each may see and do."""

from dataclasses import replace
from itertools import product
from random import Random

import pytest
from helpers import EXAMPLES, chain, instance, line, trace_of
from random_cases import admit, random_infrastructure, random_request

from rqsafe.orchestrator import Plan, Settings
from rqsafe.orchestrator.model.delay import estimate_delay
from rqsafe.orchestrator.model.routing import Routing
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.orchestrator.policies.baselines.heuristics import LatencyAware
from rqsafe.orchestrator.state.tables import Reading
from rqsafe.scenarios import load_scenario
from rqsafe.testbed.runner import summarize_simulation

BASELINES = ("greedy-cpu", "latency-aware", "drl-ddqn", "gnn-dag")


@pytest.mark.parametrize("policy", BASELINES)
def test_a_baseline_keeps_the_base_order_and_meets_the_common_check(simulate, policy):
    trace = trace_of(simulate(EXAMPLES / "order-swap.yaml", f"orchestrator.policy={policy}"))
    assert (trace["checked"], trace["reason"], trace["predicted_ms"]) == (True, "delay", 29)


@pytest.mark.parametrize(
    ("policy", "accepted"),
    [("greedy-cpu", False), ("latency-aware", False), ("drl-ddqn", True), ("gnn-dag", True)],
)
def test_only_the_learned_baselines_see_queues(simulate, policy, accepted):
    assert (
        trace_of(simulate(EXAMPLES / "queue-detour.yaml", f"orchestrator.policy={policy}"))["accepted"]
        == accepted
    )


def test_greedy_cpu_takes_the_node_with_most_left(simulate):
    run = simulate(
        topology=line("a", "b") | {"nodes": {"a": {"cpu": 8}, "b": {"cpu": 9}}},
        instances=[instance("filter-a"), instance("filter-b")],
        requests=[chain(f"r{number}", "filter", ingress="a") for number in range(4)],
        orchestrator={"policy": "greedy-cpu"},
    )
    # Each request holds 0.4 of a node.
    assert [trace["nodes"]["v1"] for trace in run.traces()] == ["b", "b", "b", "a"]


def test_latency_aware_is_optimal_on_idle_chains():
    compared = 0
    for rng in map(Random, range(300)):
        infrastructure = random_infrastructure(rng)
        infrastructure = replace(infrastructure, node_cpu=dict.fromkeys(infrastructure.node_cpu, 999))
        request = random_request(rng, infrastructure.topology.nodes)
        snapshot = Orchestrator(infrastructure, None, Settings()).snapshot(
            0, dict.fromkeys(infrastructure.instances, Reading(0, 0))
        )
        plan = LatencyAware().propose(request, snapshot)
        if request.dag.is_linear and isinstance(plan, Plan):
            choices = product(*map(snapshot.candidates, request.vnfs.values()))
            own = [snapshot.instances[plan.placement[vnf]] for vnf in request.vnfs]
            delays_ms = [
                estimate_delay(
                    request,
                    request.dag,
                    dict(zip(request.vnfs, hosts, strict=True)),
                    Routing(snapshot.topology),
                ).total_ms
                for hosts in (own, *choices)
            ]
            assert delays_ms[0] == pytest.approx(min(delays_ms))
            compared += 1
    assert compared > 100


@pytest.mark.parametrize("policy", BASELINES)
def test_a_baseline_proposes_only_legal_plans_on_any_network(policy):
    made = load_scenario("w1", policy=policy).make_policy()
    reasons = set()
    for rng in map(Random, range(100)):
        infrastructure = random_infrastructure(rng)
        orchestrator = Orchestrator(infrastructure, made, Settings())
        for number in range(5):
            readings = {
                key: Reading(rng.randrange(4), 0) for key in infrastructure.instances if rng.random() < 0.95
            }
            request = random_request(rng, infrastructure.topology.nodes, str(number))
            decision = admit(orchestrator, request, 0, readings)
            reasons.add((isinstance(decision.proposal, Plan), decision.reason or None))
    assert reasons == {
        (True, None),
        (True, "delay"),
        (False, "cpu"),
        (False, "no_path"),
        (False, "no_instance"),
    }


@pytest.mark.parametrize("topology", ["germany50", "topozoo/Aconet"])
def test_the_shipped_weights_beat_the_queue_blind_baseline(topology):
    def accepted(policy):
        scenarios = (
            load_scenario(
                "action-rich", seed=seed, policy=policy, topology=topology, overrides=["topology.cpu=24"]
            )
            for seed in (1, 2)
        )
        return sum(summarize_simulation(scenario)["accepted"] for scenario in scenarios)

    assert min(accepted("drl-ddqn"), accepted("gnn-dag")) > 1.3 * accepted("latency-aware")
