"""Screening: a cheap prefilter that rejects only what no plan could serve."""

from typing import Any, NamedTuple

from .constants import QOS_CLASS_SHIFT, TOLERANCE, Profile
from .plan import Reason, Rejection
from .request import Request
from .snapshot import Snapshot


class Screening(NamedTuple):
    trace: dict[str, Any]
    trial: bool = False
    rejection: Rejection | None = None


def screen(request: Request, snapshot: Snapshot, profile: Profile) -> Screening:
    """Accept, try or reject by the paper's linear score."""
    fastest_ms, queue_risk, cpu_cost = {}, 0.0, 0.0
    for vnf, vnf_type in request.vnfs.items():
        candidates = snapshot.candidates(vnf_type)
        if not candidates:
            return _reject(Reason.NO_INSTANCE, f"no instance of type {vnf_type!r} is available", {})
        fitting = []
        for host in candidates:
            node = snapshot.nodes[host.node]
            needed = node.cpu_reserved + host.cpu_increment()
            if needed <= node.cpu_capacity + TOLERANCE:
                fitting.append((host, needed / node.cpu_capacity if node.cpu_capacity else 0.0))
        if not fitting:
            return _reject(Reason.CPU, f"no node with an instance of type {vnf_type!r} has CPU for it", {})
        fastest_ms[vnf] = min(host.waiting_ms + host.activation_ms + host.service_ms for host, _ in fitting)
        queue_risk += min(host.waiting_ms for host, _ in fitting) / len(request.vnfs)
        cpu_cost += min(pressure for _, pressure in fitting) / len(request.vnfs)

    if "screening" in snapshot.settings.without:
        return Screening({"state": "accept"})

    # No order and no placement can beat this: a swap keeps the VNFs of every way through the DAG.
    floor_ms = request.dag.longest_path(fastest_ms)
    slack_ms = request.budget_ms - floor_ms
    weights = profile.screening
    score = (
        weights.slack * slack_ms
        - weights.queue * queue_risk
        - weights.resource * cpu_cost
        - weights.length * len(request.vnfs)
    )
    trace = {"score": score, "slack_ms": slack_ms, "queue_risk_ms": queue_risk, "cpu_cost": cpu_cost}
    shift = QOS_CLASS_SHIFT[request.qos_class]
    if score < profile.reject_score + shift and slack_ms < -TOLERANCE:
        detail = f"the delay is at least {floor_ms:g} ms, over the budget of {request.budget_ms:g} ms"
        return _reject(Reason.SCREENING, detail, trace)
    trial = score < profile.accept_score + shift
    return Screening({"state": "trial" if trial else "accept", **trace}, trial)


def _reject(reason: Reason, detail: str, trace: dict[str, Any]) -> Screening:
    return Screening({"state": "reject", **trace}, rejection=Rejection(reason, detail))
