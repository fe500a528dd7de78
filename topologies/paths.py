"""Shortest paths by Dijkstra's algorithm, on arrays."""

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
    """By node number. Where there is no path, the delay is infinite."""

    delays_ms: NDArray[np.float64]
    parents: NDArray[np.int32]


class PathFinder:
    def __init__(self, neighbours: Sequence[Mapping[int, float]]) -> None:
        self._firsts = np.array([0, *accumulate(map(len, neighbours))])
        self._arcs = np.array([arc for each in neighbours for arc in each.items()], _ARC)

    def tree(self, source: int) -> Tree:
        size = len(self._firsts) - 1
        tree = Tree(np.full(size, np.inf), np.zeros(size, np.int32))
        _search(self._firsts, self._arcs, source, *tree, np.empty(len(self._arcs) + 2, _VISIT))
        tree.delays_ms.flags.writeable = False
        return tree


@compiled
def _search(firsts: Any, arcs: Any, source: int, delays_ms: Any, parents: Any, heap: Any) -> None:
    """Of equal paths, the one that was found first stays."""
    hatch = heap[0]
    hatch.time_ms, hatch.tiebreak, hatch.node = 0.0, 0, source
    delays_ms[source] = 0.0
    size, found = push(heap, 0), 0
    while size:
        size = pop(heap, size)
        here_ms, node = hatch.time_ms, hatch.node
        if here_ms > delays_ms[node]:
            continue
        for index in range(firsts[node], firsts[node + 1]):
            target, there_ms = arcs[index].target, here_ms + arcs[index].delay_ms
            if there_ms < delays_ms[target]:
                delays_ms[target], parents[target] = there_ms, node
                found += 1
                hatch.time_ms, hatch.tiebreak, hatch.node = there_ms, found, target
                size = push(heap, size)
