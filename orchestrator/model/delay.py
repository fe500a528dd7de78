"""The predicted delay of a placement: the paper's finish-time recursion."""

import math
from collections.abc import Callable, Mapping

from rqsafe.topologies import Topology, TopologyError

from .dag import Dag
from .plan import Commitment, Estimate
from .request import Request
from .resources import InstanceState

SegmentEnds = tuple[str | None, str | None]  # Two VNFs, with None for the sender or the receiver.


def estimate_delay(
    request: Request, dag: Dag, hosts: Mapping[str, InstanceState], topology: Topology
) -> Estimate:
    """The delay to the last sink, or on to the egress, by shortest paths. It is infinite without a path."""

    def shortest_ms(ends: SegmentEnds) -> float:
        source = request.ingress if ends[0] is None else hosts[ends[0]].node
        target = request.egress if ends[1] is None else hosts[ends[1]].node
        return 0.0 if source is None or target is None else topology.delay_ms(source, target)

    return _estimate(dag, hosts, shortest_ms)


def estimate_installed(
    commitment: Commitment, hosts: Mapping[str, InstanceState], topology: Topology
) -> Estimate:
    """The same by the routes that a plan was given, which stay when a shorter way returns."""
    return _estimate(commitment.dag, hosts, segment_delays_ms(commitment, topology).__getitem__)


def segment_delays_ms(commitment: Commitment, topology: Topology) -> dict[SegmentEnds, float]:
    """Infinite for a route over a link that is down."""
    delays_ms = {}
    for source, target, route in commitment.segments:
        try:
            delays_ms[source, target] = topology.route_delay_ms(route)
        except TopologyError:
            delays_ms[source, target] = math.inf
    return delays_ms


def _estimate(
    dag: Dag, hosts: Mapping[str, InstanceState], segment_ms: Callable[[SegmentEnds], float]
) -> Estimate:
    finish: dict[str | None, tuple[float, float, float, float]] = {None: (0.0, 0, 0, 0)}

    def slowest(earlier: tuple[str | None, ...], target: str | None) -> tuple[float, float, float, float]:
        ways = []
        for vnf in earlier:
            network_ms, waiting_ms, activation_ms, service_ms = finish[vnf]
            ways.append((network_ms + segment_ms((vnf, target)), waiting_ms, activation_ms, service_ms))
        return ways[0] if len(ways) == 1 else max(ways, key=sum)

    for vnf in dag.order:
        host, start = hosts[vnf], slowest(dag.predecessors[vnf] or (None,), vnf)
        finish[vnf] = (
            start[0],
            start[1] + host.waiting_ms,
            start[2] + host.activation_ms,
            start[3] + host.service_ms,
        )
    return Estimate(*slowest(dag.sinks, None))
