"""The commit check, the same for every policy."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from rqsafe.topologies import Topology

from .model.constants import TOLERANCE
from .model.dag import Dag
from .model.delay import estimate_delay
from .model.orders import legal_order
from .model.plan import Commitment, Estimate, Plan, Reason, Rejection, Segment
from .model.request import Classifier, Request
from .model.resources import InstanceState
from .state.snapshot import Snapshot


class Checked(NamedTuple):
    commitment: Commitment
    reuse_cpu: dict[str, float]  # By node: what the request itself holds until it ends.
    hosts: dict[str, InstanceState]


def margin_ms(request: Request, snapshot: Snapshot) -> float:
    return snapshot.settings.queue_error_ms * len(request.vnfs)


def check_plan(
    request: Request, plan: Plan, snapshot: Snapshot, started_before: Mapping[str, float] | None = None
) -> Checked | Rejection:
    """Check the order, the instances, CPU, paths and delay, trusting nothing in the plan.

    A moving request has paid for one use of each instance that it `started_before`, which gives the CPU of
    each further use.
    """
    if request.classifier and (rival := _rival(request, request.classifier, snapshot)):
        return Rejection(Reason.CLASSIFIER_TAKEN, f"the request {rival!r} carries some of these packets")
    dag = request.dag if plan.edges is None else legal_order(request, plan.edges, snapshot.swap_rules)
    if dag is None:
        return Rejection(Reason.ILLEGAL_ORDER, "the edges are not the base order with legal, disjoint swaps")
    if not snapshot.settings.order_aware and dag.edges != request.edges:
        return Rejection(Reason.ILLEGAL_ORDER, "order_aware is false, so only the base order is allowed")

    placement = dict(plan.placement) if isinstance(plan.placement, Mapping) else {}
    if placement.keys() != request.vnfs.keys():
        return Rejection(
            Reason.ILLEGAL_PLACEMENT, "the placement must name each VNF of the request, no other"
        )
    hosts: dict[str, InstanceState] = {}
    for vnf, vnf_type in request.vnfs.items():
        if not isinstance(placement[vnf], str):
            return Rejection(Reason.ILLEGAL_PLACEMENT, f"the placement of {vnf!r} must be an instance's id")
        host = snapshot.instance(placement[vnf])
        if host is None or host.type != vnf_type:
            detail = f"{placement[vnf]!r} is no available instance of type {vnf_type!r}"
            return Rejection(Reason.ILLEGAL_PLACEMENT, detail)
        hosts[vnf] = host

    started: list[str] = []
    added_cpu: dict[str, float] = {}
    reuse_cpu: dict[str, float] = {}
    own = started_before or {}
    paid = set(own)
    for host in hosts.values():
        if host.id in paid:
            paid.remove(host.id)
            continue
        increment = own.get(host.id, host.cpu_increment(host.id in started))
        added_cpu[host.node] = added_cpu.get(host.node, 0.0) + increment
        if host.running or host.id in started:
            reuse_cpu[host.node] = reuse_cpu.get(host.node, 0.0) + increment
        else:
            started.append(host.id)
    for name, cpu in added_cpu.items():
        capacity, reserved, _ = snapshot.nodes[name]
        if cpu > (free := capacity - reserved) + TOLERANCE:
            return Rejection(Reason.CPU, f"node {name!r} has {free:g} CPU free, and the plan needs {cpu:g}")

    estimate = estimate_delay(request, dag, hosts, snapshot.topology)
    if math.isinf(estimate.total_ms):
        return Rejection(Reason.NO_PATH, "two nodes of the plan are not connected")
    margin = margin_ms(request, snapshot)
    if estimate.total_ms + margin > request.budget_ms + TOLERANCE:
        return too_slow(request, estimate, margin)

    segments = _segments(request, dag, hosts, snapshot.topology)
    placed = MappingProxyType({vnf: host.id for vnf, host in hosts.items()})
    return Checked(Commitment(request, dag, placed, segments, estimate, tuple(started)), reuse_cpu, hosts)


def too_slow(request: Request, estimate: Estimate, margin: float) -> Rejection:
    predicted_ms = estimate.total_ms
    plus = f" plus a margin of {margin:g} ms" if margin else ""
    detail = f"the predicted {predicted_ms:g} ms{plus} is over the budget of {request.budget_ms:g} ms"
    return Rejection(Reason.DELAY, detail, predicted_ms, predicted_queue_ms=estimate.waiting_ms)


def _rival(request: Request, classifier: Classifier, snapshot: Snapshot) -> str | None:
    for request_id, admitted in snapshot.admitted.items():
        other = admitted.commitment.request
        is_alike = (other.ingress, other.egress) == (request.ingress, request.egress)
        if (
            is_alike
            and request_id != request.id
            and other.classifier
            and classifier.overlaps(other.classifier)
        ):
            return request_id
    return None


def _segments(
    request: Request, dag: Dag, hosts: Mapping[str, InstanceState], topology: Topology
) -> tuple[Segment, ...]:
    segments = []
    for vnf in dag.order:
        node = hosts[vnf].node
        if not dag.predecessors[vnf]:
            segments.append(Segment(None, vnf, topology.route(request.ingress or node, node)))
        segments += [Segment(v, vnf, topology.route(hosts[v].node, node)) for v in dag.predecessors[vnf]]
    for sink in dag.sinks:
        node = hosts[sink].node
        segments.append(Segment(sink, None, topology.route(node, request.egress or node)))
    return tuple(segments)
