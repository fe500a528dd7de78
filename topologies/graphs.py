"""NetworkX graphs. One is listed as a file would be, so the same rules give its attributes their meaning."""

import numbers
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any

from rqsafe.common.text import MAX_DEPTH, InputError

from .formats.node_link import DEMANDS_KEY, ORIGIN_KEY, read_graph_attributes
from .meaning.listing import Listing, Record, check_size, flatten
from .network import Arc, Link, TopologyData, unlike_directions

if TYPE_CHECKING:
    import networkx

_RELABEL = "rename the nodes, for example with networkx.convert_node_labels_to_integers"
# Only the start of a list is ever read, so a long one, such as a vector of features, is cut short.
_LIST_ITEMS_READ = 20


def is_graph(value: object) -> bool:
    import networkx  # It takes over 0.1 s to import, and most runs never need it.

    return isinstance(value, networkx.Graph)


def make_graph(data: TopologyData) -> "networkx.Graph":
    import networkx

    arcs = {(arc.source, arc.target): arc for arc in data.arcs}
    graph = networkx.DiGraph() if unlike_directions(arcs) else networkx.Graph()
    graph.add_nodes_from(data.nodes)
    networkx.set_node_attributes(graph, dict(data.positions), "pos")
    networkx.set_node_attributes(graph, dict(data.node_cpu), "cpu")
    if arcs:
        graph.add_edges_from(_edges(data.links, arcs))
    else:
        graph.add_weighted_edges_from(data.links, weight="delay_ms")
    graph.graph[DEMANDS_KEY] = [tuple(demand) for demand in data.demands]
    graph.graph[ORIGIN_KEY] = {
        "link_order": [(a, b) for a, b, _ in data.links],
        "node_ids": dict(data.node_ids),
        "assumptions": list(data.assumptions),
    } | ({"has_arcs": True} if arcs else {})
    return graph


def _edges(
    links: Iterable[Link], arcs: Mapping[tuple[str, str], Arc]
) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Every direction with its figures. An undirected graph keeps one edge for the two."""
    for a, b, delay_ms in links:
        own = [arcs[ends] for ends in ((a, b), (b, a)) if ends in arcs]
        for arc in own or (Arc(a, b, delay_ms), Arc(b, a, delay_ms)):
            unusual = {
                key: value
                for key, usual in Arc._field_defaults.items()
                if (value := getattr(arc, key)) != usual
            }
            one_way = {"one_way": True} if len(own) == 1 else {}
            yield arc.source, arc.target, {"delay_ms": arc.delay_ms, **unusual, **one_way}


def graph_listing(graph: "networkx.Graph", source: str) -> Listing:
    """`source` is what messages call the graph."""
    if not is_graph(graph):
        raise InputError(f"expected a NetworkX graph, not a value of type {type(graph).__name__}")
    check_size(source, graph.number_of_nodes(), graph.number_of_edges())
    names = _node_names(graph, source)
    listing = Listing(source, directed=graph.is_directed())
    # NetworkX keeps the default values of a GraphML file here, and not on each node and edge.
    node_defaults, link_defaults = (
        defaults if isinstance(defaults := graph.graph.get(key), Mapping) else {}
        for key in ("node_default", "edge_default")
    )
    for node, attributes in graph.nodes(data=True):
        place = f"{source}: node {names[node][:100]}"
        listing.nodes.append(_record(place, (names[node],), {**node_defaults, **attributes}))
    for a, b, attributes in graph.edges(data=True):
        place = f"{source}: edge {names[a][:100]} - {names[b][:100]}"
        listing.links.append(_record(place, (names[a], names[b]), {**link_defaults, **attributes}))

    others = {key: value for key, value in graph.graph.items() if key not in (DEMANDS_KEY, ORIGIN_KEY)}
    listing.graph = flatten(_as_saved(others, source))
    read_graph_attributes(listing, graph.graph, _node_name)
    listing.demands = [_record(each.place, each.ends, each.attributes) for each in listing.demands]
    known = set(names.values())
    if missing := [end for demand in listing.demands for end in demand.ends if end not in known]:
        raise InputError(
            f"{source}: graph.graph['demands'] names the node {missing[0][:100]!r}, which the graph does not "
            "have. NetworkX does not update demands when a node is removed or renamed; correct or delete them"
        )
    return listing


def _node_names(graph: "networkx.Graph", source: str) -> dict[Any, str]:
    nodes: dict[str, Any] = {}
    for node in graph:
        name = _node_name(node)
        if name in nodes:
            raise InputError(
                f"{source}: the nodes {nodes[name]!r} and {node!r} are the same as text; {_RELABEL}"
            )
        # Names seed the random draws, and the memory address in such a name differs from run to run.
        if not isinstance(node, str) and " at 0x" in name:
            raise InputError(f"{source}: the node {name[:100]} has no name of its own; {_RELABEL}")
        nodes[name] = node
    return {node: name for name, node in nodes.items()}


def _node_name(node: Any) -> str:
    """A tuple, such as a node of a grid, is spelt as when it is read from node-link JSON: `(0, 1)`."""
    if isinstance(node, tuple):
        return f"({', '.join(map(_node_name, node))})"
    if isinstance(node, frozenset):  # Sorted, because the order of a set differs from run to run.
        return f"{{{', '.join(sorted(map(_node_name, node)))}}}"
    return _text(node)


def _record(place: str, ends: tuple[str, ...], attributes: Mapping[Any, Any]) -> Record:
    return Record(place, ends, flatten(_as_saved(attributes, place)))


def _as_saved(value: Any, place: str, depth: int = 0) -> Any:
    """A copy of an attribute in the form in which a file's reader gives it: text, lists and dictionaries."""
    if isinstance(value, Mapping):
        if depth >= MAX_DEPTH:
            raise InputError(f"{place}: values are nested more than {MAX_DEPTH} deep")
        return {_text(key): _as_saved(each, place, depth + 1) for key, each in value.items()}
    if isinstance(value, list | tuple) or getattr(value, "ndim", None) == 1:
        return [_text(each) for each in islice(value, _LIST_ITEMS_READ)]
    return None if value is None else _text(value)


def _text(value: Any) -> str:
    """A number of any type is written in decimals, and half of a character is written as an escape."""
    is_fraction = isinstance(value, numbers.Rational) and not isinstance(value, numbers.Integral)
    return str(float(value) if is_fraction else value).encode(errors="backslashreplace").decode()
