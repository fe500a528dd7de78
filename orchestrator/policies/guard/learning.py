"""What the guard learns as it goes: the background load, and its own error."""

import math
from collections import defaultdict
from dataclasses import dataclass

from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.state.snapshot import Snapshot

from .constants import GUARD

_SLOW_MS, _FAST_MS = 2000.0, 50.0
_CHANGE_SIGMAS = 4.0
_PRIOR_MS = 100.0  # How much observation the pool's mean is worth to one instance.
_LATE_SHARE = 0.05
_ROUNDING_MS = 1e-6
_STRETCH_LIMITS = 0.5, 4.0
_MOST_FROM_ONE = 0.15  # One request in an unforeseen surge must not speak for the whole network.
_FORGETTING_MS = 3000.0


@dataclass
class _Counter:
    """Jobs, and the ms in which they came, each fading over a slow and a fast window."""

    from_the_start: bool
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
    weight = (1 - kept) * window_ms / passed_ms if passed_ms > 1e-6 else 1.0
    return old[0] * kept + jobs * weight, old[1] * kept + passed_ms * weight


class Background:
    def __init__(self) -> None:
        self._counters: dict[str, _Counter] = {}

    def rates(self, snapshot: Snapshot) -> dict[str, float]:
        """Jobs a ms at each instance. While little has been counted, the warm pool's mean load helps out."""
        work_ms = watched_ms = 0.0
        for key, host in snapshot.instances.items():
            if key not in self._counters:
                self._counters[key] = _Counter(host.running)
            counter = self._counters[key]
            counter.update(snapshot.now_ms, host.background_jobs)
            if counter.from_the_start:
                work_ms += counter.slow[0] * host.service_ms / host.workers
                watched_ms += counter.slow[1]
        pool_load = work_ms / watched_ms if watched_ms else 0.0
        rates = {}
        for key, host in snapshot.instances.items():
            counter = self._counters[key]
            jobs, span_ms = counter.slow
            prior_ms = _PRIOR_MS**2 / (_PRIOR_MS + span_ms) if counter.from_the_start else 1.0
            prior = pool_load * host.workers / host.service_ms if counter.from_the_start else 0.0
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
    network_ms: float = 0.0
    instances_ms: float = 0.0
    raised: float = 0.0


class Correction:
    """Stretch the predicted time at instances until 5% of packets exceed their predicted 95th percentile."""

    def __init__(self) -> None:
        self._stretches: defaultdict[tuple[str, bool], _Stretch] = defaultdict(_Stretch)
        self._expected: dict[str, _Expectation] = {}
        self._now_ms = 0.0

    def stretch(self, request: Request) -> float:
        return self._stretches[_kind(request)].factor

    def expect(self, request: Request, network_ms: float, instances_ms: float) -> None:
        if (expected := self._expected.get(request.id)) is None:
            expected = self._expected[request.id] = _Expectation(self._stretches[_kind(request)])
        expected.network_ms, expected.instances_ms = network_ms, instances_ms

    def advance(self, snapshot: Snapshot) -> None:
        """A stretch fades while no packet is seen: one that kept all requests out would stay for ever."""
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
        exceeds = delay_ms > expected.network_ms + stretch.factor * expected.instances_ms + _ROUNDING_MS
        step = max(GUARD.least_gain, 2 / (stretch.packets + 100)) * (exceeds - _LATE_SHARE)
        expected.raised += step
        stretch.factor = min(max(stretch.factor * math.exp(step), _STRETCH_LIMITS[0]), _STRETCH_LIMITS[1])


def _kind(request: Request) -> tuple[str, bool]:
    """The model errs differently for each kind of sender, and for a single packet."""
    return request.spacing, request.expected_packets == 1
