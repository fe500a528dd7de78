"""What a reader of any format is given, and what it returns: nodes and links, not yet interpreted."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

from rqsafe.common.terms import Vocabulary
from rqsafe.common.text import InputError, plain

MAX_NODES = 20_000
MAX_LINKS = 200_000
START_CHARACTERS = 2**16  # How much of a file is searched for signs of its format.

Coordinates = Literal["degrees", "planar"]


class UnknownFormatError(InputError):
    """The file seems to be in none of our formats. The user then also gets the list of those."""


@dataclass(frozen=True)
class NetworkFile:
    text: str  # Decoded, with the line ends that the file has.
    source: str  # Its path, for messages.
    vocabulary: Vocabulary  # Only a format that must find its columns by their names needs this.

    @property
    def suffix(self) -> str:
        return Path(self.source).suffix.lower()

    @cached_property
    def start(self) -> str:
        return self.text.lstrip()[:START_CHARACTERS]

    def starts_with(self, pattern: str) -> bool:
        """Whether a regular expression matches at the first character that is no white space."""
        return re.match(pattern, self.start) is not None

    def contains(self, pattern: str) -> bool:
        """Whether a regular expression matches anywhere in the start of the file."""
        return re.search(pattern, self.start) is not None


class Record(NamedTuple):
    """One node, link or demand."""

    place: str  # Where it stands, for messages, as in `net.gml:12`.
    ends: tuple[str, ...]  # A node's own id, or the ids of the two nodes of a link or a demand.
    # As the file has them, such as `{"delay_us": "500"}`. One within a block is called `block.name`.
    attributes: dict[str, Any]
    directed: bool | None = None  # Of a link that says so itself, in a file that may mix both kinds.


@dataclass
class Listing:
    source: str
    nodes: list[Record] = field(default_factory=list)
    links: list[Record] = field(default_factory=list)
    demands: list[Record] = field(default_factory=list)  # Each has the attribute `volume`.
    xy: Coordinates = "planar"  # What the format says of attributes that are only called x and y.
    # None if the file has no way to say. A link that it lists both ways then has two directions.
    directed: bool | None = False
    graph: dict[str, Any] = field(default_factory=dict)  # The attributes of the whole, such as `delay_unit`.
    notes: list[str] = field(default_factory=list)  # What the reader assumed or left out, for the user.
    # The rest is set where the listing stems from `Topology.to_networkx`. Its values were interpreted once
    # already, so delays are not rounded again, and demands are not merged.
    is_exact: bool = False
    earlier_ids: dict[str, str] = field(default_factory=dict)  # That network's `node_ids`.
    has_arcs: bool = False  # Its links' `bandwidth_mbps`, `queue_limit` and `one_way` are the network's own.

    def is_directed(self, own: bool | None) -> bool:
        """Whether a link's record describes one direction. `own` is what the record says."""
        return self.directed is not False if own is None else own


def listing_of_links(source: str, links: list[Record]) -> Listing:
    """For a file whose nodes are just the ends of its links."""
    nodes: dict[str, Record] = {}
    for link in links:
        for end in link.ends:
            nodes.setdefault(end, Record(link.place, (end,), {}))
    listing = Listing(source, list(nodes.values()), links, directed=None)
    if alike := len(nodes) - len(set(map(plain, nodes))):
        listing.notes.append(
            f"{alike} names differ from another only in letter case, and are nodes of their own"
        )
    return listing


def check_size(source: str, nodes: int = 0, links: int = 0) -> None:
    for count, limit, what in ((nodes, MAX_NODES, "nodes"), (links, MAX_LINKS, "links")):
        if count > limit:
            raise InputError(f"{source}: a network may have {limit:,} {what} at most")


def check_size_early(text: str, source: str, node: str, link: str) -> None:
    """Refuse a huge file without parsing it, by counting the patterns that open a `node` and a `link`."""
    check_size(source, nodes=re.subn(node, "", text, count=MAX_NODES + 1)[1])
    check_size(source, links=re.subn(link, "", text, count=MAX_LINKS + 1)[1])


def flatten(attributes: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn `{"block": {"name": 1}}` into `{"block.name": 1}`."""
    flat: dict[str, Any] = {}
    for key, value in attributes.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat
