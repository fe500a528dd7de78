"""Screening: a cheap prefilter that rejects only what no plan could serve."""

from typing import NamedTuple

from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.cpu import fits
from rqsafe.orchestrator.model.plan import Reason, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.state.snapshot import Snapshot

from . import kernel
from .constants import PROFILES, QOS_CLASS_SHIFT
from .inputs import NONE, Order, PlacementInput


class ScreeningFigures(NamedTuple):
    score: float
    slack_ms: float
    queue_risk_ms: float
    cpu_cost: float


class Screening(NamedTuple):
    figures: ScreeningFigures | None = None
    is_trial: bool = False  # It goes on to placement, but must leave a part of its budget unused.
    rejection: Rejection | None = None


def screen(request: Request, snapshot: Snapshot, order: Order, given: PlacementInput) -> Screening:
    """Accept, try or reject by the paper's linear score."""
    # No order and no placement can beat the floor, since a swap keeps the VNFs of every path through the DAG.
    stuck, floor_ms, waiting_ms, pressure = kernel.measure(given, order.least)
    if stuck != NONE:
        return Screening(rejection=_shortage(request.vnfs[order.dag.order[stuck]], snapshot))
    if "screening" in snapshot.settings.without:
        return Screening()

    slack_ms, count = request.budget_ms - floor_ms, len(request.vnfs)
    queue_risk_ms, cpu_cost = waiting_ms / count, pressure / count
    profile = PROFILES[snapshot.settings.profile]
    weights = profile.screening
    score = (
        weights.slack * slack_ms
        - weights.queue * queue_risk_ms
        - weights.resource * cpu_cost
        - weights.length * count
    )
    figures = ScreeningFigures(score, slack_ms, queue_risk_ms, cpu_cost)
    shift = QOS_CLASS_SHIFT[request.qos_class]
    if score < profile.reject_score + shift and slack_ms < -TOLERANCE:
        detail = f"the delay is at least {floor_ms:g} ms, over the budget of {request.budget_ms:g} ms"
        return Screening(figures, rejection=Rejection(Reason.SCREENING, detail))
    return Screening(figures, score < profile.accept_score + shift)


def _shortage(kind: str, snapshot: Snapshot) -> Rejection:
    """Why a type has no instance with room."""
    if not (pool := snapshot.candidates(kind)):
        return Rejection(Reason.NO_INSTANCE, f"each instance of type {kind!r} is taken or stopping")
    if snapshot.memory and any(fits(snapshot.nodes[each.node], each.cpu_increment()) for each in pool):
        return Rejection(
            Reason.MEMORY, f"no node with CPU for an instance of type {kind!r} has memory for it"
        )
    return Rejection(Reason.CPU, f"no node with an instance of type {kind!r} has CPU for it")
