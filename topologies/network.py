"""An undirected network with a delay on each link."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import networkx as nx

KM_PER_MS = 200.0


class TopologyError(ValueError):
    """A network that cannot be found or read."""


class Link(NamedTuple):
    a: str
    b: str
    delay_ms: float


class Demand(NamedTuple):
    source: str
    target: str
    volume: float


class _Tree(NamedTuple):
    parents: dict[str, list[str]]
    delays_ms: Mapping[str, float]


class SetOnce:
    """Policies are handed these very objects, so an attribute keeps its first value."""

    def __setattr__(self, name: str, value: object) -> None:
        if hasattr(self, name):
            self.__delattr__(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a {type(self).__name__} is read-only, so its {name!r} stays")


class Topology(SetOnce):
    """Nodes and links. Of parallel links the fastest stays; self loops are dropped."""

    def __init__(
        self,
        nodes: Iterable[str],
        links: Iterable[Link],
        *,
        demands: Iterable[Demand] = (),
        positions: Mapping[str, tuple[float, float]] | None = None,
        node_cpu: Mapping[str, float] | None = None,
        assumptions: Iterable[str] = (),
    ) -> None:
        self.nodes = tuple(nodes)
        self.numbers = MappingProxyType({node: number for number, node in enumerate(self.nodes)})
        self.demands = tuple(demands)
        self.positions = MappingProxyType(dict(positions or {}))
        self.node_cpu = MappingProxyType(dict(node_cpu or {}))  # Of the nodes whose file gives it.
        self.assumptions = tuple(assumptions)
        fastest: dict[frozenset[str], Link] = {}
        for link in links:
            ends = frozenset((link.a, link.b))
            if len(ends) == 2 and (ends not in fastest or link.delay_ms < fastest[ends].delay_ms):
                fastest[ends] = link
        self.links = tuple(fastest.values())
        self._graph = nx.Graph()
        self._graph.add_nodes_from(self.nodes)
        self._graph.add_weighted_edges_from(self.links)
        if len(self._graph) != len(self.nodes):
            raise TopologyError("node names must be distinct, and every link must join two listed nodes")
        self._trees: dict[str, _Tree] = {}

    def __reduce__(self) -> tuple[Callable[..., "Topology"], tuple[object, ...]]:
        """Travel to a worker without the graph and its cached paths."""
        rest: dict[str, Any] = {
            "demands": self.demands,
            "positions": dict(self.positions),
            "node_cpu": dict(self.node_cpu),
            "assumptions": self.assumptions,
        }
        return partial(Topology, **rest), (self.nodes, self.links)

    def without_links(self, removed: Collection[frozenset[str]]) -> "Topology":
        """The same nodes, less the links between the given pairs."""
        return Topology(self.nodes, (link for link in self.links if frozenset(link[:2]) not in removed))

    def delays_from(self, source: str) -> Mapping[str, float]:
        """The shortest delay in ms to every node that `source` can reach."""
        return self._tree(source).delays_ms

    def delay_ms(self, source: str, target: str) -> float:
        """The shortest delay, or infinity where there is no path."""
        return self._tree(source).delays_ms.get(target, math.inf)

    def route(self, source: str, target: str) -> tuple[str, ...]:
        """The nodes of the shortest path, both ends included."""
        parents = self._tree(source).parents
        if target not in parents:
            raise TopologyError(f"no path from {source!r} to {target!r}")
        route = [target]
        while route[-1] != source:
            route.append(parents[route[-1]][0])
        return tuple(reversed(route))

    def link_delay_ms(self, a: str, b: str) -> float:
        """The delay of the link between two neighbours, even where a detour is faster."""
        if not self._graph.has_edge(a, b):
            raise TopologyError(f"no link between {a!r} and {b!r}")
        return float(self._graph[a][b]["weight"])

    def components(self) -> list[list[str]]:
        """The connected parts, largest first, each in the order of `nodes`."""
        rank = {node: index for index, node in enumerate(self.nodes)}
        parts = [sorted(part, key=rank.__getitem__) for part in nx.connected_components(self._graph)]
        return sorted(parts, key=len, reverse=True)

    def _tree(self, source: str) -> _Tree:
        tree = self._trees.get(source)
        if tree is None:
            parents, delays_ms = nx.dijkstra_predecessor_and_distance(self._graph, source)
            tree = self._trees[source] = _Tree(parents, MappingProxyType(delays_ms))
        return tree
