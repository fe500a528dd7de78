"""RQ-SAFE: the paper's Algorithm 1 up to the commit."""

import math
from functools import cache
from typing import Any

from rqsafe.orchestrator.admission import margin_ms, too_slow
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.plan import Plan, Reason, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.resources import InstanceState, SwapRules
from rqsafe.orchestrator.model.settings import Settings
from rqsafe.orchestrator.state.snapshot import Snapshot, tables_of
from rqsafe.topologies import Topology

from .constants import PROFILES
from .inputs import cases_of, orders_of
from .placement import Attempt
from .reranking import Reranker, rerank
from .screening import reject, screen


class RqSafe:
    """The re-ranker is used as the setting `reranker` says: never, in shadow, or for real."""

    def __init__(self, reranker: Reranker | None = None) -> None:
        self._reranker = reranker
        _warm_up()

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        settings, pools = snapshot.settings, tables_of(snapshot).layout.pools
        if missing := [kind for kind in request.vnfs.values() if kind not in pools]:
            screening = reject(Reason.NO_INSTANCE, f"no instance of type {missing[0]!r} is available", {})
        else:
            orders = orders_of(request, snapshot)
            cases = cases_of(request, orders, snapshot)
            snapshot.lap("orders")
            screening = screen(request, snapshot, orders[0], cases[0])
        snapshot.lap("screening")
        trace: dict[str, Any] = {"screening": screening.trace, "actions": [], "retained": [], "attempts": []}
        if screening.rejection:
            return _with_trace(screening.rejection, trace)

        previews = [Attempt(request, snapshot, *each) for each in zip(orders, cases, strict=True)]
        # A rewrite must win by more than rounding to beat the base order, which is action 0.
        base, *rewrites = [(round(preview.delay_ms, 9), number) for number, preview in enumerate(previews)]
        retained = [number for _, number in sorted([base, *sorted(rewrites)[: settings.top_orders - 1]])]
        trace["actions"], trace["retained"] = [*map(_trace_preview, previews)], retained
        snapshot.lap("preview")

        reserve_ms = screening.trial * PROFILES[settings.profile].trial_reserve * request.budget_ms
        margin = margin_ms(request, snapshot) + reserve_ms
        limit_ms = request.budget_ms - margin + TOLERANCE
        failures = []
        for number in retained:
            attempt, learned = self._place(previews[number], limit_ms)
            account = _trace_attempt(attempt, number, attempt.delay_ms <= limit_ms)
            trace["attempts"].append(account | learned)
            if account["passed"]:
                trace["action"] = number
                placement = {stage["vnf"]: stage["chosen"] for stage in account["stages"]}
                return Plan(placement, attempt.order.dag.edges, trace)
            failures.append((attempt, account["stages"][-1]))
        best, last_stage = min(failures, key=lambda failure: failure[0].shortfall)
        return _with_trace(
            too_slow(request, best.estimate, margin) if best.estimate else _stuck(last_stage), trace
        )

    def _place(self, preview: Attempt, limit_ms: float) -> tuple[Attempt, dict[str, Any]]:
        """Detailed placement. By the rule alone, its first pass is the preview itself."""
        settings, learned = preview.snapshot.settings, {}
        repair_from_ms = math.inf if "fallback" in settings.without else limit_ms
        if self._reranker is not None and settings.reranker != "rule-only":
            attempt, stages = rerank(self._reranker, preview.again())
            learned["reranking"] = account = {"mode": settings.reranker, "applied": False, "stages": stages}
            if settings.reranker == "on" and any(stage["verdict"] == "accepted" for stage in stages):
                attempt.fall_back(repair_from_ms)
                if attempt.delay_ms <= limit_ms:
                    account["applied"] = True
                    return attempt, learned
        preview.fall_back(repair_from_ms)
        return preview, learned


@cache
def _warm_up() -> None:
    """Load the compiled code now, so that no decision waits for it."""
    host = InstanceState("i", "t", "n", True, 0, 1.0, 0.0, 0.0, 0.0, 0.0)
    snapshot = Snapshot(0.0, Topology("n", ()), SwapRules(), Settings(), {"i": host}, {})
    request = Request(id="", vnfs={"v": "t"}, budget_ms=1.0)
    orders = orders_of(request, snapshot)
    case = cases_of(request, orders, snapshot)[0]
    screen(request, snapshot, orders[0], case)
    Attempt(request, snapshot, orders[0], case).fall_back(0.0)


def _with_trace(rejection: Rejection, trace: dict[str, Any]) -> Rejection:
    return Rejection(
        rejection.reason, rejection.detail, rejection.predicted_ms, trace, rejection.predicted_queue_ms
    )


def _stuck(stage: dict[str, Any]) -> Rejection:
    if "cpu" in stage["filtered"]:
        return Rejection(Reason.CPU, f"no reachable instance for {stage['vnf']!r} is on a node with CPU left")
    return Rejection(Reason.NO_PATH, f"no path leads through an instance for {stage['vnf']!r}")


def _finite(value: float) -> float | None:
    return value if value < math.inf else None


def _trace_preview(attempt: Attempt) -> dict[str, Any]:
    preview: dict[str, Any] = {"feasible": attempt.estimate is not None}
    if attempt.estimate:
        preview |= attempt.estimate._asdict()
        preview |= {
            "predicted_ms": attempt.delay_ms,
            "slack_ms": attempt.request.budget_ms - attempt.delay_ms,
        }
    return {"swap": attempt.order.swap, "order": attempt.order.dag.order, "preview": preview}


def _trace_attempt(attempt: Attempt, action: int, passed: bool) -> dict[str, Any]:
    vnfs, ids = attempt.order.dag.order, tables_of(attempt.snapshot).layout.ids
    return {
        "action": action,
        "passed": passed,
        "predicted_ms": _finite(attempt.delay_ms),
        "stages": attempt.stages(),
        "fallbacks": [
            {
                "vnf": vnfs[vnf],
                "replaced": ids[old],
                "tried": ids[new],
                "delay_ms": _finite(ms),
                "kept": kept > 0,
            }
            for vnf, old, new, kept, ms in attempt.retries
        ],
    }
