"""Which links the segments of a plan cross, and how long that takes."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from rqsafe.topologies import Topology, TopologyError

from .dag import Dag
from .plan import Ends, Route, Segment
from .request import Request
from .resources import InstanceState

Nodes = Mapping[str, str]  # By VNF.
NO_ROUTES: Mapping[Ends, Route] = MappingProxyType({})
_NO_ROW = np.frombuffer(b"")  # It is read-only, as the rows of a topology are.


class Routing:
    """A segment follows its own route if it has one, and else the shortest path.

    This is all that a network without bandwidth needs. `routing_of` gives the right kind for any.
    """

    __slots__ = ("routes", "topology")
    has_limits = False

    def __init__(self, topology: Topology, routes: Mapping[Ends, Route] = NO_ROUTES) -> None:
        self.topology, self.routes = topology, routes

    def with_routes(self, routes: Mapping[Ends, Route]) -> "Routing":
        return Routing(self.topology, {**self.routes, **routes})

    def after(self, vnf: str, nodes: Nodes) -> "Routing":
        """With the segments laid that placing this VNF settles. Without bandwidth, that changes nothing."""
        return self

    def through(self, instances: Mapping[str, InstanceState]) -> "Routing":
        """With every segment of a placement laid."""
        return self

    def had_conflict(self) -> bool:
        """Whether one segment has made another slower by filling a link, here or in a routing from this."""
        return False

    def delay_ms(self, ends: Ends, source_node: str | None, target_node: str | None) -> float:
        """Infinite where there is no path, or where a route crosses a link that is down.

        A node is None where the request has no ingress or no egress. That segment takes no time.
        """
        if self.routes and ends in self.routes:
            try:
                return self.topology.route_delay_ms(self.routes[ends])
            except TopologyError:
                return math.inf
        if source_node is None or target_node is None:
            return 0.0
        return self.topology.delay_ms(source_node, target_node)

    def route(self, ends: Ends, source_node: str, target_node: str) -> Route | None:
        """Of a segment that has been laid. None if it found no route."""
        if self.delay_ms(ends, source_node, target_node) == math.inf:
            return None
        return self.routes.get(ends) or self.topology.route(source_node, target_node)

    def delays_from(self, vnf: str, node: str) -> Mapping[str, float]:
        """From a VNF on this node to every node that its packets can reach."""
        return self.topology.delays_from(node)

    def egress_ms(self, vnf: str, node: str, egress: str | None) -> float:
        """The least delay from a VNF on this node on to the egress, for comparing many nodes.

        It is searched backwards from the egress, so one search serves them all. The sum can differ from
        `delay_ms` in its last bit, and ties in the learned policies depend on that bit.
        """
        if egress is None:
            return 0.0
        return self.topology.delay_column(egress).item(self.topology.numbers[node])

    def segments(
        self, request: Request, dag: Dag, instances: Mapping[str, InstanceState]
    ) -> tuple[Segment, ...]:
        """Every segment of a placement whose delay is finite, with its route."""
        routes, shortest, segments = self.routes, self.topology.route, []
        for source, target, a, b in segment_ends(request, dag, instances):
            route = routes.get((source, target)) if routes else None
            segments.append(tuple.__new__(Segment, (source, target, route or shortest(a, b))))
        return tuple(segments)


def end_delays(request: Request, topology: Topology) -> tuple[Any, Any]:
    """By node: the delays from the ingress, and those to the egress. An end without a node has none."""
    return (
        _NO_ROW if request.ingress is None else topology.delay_row(request.ingress),
        _NO_ROW if request.egress is None else topology.delay_column(request.egress),
    )


def segment_ends(
    request: Request, dag: Dag, instances: Mapping[str, InstanceState]
) -> list[tuple[str | None, str | None, str, str]]:
    """Each segment's two VNFs and two nodes. Without an ingress or an egress, the segment stays on a node."""
    ends: list[Any] = []
    for target, sources in dag.inputs:
        end = request.egress if target is None else instances[target].node
        for source in sources:
            start = request.ingress if source is None else instances[source].node
            ends.append((source, target, start or end, end or start))
    return ends
