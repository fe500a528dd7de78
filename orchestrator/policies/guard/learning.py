"""What the guard learns as it goes: the background load, and its own error."""

import math
from collections import defaultdict
from dataclasses import dataclass

from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.state.snapshot import Snapshot

from .risk import Percentile

# A background rate is averaged over the slow window. It starts anew when the count in the fast window is
# this many standard deviations from what the rate predicts.
_SLOW_MS, _FAST_MS = 2000.0, 50.0
_CHANGE_SIGMAS = 4.0
_PRIOR_MS = 100.0  # The pool's mean load counts as much as watching one instance for this long.

_LATE_SHARE = 0.05  # Of packets, above their predicted 95th percentile.
_ROUNDING_MS = 1e-6
_STRETCH_LIMITS = 0.5, 4.0
# After n packets, the next one moves the stretch with a gain of _GAIN / (n + _GAIN_PACKETS), or _LEAST_GAIN.
_GAIN, _GAIN_PACKETS, _LEAST_GAIN = 2, 100, 0.002
# One request may raise the stretch by about this share. It may be in a surge that says nothing of the rest.
_MOST_FROM_ONE = 0.15
_FORGETTING_MS = 3000.0  # While no packet is seen, the stretch returns to 1 with this time constant.


@dataclass
class _Counter:
    """The background jobs of one instance. Each window has a count and its span in ms, which both decay."""

    from_the_start: bool  # It was warm when first seen and has had no surge, so it is like the pool.
    at_ms: float = 0.0
    seen: int = 0
    slow: tuple[float, float] = 0.0, 0.0
    fast: tuple[float, float] = 0.0, 0.0

    def update(self, now_ms: float, seen: int) -> None:
        jobs, passed_ms = seen - self.seen, now_ms - self.at_ms
        self.at_ms, self.seen = now_ms, seen
        rate = self.slow[0] / self.slow[1] if self.slow[1] else None
        self.slow = _faded(self.slow, jobs, passed_ms, _SLOW_MS)
        self.fast = _faded(self.fast, jobs, passed_ms, _FAST_MS)
        recent = (jobs, passed_ms) if passed_ms > _FAST_MS else self.fast
        if rate is None:
            return
        expected = rate * recent[1]
        if abs(recent[0] - expected) > _CHANGE_SIGMAS * math.sqrt((recent[0] + expected) / 2 + 1):
            self.slow, self.from_the_start = recent, False  # A surge has begun or ended.


def _faded(old: tuple[float, float], jobs: int, passed_ms: float, window_ms: float) -> tuple[float, float]:
    kept = math.exp(-passed_ms / window_ms)
    weight = (1 - kept) * window_ms / passed_ms if passed_ms > _ROUNDING_MS else 1.0
    return old[0] * kept + jobs * weight, old[1] * kept + passed_ms * weight


class BackgroundRates:
    """Estimates the traffic that belongs to no request, from the instances' counters."""

    def __init__(self) -> None:
        self._counters: dict[str, _Counter] = {}

    def rates(self, snapshot: Snapshot) -> dict[str, float]:
        """Jobs a ms at each instance. While little has been counted, the warm pool's mean load helps out."""
        work_ms = watched_ms = 0.0
        for key, instance in snapshot.instances.items():
            if key not in self._counters:
                self._counters[key] = _Counter(instance.running)
            counter = self._counters[key]
            counter.update(snapshot.now_ms, instance.background_jobs)
            if counter.from_the_start:
                work_ms += counter.slow[0] * instance.service_ms / instance.workers
                watched_ms += counter.slow[1]
        pool_load = work_ms / watched_ms if watched_ms else 0.0
        rates = {}
        for key, instance in snapshot.instances.items():
            counter = self._counters[key]
            jobs, span_ms = counter.slow
            prior_ms = _PRIOR_MS**2 / (_PRIOR_MS + span_ms) if counter.from_the_start else 1.0
            prior = pool_load * instance.workers / instance.service_ms if counter.from_the_start else 0.0
            rates[key] = (jobs + prior * prior_ms) / (span_ms + prior_ms)
        return rates


@dataclass
class _Stretch:
    factor: float = 1.0
    packets: int = 0
    packets_seen: int = 0  # By the latest decision.


@dataclass
class _Expectation:
    stretch: _Stretch
    p95: Percentile
    blame: float = 1.0  # The instances' share in an error.
    raised: float = 0.0


class Correction:
    """Stretch the predicted time at instances until 5% of packets exceed their predicted 95th percentile."""

    def __init__(self) -> None:
        self._stretches: defaultdict[tuple[str, bool], _Stretch] = defaultdict(_Stretch)
        self._expected: dict[str, _Expectation] = {}
        self._now_ms = 0.0

    def stretch(self, request: Request) -> float:
        return self._stretches[_kind(request)].factor

    def expect(self, request: Request, p95: Percentile, standing_ms: float = 0.0) -> None:
        """A packet that waits mostly at links says little of instances. `standing_ms` waits there now."""
        if (expected := self._expected.get(request.id)) is None:
            expected = self._expected[request.id] = _Expectation(self._stretches[_kind(request)], p95)
        links_ms = p95.links_ms + standing_ms
        expected.p95 = p95
        expected.blame = (p95.instances_ms / math.hypot(p95.instances_ms, links_ms)) ** 2 if links_ms else 1.0

    def advance(self, snapshot: Snapshot) -> None:
        """A stretch decays while no packet is seen. Otherwise one that rejects all would stay for ever."""
        for request_id in self._expected.keys() - snapshot.admitted.keys():
            del self._expected[request_id]
        for stretch in self._stretches.values():
            if stretch.packets == stretch.packets_seen:
                stretch.factor **= math.exp((self._now_ms - snapshot.now_ms) / _FORGETTING_MS)
            stretch.packets_seen = stretch.packets
        self._now_ms = snapshot.now_ms

    def observe(self, request_id: str, delay_ms: float) -> None:
        if (expected := self._expected.get(request_id)) is None or expected.raised > _MOST_FROM_ONE:
            return
        stretch = expected.stretch
        stretch.packets += 1
        exceeds = delay_ms > expected.p95.total_ms(stretch.factor) + _ROUNDING_MS
        step = max(_LEAST_GAIN, _GAIN / (stretch.packets + _GAIN_PACKETS)) * (exceeds - _LATE_SHARE)
        step *= expected.blame
        expected.raised += step
        stretch.factor = min(max(stretch.factor * math.exp(step), _STRETCH_LIMITS[0]), _STRETCH_LIMITS[1])


def _kind(request: Request) -> tuple[str, bool]:
    """The model errs differently for each kind of sender, and for a single packet."""
    return request.spacing, request.expected_packets == 1
