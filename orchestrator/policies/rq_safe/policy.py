"""RQ-SAFE: the paper's Algorithm 1, up to the commit."""

import math
from dataclasses import replace
from functools import cache
from typing import cast

from rqsafe.orchestrator.admission import delay_limit_ms, margin_ms, too_slow
from rqsafe.orchestrator.model.plan import Plan, Reason, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.resources import InstanceState, SwapRules
from rqsafe.orchestrator.model.settings import Settings
from rqsafe.orchestrator.policies.interface import SHORTCUTS
from rqsafe.orchestrator.policies.partial import TIE_DIGITS, shortage_of
from rqsafe.orchestrator.state.snapshot import Snapshot, tables_of
from rqsafe.topologies import Arc, Topology

from .constants import PROFILES
from .inputs import orders_of, placement_inputs
from .placement import Attempt
from .reranking import Reranker, Reranking, rerank
from .screening import Screening, screen
from .stages import Stages
from .trace import Trace


class RqSafe:
    """The re-ranker is used as the setting `reranker` says: never, in shadow, or for real."""

    def __init__(self, reranker: Reranker | None = None) -> None:
        self._reranker = reranker
        if not warm_up.cache_info().currsize:  # A scenario has warmed up what its own network needs.
            warm_up(False)

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        answer = self._propose(request, snapshot)
        return replace(answer, trace=cast(Trace, answer.trace).plain())

    def _propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        """Its trace is written out only as far as it is read."""
        settings, pools = snapshot.settings, tables_of(snapshot).layout.pools
        if missing := [kind for kind in request.vnfs.values() if kind not in pools]:
            detail = f"no instance of type {missing[0]!r} is available"
            screening = Screening(rejection=Rejection(Reason.NO_INSTANCE, detail))
        else:
            orders = orders_of(request, snapshot)
            inputs = placement_inputs(request, orders, snapshot)
            snapshot.lap("orders")
            screening = screen(request, snapshot, orders[0], inputs[0])
        snapshot.lap("screening")
        trace = Trace(screening)
        if screening.rejection:
            return trace.attach(screening.rejection)

        previews = [Attempt(request, snapshot, *each) for each in zip(orders, inputs, strict=True)]
        retained = _retain(previews, settings.top_orders)
        trace.add_previews(previews, retained)
        snapshot.lap("preview")

        reserve_ms = screening.is_trial * PROFILES[settings.profile].trial_reserve * request.budget_ms
        margin = margin_ms(request, snapshot) + reserve_ms
        limit_ms = delay_limit_ms(request, margin)
        failures = []
        for action in retained:
            attempt, reranking = self._place(previews[action].as_checked(), limit_ms)
            passed = attempt.delay_ms <= limit_ms
            trace.add_attempt(action, attempt, reranking, passed)
            if passed:
                # The commit check finds the same routes, unless it sees queues that are hidden here.
                routes = None if settings.queue_aware else attempt.routing(attempt.placed).routes or None
                return Plan(attempt.placement(), attempt.order.dag.edges, trace, routes)
            failures.append(attempt)
        best = min(failures, key=lambda attempt: attempt.shortfall)
        rejection = (
            too_slow(request, best.estimate, margin) if best.estimate else shortage_of(*best.shortage())
        )
        return trace.attach(rejection)

    def _place(self, preview: Attempt, limit_ms: float) -> tuple[Attempt, Reranking | None]:
        """Detailed placement. Without the re-ranker, its first pass is the preview itself."""
        settings, reranking = preview.snapshot.settings, None
        fallback_from_ms = math.inf if "fallback" in settings.without else limit_ms
        if self._reranker is not None and settings.reranker != "rule-only":
            attempt = preview.again()
            reranking = Reranking(settings.reranker, rerank(self._reranker, attempt))
            if settings.reranker == "on" and reranking.has_changes:
                attempt.fall_back(fallback_from_ms)
                if attempt.delay_ms <= limit_ms:
                    return attempt, reranking._replace(is_applied=True)
        preview.fall_back(fallback_from_ms)
        return preview, reranking


SHORTCUTS[RqSafe.propose] = RqSafe._propose


def _retain(previews: list[Attempt], slots: int) -> list[int]:
    """The actions that get a detailed placement, fastest first. Action 0, the base order, always does."""
    if len(previews) == 1:
        return [0]
    delay_of = [round(each.delay_ms, TIE_DIGITS) for each in previews].__getitem__
    return sorted([0, *sorted(range(1, len(previews)), key=delay_of)[: slots - 1]], key=delay_of)


@cache
def warm_up(has_bandwidth: bool) -> None:
    """Load the compiled code for such a network now, so that no decision waits for it."""
    instance = InstanceState("i", "t", "a", True, 0, 1.0, 0.0, 0.0, 0.0, 0.0)
    topology = Topology("ab", (), arcs=[Arc("a", "b", 1.0, 1.0 if has_bandwidth else math.inf)])
    snapshot = Snapshot(0.0, topology, SwapRules(), Settings(), {"i": instance}, {})
    request = Request(id="", vnfs={"v": "t"}, budget_ms=1.0)
    orders = orders_of(request, snapshot)
    given = placement_inputs(request, orders, snapshot)[0]
    screen(request, snapshot, orders[0], given)
    Stages(Attempt(request, snapshot, orders[0], given)).as_json()
