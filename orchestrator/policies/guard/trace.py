"""The guard's account of the plans that it has weighed, and its reason for a rejection."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rqsafe.orchestrator.admission import margin_ms, too_slow
from rqsafe.orchestrator.model.plan import Reason, Rejection
from rqsafe.orchestrator.policies.partial import dead_end

from .planner import JudgedPlan, Planner

_TRACED_HARMS = 3  # A trace names this many of the requests that a plan would harm most.


def account_of(plans: Sequence[JudgedPlan], planner: Planner) -> dict[str, Any]:
    """Release 0.1.0 kept room for some requests, and its readers expect the key."""
    shown = [_shown(each, planner.stretch) for each in plans]
    return {"stretch": planner.stretch, "risk_limit": planner.own_limit, "reserved_for": [], "plans": shown}


def p95_ms(plan: JudgedPlan, stretch: float) -> float | None:
    _, network_ms, instances_ms, links_ms, _ = plan.expected
    total_ms = network_ms + links_ms + stretch * instances_ms
    return total_ms if math.isfinite(total_ms) else None


def rejection(best: JudgedPlan | None, planner: Planner, account: dict[str, Any]) -> Rejection:
    trace: dict[str, Any] = {"guard": account}
    if best is None:
        assert planner.stuck is not None
        return replace(dead_end(planner.stuck._replace(prices_ms=None)), trace=trace)
    request, risk = planner.request, best.expected[0]
    slow = too_slow(
        request, planner.estimate(best.dag, best.placement, best.routes), margin_ms(request, planner.snapshot)
    )
    if not best.passes_check:
        reason, detail = slow.reason, slow.detail
    elif risk > planner.own_limit or not best.harms:
        reason, detail = (
            Reason.RISK,
            f"the safest plan would miss the budget with a chance of {risk:.1%}; "
            f"{planner.own_limit:.1%} is allowed",
        )
    else:
        trace["protected"] = protected = max(best.harms, key=best.harms.__getitem__)
        reason, detail = (
            Reason.PROTECTION,
            (
                f"the safest plan adds a risk of {best.harms[protected]:.1%} to the admitted request "
                f"{protected!r}, and of {sum(best.harms.values()) + risk:.1%} in all; "
                f"{planner.limit:.1%} is allowed"
            ),
        )
    return Rejection(reason, detail, slow.predicted_ms, trace, slow.predicted_queue_ms)


def _shown(plan: JudgedPlan, stretch: float) -> dict[str, Any]:
    worst = sorted(plan.harms, key=plan.harms.__getitem__, reverse=True)[:_TRACED_HARMS]
    return {
        "swaps": list(plan.swaps),
        "placement": plan.placement,
        "passes_check": plan.passes_check,
        "p95_ms": p95_ms(plan, stretch),
        "risk": round(plan.expected[0], 6),
        "harm": round(sum(plan.harms.values()), 6),
        "most_harmed": {request_id: round(plan.harms[request_id], 6) for request_id in worst},
    }
