"""Rocketfuel's router maps (`.cch`). Its `latencies.intra` and `weights.intra` are plain edge lists."""

import re

from rqsafe.common.text import InputError
from rqsafe.topologies.meaning.listing import Listing, NetworkFile, Record, check_size


def read_rocketfuel_map(file: NetworkFile) -> Listing:
    text, source = file.text, file.source
    listing, external = Listing(source), 0
    links: dict[frozenset[str], Record] = {}  # Each of its two routers lists a link.
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        place = f"{source}:{number}"
        external += line.startswith("-")
        if not line or line[0] in "#-":
            continue
        if not (match := re.match(r"(\d++)\s++@[^>]*->", line)):
            raise InputError(f"{place}: a router looks like: 7 @Perth + bb (2) -> <8> <9> =name r0")
        listing.nodes.append(Record(place, (match[1],), {}))
        for other in re.findall(r"<(\d++)>", line):
            links.setdefault(frozenset((match[1], other)), Record(place, (match[1], other), {}))
        check_size(source, len(listing.nodes), len(links))
    listing.links = list(links.values())
    if external:
        listing.notes.append(f"{external} routers of other networks are left out, with the links to them")
    return listing
