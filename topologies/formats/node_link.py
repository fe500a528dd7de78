"""Node-link JSON, as NetworkX, D3 and TopoHub write it."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeGuard

from rqsafe.common.strict_json import parse_json
from rqsafe.common.text import InputError
from rqsafe.topologies.meaning.listing import (
    Listing,
    NetworkFile,
    Record,
    UnknownFormatError,
    check_size,
    flatten,
)

# Two attributes of the whole graph. `Topology.to_networkx` writes both, and TopoHub the first.
DEMANDS_KEY, ORIGIN_KEY = "demands", "rqsafe"
_EARLIER = "earlier: "  # Marks what was assumed before the network became a graph.


def read_node_link(file: NetworkFile) -> Listing:
    text, source = file.text, file.source
    # Counting keys refuses a huge file without parsing it. A link may have an "id" too, so we deduct those.
    links = text.count('"source"')
    check_size(source, text.count('"id"') - links - 1, links - 1)
    return node_link_listing(parse_json(text, source), source)


def node_link_listing(data: Any, source: str) -> Listing:
    keys = [key for key in ("links", "edges") if isinstance(data, dict) and key in data]
    if len(keys) != 1 or not isinstance(data.get("nodes"), list) or not isinstance(data[keys[0]], list):
        raise UnknownFormatError(
            f"{source}: node-link JSON has the list 'nodes', and one list 'links' or 'edges'"
        )
    check_size(source, len(data["nodes"]), len(data[keys[0]]))
    listing = Listing(source, directed=data["directed"] is True if "directed" in data else None)
    graph = data["graph"] if isinstance(data.get("graph"), dict) else {}
    listing.graph = flatten(
        {key: value for key, value in (data | graph).items() if key not in ("graph", DEMANDS_KEY, ORIGIN_KEY)}
    )
    has_ids = any(isinstance(node, dict) and "id" in node for node in data["nodes"])
    for index, node in enumerate(data["nodes"]):
        # D3 leaves ids out, and its links count the nodes from 0.
        whole = {"id": node} if isinstance(node, str) else node
        whole = whole if has_ids or not isinstance(node, dict) else node | {"id": index}
        listing.nodes.append(_record(whole, f"{source}: nodes[{index}]", "id"))
    for index, link in enumerate(data[keys[0]]):
        listing.links.append(_record(link, f"{source}: {keys[0]}[{index}]", "source", "target"))
    read_graph_attributes(listing, graph, _id)
    return listing


def read_graph_attributes(listing: Listing, graph: Mapping[str, Any], node_id: Callable[[Any], str]) -> None:
    """Add the graph's demands to a listing that has its links, and restore what `to_networkx` has noted."""
    place, demands = f"{listing.source}: graph.demands", graph.get(DEMANDS_KEY, {})
    if isinstance(demands, Mapping) and all(isinstance(row, Mapping) for row in demands.values()):
        demands = [(a, b, volume) for a, row in demands.items() for b, volume in row.items()]
    if not _is_table(demands, columns=3):
        raise InputError(
            f'{place} looks like {{"source": {{"target": 34.0}}}} or [["source", "target", 34.0]]'
        )
    listing.demands = [
        Record(place, (node_id(a), node_id(b)), {"volume": volume}) for a, b, volume in demands
    ]
    if isinstance(origin := graph.get(ORIGIN_KEY), Mapping):
        _restore(listing, origin, node_id)


def _restore(listing: Listing, origin: Mapping[str, Any], node_id: Callable[[Any], str]) -> None:
    order, ids, notes = (origin.get(key) for key in ("link_order", "node_ids", "assumptions"))
    if not (_is_table(order, columns=2) and isinstance(ids, Mapping) and isinstance(notes, list)):
        raise InputError(f"{listing.source}: graph.{ORIGIN_KEY} is not as to_networkx wrote it; delete it")
    listing.is_exact, listing.has_arcs = True, origin.get("has_arcs") is True
    listing.earlier_ids = {str(key): node_id(node) for key, node in ids.items()}
    listing.notes += dict.fromkeys(_EARLIER + str(note).removeprefix(_EARLIER) for note in notes)
    listing.directed = bool(listing.directed)
    # NetworkX lists edges node by node, and either way round. Links that were added since then go last.
    ranks = {(node_id(a), node_id(b)): rank for rank, (a, b) in enumerate(order)}
    ranked = []
    for link in listing.links:
        a, b = link.ends
        is_reversed = (b, a) in ranks
        rank = ranks.get((a, b), ranks.get((b, a), len(order))), is_reversed and listing.has_arcs
        ranked.append((rank, link._replace(ends=(b, a)) if is_reversed and not listing.directed else link))
    listing.links = [link for _, link in sorted(ranked, key=lambda pair: pair[0])]


def _is_table(rows: Any, columns: int) -> TypeGuard[Sequence[Sequence[Any]]]:
    return isinstance(rows, list | tuple) and all(
        isinstance(row, list | tuple) and len(row) == columns for row in rows
    )


def _record(item: Any, place: str, *ends: str) -> Record:
    if not isinstance(item, dict) or any(item.get(end) is None for end in ends):
        raise InputError(f"{place}: this needs to be an object with {' and '.join(map(repr, ends))}")
    return Record(place, tuple(_id(item[end]) for end in ends), flatten(item))


def _id(value: Any) -> str:
    """An id as text. NetworkX saves a tuple, such as a node of a grid, as a list."""
    if isinstance(value, list):
        return f"({', '.join(map(_id, value))})"
    return value if isinstance(value, str) else json.dumps(value)
