"""Estimate the traffic that belongs to no request, from the instances' counters."""

import math
from typing import Any

from rqsafe.common.jit import inner, record

# A rate is averaged over the slow window. It starts anew when the count in the fast window is this many
# standard deviations from what the rate predicts.
_SLOW_MS, _FAST_MS = 2000.0, 50.0
_CHANGE_SIGMAS = 4.0
_PRIOR_MS = 100.0  # The pool's mean load counts as much as watching one instance for this long.
_ROUNDING_MS = 1e-6

# Each window has a count and a span, which both decay. An instance `is_typical` of the pool if it was warm
# when first seen, and has had no surge.
COUNTER = record("is_known is_typical seen", "at_ms slow_jobs slow_ms fast_jobs fast_ms")


@inner
def count_background(now_ms: float, instances: Any, counters: Any, queues: Any) -> None:
    """Give each queue its jobs a ms. While little has been counted, the warm pool's mean load helps out."""
    work_ms = watched_ms = 0.0
    passed_ms, slow, fast = -1.0, (0.0, 0.0), (0.0, 0.0)
    for number, counter in enumerate(counters):
        if not counter.is_known:
            counter.is_known, counter.is_typical = True, instances[number].running
        if now_ms - counter.at_ms != passed_ms:  # It is the same for nearly all.
            passed_ms = now_ms - counter.at_ms
            slow, fast = _fading(passed_ms, _SLOW_MS), _fading(passed_ms, _FAST_MS)
        _update(counter, instances[number].background_jobs - counter.seen, passed_ms, slow, fast)
        counter.at_ms, counter.seen = now_ms, instances[number].background_jobs
        if counter.is_typical:
            work_ms += counter.slow_jobs * queues[number].gap_ms
            watched_ms += counter.slow_ms
    pool_load = work_ms / watched_ms if watched_ms > 0 else 0.0
    for number, counter in enumerate(counters):
        prior_ms = _PRIOR_MS * _PRIOR_MS / (_PRIOR_MS + counter.slow_ms) if counter.is_typical else 1.0
        prior = pool_load / queues[number].gap_ms * counter.is_typical
        queues[number].background = (counter.slow_jobs + prior * prior_ms) / (counter.slow_ms + prior_ms)


@inner
def _fading(passed_ms: float, window_ms: float) -> tuple[float, float]:
    """The weights of what was counted before, and of what has come since."""
    kept = math.exp(-passed_ms / window_ms)
    return kept, (1 - kept) * window_ms / passed_ms if passed_ms > _ROUNDING_MS else 1.0


@inner
def _update(
    counter: Any, jobs: int, passed_ms: float, slow: tuple[float, float], fast: tuple[float, float]
) -> None:
    before, before_ms = counter.slow_jobs, counter.slow_ms
    counter.slow_jobs, counter.slow_ms = (
        before * slow[0] + jobs * slow[1],
        before_ms * slow[0] + passed_ms * slow[1],
    )
    counter.fast_jobs = counter.fast_jobs * fast[0] + jobs * fast[1]
    counter.fast_ms = counter.fast_ms * fast[0] + passed_ms * fast[1]
    recent, recent_ms = (
        (float(jobs), passed_ms) if passed_ms > _FAST_MS else (counter.fast_jobs, counter.fast_ms)
    )
    if before_ms > 0:
        expected = before / before_ms * recent_ms
        if abs(recent - expected) > _CHANGE_SIGMAS * math.sqrt((recent + expected) / 2 + 1):
            counter.slow_jobs, counter.slow_ms, counter.is_typical = (
                recent,
                recent_ms,
                False,
            )  # A surge, or its end.
