"""Random draws that depend on the seed and their purpose, never on the order of events.

The simulator and the containers both draw here, so they meet the same luck.
"""

import hashlib
import heapq
import json
import math
import random
from collections.abc import Iterable, Iterator, Sequence

_MASK = 2**64 - 1
_GOLDEN = 0x9E3779B97F4A7C15
_VALUES_PER_INDEX = 1024

# A bursty sender follows 80% of its packets with a gap a tenth of the mean: bursts of five on average.
_IN_BURST = 0.8
_SHORT_GAP = 0.1
_LONG_GAP = (1 - _IN_BURST * _SHORT_GAP) / (1 - _IN_BURST)


class Stream(random.Random):
    """SplitMix64, which can jump to any index: `stream.at(7)` always gives the same values."""

    def __init__(self, seed: int, *purpose: str) -> None:
        digest = hashlib.blake2b(json.dumps([seed, *purpose]).encode(), digest_size=8).digest()
        self._key = self._state = int.from_bytes(digest)

    def at(self, index: int) -> "Stream":
        self._state = self._key + index * _VALUES_PER_INDEX * _GOLDEN
        return self

    def random(self) -> float:
        self._state = value = (self._state + _GOLDEN) & _MASK
        value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 & _MASK
        value = (value ^ value >> 27) * 0x94D049BB133111EB & _MASK
        return ((value ^ value >> 31) >> 11) / 2**53


class ServiceTimes:
    """The service times of one instance, for each job that could come to it."""

    def __init__(self, seed: int, instance: str, distribution: str, mean_ms: float, cv: float) -> None:
        self._seed = seed
        self._distribution = distribution
        self._mean_ms = mean_ms
        self._cv = cv
        self.own_jobs = Stream(seed, "own service", instance)

    def packets(self, request: str, vnf: str) -> Stream:
        return Stream(self._seed, "service", request, vnf)

    def draw_ms(self, stream: Stream, seq: int) -> float:
        match self._distribution:
            case "constant":
                factor = 1.0
            case "exponential":
                factor = stream.at(seq).expovariate(1.0)
            case "gamma":
                factor = stream.at(seq).gammavariate(self._cv**-2, self._cv**2)
            case "lognormal":
                variance = math.log1p(self._cv**2)
                factor = stream.at(seq).lognormvariate(-variance / 2, math.sqrt(variance))
            case unknown:
                raise ValueError(f"unknown distribution {unknown!r}")
        return self._mean_ms * factor


def send_times_ms(
    seed: int, request: str, start_ms: float, packets: int, rate_pps: float, spacing: str
) -> Iterator[float]:
    """When each packet of a request leaves; the first at `start_ms`."""
    stream = Stream(seed, "spacing", request)
    gaps = 0.0
    for seq in range(packets):
        yield start_ms + gaps * 1000 / rate_pps
        gap = 1.0 if spacing == "constant" else stream.at(seq).expovariate(1.0)
        if spacing == "bursty":
            gap *= _SHORT_GAP if stream.random() < _IN_BURST else _LONG_GAP
        gaps += gap


def background_times_ms(
    seed: int, instance: str, rate_pps: float, surges: Iterable[Sequence[float]] = ()
) -> Iterator[float]:
    """Poisson arrivals at an instance. Each surge, as (start, end, rate), adds its own to them."""
    steady = _poisson_ms(Stream(seed, "background", instance), 0.0, math.inf, rate_pps)
    extra = [
        _poisson_ms(Stream(seed, "surge", instance, str(number)), *surge)
        for number, surge in enumerate(surges)
    ]
    return iter(heapq.merge(steady, *extra)) if extra else steady


def _poisson_ms(stream: Stream, time_ms: float, end_ms: float, rate_pps: float) -> Iterator[float]:
    while rate_pps > 0 and (time_ms := time_ms + stream.expovariate(rate_pps / 1000)) < end_ms:
        yield time_ms
