"""A policy that gives its own routes: rqsafe run backhaul --policy examples/widest_path.py:WidestPath"""

import heapq
import math
from collections import defaultdict
from itertools import pairwise

from rqsafe.orchestrator import Dag, Plan, Rejection, Request, RqSafe, Snapshot


class WidestPath:
    """Take RQ-SAFE's order and instances, and route each segment where most bandwidth is left."""

    def __init__(self) -> None:
        self.placer = RqSafe()

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        plan = self.placer.propose(request, snapshot)
        if isinstance(plan, Rejection):
            return plan
        dag = request.dag if plan.edges is None else Dag(request.vnfs, plan.edges)
        sizes = snapshot.sizes(request, dag)
        nodes = {vnf: snapshot.instances[key].node for vnf, key in plan.placement.items()}
        free_mbps = {hop: link.bandwidth_mbps - link.reserved_mbps for hop, link in snapshot.links.items()}
        # A segment is named by its two VNFs, with None for the sender and for the receiver.
        segments = [(None, vnf, request.ingress or nodes[vnf], nodes[vnf]) for vnf in dag.sources]
        segments += [(a, b, nodes[a], nodes[b]) for a, b in dag.edges]
        segments += [(vnf, None, nodes[vnf], request.egress or nodes[vnf]) for vnf in dag.sinks]
        routes = {}
        for source, target, first, last in segments:
            width, _ = widest(first, last, free_mbps, snapshot)
            _, route = widest(first, last, free_mbps, snapshot, enough=width)  # The shortest of that width.
            routes[source, target] = route
            for hop in pairwise(route):  # The plan's later segments find less room here.
                free_mbps[hop] -= request.rate_pps * 8 * sizes[source] / 1e6
        return Plan(plan.placement, plan.edges, routes=routes)  # The orchestrator checks room and delay.


def widest(
    first: str,
    last: str,
    free_mbps: dict[tuple[str, str], float],
    snapshot: Snapshot,
    enough: float = math.inf,
) -> tuple[float, tuple[str, ...]]:
    """By Dijkstra's algorithm. Among the routes that have `enough` left, the delay decides."""
    arcs = defaultdict(list)
    for arc in snapshot.topology.arcs.values():
        arcs[arc.source].append(arc)
    waiting: list[tuple[float, float, tuple[str, ...]]] = [(-enough, 0.0, (first,))]
    done = set()
    while True:  # RQ-SAFE has found a path, so this ends.
        narrowness, delay_ms, route = heapq.heappop(waiting)
        if route[-1] == last:
            return -narrowness, route
        if route[-1] not in done:
            done.add(route[-1])
            for arc in arcs[route[-1]]:
                narrowest = max(narrowness, -free_mbps[arc.source, arc.target])
                heapq.heappush(waiting, (narrowest, delay_ms + arc.delay_ms, (*route, arc.target)))
