"""One delay model and one CPU fit rule: their plain, stepwise and compiled forms give the same answers."""

import math
from collections import Counter
from dataclasses import replace
from itertools import pairwise, product
from random import Random

import networkx as nx
import pytest
from random_cases import random_infrastructure, random_request

from rqsafe.orchestrator import (
    InstanceState,
    NodeState,
    Plan,
    Rejection,
    Request,
    Segment,
    Settings,
    Snapshot,
)
from rqsafe.orchestrator.admission import check_plan
from rqsafe.orchestrator.model.delay import estimate_delay, least_remaining_ms
from rqsafe.orchestrator.model.orders import reordered
from rqsafe.orchestrator.model.resources import SwapRules
from rqsafe.orchestrator.model.routing import Routing
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.orchestrator.policies.partial import (
    PartialPlacement,
    advance,
    allowed_swaps,
    choices_of,
    proposal,
)
from rqsafe.orchestrator.policies.registry import POLICIES
from rqsafe.orchestrator.policies.rq_safe.inputs import orders_of, placement_inputs
from rqsafe.orchestrator.policies.rq_safe.placement import Attempt
from rqsafe.orchestrator.state.tables import Reading
from rqsafe.scenarios import load_scenario
from rqsafe.topologies import Link, Topology


def random_decisions(count):
    for rng in map(Random, range(count)):
        infrastructure = random_infrastructure(rng)
        # Delays that are no whole numbers show a sum that takes the wrong terms.
        links = [link._replace(delay_ms=rng.uniform(0, 6)) for link in infrastructure.topology.links]
        infrastructure = replace(infrastructure, topology=Topology(infrastructure.topology.nodes, links))
        readings = {key: Reading(rng.randrange(5), 0) for key in infrastructure.instances}
        snapshot = Orchestrator(infrastructure, None, Settings()).snapshot(0, readings)
        yield rng, random_request(rng, infrastructure.topology.nodes), snapshot


def random_placement(rng, request, snapshot):
    return advance(PartialPlacement(request, snapshot), lambda _, options: rng.randrange(len(options)))


def along(segments, topology):
    return Routing(topology, {(source, target): route for source, target, route in segments})


def test_the_compiled_form_equals_the_plain_one():
    seen = Counter()
    for _, request, snapshot in random_decisions(600):
        orders = orders_of(request, snapshot)
        for order, given in zip(orders, placement_inputs(request, orders, snapshot), strict=True):
            if (attempt := Attempt(request, snapshot, order, given)).estimate:
                instances = {vnf: snapshot.instances[key] for vnf, key in attempt.placement().items()}
                plain = estimate_delay(request, order.dag, instances, Routing(snapshot.topology))
                assert attempt.estimate == pytest.approx(plain, abs=1e-9)
                seen.update(linear=order.dag.is_linear, dag=not order.dag.is_linear, swap=bool(order.swap))
    assert min(seen.values()) > 30


def test_a_placement_made_step_by_step_has_the_delay_of_the_whole():
    compared = 0
    for rng, request, snapshot in random_decisions(600):
        if (partial := random_placement(rng, request, snapshot)).is_complete:
            whole = estimate_delay(request, request.dag, partial.instances, Routing(snapshot.topology))
            assert partial.delay_ms == pytest.approx(whole.total_ms, abs=1e-9)
            compared += 1
    assert compared > 200


def test_a_proposal_has_the_order_in_which_it_was_placed():
    swapped = 0
    for rng, request, snapshot in random_decisions(300):
        for swap in allowed_swaps(request, snapshot):
            assert not allowed_swaps(request, replace(snapshot, settings=Settings(order_aware=False)))
            if (partial := random_placement(rng, reordered(request, [swap]), snapshot)).is_complete:
                plan = proposal(partial, {"swap": swap})
                commitment = check_plan(replace(request, budget_ms=1e6), plan, snapshot).commitment
                assert (swap[::-1] in commitment.dag.edges, plan.trace) == (True, {"swap": swap})
                assert commitment.estimate.total_ms == pytest.approx(partial.delay_ms)
                swapped += 1
    assert swapped > 10


def test_options_sum_the_links_from_the_egress_as_stored_weights_expect():
    network = Topology("abcd", [Link("a", "b", 0.1), Link("b", "c", 0.2), Link("c", "d", 0.3)])
    instances = {"i": InstanceState("i", "t", "a", True, 0, 1.0, 0.0, 0.0, 1.0, 0.2)}
    snapshot = Snapshot(0.0, network, SwapRules(), Settings(), instances, {"a": NodeState(9.0, 0.0, 0.0)})
    request = Request(id="r", vnfs={"v": "t"}, budget_ms=9.0, egress="d")
    assert PartialPlacement(request, snapshot).options()[0].egress_ms == 0.3 + 0.2 + 0.1 != 0.1 + 0.2 + 0.3


