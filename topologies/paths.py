"""Shortest paths by Dijkstra's algorithm, compiled.

SciPy's is a few times slower, is slow to import, and chooses otherwise between equally short paths.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rqsafe.common.heap import pop, push
from rqsafe.common.jit import compiled

_ARC = np.dtype([("target", "i8"), ("delay_ms", "f8")])
_VISIT = np.dtype([("time_ms", "f8"), ("tiebreak", "i8"), ("node", "i8")])


class Tree(NamedTuple):
    """The shortest paths from one source, by node number. Where there is no path, the delay is infinite."""

    delays_ms: NDArray[np.float64]
    parents: NDArray[np.int32]


class PathFinder:
    def __init__(self, neighbours: Sequence[Mapping[int, float]]) -> None:
        # The arcs that leave node n are arcs[firsts[n] : firsts[n + 1]].
        self._firsts = np.array([0, *accumulate(map(len, neighbours))])
        self._arcs = np.array([arc for each in neighbours for arc in each.items()], _ARC)

    def tree(self, source: int) -> Tree:
        size = len(self._firsts) - 1
        tree = Tree(np.full(size, np.inf), np.zeros(size, np.int32))
        heap = np.empty(len(self._arcs) + 2, _VISIT)  # Room for each arc, the source, and slot 0.
        _search(self._firsts, self._arcs, source, *tree, heap)
        tree.delays_ms.flags.writeable = False
        return tree


@compiled
def _search(firsts: Any, arcs: Any, source: int, delays_ms: Any, parents: Any, heap: Any) -> None:
    """Fill in `delays_ms` and `parents`. Of equally short paths, the one that was found first is kept."""
    item = heap[0]  # `push` takes its item from this slot, and `pop` leaves its item here.
    item.time_ms, item.tiebreak, item.node = 0.0, 0, source
    delays_ms[source] = 0.0
    size, found = push(heap, 0), 0
    while size:
        size = pop(heap, size)
        here_ms, node = item.time_ms, item.node
        if here_ms > delays_ms[node]:
            continue
        for index in range(firsts[node], firsts[node + 1]):
            target, there_ms = arcs[index].target, here_ms + arcs[index].delay_ms
            if there_ms < delays_ms[target]:
                delays_ms[target], parents[target] = there_ms, node
                found += 1
                item.time_ms, item.tiebreak, item.node = there_ms, found, target
                size = push(heap, size)
