"""Properties of reservations and routes on random networks, each checked by code of the test's own."""

import math
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import pairwise, product
from random import Random

import networkx as nx
import pytest
from legal_orders import graph_of, orders_within
from random_cases import admit, random_flow, random_links, random_readings, random_settings

from rqsafe.orchestrator import Plan, Reason, Rejection, Settings
from rqsafe.orchestrator.admission import check_plan
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.orchestrator.policies.exact import Exact
from rqsafe.orchestrator.policies.registry import POLICIES
from rqsafe.scenarios import load_scenario


def size_from(source, request, edges, infrastructure):
    ratios = {each.type.name: each.type.size_ratio for each in infrastructure.instances.values()}

    def exact(vnf):
        if vnf is None:
            return request.packet_bytes
        return exact(next((a for a, b in edges if b == vnf), None)) * ratios[request.vnfs[vnf]]

    return max(1, round(exact(source)))


def mbps_by_link(plans, infrastructure):
    total = Counter()
    for plan in plans:
        for source, _, route in plan.segments:
            size = size_from(source, plan.request, plan.dag.edges, infrastructure)
            for hop in pairwise(route):
                total[hop] += plan.request.rate_pps * size / 125_000
    return total


def segment_nodes(request, edges, placement, snapshot):
    node = {vnf: snapshot.instances[key].node for vnf, key in placement.items()}
    graph = graph_of(request, edges)
    ends = {(a, b): (node[a], node[b]) for a, b in edges}
    ends |= {(None, v): (request.ingress or node[v], node[v]) for v in graph if not graph.in_degree[v]}
    return ends | {(v, None): (node[v], request.egress or node[v]) for v in graph if not graph.out_degree[v]}


def all_routes(a, b, snapshot):
    network = nx.DiGraph(list(snapshot.topology.arcs))
    network.add_nodes_from([a, b])
    return [(a,)] if a == b else [*map(tuple, nx.all_simple_paths(network, a, b))]


class Reckless:
    """Proposes any instances, and for some segments any route, full or not. A few routes are no routes."""

    def __init__(self, rng):
        self.rng = rng

    def propose(self, request, snapshot):
        rng, routes = self.rng, {}
        placement = {vnf: rng.choice(snapshot.candidates(kind)).id for vnf, kind in request.vnfs.items()}
        for ends, (a, b) in segment_nodes(request, request.edges, placement, snapshot).items():
            if rng.random() < 0.02:
                routes[ends] = [a, *rng.choices(snapshot.topology.nodes, k=2), b]
            elif rng.random() < 0.5 and (possible := all_routes(a, b, snapshot)):
                routes[ends] = rng.choice(possible)
        return Plan(placement, routes=routes)


@cache
def scenario_with(policy):
    return load_scenario("w1", policy=policy)


@pytest.mark.parametrize("policy", [*POLICIES, "reckless"])
def test_no_link_is_over_reserved_and_what_fails_changes_nothing(policy):
    seen = Counter()
    for rng in map(Random, range(200 if policy == "reckless" else 25)):
        infrastructure = random_links(rng)
        settings = replace(random_settings(rng), route_aware=rng.random() < 0.85)
        chosen = Reckless(rng) if policy == "reckless" else scenario_with(policy).make_policy()
        orchestrator, active = Orchestrator(infrastructure, chosen, settings), {}
        whole = infrastructure.topology
        for now_ms in range(16):
            readings = random_readings(rng, infrastructure)
            before, draw = orchestrator.snapshot(now_ms, readings), rng.random()
            installed = now_ms if rng.random() < 0.9 else Rejection(Reason.INSTALL_FAILED)
            decision, install = None, {"install": lambda _, answer=installed: answer}
            if draw < 0.6 or not active:
                request = replace(random_flow(rng, whole.nodes, f"r{now_ms}"), budget_ms=500)
                decision = orchestrator.admit(request, now_ms, readings, **install)
            elif draw < 0.8:
                decision = orchestrator.move(rng.choice([*active]), 1, now_ms, readings, **install)
                seen["moved"] += decision.commit_ms is not None
            elif draw < 0.9:
                orchestrator.set_failures(
                    [frozenset(each[:2]) for each in whole.links if rng.random() < 0.2], ()
                )
            else:
                key = active.pop(rng.choice([*active])).request.id
                orchestrator.cancel(key) if rng.random() < 0.5 else orchestrator.end(key, now_ms)
            after = orchestrator.snapshot(now_ms, readings)
            if decision and decision.commit_ms is not None:
                active[decision.request.id] = decision.commitment
                assert all(
                    hop in after.links
                    for *_, route in decision.commitment.segments
                    for hop in pairwise(route)
                )
            elif decision:
                assert after == before
            if decision:
                seen[decision.reason or "accepted"] += 1
                # A built-in policy has looked for room itself.
                if policy != "reckless" and isinstance(decision.proposal, Plan):
                    assert decision.reason not in ("bandwidth", "illegal_route", "no_path")
            expected = mbps_by_link(active.values(), infrastructure)
            assert all(expected[hop] <= arc.bandwidth_mbps + 1e-9 for hop, arc in whole.arcs.items())
            assert {hop: link.reserved_mbps for hop, link in after.links.items()} == pytest.approx(
                {hop: expected[hop] for hop in after.topology.arcs}
            )
        orchestrator.set_failures((), ())
        for key in active:
            orchestrator.end(key, 16)
        assert {link.reserved_mbps for link in orchestrator.snapshot(16, {}).links.values()} == {0.0}
    assert min(seen[each] for each in ("accepted", "bandwidth", "install_failed")) >= 3
    assert policy != "reckless" or min(seen["moved"], seen["illegal_route"]) >= 20


