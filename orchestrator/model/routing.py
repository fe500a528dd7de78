"""Which links the segments of a plan cross, and how long that takes."""

import math
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

from rqsafe.topologies import Topology, TopologyError

from .dag import Dag
from .plan import Segment
from .request import Request
from .resources import InstanceState

Ends = tuple[str | None, str | None]  # The VNFs of a segment, with None for the sender or the receiver.
Route = tuple[str, ...]  # Nodes, both ends included.


class Routing(NamedTuple):
    """A segment follows its own route if it has one, and else the shortest path."""

    topology: Topology
    routes: Mapping[Ends, Route] = MappingProxyType({})

    @classmethod
    def along(cls, segments: Iterable[Segment], topology: Topology) -> "Routing":
        """Installed routes stay as they are, even when a shorter path returns."""
        return cls(topology, {(source, target): route for source, target, route in segments})

    def delay_ms(self, ends: Ends, source_node: str | None, target_node: str | None) -> float:
        """Infinite where there is no path, or where a route crosses a link that is down.

        A node is None where the request has no ingress or no egress. That segment takes no time.
        """
        topology, routes = self
        if routes and ends in routes:
            try:
                return topology.route_delay_ms(routes[ends])
            except TopologyError:
                return math.inf
        if source_node is None or target_node is None:
            return 0.0
        return topology.delay_ms(source_node, target_node)

    def egress_ms(self, vnf: str, node: str, egress: str | None) -> float:
        """From a VNF on this node on to the egress, for comparing many nodes.

        It is searched backwards from the egress, so one search serves them all. The sum can differ from
        `delay_ms` in its last bit, and ties in the learned policies depend on that bit.
        """
        return self.delay_ms((vnf, None), egress, node)

    def segments(
        self, request: Request, dag: Dag, instances: Mapping[str, InstanceState]
    ) -> tuple[Segment, ...]:
        """Every segment of a placement whose delay is finite, with its route."""
        topology, routes = self

        def segment(source: str | None, target: str | None, source_node: str, target_node: str) -> Segment:
            route = routes.get((source, target)) if routes else None
            return Segment(source, target, route or topology.route(source_node, target_node))

        segments = []
        for vnf in dag.order:
            node = instances[vnf].node
            if not dag.predecessors[vnf]:
                segments.append(segment(None, vnf, request.ingress or node, node))
            for before in dag.predecessors[vnf]:
                segments.append(segment(before, vnf, instances[before].node, node))
        for sink in dag.sinks:
            node = instances[sink].node
            segments.append(segment(sink, None, node, request.egress or node))
        return tuple(segments)
