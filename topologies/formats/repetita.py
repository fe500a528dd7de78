"""REPETITA's graphs. Links name nodes by their position in the list, and count in microseconds and kbit/s."""

from collections.abc import Iterator

from rqsafe.common.text import InputError
from rqsafe.topologies.meaning.listing import Listing, NetworkFile, Record

from .sections import Section, read_sections

_OPENINGS = {"NODES": r"NODES\s++(\d{1,9})$", "EDGES": r"EDGES\s++(\d{1,9})$"}


def read_repetita(file: NetworkFile) -> Listing:
    text, source = file.text, file.source
    nodes, edges = read_sections(text, source, _OPENINGS, headers=1)
    listing = Listing(source, xy="degrees", directed=True, graph={"delay_unit": "us", "bw_unit": "kbit/s"})
    listing.nodes = [Record(place, (str(index),), row) for index, (place, row) in enumerate(_rows(nodes))]
    for place, row in _rows(edges):
        if not {"src", "dest"} <= row.keys():
            raise InputError(f"{edges[0][0]}: the links' header is: label src dest weight bw delay")
        listing.links.append(Record(place, (row.pop("src"), row.pop("dest")), row))
    return listing


def _rows(section: Section) -> Iterator[tuple[str, dict[str, str]]]:
    (_, header), *rows = section
    for place, words in rows:
        if len(words) != len(header):
            raise InputError(f"{place}: this row has {len(words)} words, and its header {len(header)}")
        yield place, dict(zip(header, words, strict=True))
