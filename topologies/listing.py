"""What a file lists, in any format, before anything is made of it."""

import re
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from .text import InputError

MAX_NODES = 20_000
MAX_LINKS = 200_000

Coordinates = Literal["degrees", "planar"]


class Record(NamedTuple):
    """A node, with its id as the one end; or a link or a demand, with two."""

    place: str
    ends: tuple[str, ...]
    attributes: dict[str, Any]


@dataclass
class Listing:
    source: str
    nodes: list[Record] = field(default_factory=list)
    links: list[Record] = field(default_factory=list)
    demands: list[Record] = field(default_factory=list)
    xy: Coordinates = "planar"  # What the format says of attributes that are only called x and y.
    directed: bool = False
    notes: list[str] = field(default_factory=list)


def check_size(source: str, nodes: int = 0, links: int = 0) -> None:
    for count, limit, what in ((nodes, MAX_NODES, "nodes"), (links, MAX_LINKS, "links")):
        if count > limit:
            raise InputError(f"{source}: a network may have {limit:,} {what} at most")


def check_size_early(text: str, source: str, node: str, link: str) -> None:
    """Count the patterns that open a node and a link, which is far quicker than parsing."""
    check_size(source, nodes=re.subn(node, "", text, count=MAX_NODES + 1)[1])
    check_size(source, links=re.subn(link, "", text, count=MAX_LINKS + 1)[1])
