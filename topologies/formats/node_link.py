"""Node-link JSON, as NetworkX, D3 and TopoHub write it."""

import json
from typing import Any

from rqsafe.common.strict_json import parse_json
from rqsafe.common.text import InputError
from rqsafe.topologies.meaning.listing import Listing, Record, check_size, flatten, unknown_form


def read_node_link(text: str, source: str) -> Listing:
    # Links may have ids too.
    links = text.count('"source"')
    check_size(source, text.count('"id"') - links - 1, links - 1)
    return node_link_listing(parse_json(text, source), source)


def node_link_listing(data: Any, source: str) -> Listing:
    keys = [key for key in ("links", "edges") if isinstance(data, dict) and key in data]
    if len(keys) != 1 or not isinstance(data.get("nodes"), list) or not isinstance(data[keys[0]], list):
        raise unknown_form(f"{source}: node-link JSON has the list 'nodes', and one list 'links' or 'edges'")
    check_size(source, len(data["nodes"]), len(data[keys[0]]))
    listing = Listing(source, directed=data.get("directed") is True)
    graph = data["graph"] if isinstance(data.get("graph"), dict) else {}
    listing.graph = flatten(
        {key: value for key, value in (data | graph).items() if key not in ("graph", "demands")}
    )
    has_ids = any(isinstance(node, dict) and "id" in node for node in data["nodes"])
    for index, node in enumerate(data["nodes"]):
        # D3 leaves ids out, and its links count the nodes from 0.
        whole = {"id": node} if isinstance(node, str) else node
        whole = whole if has_ids or not isinstance(node, dict) else node | {"id": index}
        listing.nodes.append(_record(whole, f"{source}: nodes[{index}]", "id"))
    for index, link in enumerate(data[keys[0]]):
        listing.links.append(_record(link, f"{source}: {keys[0]}[{index}]", "source", "target"))
    demands = graph.get("demands", {})
    if not isinstance(demands, dict) or not all(isinstance(row, dict) for row in demands.values()):
        raise InputError(f'{source}: graph.demands looks like {{"source": {{"target": 34.0}}}}')
    for start, row in demands.items():
        listing.demands += [
            Record(f"{source}: graph.demands", (start, end), {"volume": volume})
            for end, volume in row.items()
        ]
    return listing


def _record(item: Any, place: str, *ends: str) -> Record:
    if not isinstance(item, dict) or any(item.get(end) is None for end in ends):
        raise InputError(f"{place}: this needs to be an object with {' and '.join(map(repr, ends))}")
    return Record(place, tuple(_id(item[end]) for end in ends), flatten(item))


def _id(value: Any) -> str:
    """NetworkX writes the nodes of a grid as lists."""
    if isinstance(value, list):
        return f"({', '.join(map(_id, value))})"
    return value if isinstance(value, str) else json.dumps(value)
