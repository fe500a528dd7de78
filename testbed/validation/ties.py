"""Tell two packets that came almost together from a queue that served in the wrong order.

Jitter decides such a tie, and the loser waits a whole service longer than in the free replay.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import Any

from rqsafe.testbed.records.metrics import quantile
from rqsafe.testbed.records.rows import VisitRow

from .evidence import ROUNDING_MS, Evidence
from .replay import Replayed, free_replay, ordered_replay, request_errors
from .verdict import STEP_LIMIT_MS

TIE_MS = 2 * STEP_LIMIT_MS  # One job may be a step's limit early, and the other as late.


def tie_figures(evidence: Evidence) -> dict[str, Any]:
    """A request gets its error from the ordered replay only if nothing but ties sets the two replays apart.

    A job is judged by when it arrives in the ordered replay, so the run's own clocks excuse nothing.
    """
    free, ordered = free_replay(evidence, with_visits=True), ordered_replay(evidence, with_visits=True)
    ties = overtaken = 0
    suspects = {*_met_other_jobs(free, ordered), *_met_other_jobs(ordered, free)}
    for visits in _by_instance(ordered):
        arrivals_ms = [visit.arrive_ms for visit in visits]
        latest_before_ms = accumulate(arrivals_ms, max, initial=-math.inf)
        earliest_after_ms = [*accumulate(reversed(arrivals_ms), min)][::-1]
        for visit, before_ms, after_ms in zip(visits, latest_before_ms, earliest_after_ms, strict=False):
            ties += ROUNDING_MS < before_ms - visit.arrive_ms <= TIE_MS
            overtaken += before_ms - visit.arrive_ms > TIE_MS
            if max(before_ms - visit.arrive_ms, visit.arrive_ms - after_ms) > TIE_MS:
                suspects.add(visit.request)
    in_order = request_errors(evidence, ordered)
    errors = [
        error if request in suspects else min(error, in_order.get(request, error))
        for request, error in request_errors(evidence, free).items()
    ]
    return {"lost": ties, "overtaken": overtaken, "request_error_p95": quantile(errors, 0.95)}


def _met_other_jobs(replay: Replayed, other: Replayed) -> Iterator[str]:
    """The requests that had a job which the other replay lacks, or that queued behind such a job."""
    shared = {visit[:4] for visit in other.visits}
    for visits in _by_instance(replay):
        until_ms = -math.inf
        for visit in visits:
            if visit[:4] not in shared or visit.arrive_ms < until_ms:
                until_ms = max(until_ms, visit.finish_ms)
                yield visit.request


def _by_instance(replay: Replayed) -> Iterable[list[VisitRow]]:
    """In the order of service."""
    visits = defaultdict(list)
    for visit in sorted(replay.visits, key=lambda visit: (visit.start_ms, visit.arrive_ms)):
        visits[visit.instance].append(visit)
    return visits.values()
