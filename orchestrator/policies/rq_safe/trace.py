"""RQ-SAFE's part of a decision's trace. The policy only adds to it, and never reads it."""

import math
from typing import Any

from rqsafe.orchestrator.model.plan import Rejection

from .placement import Attempt
from .reranking import Reranking
from .screening import Screening, ScreeningFigures
from .stages import Stages

_SCREENING_KEYS = "state", *ScreeningFigures._fields


class TraceBuilder:
    """Each step is added at once, since an attempt changes when it is placed again."""

    def __init__(self, screening: Screening) -> None:
        state = "reject" if screening.rejection else "trial" if screening.is_trial else "accept"
        screened = dict(zip(_SCREENING_KEYS, (state, *(screening.figures or ())), strict=False))
        self.data: dict[str, Any] = {"screening": screened, "actions": [], "retained": [], "attempts": []}

    def add_previews(self, previews: list[Attempt], retained: list[int]) -> None:
        self.data["actions"], self.data["retained"] = [*map(_preview, previews)], retained

    def add_attempt(self, action: int, attempt: Attempt, reranking: Reranking | None, passed: bool) -> None:
        account: dict[str, Any] = {
            "action": action,
            "passed": passed,
            "predicted_ms": _finite(attempt.delay_ms),
            "stages": Stages(attempt),
            "fallbacks": _fallbacks(attempt) if attempt.retries else [],
        }
        if reranking:
            stages = [each._asdict() for each in reranking.consultations]
            account["reranking"] = {"mode": reranking.mode, "applied": reranking.is_applied, "stages": stages}
        self.data["attempts"].append(account)
        if passed:
            self.data["action"] = action

    def attach(self, rejection: Rejection) -> Rejection:
        return Rejection(
            rejection.reason,
            rejection.detail,
            rejection.predicted_ms,
            self.data,
            rejection.predicted_queue_ms,
        )


def _preview(attempt: Attempt) -> dict[str, Any]:
    preview: dict[str, Any] = {"feasible": False}
    if estimate := attempt.estimate:
        preview = {
            "feasible": True,
            "network_ms": estimate.network_ms,
            "waiting_ms": estimate.waiting_ms,
            "activation_ms": estimate.activation_ms,
            "service_ms": estimate.service_ms,
            "predicted_ms": attempt.delay_ms,
            "slack_ms": attempt.request.budget_ms - attempt.delay_ms,
        }
    return {"swap": attempt.order.swap, "order": attempt.order.dag.order, "preview": preview}


def _fallbacks(attempt: Attempt) -> list[dict[str, Any]]:
    vnfs, ids = attempt.order.dag.order, attempt.layout.ids
    return [
        {"vnf": vnfs[vnf], "replaced": ids[old], "tried": ids[new], "delay_ms": _finite(ms), "kept": kept > 0}
        for vnf, old, new, kept, ms in attempt.retries
    ]


def _finite(value: float) -> float | None:
    return value if value < math.inf else None
