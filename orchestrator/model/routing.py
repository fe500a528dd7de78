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


def shortest_segments(
    request: Request, dag: Dag, instances: Mapping[str, InstanceState], topology: Topology
) -> tuple[Segment, ...]:
    """All segments of a placement. It raises `TopologyError` if two of its nodes are not connected."""
    segments = []
    for vnf in dag.order:
        node = instances[vnf].node
        if not dag.predecessors[vnf]:
            segments.append(Segment(None, vnf, topology.route(request.ingress or node, node)))
        segments += [Segment(v, vnf, topology.route(instances[v].node, node)) for v in dag.predecessors[vnf]]
    for sink in dag.sinks:
        node = instances[sink].node
        segments.append(Segment(sink, None, topology.route(node, request.egress or node)))
    return tuple(segments)
