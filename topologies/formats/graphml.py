"""GraphML, as the Topology Zoo, coord-sim, NetworkX and yEd write it."""

from rqsafe.common.text import InputError
from rqsafe.topologies.meaning.listing import Listing, Record

from .xml_tree import Element

_MAX_DEFAULTS = 64  # Each is copied to every node or link, so many would take much memory.
_DIRECTED = dict.fromkeys(("true", "1", "directed"), True) | dict.fromkeys(
    ("false", "0", "undirected"), False
)


def read_graphml(root: Element, source: str) -> Listing:
    graphs = root.all("graph")
    if len(graphs) != 1:
        raise InputError(f"{source}: it has {len(graphs)} graphs; keep one to a file")
    names = {
        key.attribute("id"): key.attributes.get("attr.name", key.attribute("id")) for key in root.all("key")
    }
    defaults = {
        kind: {
            names[key.attribute("id")]: default.text
            for key in root.all("key")
            for default in key.all("default")
            if key.attributes.get("for", "all") in (kind, "all")
        }
        for kind in ("node", "edge", "graph")
    }
    if max(map(len, defaults.values())) > _MAX_DEFAULTS:
        raise InputError(f"{source}: {_MAX_DEFAULTS} keys may have a default, no more")
    listing = Listing(source, directed=graphs[0].attributes.get("edgedefault") == "directed")

    def record(element: Element, *ends: str) -> Record:
        given = {names.get(key := data.attribute("key"), key): data.text for data in element.all("data")}
        # yEd keeps a node's label and position among its graphics.
        for shape in (shape for data in element.all("data") for shape in data.children):
            for label in shape.all("NodeLabel")[:1]:
                given["label"] = label.text
            given |= {key: box.attributes.get(key, "") for box in shape.all("Geometry") for key in "xy"}
        return Record(element.place, tuple(map(element.attribute, ends)), defaults[element.tag] | given)

    listing.graph = record(graphs[0]).attributes | {
        names.get(key := data.attribute("key"), key): data.text for data in root.all("data")
    }
    for graph in graphs:  # The list grows as nested graphs are found.
        for element in graph.children:
            if element.tag == "node":
                listing.nodes.append(record(element, "id"))
            elif element.tag == "edge":
                # An edge may overrule its graph, and a nested graph the one around it.
                own = element.attributes.get("directed", graph.attributes.get("edgedefault", ""))
                listing.links.append(
                    record(element, "source", "target")._replace(directed=_DIRECTED.get(own))
                )
            elif element.tag == "hyperedge":
                raise InputError(f"{element.place}: a link has two ends; replace the <hyperedge> by a node")
            graphs += element.all("graph")
    if len(graphs) > 1:
        listing.notes.append(f"{len(graphs) - 1} nested graphs are part of the one network")
    return listing
