"""Screening: a cheap prefilter that rejects only what no plan could serve."""

from typing import Any, NamedTuple

import numpy as np

from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.plan import Reason, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.state.snapshot import Snapshot

from . import kernel
from .constants import PROFILES, QOS_CLASS_SHIFT
from .inputs import LEAST, NONE, Case, Order


class Screening(NamedTuple):
    trace: dict[str, Any]
    trial: bool = False
    rejection: Rejection | None = None


def screen(request: Request, snapshot: Snapshot, order: Order, case: Case) -> Screening:
    """Accept, try or reject by the paper's linear score."""
    least = np.empty(len(request.vnfs), LEAST)
    if (stuck := kernel.measure(case, least)) != NONE:
        kind = request.vnfs[order.dag.order[stuck]]
        return reject(Reason.CPU, f"no node with an instance of type {kind!r} has CPU for it", {})
    if "screening" in snapshot.settings.without:
        return Screening({"state": "accept"})

    # No order and no placement can beat this: a swap keeps the VNFs of every way through the DAG.
    _, waitings_ms, pressures, finishes_ms = zip(*least.tolist(), strict=True)
    floor_ms, queue_risk, cpu_cost = (
        max(finishes_ms),
        sum(waitings_ms) / len(least),
        sum(pressures) / len(least),
    )
    profile = PROFILES[snapshot.settings.profile]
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
        return reject(Reason.SCREENING, detail, trace)
    trial = score < profile.accept_score + shift
    return Screening({"state": "trial" if trial else "accept", **trace}, trial)


def reject(reason: Reason, detail: str, trace: dict[str, Any]) -> Screening:
    return Screening({"state": "reject", **trace}, rejection=Rejection(reason, detail))
