"""An undirected network with a delay on each link."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache, partial
from itertools import pairwise
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

from rqsafe.common.set_once import SetOnce

if TYPE_CHECKING:
    from numpy import float64
    from numpy.typing import NDArray

    from .paths import Tree

KM_PER_MS = 200.0

# What is kept of the paths found so far, counted in nodes.
_KEPT_IN_TREES, _KEPT_IN_MAPPINGS = 8_000_000, 600_000
_KEPT_ROUTES = 8192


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
        node_ids: Mapping[str, str] | None = None,
        assumptions: Iterable[str] = (),
    ) -> None:
        self.nodes = tuple(nodes)
        self.numbers = MappingProxyType({node: number for number, node in enumerate(self.nodes)})
        self.demands = tuple(demands)
        self.positions = MappingProxyType(dict(positions or {}))
        self.node_cpu = MappingProxyType(dict(node_cpu or {}))  # Of the nodes whose file gives it.
        self.node_ids = MappingProxyType(dict(node_ids or {}))  # A file's id to the name, where they differ.
        self.assumptions = tuple(assumptions)
        fastest: dict[frozenset[str], Link] = {}
        for link in links:
            ends = frozenset((link.a, link.b))
            if len(ends) == 2 and (ends not in fastest or link.delay_ms < fastest[ends].delay_ms):
                fastest[ends] = link
        self.links = tuple(fastest.values())
        if len(self.numbers) < len(self.nodes) or not all(ends <= self.numbers.keys() for ends in fastest):
            raise TopologyError("node names must be distinct, and every link must join two listed nodes")
        self._neighbours: list[dict[int, float]] = [{} for _ in self.nodes]
        for a, b, delay_ms in self.links:
            self._neighbours[self.numbers[a]][self.numbers[b]] = delay_ms
            self._neighbours[self.numbers[b]][self.numbers[a]] = delay_ms
        size = max(1, len(self.nodes))
        self._finder = lru_cache(maxsize=1)(self._make_finder)
        self._tree = lru_cache(maxsize=_KEPT_IN_TREES // size)(self._find_tree)
        self._delays = lru_cache(maxsize=_KEPT_IN_MAPPINGS // size)(self._map_delays)
        self._route = lru_cache(maxsize=_KEPT_ROUTES)(self._find_route)
        self._route_delay_ms = lru_cache(maxsize=_KEPT_ROUTES)(self._sum_delays)

    def __reduce__(self) -> tuple[Callable[..., "Topology"], tuple[object, ...]]:
        """Travel to a worker without the graph and its cached paths."""
        rest: dict[str, Any] = {
            "demands": self.demands,
            "positions": dict(self.positions),
            "node_cpu": dict(self.node_cpu),
            "node_ids": dict(self.node_ids),
            "assumptions": self.assumptions,
        }
        return partial(Topology, **rest), (self.nodes, self.links)

    def with_demands(self, demands: Iterable[Demand]) -> "Topology":
        make, arguments = self.__reduce__()
        return make(*arguments, demands=demands)

    def without_links(self, removed: Collection[frozenset[str]]) -> "Topology":
        """The same nodes, less the links between the given pairs."""
        return Topology(self.nodes, (link for link in self.links if frozenset(link[:2]) not in removed))

    def delays_from(self, source: str) -> Mapping[str, float]:
        """The shortest delay in ms to every node that `source` can reach."""
        return self._delays(source)

    def delay_row(self, source: str) -> "NDArray[float64]":
        """The same as an array in the order of `nodes`, with infinity where there is no path."""
        return self._tree(source).delays_ms

    def delay_ms(self, source: str, target: str) -> float:
        """The shortest delay, or infinity where there is no path."""
        return self._tree(source).delays_ms.item(self.numbers[target])

    def route(self, source: str, target: str) -> tuple[str, ...]:
        """The nodes of the shortest path, both ends included."""
        return self._route(source, target)

    def route_delay_ms(self, route: tuple[str, ...]) -> float:
        return self._route_delay_ms(route)

    def link_delay_ms(self, a: str, b: str) -> float:
        """The delay of the link between two neighbours, even where a detour is faster."""
        try:
            return float(self._neighbours[self.numbers[a]][self.numbers[b]])
        except KeyError:
            raise TopologyError(f"no link between {a!r} and {b!r}") from None

    def components(self) -> list[list[str]]:
        """The connected parts, largest first, each in the order of `nodes`."""
        parts, seen = [], set()
        for first in range(len(self.nodes)):
            if first not in seen:
                seen.add(first)
                part = [first]
                for node in part:
                    part += (new := [other for other in self._neighbours[node] if other not in seen])
                    seen.update(new)
                parts.append([self.nodes[node] for node in sorted(part)])
        return sorted(parts, key=len, reverse=True)

    def _make_finder(self) -> Any:
        from .paths import PathFinder  # Reading a network should not load the compiler.

        return PathFinder(self._neighbours)

    def _find_tree(self, source: str) -> "Tree":
        tree: Tree = self._finder().tree(self.numbers[source])
        return tree

    def _map_delays(self, source: str) -> Mapping[str, float]:
        pairs = zip(self.nodes, self.delay_row(source).tolist(), strict=True)
        return MappingProxyType({node: delay_ms for node, delay_ms in pairs if delay_ms < math.inf})

    def _find_route(self, source: str, target: str) -> tuple[str, ...]:
        if self.delay_ms(source, target) == math.inf:
            raise TopologyError(f"no path from {source!r} to {target!r}")
        parents, first, route = self._tree(source).parents, self.numbers[source], [self.numbers[target]]
        while route[-1] != first:
            route.append(parents.item(route[-1]))
        return tuple([self.nodes[node] for node in reversed(route)])

    def _sum_delays(self, route: tuple[str, ...]) -> float:
        total_ms = 0.0
        for a, b in pairwise(route):
            total_ms += self.link_delay_ms(a, b)
        return total_ms
