"""The predicted delay of a placement: the paper's finish-time recursion."""

from collections.abc import Mapping

from ..topologies import Topology
from .plan import Estimate
from .request import Dag, Request
from .tables import InstanceState


def estimate_delay(
    request: Request, dag: Dag, hosts: Mapping[str, InstanceState], topology: Topology
) -> Estimate:
    """The delay to the last sink, or on to the egress. It is infinite where a path is missing."""
    finish: dict[str, tuple[float, float, float, float]] = {}

    def slowest(earlier: tuple[str, ...], node: str | None) -> tuple[float, float, float, float]:
        ways = []
        for vnf in earlier:
            network_ms, waiting_ms, activation_ms, service_ms = finish[vnf]
            if node is not None:
                network_ms += topology.delay_ms(hosts[vnf].node, node)
            ways.append((network_ms, waiting_ms, activation_ms, service_ms))
        return ways[0] if len(ways) == 1 else max(ways, key=sum)

    for vnf in dag.order:
        host = hosts[vnf]
        if earlier := dag.predecessors[vnf]:
            start = slowest(earlier, host.node)
        else:
            start = 0.0 if request.ingress is None else topology.delay_ms(request.ingress, host.node), 0, 0, 0
        finish[vnf] = (
            start[0],
            start[1] + host.waiting_ms,
            start[2] + host.activation_ms,
            start[3] + host.service_ms,
        )
    return Estimate(*slowest(dag.sinks, request.egress))
