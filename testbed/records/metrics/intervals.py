"""A run's results over time: sums over equal intervals, which count from time 0."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np

from rqsafe.testbed.records.rows import IntervalRow

ARRIVALS, ACCEPTED, DELIVERED, REVENUE, COST, _INSTANCE_MS, _CPU_HELD_MS = range(_SUMS := 7)

# A length of our choice is a second, halved or doubled. So the intervals of any two runs nest.
_SHORTEST_MS = 1000 / 64
_MOST_CHOSEN, _MOST_ASKED_FOR = 64, 20_000
_ROUNDING = 1e-9  # Of an interval, so that 0.3 ms begins the fourth one of 0.1 ms.


class Intervals:
    """Whenever there would be too many, each pair becomes one. The run's length need thus not be known."""

    def __init__(self, length_ms: float | None) -> None:
        self.length_ms = length_ms or _SHORTEST_MS
        self._most = _MOST_ASKED_FOR if length_ms else _MOST_CHOSEN
        self._sums: dict[int, list[float]] = {}  # By the interval's number.

    def copy(self) -> "Intervals":
        twin = copy(self)
        twin._sums = {number: sums.copy() for number, sums in self._sums.items()}
        return twin

    def length_for(self, from_ms: float, until_ms: float) -> float:
        """The length at which this span has few enough intervals."""
        length_ms = self.length_ms
        while len(_numbers(from_ms, until_ms, length_ms)) > self._most:
            length_ms *= 2
        return length_ms

    def cover(self, from_ms: float, until_ms: float) -> None:
        """Make the intervals long enough for a run that lasts at least so long."""
        if until_ms - from_ms < (self._most - 1) * self.length_ms:  # Nearly always.
            return
        length_ms = self.length_for(from_ms, until_ms)
        while self.length_ms < length_ms:
            halves, self._sums = self._sums, {}
            self.length_ms *= 2
            for number, sums in halves.items():
                other = self._sums.get(number // 2, [0.0] * _SUMS)
                self._sums[number // 2] = [a + b for a, b in zip(sums, other, strict=True)]

    def at(self, time_ms: float) -> list[float]:
        """The sums of the interval that has this time, to add to."""
        return self._of(int(time_ms / self.length_ms + _ROUNDING))

    def add_held(self, edges_ms: Any, held: Any) -> None:
        """`held` has a row of instances and one of CPU, with a column for each span between two edges."""
        numbers = _numbers(edges_ms[0], edges_ms[-1], self.length_ms)
        cuts_ms = np.arange(numbers.start, numbers.stop + 1) * self.length_ms
        for column, steps in zip((_INSTANCE_MS, _CPU_HELD_MS), held, strict=True):
            integral = np.append(0.0, (steps * np.diff(edges_ms)).cumsum())
            for number, part in zip(numbers, np.diff(np.interp(cuts_ms, edges_ms, integral)), strict=True):
                self._of(number)[column] += float(part)

    def rows(self, from_ms: float, until_ms: float, last_held: Sequence[float]) -> Iterator[IntervalRow]:
        """The first and the last are cut to these times. One that is left no length has `last_held`."""
        revenue = cost = 0.0
        for number in range(min(self._sums), max(self._sums) + 1):
            sums = self._of(number)
            start_ms = min(max(from_ms, number * self.length_ms), until_ms)
            end_ms = max(start_ms, min(until_ms, (number + 1) * self.length_ms))
            span_ms = end_ms - start_ms
            instances, cpu = [each / span_ms for each in sums[_INSTANCE_MS:]] if span_ms else last_held
            revenue, cost = revenue + sums[REVENUE], cost + sums[COST]
            yield IntervalRow(
                from_ms=float(start_ms),
                until_ms=float(end_ms),
                arrivals=int(sums[ARRIVALS]),
                accepted=int(sums[ACCEPTED]),
                delivered=int(sums[DELIVERED]),
                instances_mean=float(instances),
                cpu_held_mean=float(cpu),
                revenue=sums[REVENUE],
                cost=sums[COST],
                revenue_cost_ratio=revenue / cost if cost else None,
            )

    def _of(self, number: int) -> list[float]:
        return self._sums.get(number) or self._sums.setdefault(number, [0.0] * _SUMS)


def _numbers(from_ms: float, until_ms: float, length_ms: float) -> range:
    return range(int(from_ms / length_ms + _ROUNDING), math.ceil(until_ms / length_ms - _ROUNDING))
