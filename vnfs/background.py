"""When an instance's background jobs arrive."""

import heapq
import math
from collections.abc import Iterable

from .draws import exponential

# The key of its draws, its start and end in ms, and its jobs a second.
Source = tuple[int, float, float, float]


class BackgroundArrivals:
    """Several Poisson sources, merged in the order of time."""

    def __init__(self) -> None:
        self._known: set[Source] = set()
        self._coming: list[tuple[float, Source, int]] = []  # A heap: next arrival, source, draws so far.

    @property
    def next_ms(self) -> float:
        return self._coming[0][0] if self._coming else math.inf

    def follow(self, sources: Iterable[Source]) -> None:
        """Replace the sources. One that was there before keeps its next arrival."""
        known, self._known = self._known, set(sources)
        self._coming = sorted(each for each in self._coming if each[1] in self._known)
        for source in self._known - known:
            self._plan(source[1], source, 0)

    def advance(self) -> None:
        self._plan(*heapq.heappop(self._coming))

    def _plan(self, after_ms: float, source: Source, drawn: int) -> None:
        key, _, end_ms, rate_pps = source
        if (time_ms := after_ms + exponential(key, drawn) / (rate_pps / 1000)) < end_ms:
            heapq.heappush(self._coming, (time_ms, source, drawn + 1))
