"""RQ-SAFE: the paper's Algorithm 1 up to the commit."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from .check import margin_ms, too_slow
from .constants import PROFILES, TOLERANCE
from .orders import apply_swaps, legal_swaps
from .placement import Attempt, Retry, Stage, fall_back, place
from .plan import Plan, Reason, Rejection
from .request import Edge, Request
from .reranking import Reranker
from .scoring import Scorer
from .screening import screen
from .snapshot import Snapshot


class _Action(NamedTuple):
    number: int  # 0 is the base order.
    swap: Edge | None
    scorer: Scorer
    preview: Attempt


class RqSafe:
    """The re-ranker is used as the setting `reranker` says: never, in shadow, or for real."""

    def __init__(self, reranker: Reranker | None = None) -> None:
        self._reranker = reranker

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        settings = snapshot.settings
        profile = PROFILES[settings.profile]
        screening = screen(request, snapshot, profile)
        snapshot.lap("screening")
        trace: dict[str, Any] = {"screening": screening.trace, "actions": [], "retained": [], "attempts": []}
        if screening.rejection:
            return replace(screening.rejection, trace=trace)

        actions = []
        swaps = legal_swaps(request, snapshot.swap_rules) if settings.order_aware else []
        orders = [(None, request.dag), *((swap, apply_swaps(request.dag, [swap])) for swap in swaps)]
        snapshot.lap("orders")
        for number, (swap, dag) in enumerate(orders):
            scorer = Scorer(request, dag, snapshot, profile)
            actions.append(_Action(number, swap, scorer, place(scorer)))
        base, *rewrites = actions
        best_rewrites = sorted(rewrites, key=_preference)[: settings.top_orders - 1]
        retained = sorted([base, *best_rewrites], key=_preference)
        trace["actions"] = [_trace_action(action, request) for action in actions]
        trace["retained"] = [action.number for action in retained]
        snapshot.lap("preview")

        margin = margin_ms(request, snapshot) + screening.trial * profile.trial_reserve * request.budget_ms
        limit_ms = request.budget_ms - margin + TOLERANCE
        failures = []
        for action in retained:
            attempt, retries, learned = self._place(action, limit_ms)
            passed = attempt.delay_ms <= limit_ms
            trace["attempts"].append(_trace_attempt(action, attempt, retries, passed) | learned)
            if passed:
                placement = {stage.vnf: stage.chosen.host.id for stage in attempt.stages}
                return Plan(placement, action.scorer.dag.edges, trace | {"action": action.number})
            failures.append(attempt)
        best = min(failures, key=lambda attempt: attempt.shortfall)
        rejection = too_slow(request, best.estimate, margin) if best.estimate else _stuck(best.stages[-1])
        return replace(rejection, trace=trace)

    def _place(self, action: _Action, limit_ms: float) -> tuple[Attempt, list[Retry], dict[str, Any]]:
        """Detailed placement. By the rule alone, its first pass is the preview itself."""
        scorer, settings = action.scorer, action.scorer.snapshot.settings

        def repair(attempt: Attempt) -> tuple[Attempt, list[Retry]]:
            return (attempt, []) if "fallback" in settings.without else fall_back(scorer, attempt, limit_ms)

        if self._reranker is None or settings.reranker == "rule-only":
            return *repair(action.preview), {}
        learned = place(scorer, reranker=self._reranker)
        changed = any(stage.rank for stage in learned.stages)
        account = {"mode": settings.reranker, "applied": False, "stages": _trace_rerankings(learned)}
        if changed and settings.reranker == "on":
            attempt, retries = repair(learned)
            if attempt.delay_ms <= limit_ms:
                return attempt, retries, {"reranking": account | {"applied": True}}
        return *repair(action.preview), {"reranking": account}


def _preference(action: _Action) -> tuple[float, int]:
    """Feasible first, then faster. A rewrite must win by more than rounding to beat the base order."""
    return round(action.preview.delay_ms, 9), action.number


def _stuck(stage: Stage) -> Rejection:
    if stage.filtered[Reason.CPU]:
        return Rejection(Reason.CPU, f"no reachable instance for {stage.vnf!r} is on a node with CPU left")
    return Rejection(Reason.NO_PATH, f"no path leads through an instance for {stage.vnf!r}")


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _trace_action(action: _Action, request: Request) -> dict[str, Any]:
    estimate = action.preview.estimate
    preview: dict[str, Any] = {"feasible": estimate is not None}
    if estimate:
        preview |= estimate._asdict()
        preview |= {"predicted_ms": estimate.total_ms, "slack_ms": request.budget_ms - estimate.total_ms}
    return {"swap": action.swap, "order": action.scorer.dag.order, "preview": preview}


def _trace_attempt(action: _Action, attempt: Attempt, retries: list[Retry], passed: bool) -> dict[str, Any]:
    return {
        "action": action.number,
        "passed": passed,
        "predicted_ms": _finite(attempt.delay_ms),
        "stages": [_trace_stage(stage) for stage in attempt.stages],
        "fallbacks": [retry._asdict() | {"delay_ms": _finite(retry.delay_ms)} for retry in retries],
    }


def _trace_stage(stage: Stage) -> dict[str, Any]:
    return {
        "vnf": stage.vnf,
        "scored": stage.scored,
        "filtered": dict(stage.filtered),
        "chosen": stage.chosen.host.id if stage.top else None,
        "top_k": [
            {
                "instance": candidate.host.id,
                "node": candidate.host.node,
                "waiting_ms": round(candidate.host.waiting_ms, 6),
                "cost": round(candidate.cost, 6),
                "terms": {name: round(value, 6) for name, value in candidate.terms._asdict().items()},
            }
            for candidate in stage.top
        ],
    }


def _trace_rerankings(attempt: Attempt) -> list[dict[str, Any]]:
    return [
        {
            "vnf": stage.vnf,
            "rule_order": [candidate.host.id for candidate in stage.top],
            "suggested": [stage.top[index].host.id for index in stage.reranking.suggested or ()],
            "verdict": stage.reranking.verdict,
        }
        for stage in attempt.stages
        if stage.reranking
    ]
