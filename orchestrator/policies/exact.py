"""The lowest predicted delay for one request over all legal orders and instances, by branch and bound."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from rqsafe.orchestrator.admission import check_plan
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.dag import Edge
from rqsafe.orchestrator.model.orders import apply_swaps, legal_swaps
from rqsafe.orchestrator.model.plan import Plan, Reason, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.state.snapshot import Snapshot

from .partial import Walk, least_remaining_ms, proposal

EXACT_STEPS = 200_000


class Exact:
    """The search is exponential at worst. If it runs out of steps, its trace has `optimal: false`."""

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        search = _Search(Walk(request, snapshot))
        swaps = legal_swaps(request, snapshot.swap_rules) if snapshot.settings.order_aware else []
        for chosen in _disjoint(swaps):
            if search.is_exhausted:
                break
            ordered = replace(request, edges=apply_swaps(request.dag, chosen).edges)
            search.descend(Walk(ordered, snapshot), least_remaining_ms(ordered, snapshot), 0.0)
        trace = {"optimal": not search.is_exhausted, "search_steps": search.steps}
        if not search.best.is_complete and search.best.options():
            return Rejection(Reason.CPU, "the search ran out of steps before a plan fitted", trace=trace)
        result = proposal(search.best)
        if isinstance(result, Rejection):
            return replace(result, trace=trace)
        return Plan(result.placement, search.best.request.edges, trace)


def audit(request: Request, snapshot: Snapshot) -> dict[str, Any]:
    """The best that any policy could have proposed, and whether the commit check would have passed it."""
    best = Exact().propose(request, snapshot)
    result = best if isinstance(best, Rejection) else check_plan(request, best, snapshot)
    optimal_ms = result.predicted_ms if isinstance(result, Rejection) else result.commitment.estimate.total_ms
    return {
        "optimal_ms": optimal_ms,
        "feasible": not isinstance(result, Rejection),
        "proven": best.trace["optimal"],
    }


class _Search:
    def __init__(self, start: Walk) -> None:
        self.best = start  # Until a plan is complete, a dead end, which tells why.
        self.steps = 0
        self._best_ms = math.inf
        self._has_result = False

    @property
    def is_exhausted(self) -> bool:
        return self.steps >= EXACT_STEPS

    def descend(self, walk: Walk, remaining_ms: Mapping[tuple[str, str], float], bound_ms: float) -> None:
        self.steps += 1
        if walk.is_complete:
            if walk.delay_ms < self._best_ms - TOLERANCE:
                self.best, self._best_ms, self._has_result = walk, walk.delay_ms, True
            return
        options = walk.options()
        if not options and not self.best.is_complete:
            self.best, self._has_result = walk, True
        ends_ms = [option.finish_ms + remaining_ms[walk.vnf, option.host.id] for option in options]
        for index in sorted(range(len(options)), key=ends_ms.__getitem__):
            least_ms = max(bound_ms, ends_ms[index])
            # Without a plan yet, one step into a hopeless branch finds the reason to give.
            if self.is_exhausted or (least_ms >= self._best_ms - TOLERANCE and self._has_result):
                return
            self.descend(walk.take(options[index]), remaining_ms, least_ms)


def _disjoint(swaps: Sequence[Edge]) -> Iterator[tuple[Edge, ...]]:
    """Every set of swaps that share no VNF, the empty one first."""
    yield ()
    for index, swap in enumerate(swaps):
        for rest in _disjoint([other for other in swaps[index + 1 :] if not set(other) & set(swap)]):
            yield swap, *rest
