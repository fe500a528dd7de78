"""The precedence among the VNFs of a request."""

import heapq
from collections.abc import Iterable, Mapping
from functools import lru_cache
from numbers import Real
from operator import itemgetter
from types import MappingProxyType
from typing import Any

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
        # Each VNF in that order with what it waits for, and then the receiver. None is that, or the sender.
        self.inputs: tuple[tuple[str | None, tuple[str | None, ...]], ...] = (
            *((vnf, predecessors[vnf] or (None,)) for vnf in self.order),
            (None, self.sinks),
        )

    @classmethod
    def from_networkx(cls, graph: Any) -> "Dag":
        """From a directed NetworkX graph. Each node becomes a VNF, named by its text.

        The inputs of a merge keep the order in which they were added, or the order of the edges'
        `position`, where every edge has one.
        """
        if not callable(getattr(graph, "is_directed", None)):
            raise TypeError(f"a NetworkX DiGraph is needed, not a {type(graph).__name__}")
        if not graph.is_directed():
            raise ValueError("the graph has no directions, so it gives no order of VNFs; use a DiGraph")
        names: dict[str, object] = {}
        for node in graph:
            if (other := names.setdefault(str(node), node)) is not node:
                raise ValueError(f"the nodes {other!r} and {node!r} have the same name as text; rename one")
        if not names:
            raise ValueError("the graph has no node, and a request needs a VNF")
        edges = list(graph.in_edges(data="position"))
        if all(isinstance(position, Real) for *_, position in edges):
            edges.sort(key=itemgetter(2))
        name_of = {node: name for name, node in names.items()}
        return cls(names, [(name_of[before], name_of[after]) for before, after, _ in edges])

    def to_networkx(self) -> Any:
        """A new `networkx.DiGraph`. Each edge has its `position` in `edges`, so that nothing is lost."""
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from(self.vnfs)
        graph.add_edges_from((*edge, {"position": position}) for position, edge in enumerate(self.edges))
        return graph

    @property
    def is_linear(self) -> bool:
        return len(self.sources) == len(self.sinks) == 1 and len(self.edges) == len(self.vnfs) - 1

    def longest_before(self, cost: Mapping[str, float]) -> dict[str, float]:
        """For each VNF, the costliest path from a source up to it, itself left out."""
        return _longest(self.order, self.predecessors, cost)

    def longest_after(self, cost: Mapping[str, float]) -> dict[str, float]:
        """For each VNF, the costliest path from it to a sink, itself left out."""
        return _longest(reversed(self.order), self.successors, cost)

    def longest_path(self, cost: Mapping[str, float]) -> float:
        before = self.longest_before(cost)
        return max(before[sink] + cost[sink] for sink in self.sinks)

    def _sort(self) -> tuple[str, ...]:
        """NetworkX has this sort too, but importing it would slow down the start of every run."""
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
            raise ValueError(f"the edges form a cycle ({self._cycle()}); remove one of them")
        return tuple(order)

    def _cycle(self) -> str:
        import networkx as nx

        edges = nx.find_cycle(self.to_networkx())
        return " -> ".join([edges[0][0], *(after for _, after in edges)])


def _longest(
    order: Iterable[str], neighbours: Mapping[str, tuple[str, ...]], cost: Mapping[str, float]
) -> dict[str, float]:
    longest: dict[str, float] = {}
    for vnf in order:
        longest[vnf] = max((longest[other] + cost[other] for other in neighbours[vnf]), default=0.0)
    return longest


# Most requests have one of a few shapes.
shared_dag = lru_cache(maxsize=512)(Dag)
