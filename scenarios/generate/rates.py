"""Poisson arrivals whose rate changes: by a daily curve, by a Markov process, or in the steps of a trace."""

import math
import random
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count, groupby
from operator import itemgetter
from typing import NamedTuple, TypeVar

from rqsafe.common.spool import Spool
from rqsafe.scenarios.spec.schema import MarkovSpec

_Label = TypeVar("_Label")


class RequestArrival(NamedTuple):
    time_ms: float
    ingress: str | None = None  # None if it is drawn like that of any other request.


def stepwise(
    steps: Iterable[tuple[float, float, float, _Label]], rng: random.Random
) -> Iterator[tuple[float, _Label]]:
    """Each step has a start and an end in ms, arrivals a second, and a label that its arrivals are given."""
    due = rng.expovariate(1.0)  # The arrivals that are expected before the next one comes.
    for now_ms, end_ms, per_s, label in steps:
        if (per_ms := per_s / 1000) > 0:
            while now_ms + due / per_ms < end_ms:
                now_ms += due / per_ms
                yield now_ms, label
                due = rng.expovariate(1.0)
            due = max(0.0, due - (end_ms - now_ms) * per_ms)


def daily(
    mean_per_s: float, period_ms: float, peak_at_ms: float, low: float, rng: random.Random
) -> Iterator[float]:
    """A cosine between the peak and `low` times that. Arrivals at the peak's rate are thinned to it."""
    peak_per_ms, now_ms = 2 * mean_per_s / (1 + low) / 1000, 0.0
    while True:
        now_ms += rng.expovariate(peak_per_ms)
        height = (1 + math.cos(math.tau * (now_ms - peak_at_ms) / period_ms)) / 2
        if rng.random() < low + (1 - low) * height:
            yield now_ms


def markov_steps(
    spec: MarkovSpec, mean_per_s: float, rng: random.Random
) -> Iterator[tuple[float, float, float, bool]]:
    """The first state is drawn by the states' shares of the time, so the mean holds from time 0 on."""
    busy_share = spec.busy_ms / (spec.busy_ms + spec.quiet_ms)
    busy_per_s = mean_per_s / (busy_share + (1 - busy_share) * spec.low)
    now_ms, is_busy = 0.0, rng.random() < busy_share
    while True:
        end_ms = now_ms + rng.expovariate(1.0) * (spec.busy_ms if is_busy else spec.quiet_ms)
        yield now_ms, end_ms, busy_per_s * (1 if is_busy else spec.low), is_busy
        now_ms, is_busy = end_ms, not is_busy


@dataclass(frozen=True)
class RateTrace:
    """Rates over time. Each holds until the next row of its ingress, and is 0 before the first."""

    rows: Spool  # The time in ms, the number of the ingress, and arrivals a second, in the order of time.
    ingresses: Mapping[float, str | None]  # By number. None stands for the network as a whole.
    step_ms: float | None  # How long the last rates last, if the user says so.

    @cached_property
    def end_ms(self) -> float:
        """The last step is as long as the one before. A trace with only one time has no end."""
        before_ms = last_ms = -math.inf
        for time_ms, _ in groupby(self.rows, itemgetter(0)):
            before_ms, last_ms = last_ms, time_ms
        return last_ms + (self.step_ms or last_ms - before_ms)

    @cached_property
    def expected(self) -> float:
        """The mean number of arrivals up to the end, at a load of 1."""
        return sum(per_s * (end - start) / 1000 for start, end, per_s, _ in self._steps(self.end_ms) if per_s)

    @property
    def last_per_s(self) -> float:
        return deque(self._steps(math.inf), maxlen=1)[0][2]

    def arrivals(self, load: float, repeat: bool, rng: random.Random) -> Iterator[RequestArrival]:
        """After the end, the trace begins again with `repeat`, and otherwise keeps its last rates."""
        repeat &= self.end_ms < math.inf
        steps = (
            (from_ms + start_ms, from_ms + end_ms, per_s * load, rates)
            for from_ms in ((turn * self.end_ms for turn in count()) if repeat else [0.0])
            for start_ms, end_ms, per_s, rates in self._steps(self.end_ms if repeat else math.inf)
        )
        ingresses = list(self.ingresses.values())
        for time_ms, rates in stepwise(steps, rng):
            yield RequestArrival(time_ms, rng.choices(ingresses, list(rates.values()))[0])

    def _steps(self, end_ms: float) -> Iterator[tuple[float, float, float, dict[float, float]]]:
        """The rates by ingress are changed in place, and hold only until the next step is asked for."""
        rates, start_ms = dict.fromkeys(self.ingresses, 0.0), 0.0
        for time_ms, number, per_s in self.rows:
            if time_ms > start_ms:
                yield start_ms, time_ms, sum(rates.values()), rates
                start_ms = time_ms
            rates[number] = per_s
        yield start_ms, end_ms, sum(rates.values()), rates
