"""The predicted delay of a placement: the paper's finish-time recursion."""

from collections.abc import Mapping

from ..topologies import Topology
from .plan import Estimate
from .request import Dag, Request
from .snapshot import InstanceState


def estimate_delay(
    request: Request, dag: Dag, hosts: Mapping[str, InstanceState], topology: Topology
) -> Estimate:
    """The delay to the last sink, or on to the egress. It is infinite where a path is missing."""
    finish: dict[str, Estimate] = {}

    def reach(vnf: str, node: str | None) -> Estimate:
        network_ms, *rest = finish[vnf]
        if node is not None:
            network_ms += topology.delay_ms(hosts[vnf].node, node)
        return Estimate(network_ms, *rest)

    for vnf in dag.order:
        host = hosts[vnf]
        if dag.predecessors[vnf]:
            start = max((reach(before, host.node) for before in dag.predecessors[vnf]), key=sum)
        else:
            start = Estimate(
                0.0 if request.ingress is None else topology.delay_ms(request.ingress, host.node)
            )
        finish[vnf] = Estimate(
            start.network_ms,
            start.waiting_ms + host.waiting_ms,
            start.activation_ms + host.activation_ms,
            start.service_ms + host.service_ms,
        )
    return max((reach(sink, request.egress) for sink in dag.sinks), key=sum)