def busy_decisions(count, settings=None):
    """Snapshots in which some requests hold bandwidth already."""
    for rng in map(Random, range(count)):
        infrastructure = random_links(rng)
        orchestrator = Orchestrator(infrastructure, Reckless(rng), settings or Settings())
        nodes, readings = infrastructure.topology.nodes, random_readings(rng, infrastructure)
        for number in range(4):
            admit(orchestrator, random_flow(rng, nodes, f"r{number}"), 0, readings)
        request = replace(random_flow(rng, nodes), budget_ms=1e6)
        yield rng, infrastructure, request, orchestrator.snapshot(0, readings)


def test_a_segment_takes_the_least_delay_among_the_routes_with_room():
    seen = Counter()
    for rng, infrastructure, request, snapshot in busy_decisions(500):
        placement = {vnf: rng.choice(snapshot.candidates(kind)).id for vnf, kind in request.vnfs.items()}
        if isinstance(checked := check_plan(request, Plan(placement), snapshot), Rejection):
            continue
        plan, timed = checked.commitment, nx.DiGraph()
        free = {hop: link.bandwidth_mbps - link.reserved_mbps for hop, link in snapshot.links.items()}
        stage = plan.dag.order.index
        for source, target, route in sorted(plan.segments, key=lambda s: (stage(s[1] or s[0]), not s[1])):
            size = size_from(source, request, request.edges, infrastructure)
            mbps, delays_ms = request.rate_pps * size / 125_000, {}
            for other in all_routes(route[0], route[-1], snapshot):
                links = [(hop, snapshot.links[hop]) for hop in pairwise(other)]
                if all(free[hop] >= mbps - 1e-9 for hop, _ in links):
                    delays_ms[other] = sum(
                        snapshot.topology.link_delay_ms(*hop)
                        + link.waiting_ms
                        + size / (125 * link.bandwidth_mbps)
                        for hop, link in links
                    )
            assert delays_ms[route] == pytest.approx(min(delays_ms.values()))
            shortest = snapshot.topology.route(route[0], route[-1])
            seen["shortest" if route == shortest else "slow" if shortest in delays_ms else "full"] += 1
            for hop in pairwise(route):
                free[hop] -= mbps
            there = checked.instances.get(target)
            stay_ms = there.waiting_ms + there.activation_ms + there.service_ms if there else 0
            timed.add_edge(source or "sender", target or "receiver", weight=delays_ms[route] + stay_ms)
        assert plan.estimate.total_ms == pytest.approx(nx.dag_longest_path_length(timed))
    assert min(seen[each] for each in ("shortest", "slow", "full")) > 15


def test_exact_is_exact_over_what_it_says():
    seen = Counter()
    for _, _, request, snapshot in busy_decisions(260):
        pools = [[each.id for each in snapshot.candidates(kind)] for kind in request.vnfs.values()]
        if len(pools) > 4 or math.prod(map(len, pools)) > 16:
            continue
        answer = Exact().propose(request, snapshot)
        over_routes, plans = "routes" in answer.trace["exact_over"], []
        for edges, keys in product(orders_within(request, 9), product(*pools)):
            placement = dict(zip(request.vnfs, keys, strict=True))
            plans.append(Plan(placement, edges))
            nodes = segment_nodes(request, edges, placement, snapshot)
            routes = [all_routes(a, b, snapshot) for a, b in nodes.values()]
            if over_routes and math.prod(map(len, routes)) <= 30:
                plans += [
                    Plan(placement, edges, {}, dict(zip(nodes, each, strict=True)))
                    for each in product(*routes)
                ]

        def delay_ms(plan, request=request, snapshot=snapshot):
            checked = plan if isinstance(plan, Rejection) else check_plan(request, plan, snapshot)
            return math.inf if isinstance(checked, Rejection) else checked.commitment.estimate.total_ms

        assert delay_ms(answer) == pytest.approx(min(map(delay_ms, plans)))
        seen[over_routes, isinstance(answer, Plan)] += 1
    assert min(seen[True, True], seen[True, False]) > 20
    assert seen[False, True]
