"""The lowest predicted delay for one request over all legal orders and instances, by branch and bound.

Each segment takes the route that the commit check would give it. Other routes could be faster only where two
segments of one plan compete for a link.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from rqsafe.orchestrator.admission import check_plan
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.dag import Edge
from rqsafe.orchestrator.model.delay import Remaining
from rqsafe.orchestrator.model.orders import reordered
from rqsafe.orchestrator.model.plan import Plan, Reason, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.state.snapshot import Snapshot, routing_of

from .partial import PartialPlacement, allowed_swaps, proposal, remaining_of

EXACT_STEPS = 200_000


class Exact:
    """The search is exponential at worst. If it runs out of steps, its trace has `optimal: false`."""

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        best, search = _best_proposal(request, snapshot)
        trace: dict[str, object] = {"optimal": not search.is_exhausted, "search_steps": search.steps}
        if search.best.routing.has_limits:
            has_routes = snapshot.settings.route_aware and not search.had_conflict
            trace["exact_over"] = (
                ["orders"] * snapshot.settings.order_aware + ["instances"] + ["routes"] * has_routes
            )
        return replace(best, trace=trace)


class Audit(NamedTuple):
    """The best that any policy could have proposed."""

    optimal_ms: float | None
    feasible: bool  # Whether the commit check would have passed it.
    proven: bool  # False if the search ran out of steps, or if other routes might have been better.


def audit(request: Request, snapshot: Snapshot) -> Audit:
    best, search = _best_proposal(request, snapshot)
    result = best if isinstance(best, Rejection) else check_plan(request, best, snapshot)
    is_proven = not search.is_exhausted and not (search.had_conflict and snapshot.settings.route_aware)
    if isinstance(result, Rejection):
        return Audit(result.predicted_ms, False, is_proven)
    return Audit(result.commitment.estimate.total_ms, True, is_proven)


def _best_proposal(request: Request, snapshot: Snapshot) -> "tuple[Plan | Rejection, _Search]":
    search = _Search(PartialPlacement(request, snapshot))
    for chosen in disjoint_swaps(allowed_swaps(request, snapshot)):
        if search.is_exhausted:
            break
        ordered = reordered(request, chosen)
        routing = routing_of(snapshot, ordered)
        search.descend(
            PartialPlacement(ordered, snapshot, laid=routing), remaining_of(ordered, snapshot), 0.0
        )
        search.had_conflict |= routing.had_conflict()
    if not search.best.is_complete and search.best.options():
        return Rejection(Reason.CPU, "the search ran out of steps before a plan fitted"), search
    return proposal(search.best), search


class _Search:
    def __init__(self, start: PartialPlacement) -> None:
        self.best = start  # Until a plan is complete, this is a dead end, which gives the reason to reject.
        self.steps = 0
        self.had_conflict = False
        self._best_ms = math.inf
        self._has_result = False

    @property
    def is_exhausted(self) -> bool:
        return self.steps >= EXACT_STEPS

    def descend(self, partial: PartialPlacement, remaining_ms: Remaining, bound_ms: float) -> None:
        self.steps += 1
        if partial.is_complete:
            if partial.delay_ms < self._best_ms - TOLERANCE:
                self.best, self._best_ms, self._has_result = partial, partial.delay_ms, True
            return
        options = partial.options()
        if not options and not self.best.is_complete:
            self.best, self._has_result = partial, True
        ends_ms = [option.finish_ms + remaining_ms[partial.vnf, option.instance.id] for option in options]
        for index in sorted(range(len(options)), key=ends_ms.__getitem__):
            least_ms = max(bound_ms, ends_ms[index])
            # Without a plan yet, one step into a hopeless branch finds the reason to give.
            if self.is_exhausted or (least_ms >= self._best_ms - TOLERANCE and self._has_result):
                return
            self.descend(partial.take(options[index]), remaining_ms, least_ms)


def disjoint_swaps(swaps: Sequence[Edge]) -> Iterator[tuple[Edge, ...]]:
    """Every set of swaps that share no VNF, the empty one first."""
    yield ()
    for index, swap in enumerate(swaps):
        for rest in disjoint_swaps([other for other in swaps[index + 1 :] if not set(other) & set(swap)]):
            yield swap, *rest
