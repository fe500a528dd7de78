"""The delay model, which the commit check and every policy use.

A VNF can start when the last of its inputs has arrived. It finishes after its instance's waiting, activation
and service. A request's delay is the time at which the last sink's output reaches the egress.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

from .dag import Dag
from .plan import Estimate
from .request import Request
from .resources import InstanceState
from .routing import Routing

Instances = Mapping[str, InstanceState]  # By VNF.
Departure = tuple[str | None, str | None, float]  # A VNF or the sender, its node, and when a packet leaves.
# By VNF: its instances, and the ms that each takes.
Choices = Mapping[str, Sequence[tuple[InstanceState, float]]]
Remaining = Mapping[tuple[str, str], float]  # By VNF and instance id.


def finish_ms(instance: InstanceState, arrival_ms: float = 0.0) -> float:
    """When a packet leaves an instance. Without an arrival, this is how long it stays."""
    return arrival_ms + instance.waiting_ms + instance.activation_ms + instance.service_ms


def inputs_of(request: Request, dag: Dag, vnf: str, departures: Mapping[str, Departure]) -> list[Departure]:
    """What a VNF waits for: its predecessors, or else the sender."""
    return [departures[before] for before in dag.predecessors[vnf]] or [(None, request.ingress, 0.0)]


def arrival(inputs: Iterable[Departure], vnf: str, node: str, routing: Routing) -> tuple[float, float]:
    """When the last input reaches a VNF on this node, and the delay of the longest segment into it."""
    arrival_ms = longest_ms = 0.0
    for source, source_node, departure_ms in inputs:
        segment_ms = routing.delay_ms((source, vnf), source_node, node)
        if departure_ms + segment_ms > arrival_ms:
            arrival_ms = departure_ms + segment_ms
        if segment_ms > longest_ms:
            longest_ms = segment_ms
    return arrival_ms, longest_ms


def estimate_delay(request: Request, dag: Dag, instances: Instances, routing: Routing) -> Estimate:
    """The delay of a whole placement, split along its slowest path. It is infinite without a route.

    Where links have a bandwidth, the routing must have been laid `through` these instances.
    """
    # For each VNF: its node, and the parts of the delay up to its finish.
    finished: dict[str | None, tuple[str | None, float, float, float, float]] = {
        None: (request.ingress, 0.0, 0, 0, 0)
    }
    delay_ms = routing.delay_ms
    for target, sources in dag.inputs:
        node, slowest = request.egress if target is None else (instance := instances[target]).node, None
        for source in sources:
            source_node, links_ms, waiting_ms, activation_ms, service_ms = finished[source]
            links_ms += delay_ms((source, target), source_node, node)
            parts = links_ms, waiting_ms, activation_ms, service_ms
            if slowest is None or sum(parts) > sum(slowest):
                slowest = parts
        assert slowest
        if target is not None:
            links_ms, waiting_ms, activation_ms, service_ms = slowest
            waiting_ms += instance.waiting_ms
            activation_ms += instance.activation_ms
            finished[target] = node, links_ms, waiting_ms, activation_ms, service_ms + instance.service_ms
    return Estimate._make(slowest or ())


def least_remaining_ms(request: Request, choices: Choices, routing: Routing) -> Remaining:
    """For each VNF and instance, the least delay from leaving it to the request's end, CPU aside.

    It is a lower bound, which is reached where no branches merge and no segments compete for a link.
    """
    dag = request.dag
    remaining_ms: dict[tuple[str, str], float] = {}
    through_ms: dict[str, list[tuple[str, float]]] = {}
    for vnf in reversed(dag.order):
        through_ms[vnf] = []
        for instance, stay_ms in choices[vnf]:
            delays_ms = routing.delays_from(vnf, instance.node)
            branches_ms = [
                min((delays_ms.get(node, math.inf) + ms for node, ms in through_ms[after]), default=math.inf)
                for after in dag.successors[vnf]
            ]
            egress_ms = 0.0 if request.egress is None else delays_ms.get(request.egress, math.inf)
            remaining_ms[vnf, instance.id] = rest_ms = max(branches_ms, default=egress_ms)
            through_ms[vnf].append((instance.node, stay_ms + rest_ms))
    return remaining_ms
