"""Lay the segments of one plan over links that have a bandwidth.

Routes that a plan gives come first. The others follow in the order in which the VNFs are placed: the segments
into a VNF, and then, if it is a sink, the one to the egress. Each finds the room that those before it left.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from rqsafe.orchestrator.model.bandwidth import has_room, rate_mbps
from rqsafe.orchestrator.model.dag import Dag
from rqsafe.orchestrator.model.plan import Ends, Route, Sizes
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.resources import InstanceState
from rqsafe.orchestrator.model.routing import Nodes, Routing

from .arrays import NO_ARC
from .search import crossing_ms
from .table import LimitedLinks, RouteTree


class RoutingInput(NamedTuple):
    """What is to be routed, and over what."""

    links: LimitedLinks
    request: Request
    dag: Dag
    sizes: Sizes
    detours: bool


class LinkRouting(Routing):
    """Laying a segment gives a new routing, so a search can branch."""

    __slots__ = ("_conflicts", "_delays_ms", "_given", "_planned")
    has_limits = True

    def __init__(self, given: RoutingInput, before: "LinkRouting | None" = None) -> None:
        self.routes: dict[Ends, Route]
        super().__init__(given.links.topology, dict(before.routes) if before else {})
        self._given = given
        self._delays_ms: dict[Ends, float] = dict(before._delays_ms) if before else {}  # Of those laid.
        self._planned: dict[int, float] = dict(before._planned) if before else {}  # Mbit/s, by arc.
        # The filled arcs at times when they made a segment slower. All branches share this set.
        self._conflicts: set[int] = before._conflicts if before else set()

    def with_routes(self, routes: Mapping[Ends, Route]) -> "LinkRouting":
        """These are taken whether they fit or not. One that crosses a link that is down takes for ever."""
        routing, (links, _, _, sizes, _) = LinkRouting(self._given, self), self._given
        for ends, route in routes.items():
            routing.routes[ends], total_ms = route, 0.0
            for hop in pairwise(route):
                if (number := links.layout.numbers.get(hop)) is None:
                    total_ms = math.inf
                    continue
                state, delay_ms = links.state(number), self.topology.arcs[hop].delay_ms
                total_ms += crossing_ms(delay_ms, state.bandwidth_mbps, state.waiting_ms, sizes[ends[0]])
                routing._planned[number] = routing._planned.get(number, 0.0) + self._mbps(sizes[ends[0]])
            routing._delays_ms[ends] = total_ms
        return routing

    def after(self, vnf: str, nodes: Nodes) -> "LinkRouting":
        routing = LinkRouting(self._given, self)
        routing._lay_stage(vnf, nodes)
        return routing

    def through(self, instances: Mapping[str, InstanceState]) -> "LinkRouting":
        routing, nodes = LinkRouting(self._given, self), {vnf: each.node for vnf, each in instances.items()}
        for vnf in self._given.dag.order:
            routing._lay_stage(vnf, nodes, is_final=True)
        return routing

    def had_conflict(self) -> bool:
        return bool(self._conflicts)

    def delay_ms(self, ends: Ends, source_node: str | None, target_node: str | None) -> float:
        """With sending and waiting. For a segment that is not laid yet, it is what it would get now."""
        if ends in self._delays_ms:
            return self._delays_ms[ends]
        if source_node is None or target_node is None:
            return 0.0
        return self._find(source_node, target_node, self._given.sizes[ends[0]])[0]

    def delays_from(self, vnf: str, node: str) -> Mapping[str, float]:
        size = self._given.sizes[vnf]
        pairs = zip(self.topology.nodes, self._tree(node, size, self._filled(size)).delays_ms, strict=False)
        return {name: delay_ms for name, delay_ms in pairs if delay_ms < math.inf}

    def egress_ms(self, vnf: str, node: str, egress: str | None) -> float:
        """Until the segment is laid, it is a lower bound: the smallest packets to come, on any route."""
        if egress is None or (vnf, None) in self._delays_ms:
            return self.delay_ms((vnf, None), node, egress)
        return self._find(egress, node, smallest_ahead(self._given.dag, self._given.sizes)[vnf], True)[0]

    def _lay_stage(self, vnf: str, nodes: Nodes, *, is_final: bool = False) -> None:
        """A final placement needs no routes to other nodes, which a search would try next."""
        _, request, dag, _, _ = self._given
        for before in dag.predecessors[vnf]:
            self._lay((before, vnf), nodes[before], nodes[vnf], is_final)
        if not dag.predecessors[vnf]:
            self._lay((None, vnf), request.ingress or nodes[vnf], nodes[vnf], is_final)
        if not dag.successors[vnf]:
            self._lay((vnf, None), nodes[vnf], request.egress or nodes[vnf], is_final)

    def _lay(self, ends: Ends, source_node: str, target_node: str, is_final: bool) -> None:
        if ends in self._delays_ms:
            return
        size, hops = self._given.sizes[ends[0]], self._given.links.layout.hops
        self._delays_ms[ends], tree = self._find(source_node, target_node, size, is_final=is_final)
        if self._delays_ms[ends] < math.inf:
            route, mbps = [target_node], self._mbps(size)
            while (number := tree.via[self.topology.numbers[route[-1]]]) != NO_ARC:
                self._planned[number] = self._planned.get(number, 0.0) + mbps
                route.append(hops[number][0])
            self.routes[ends] = tuple(reversed(route))

    def _find(
        self, origin: str, other: str, size: int, backwards: bool = False, *, is_final: bool = False
    ) -> tuple[float, RouteTree]:
        """The delay between two nodes, and the tree that has the route."""
        filled, number = self._filled(size), self.topology.numbers[other]
        tree = self._tree(origin, size, filled, backwards, other if is_final else None)
        if filled and tree.delays_ms[number] > self._tree(origin, size, (), backwards).delays_ms[number]:
            self._conflicts.update(filled)
        return tree.delays_ms[number], tree

    def _filled(self, size: int) -> tuple[int, ...]:
        """The arcs on which the segments that are laid have left no room for packets of this size."""
        state, mbps = self._given.links.state, self._mbps(size)
        return tuple(
            sorted([arc for arc, own in self._planned.items() if not has_room(state(arc), mbps, own)])
        )

    def _tree(
        self,
        origin: str,
        size: int,
        filled: tuple[int, ...],
        backwards: bool = False,
        goal: str | None = None,
    ) -> RouteTree:
        # Shortest paths that are found backwards may differ in their ties, so they would give no bound.
        detours = self._given.detours or backwards
        return self._given.links.tree(origin, size, self._mbps(size), filled, detours, backwards, goal)

    def _mbps(self, size: int) -> float:
        return rate_mbps(self._given.request.rate_pps, size)


def smallest_ahead(dag: Dag, sizes: Sizes) -> dict[str, int]:
    """For each VNF, the smallest packet that it or a VNF after it sends."""
    smallest: dict[str, int] = {}
    for vnf in reversed(dag.order):
        smallest[vnf] = min([sizes[vnf], *(smallest[after] for after in dag.successors[vnf])])
    return smallest
