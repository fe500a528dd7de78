"""A network with a delay and a bandwidth for each direction of a link, and its shortest paths."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache, partial
from itertools import pairwise
from types import MappingProxyType
from typing import TYPE_CHECKING

from rqsafe.common.set_once import SetOnce
from rqsafe.common.text import InputError

from .graphs import graph_listing, make_graph
from .meaning.attributes import network_vocabulary
from .meaning.directions import one_way_notes
from .meaning.interpret import components_notes, interpret
from .meaning.listing import Coordinates
from .merging import merge_links
from .network import Arc, Demand, Link, TopologyData, TopologyError, connected_components, unlike_directions

if TYPE_CHECKING:
    import networkx
    from numpy import float64
    from numpy.typing import NDArray

    from .paths import PathFinder, Tree

# Paths are cached. The first two limits count an entry for each node of each cached source, so that a cache
# takes about the same memory on a network of any size.
_CACHED_TREE_ENTRIES = 8_000_000
_CACHED_DELAY_ENTRIES = 600_000
_CACHED_ROUTES = 8192


class Topology(SetOnce):
    """A network that cannot be changed. Of parallel links the fastest is kept, and self loops are dropped.

    `numbers` gives each node's position in `nodes`. `positions` and `node_cpu` cover only the nodes for which
    they are known. `node_ids` maps a node's id in its file to its name, where the two differ.

    A `Link` serves both ways, without a limit on its bandwidth. `arcs` give directions figures of their own:
    two nodes with an arc between them are joined by their arcs alone, so a single arc is a one-way link.
    """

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
        arcs: Iterable[Arc] = (),
    ) -> None:
        self.nodes = tuple(nodes)
        self.numbers = MappingProxyType({node: number for number, node in enumerate(self.nodes)})
        self.demands = tuple(demands)
        self.positions = MappingProxyType(dict(positions or {}))
        self.node_cpu = MappingProxyType(dict(node_cpu or {}))
        self.node_ids = MappingProxyType(dict(node_ids or {}))
        self.assumptions = tuple(assumptions)
        self.links, self._own_arcs = merge_links(links, arcs)
        known = self.numbers.keys()
        if len(known) < len(self.nodes) or not all(a in known and b in known for a, b, _ in self.links):
            raise TopologyError("node names must be distinct, and every link must join two listed nodes")
        own = self._own_arcs
        self._neighbours: list[dict[int, float]] = [{} for _ in self.nodes]
        limited = []
        for a, b, delay_ms in self.links:
            if own and ((a, b) in own or (b, a) in own):
                for arc in filter(None, (own.get((a, b)), own.get((b, a)))):
                    self._neighbours[self.numbers[arc.source]][self.numbers[arc.target]] = arc.delay_ms
                    if arc.bandwidth_mbps < math.inf:
                        limited.append(arc)
            else:
                self._neighbours[self.numbers[a]][self.numbers[b]] = delay_ms
                self._neighbours[self.numbers[b]][self.numbers[a]] = delay_ms
        self.limited_arcs = tuple(limited)  # Those that have a bandwidth, in the order of `links`.
        self._is_symmetric = all(
            (b, a) in own and own[b, a].delay_ms == arc.delay_ms for (a, b), arc in own.items()
        )
        size = max(1, len(self.nodes))
        self._finder = lru_cache(maxsize=2)(self._make_finder)
        self._arcs = lru_cache(maxsize=1)(self._list_arcs)
        self._tree = lru_cache(maxsize=_CACHED_TREE_ENTRIES // size)(self._find_tree)
        self._delays = lru_cache(maxsize=_CACHED_DELAY_ENTRIES // size)(self._map_delays)
        self._delay_ms = lru_cache(maxsize=_CACHED_ROUTES)(self._find_delay)
        self._route = lru_cache(maxsize=_CACHED_ROUTES)(self._find_route)
        self._route_delay_ms = lru_cache(maxsize=_CACHED_ROUTES)(self._sum_delays)

    @classmethod
    def from_networkx(
        cls,
        graph: "networkx.Graph",
        *,
        coordinates: Coordinates | None = None,
        attributes: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        capacities: bool = False,
    ) -> "Topology":
        """Read a Graph, DiGraph, MultiGraph or MultiDiGraph by the rules for a file. It is not changed.

        An edge may have a `delay_ms`, a `length_km` or any other name and unit that a file may use, and a
        node a `cpu`, a `pos` and a `label`. A `weight` is the delay only if you say so:

            Topology.from_networkx(graph, attributes={"delay": "weight"}, units={"delay": "us"})

        The keyword arguments are those of `load_topology`. Nodes are named as text, such as `"7"` or
        `"(0, 1)"`. `graph.graph["demands"]` may be `{source: {target: volume}}`, as in TopoHub, or a list of
        `(source, target, volume)`. The result's `assumptions` say what was estimated, merged or not used.
        A graph that cannot be used raises `TopologyError`.
        """
        try:
            vocabulary = network_vocabulary(attributes, units, capacities)
            return cls(**interpret(graph_listing(graph, "the graph"), vocabulary, coordinates)._asdict())
        except InputError as error:
            raise TopologyError(str(error)) from error

    def to_networkx(self) -> "networkx.Graph":
        """A new graph, from which `from_networkx` makes this network again without loss.

        It is a `Graph`, or a `DiGraph` if the directions of any link differ. Each edge has `delay_ms`, and
        `bandwidth_mbps`, `queue_limit` and `one_way` where they apply. Each node has `pos` and `cpu` if they
        are known.

        `graph.graph["demands"]` is a list of `(source, target, volume)`. `graph.graph["rqsafe"]` holds what a
        graph has no place for: the order of the links, which decides between equally short paths, the nodes'
        ids in their file, and the assumptions. Saved as node-link JSON, the graph keeps all of this.
        """
        return make_graph(self._data())

    def checked(self) -> "Topology":
        """A copy with names as text and numbers as floats, or a `TopologyError` for what no file may hold.

        The constructor takes any values, but a run must be able to save its network and read it again.
        """
        try:
            data = interpret(graph_listing(self.to_networkx(), "the Topology"), network_vocabulary())
        except InputError as error:
            raise TopologyError(str(error)) from error
        lone = one_way_notes([arc for (a, b), arc in self._own_arcs.items() if (b, a) not in self._own_arcs])
        notes = dict.fromkeys([*self.assumptions, *lone, *components_notes(data.nodes, data.links)])
        return Topology(**data._replace(assumptions=list(notes))._asdict())

    def __reduce__(self) -> tuple[Callable[[], "Topology"], tuple[()]]:
        """Pickle the network without its caches, which a worker process fills again."""
        return partial(Topology, **self._data()._asdict()), ()

    def with_demands(self, demands: Iterable[Demand]) -> "Topology":
        return Topology(**self._data()._replace(demands=tuple(demands))._asdict())

    def without_links(self, removed: Collection[frozenset[str]]) -> "Topology":
        """The same nodes, without the links between the given pairs. It is for finding paths only."""
        return Topology(
            self.nodes,
            (link for link in self.links if frozenset(link[:2]) not in removed),
            arcs=(arc for arc in self._own_arcs.values() if frozenset(arc[:2]) not in removed),
        )

    def with_arcs(self, arcs: Iterable[Arc]) -> "Topology":
        """The same network, with these figures for the directions that they name."""
        changed = {**self.arcs, **{(arc.source, arc.target): arc for arc in arcs}}
        return Topology(**self._data()._replace(arcs=tuple(changed.values()))._asdict())

    @property
    def arcs(self) -> Mapping[tuple[str, str], Arc]:
        """Every direction of every link, by its source and target. Those of one source stand together."""
        return self._arcs()

    def directions(self, a: str, b: str) -> list[Arc]:
        """The arcs between two nodes, that from `a` first."""
        return [self.arcs[ends] for ends in ((a, b), (b, a)) if ends in self.arcs]

    def asymmetric_links(self) -> list[tuple[str, str]]:
        """The ends of each link whose directions differ in any figure, or that is one-way."""
        return unlike_directions(self._own_arcs)

    def delays_from(self, source: str) -> Mapping[str, float]:
        """The shortest delay in ms to every node that `source` can reach."""
        return self._delays(source)

    def delay_row(self, source: str) -> "NDArray[float64]":
        """The shortest delays from `source` in the order of `nodes`, with infinity where there is no path."""
        return self._tree(source).delays_ms

    def delay_column(self, target: str) -> "NDArray[float64]":
        """The shortest delays to `target`, in the same form. One search backwards finds them all."""
        return (self._tree(target) if self._is_symmetric else self._tree(target, True)).delays_ms

    def delay_ms(self, source: str, target: str) -> float:
        """The shortest delay, or infinity where there is no path."""
        return self._delay_ms(source, target)

    def route(self, source: str, target: str) -> tuple[str, ...]:
        """The nodes of the shortest path, both ends included."""
        return self._route(source, target)

    def route_delay_ms(self, route: tuple[str, ...]) -> float:
        return self._route_delay_ms(route)

    def link_delay_ms(self, a: str, b: str) -> float:
        """The delay from a node to its neighbour, even where a detour is faster."""
        try:
            return float(self._neighbours[self.numbers[a]][self.numbers[b]])
        except KeyError:
            if (b, a) in self._own_arcs:
                raise TopologyError(f"the link from {b!r} to {a!r} is one-way") from None
            raise TopologyError(f"no link between {a!r} and {b!r}") from None

    def components(self) -> list[list[str]]:
        """The connected parts, largest first, each in the order of `nodes`."""
        return connected_components(self.nodes, self.links)

    def main_component(self) -> list[str]:
        """The largest set of nodes that all reach each other, in the order of `nodes`."""
        if all((b, a) in self._own_arcs for a, b in self._own_arcs):
            return self.components()[0]
        import networkx

        parts = networkx.strongly_connected_components(networkx.DiGraph(list(self.arcs)))
        largest = max(parts, key=lambda part: (len(part), -min(self.numbers[node] for node in part)))
        return [node for node in self.nodes if node in largest]

    def _data(self) -> TopologyData:
        return TopologyData(
            self.nodes,
            self.links,
            self.demands,
            dict(self.positions),
            dict(self.node_cpu),
            dict(self.node_ids),
            self.assumptions,
            tuple(self._own_arcs.values()),
        )

    def _list_arcs(self) -> Mapping[tuple[str, str], Arc]:
        arcs = {}
        for a, neighbours in zip(self.nodes, self._neighbours, strict=True):
            for number, delay_ms in neighbours.items():
                ends = a, self.nodes[number]
                arcs[ends] = self._own_arcs.get(ends) or Arc(*ends, delay_ms)
        return MappingProxyType(arcs)

    def _make_finder(self, backwards: bool) -> "PathFinder":
        # It imports Numba, which is slow, and reading a network needs no paths.
        from .paths import PathFinder

        if not backwards:
            return PathFinder(self._neighbours)
        turned: list[dict[int, float]] = [{} for _ in self.nodes]
        for number, neighbours in enumerate(self._neighbours):
            for other, delay_ms in neighbours.items():
                turned[other][number] = delay_ms
        return PathFinder(turned)

    def _find_tree(self, source: str, backwards: bool = False) -> "Tree":
        return self._finder(backwards).tree(self.numbers[source])

    def _map_delays(self, source: str) -> Mapping[str, float]:
        pairs = zip(self.nodes, self.delay_row(source).tolist(), strict=True)
        return MappingProxyType({node: delay_ms for node, delay_ms in pairs if delay_ms < math.inf})

    def _find_delay(self, source: str, target: str) -> float:
        return self._tree(source).delays_ms.item(self.numbers[target])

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
