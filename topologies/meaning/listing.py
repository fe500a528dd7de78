"""What a file lists, in any format, before anything is made of it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from rqsafe.common.text import InputError, plain

MAX_NODES = 20_000
MAX_LINKS = 200_000

FORMS = (
    "GraphML, GML, node-link JSON, SNDlib (native or XML), REPETITA, BRITE, Rocketfuel, "
    "CSV with the columns source and target, or a plain edge list with lines such as 'a b 2.5'"
)

Coordinates = Literal["degrees", "planar"]


class Record(NamedTuple):
    """A node, with its id as the one end; or a link or a demand, with two."""

    place: str
    ends: tuple[str, ...]
    attributes: dict[str, Any]  # One within a block is called `block.name`.


@dataclass
class Listing:
    source: str
    nodes: list[Record] = field(default_factory=list)
    links: list[Record] = field(default_factory=list)
    demands: list[Record] = field(default_factory=list)
    xy: Coordinates = "planar"  # What the format says of attributes that are only called x and y.
    directed: bool = False
    graph: dict[str, Any] = field(default_factory=dict)  # The attributes of the whole, such as its units.
    notes: list[str] = field(default_factory=list)
    # These two are set where the listing stems from `Topology.to_networkx`. Its values were interpreted once
    # already, so delays are not rounded again, and demands are not merged.
    is_exact: bool = False
    earlier_ids: dict[str, str] = field(default_factory=dict)  # That network's `node_ids`.


def listing_of_links(source: str, links: list[Record]) -> Listing:
    """For a file whose nodes are just the ends of its links."""
    nodes: dict[str, Record] = {}
    for link in links:
        for end in link.ends:
            nodes.setdefault(end, Record(link.place, (end,), {}))
    listing = Listing(source, list(nodes.values()), links)
    if alike := len(nodes) - len(set(map(plain, nodes))):
        listing.notes.append(
            f"{alike} names differ from another only in letter case, and are nodes of their own"
        )
    return listing


def unknown_form(problem: str) -> InputError:
    return InputError(f"{problem}. A network may be in these forms: {FORMS}")


def check_size(source: str, nodes: int = 0, links: int = 0) -> None:
    for count, limit, what in ((nodes, MAX_NODES, "nodes"), (links, MAX_LINKS, "links")):
        if count > limit:
            raise InputError(f"{source}: a network may have {limit:,} {what} at most")


def check_size_early(text: str, source: str, node: str, link: str) -> None:
    """Count the patterns that open a node and a link, which is far quicker than parsing."""
    check_size(source, nodes=re.subn(node, "", text, count=MAX_NODES + 1)[1])
    check_size(source, links=re.subn(link, "", text, count=MAX_LINKS + 1)[1])


def flatten(attributes: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Give each value within a block a name of its own."""
    flat: dict[str, Any] = {}
    for key, value in attributes.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat
