"""The commit check, which is the same for every policy. It reads a snapshot and changes nothing."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from .model.constants import BURST_PACKETS, TOLERANCE
from .model.cpu import CpuDemand, cpu_demand, fits
from .model.dag import Dag
from .model.delay import Instances, estimate_delay
from .model.orders import legal_order
from .model.plan import Commitment, Estimate, Plan, Reason, Rejection
from .model.request import Classifier, Request
from .model.resources import InstanceState
from .route_check import check_routes, why_unrouted
from .state.snapshot import Snapshot

# Irregular senders are taken to send at most this factor times their mean, plus a burst of ten times the
# mean length.
_MEAN_FACTOR, _LONG_BURST = 2, 10


class CheckedPlan(NamedTuple):
    commitment: Commitment
    cpu: CpuDemand
    instances: Instances


def check_plan(
    request: Request, plan: Plan, snapshot: Snapshot, started_before: Mapping[str, float] | None = None
) -> CheckedPlan | Rejection:
    """Check the order, the instances, CPU, memory, routes, bandwidth and delay. It trusts nothing.

    `started_before` is for a request that moves, as `cpu_demand` describes.
    """
    if request.classifier and (rival := _overlapping_request(request, request.classifier, snapshot)):
        return Rejection(Reason.CLASSIFIER_TAKEN, f"the request {rival!r} carries some of these packets")
    if isinstance(dag := _order(request, plan, snapshot), Rejection):
        return dag
    if isinstance(instances := _instances(request, plan, snapshot), Rejection):
        return instances

    demand = cpu_demand(instances.values(), started_before or {})
    if shortage := lack_of_room(demand, snapshot):
        return shortage

    if isinstance(routing := check_routes(request, dag, instances, plan.routes, snapshot), Rejection):
        return routing
    estimate = estimate_delay(request, dag, instances, routing)
    if estimate.network_ms == math.inf:
        return why_unrouted(request, dag, instances, routing, snapshot)
    if estimate.total_ms > delay_limit_ms(request, margin := margin_ms(request, snapshot)):
        return too_slow(request, estimate, margin)

    placement = MappingProxyType({vnf: instance.id for vnf, instance in instances.items()})
    segments = routing.segments(request, dag, instances)
    sizes = snapshot.sizes(request, dag) if snapshot.size_ratios else None
    commitment = Commitment(request, dag, placement, segments, estimate, demand.started, sizes)
    return tuple.__new__(CheckedPlan, (commitment, demand, instances))


def lack_of_room(demand: CpuDemand, snapshot: Snapshot, asker: str = "the plan") -> Rejection | None:
    """Why the nodes cannot take this CPU, or the memory of the instances that would start."""
    for name, cpu in demand.added.items():
        if not fits(node := snapshot.nodes[name], cpu):
            free = node.cpu_capacity - node.cpu_reserved
            return Rejection(Reason.CPU, f"node {name!r} has {free:g} CPU free, and {asker} needs {cpu:g}")
    if not (demand.started and snapshot.memory):
        return None
    needed: dict[str, float] = {}
    for instance in map(snapshot.instances.__getitem__, demand.started):
        needed[instance.node] = needed.get(instance.node, 0.0) + snapshot.start_memory(instance)
    for name, memory in needed.items():
        if not snapshot.has_memory(name, memory):
            free = snapshot.memory[name].capacity - snapshot.memory[name].reserved
            detail = f"node {name!r} has {free:g} memory free, and {asker} needs {memory:g}"
            return Rejection(Reason.MEMORY, detail)
    return None


def cold_overflow(request: Request, instances: Instances, snapshot: Snapshot) -> Rejection | None:
    """Why a move could lose packets, which pile up at an instance while it starts."""
    old = snapshot.admitted[request.id].commitment.placement
    for vnf, instance in instances.items():
        if not instance.activation_ms or old[vnf] == instance.id:
            continue
        senders = [(request, request.packets) for each in instances.values() if each.id == instance.id]
        for plan, packets_left, _ in snapshot.requests_on(instance.id):
            if plan.request.id != request.id:
                senders += [
                    (plan.request, packets_left) for key in plan.placement.values() if key == instance.id
                ]
        steady = irregular = packets = 0.0
        for sender, left in senders:
            mean = instance.activation_ms * sender.rate_pps / 1000
            if sender.spacing == "constant":
                steady += min(left, mean + 1)
            else:
                irregular, packets = irregular + mean, packets + left
        burst = max([BURST_PACKETS, *(sender.ahead_in_burst + 1 for sender, _ in senders)])
        most = steady + min(packets, _MEAN_FACTOR * irregular + _LONG_BURST * burst)
        if instance.jobs + most > instance.queue_limit:
            detail = f"the queue of {instance.id!r} could overflow while it starts; move once it has started"
            return Rejection(Reason.NOT_READY, detail)
    return None


def margin_ms(request: Request, snapshot: Snapshot) -> float:
    """The part of the budget that is kept for errors in the waiting estimates."""
    return snapshot.settings.queue_error_ms * len(request.vnfs)


def delay_limit_ms(request: Request, margin: float) -> float:
    """The longest predicted delay that passes."""
    return request.budget_ms - margin + TOLERANCE


def too_slow(request: Request, estimate: Estimate, margin: float) -> Rejection:
    predicted_ms = estimate.total_ms
    plus = f" plus a margin of {margin:g} ms" if margin else ""
    detail = f"the predicted {predicted_ms:g} ms{plus} is over the budget of {request.budget_ms:g} ms"
    return Rejection(Reason.DELAY, detail, predicted_ms, predicted_queue_ms=estimate.waiting_ms)


def _order(request: Request, plan: Plan, snapshot: Snapshot) -> Dag | Rejection:
    dag = request.dag if plan.edges is None else legal_order(request, plan.edges, snapshot.swap_rules)
    if dag is None:
        return Rejection(Reason.ILLEGAL_ORDER, "the edges are not the base order with legal, disjoint swaps")
    if not snapshot.settings.order_aware and dag.edges != request.edges:
        return Rejection(Reason.ILLEGAL_ORDER, "order_aware is false, so only the base order is allowed")
    return dag


def _instances(request: Request, plan: Plan, snapshot: Snapshot) -> Instances | Rejection:
    placement = dict(plan.placement) if isinstance(plan.placement, (dict, Mapping)) else {}
    if placement.keys() != request.vnfs.keys():
        detail = "the placement must name each VNF of the request, no other"
        return Rejection(Reason.ILLEGAL_PLACEMENT, detail)
    instances, available = {}, snapshot.instances.get
    for vnf, vnf_type in request.vnfs.items():
        if not isinstance(key := placement[vnf], str):
            return Rejection(Reason.ILLEGAL_PLACEMENT, f"the placement of {vnf!r} must be an instance's id")
        instance = available(key)
        if instance is None or instance.type != vnf_type:
            return Rejection(
                Reason.ILLEGAL_PLACEMENT, f"{key!r} is no available instance of type {vnf_type!r}"
            )
        if key in snapshot.withheld and (cause := _why_withheld(request, vnf, instance, snapshot)):
            return Rejection(Reason.ILLEGAL_PLACEMENT, f"{instance.id!r} is no candidate: {cause}")
        instances[vnf] = instance
    return instances


def _why_withheld(request: Request, vnf: str, instance: InstanceState, snapshot: Snapshot) -> str:
    """A request that moves may leave a VNF on an instance that is stopping."""
    if (old := snapshot.admitted.get(request.id)) and old.commitment.placement[vnf] == instance.id:
        return ""
    if instance.id in snapshot.stopping:
        return "it is stopping"
    return "it serves another request" if instance.running else "another of its type on that node is free"


def _overlapping_request(request: Request, classifier: Classifier, snapshot: Snapshot) -> str | None:
    for request_id, admitted in snapshot.admitted.items():
        other = admitted.commitment.request
        has_same_ends = (other.ingress, other.egress) == (request.ingress, request.egress)
        if (
            has_same_ends
            and request_id != request.id
            and other.classifier
            and classifier.overlaps(other.classifier)
        ):
            return request_id
    return None
