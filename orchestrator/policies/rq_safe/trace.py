"""RQ-SAFE's part of a decision's trace. The policy only adds to it, and never reads it."""

import math
from itertools import starmap
from operator import attrgetter
from typing import Any

from rqsafe.common.lazy import LazyDict
from rqsafe.orchestrator.model.plan import Estimate, Rejection

from .inputs import Order
from .placement import Attempt
from .reranking import Reranking
from .screening import Screening, ScreeningFigures
from .stages import Stages

_SCREENING_KEYS = "state", *ScreeningFigures._fields
_FIGURES = attrgetter("order", "estimate", "delay_ms", "request.budget_ms")


class Trace(LazyDict[Any]):
    """It is written out when it is first read, which is after the commit."""

    def __init__(self, screening: Screening) -> None:
        self._screening = screening
        self._previews: list[tuple[Order, Estimate | None, float, float]] = []
        self._retained: list[int] = []
        self._attempts: list[tuple[int, Attempt, Reranking | None, bool]] = []

    def add_previews(self, previews: list[Attempt], retained: list[int]) -> None:
        """Their figures are taken now, since an attempt changes when it is placed again."""
        self._previews, self._retained = [*map(_FIGURES, previews)], retained

    def add_attempt(self, action: int, attempt: Attempt, reranking: Reranking | None, passed: bool) -> None:
        """One that will not be placed again."""
        self._attempts.append((action, attempt, reranking, passed))

    def attach(self, rejection: Rejection) -> Rejection:
        return Rejection(
            rejection.reason, rejection.detail, rejection.predicted_ms, self, rejection.predicted_queue_ms
        )

    def plain(self) -> dict[str, Any]:
        """As nothing but dicts, lists, text and numbers."""
        attempts = [each | {"stages": list(each["stages"])} for each in self["attempts"]]
        return self | {"attempts": attempts}

    def _make(self) -> dict[str, Any]:
        figures, is_trial, rejection = self._screening
        state = "reject" if rejection else "trial" if is_trial else "accept"
        data: dict[str, Any] = {
            "screening": dict(zip(_SCREENING_KEYS, (state, *(figures or ())), strict=False)),
            "actions": [*starmap(_preview, self._previews)],
            "retained": self._retained,
            "attempts": [*starmap(_attempt, self._attempts)],
        }
        if self._attempts and data["attempts"][-1]["passed"]:
            data["action"] = self._attempts[-1][0]
        return data


def _preview(order: Order, estimate: Estimate | None, delay_ms: float, budget_ms: float) -> dict[str, Any]:
    preview: dict[str, Any] = {"feasible": False}
    if estimate:
        preview = {
            "feasible": True,
            "network_ms": estimate.network_ms,
            "waiting_ms": estimate.waiting_ms,
            "activation_ms": estimate.activation_ms,
            "service_ms": estimate.service_ms,
            "predicted_ms": delay_ms,
            "slack_ms": budget_ms - delay_ms,
        }
    return {"swap": order.swap, "order": order.dag.order, "preview": preview}


def _attempt(action: int, attempt: Attempt, reranking: Reranking | None, passed: bool) -> dict[str, Any]:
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
    return account


def _fallbacks(attempt: Attempt) -> list[dict[str, Any]]:
    vnfs, ids = attempt.order.dag.order, attempt.layout.ids
    return [
        {"vnf": vnfs[vnf], "replaced": ids[old], "tried": ids[new], "delay_ms": _finite(ms), "kept": kept > 0}
        for vnf, old, new, kept, ms in attempt.retries
    ]


def _finite(value: float) -> float | None:
    return value if value < math.inf else None