def least_delay_ms(request, choices, routing):
    remaining_ms = least_remaining_ms(request, choices, routing)
    return max(
        min(
            routing.delay_ms((None, vnf), request.ingress, each.node) + stay_ms + remaining_ms[vnf, each.id]
            for each, stay_ms in choices[vnf]
        )
        for vnf in request.dag.sources
    )


def test_the_lower_bound_holds_and_is_reached_without_merges():
    seen = Counter()
    for _, request, snapshot in random_decisions(300):
        pools = [snapshot.candidates(kind) for kind in request.vnfs.values()]
        if math.prod(map(len, pools)) > 100:
            continue
        placements = (dict(zip(request.vnfs, each, strict=True)) for each in product(*pools))
        routing = Routing(snapshot.topology)
        best_ms = min(estimate_delay(request, request.dag, each, routing).total_ms for each in placements)
        bound_ms = least_delay_ms(request, choices_of(request, snapshot), routing)
        merges = any(len(before) > 1 for before in request.dag.predecessors.values())
        assert bound_ms <= best_ms + 1e-9 if merges else bound_ms == pytest.approx(best_ms)
        seen[merges] += 1
    assert seen[True] > 5 < seen[False]


def test_the_delay_follows_a_plans_own_routes():
    detours = 0
    for rng, request, snapshot in random_decisions(400):
        if not (partial := random_placement(rng, request, snapshot)).is_complete:
            continue
        network, instances = nx.Graph(), partial.instances
        network.add_weighted_edges_from(snapshot.topology.links)
        # A longest path through this graph is the request's delay.
        timed, segments = nx.DiGraph(), []
        for source, target, route in Routing(snapshot.topology).segments(request, request.dag, instances):
            if len(route) > 1:
                route = tuple(rng.choice([*nx.all_simple_paths(network, route[0], route[-1])]))
            segments.append(Segment(source, target, route))
            there = instances.get(target)
            stay_ms = there.waiting_ms + there.activation_ms + there.service_ms if there else 0
            links_ms = sum(network.edges[link]["weight"] for link in pairwise(route))
            timed.add_edge(source or "sender", target or "receiver", weight=links_ms + stay_ms)
        routing = along(segments, snapshot.topology)
        assert routing.segments(request, request.dag, instances) == tuple(segments)
        routed = estimate_delay(request, request.dag, instances, routing)
        assert routed.total_ms == pytest.approx(nx.dag_longest_path_length(timed))
        detours += routed.total_ms > partial.delay_ms + 1e-6
    assert detours > 30


def test_a_route_over_a_failed_link_takes_for_ever_though_another_path_exists():
    network = Topology("abc", [Link("a", "b", 1.0), Link("b", "c", 1.0), Link("a", "c", 5.0)])
    request = Request(id="r", vnfs={"v": "t"}, budget_ms=9.0, ingress="a")
    instances = {"v": InstanceState("i", "t", "c", True, 0, 1.0, 0.0, 0.0, 1.0, 0.2)}
    segments = Routing(network).segments(request, request.dag, instances)
    cut = network.without_links({frozenset("ab")})
    routings = along(segments, network), along(segments, cut), Routing(cut)
    assert [estimate_delay(request, request.dag, instances, each).network_ms for each in routings] == [
        2,
        math.inf,
        5,
    ]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("free_cpu", "fits"), [(0.9, True), (0.9 - 1e-6, False)])
def test_every_policy_and_the_commit_check_agree_on_what_just_fits(policy, free_cpu, fits):
    # A start of 0.7 and two more uses of 0.1. In floats, these do not add up to exactly 0.9.
    cold = InstanceState("i", "t", "n", False, 0, 1.0, 0.0, 1.0, 0.7, 0.1)
    nodes = {"n": NodeState(0.3 + free_cpu, 0.3, 0.0)}
    snapshot = Snapshot(0.0, Topology("n", ()), SwapRules(), Settings(), {"i": cold}, nodes)
    request = Request(id="r", vnfs=dict.fromkeys("xyz", "t"), edges=pairwise("xyz"), budget_ms=1000.0)
    answer = load_scenario("w1", policy=policy).make_policy().propose(request, snapshot)
    checked = check_plan(request, Plan(dict.fromkeys("xyz", "i")), snapshot)
    reasons = [each.reason if isinstance(each, Rejection) else None for each in (answer, checked)]
    assert reasons == [None if fits else "cpu"] * 2
