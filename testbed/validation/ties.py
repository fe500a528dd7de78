"""Tell two packets that came almost together from a queue that served in the wrong order.

Jitter decides such a tie, and the loser waits a whole service longer than in the free replay.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import Any

from rqsafe.testbed.records.metrics import quantile
from rqsafe.testbed.records.rows import VisitRow

from .evidence import ROUNDING_MS, Evidence, served_by_instance
from .replay import Replayed, free_replay, ordered_replay, request_errors
from .verdict import STEP_LIMIT_MS

TIE_MS = 2 * STEP_LIMIT_MS  # One job may be a step's limit early, and the other as late.
_STAMP_MS = 0.01  # A frame has its time of arrival a moment before the instance can read it.


def tie_figures(evidence: Evidence) -> dict[str, Any]:
    """A request gets its error from the ordered replay only if nothing but ties sets the two replays apart.

    Its jobs must have stood in line to within a tie in the ordered replay, and exactly in the run.
    """
    free, ordered = free_replay(evidence, with_visits=True), ordered_replay(evidence, with_visits=True)
    suspects = {*_met_other_jobs(free, ordered), *_met_other_jobs(ordered, free)}
    swapped = [*_out_of_line(ordered.visits, ROUNDING_MS)]
    faulty = [*_out_of_line(ordered.visits, TIE_MS), *_out_of_line(evidence.visits, _STAMP_MS)]
    suspects |= {visit.request for visit in faulty}
    in_order = request_errors(evidence, ordered)
    errors = [
        error if request in suspects else min(error, in_order.get(request, error))
        for request, error in request_errors(evidence, free).items()
    ]
    out_of_line = {visit[:4] for visit in faulty}
    return {
        "jobs_tied": len({visit[:4] for visit in swapped} - out_of_line),
        "jobs_out_of_line": len(out_of_line),
        "request_error_p95": quantile(errors, 0.95),
    }


def _out_of_line(visits: Iterable[VisitRow], by_ms: float) -> Iterator[VisitRow]:
    """The jobs that overtook another, or were overtaken, although they came more than `by_ms` apart."""
    for served in served_by_instance(visits).values():
        arrivals_ms = [visit.arrive_ms for visit in served]
        earliest_after_ms = [*accumulate(reversed(arrivals_ms), min)][::-1]
        for visit, before_ms, after_ms in zip(
            served, accumulate(arrivals_ms, max), earliest_after_ms, strict=True
        ):
            if max(before_ms - visit.arrive_ms, visit.arrive_ms - after_ms) > by_ms:
                yield visit


def _met_other_jobs(replay: Replayed, other: Replayed) -> Iterator[str]:
    """The requests that had a job which the other replay lacks, or that queued behind such a job."""
    shared = {visit[:4] for visit in other.visits}
    for visits in served_by_instance(replay.visits).values():
        until_ms = -math.inf
        for visit in visits:
            if visit[:4] not in shared or visit.arrive_ms < until_ms:
                until_ms = max(until_ms, visit.finish_ms)
                yield visit.request
