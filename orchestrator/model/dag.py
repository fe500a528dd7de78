"""The precedence among the VNFs of a request."""

import heapq
from collections.abc import Iterable, Mapping
from functools import lru_cache
from types import MappingProxyType

from rqsafe.common.set_once import SetOnce

Edge = tuple[str, str]


class Dag(SetOnce):
    """Precedence among VNFs. Ties keep the listed order, which decides the payload at a merge."""

    def __init__(self, vnfs: Iterable[str], edges: Iterable[Edge]) -> None:
        self.vnfs = tuple(vnfs)
        self.edges = tuple(edges)
        predecessors: dict[str, tuple[str, ...]] = dict.fromkeys(self.vnfs, ())
        successors = dict(predecessors)
        for before, after in self.edges:
            for vnf in (before, after):
                if vnf not in predecessors:
                    raise ValueError(f"an edge names {vnf!r}, which is not under 'vnfs'")
            if before in predecessors[after]:
                raise ValueError(f"the edge from {before!r} to {after!r} is listed twice; remove one")
            predecessors[after] += (before,)
            successors[before] += (after,)
        self.predecessors = MappingProxyType(predecessors)
        self.successors = MappingProxyType(successors)
        self.sources = tuple(vnf for vnf in self.vnfs if not predecessors[vnf])
        self.sinks = tuple(vnf for vnf in self.vnfs if not successors[vnf])
        self.order = self._sort()

    @property
    def is_linear(self) -> bool:
        return len(self.sources) == len(self.sinks) == 1 and len(self.edges) == len(self.vnfs) - 1

    def longest_before(self, cost: Mapping[str, float]) -> dict[str, float]:
        """For each VNF, the costliest way from a source up to it, itself left out."""
        return _longest(self.order, self.predecessors, cost)

    def longest_after(self, cost: Mapping[str, float]) -> dict[str, float]:
        """For each VNF, the costliest way from it to a sink, itself left out."""
        return _longest(reversed(self.order), self.successors, cost)

    def longest_path(self, cost: Mapping[str, float]) -> float:
        before = self.longest_before(cost)
        return max(before[sink] + cost[sink] for sink in self.sinks)

    def _sort(self) -> tuple[str, ...]:
        rank = {vnf: index for index, vnf in enumerate(self.vnfs)}
        missing = {vnf: len(before) for vnf, before in self.predecessors.items()}
        ready = [rank[vnf] for vnf in self.sources]
        order = []
        while ready:
            order.append(self.vnfs[heapq.heappop(ready)])
            for after in self.successors[order[-1]]:
                missing[after] -= 1
                if not missing[after]:
                    heapq.heappush(ready, rank[after])
        if len(order) < len(self.vnfs):
            raise ValueError(f"the edges form a cycle ({self._cycle(missing)}); remove one of them")
        return tuple(order)

    def _cycle(self, missing: Mapping[str, int]) -> str:
        walk = [next(vnf for vnf in self.vnfs if missing[vnf])]
        while walk[-1] not in walk[:-1]:
            walk.append(next(vnf for vnf in self.predecessors[walk[-1]] if missing[vnf]))
        return " -> ".join(reversed(walk[walk.index(walk[-1]) :]))


def _longest(
    order: Iterable[str], neighbours: Mapping[str, tuple[str, ...]], cost: Mapping[str, float]
) -> dict[str, float]:
    longest: dict[str, float] = {}
    for vnf in order:
        longest[vnf] = max((longest[other] + cost[other] for other in neighbours[vnf]), default=0.0)
    return longest


# Most requests have one of a few shapes.
shared_dag = lru_cache(maxsize=512)(Dag)
