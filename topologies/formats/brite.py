"""The output of the BRITE generator. Lengths are in km, and delays in ms."""

from rqsafe.common.text import InputError
from rqsafe.topologies.meaning.listing import Listing, NetworkFile, Record

from .sections import read_sections

_OPENINGS = {"Nodes": r"Nodes:\s*+\(\s*+(\d{1,9})\s*+\)", "Edges": r"Edges:\s*+\(\s*+(\d{1,9})\s*+\)"}
_NODE = ("id", "x", "y", "indegree", "outdegree", "AS", "type")
_EDGE = ("id", "from", "to", "length_km", "delay_ms", "bandwidth", "from_AS", "to_AS", "type", "direction")
_NO_DELAY = ("-1", "-1.0", "-1.00")  # What BRITE writes where its model has none.


def read_brite(file: NetworkFile) -> Listing:
    text, source = file.text, file.source
    nodes, edges = read_sections(text, source, _OPENINGS)
    listing = Listing(source)
    for place, words in nodes:
        row = _row(place, words, _NODE, least=3)
        listing.nodes.append(Record(place, (row["id"],), row))
    for place, words in edges:
        row = _row(place, words, _EDGE, least=6)
        if row["delay_ms"] in _NO_DELAY:
            del row["delay_ms"]
        is_directed = row.get("direction") == "D"
        listing.directed = listing.directed or is_directed
        listing.links.append(Record(place, (row.pop("from"), row.pop("to")), row, is_directed))
    return listing


def _row(place: str, words: list[str], columns: tuple[str, ...], least: int) -> dict[str, str]:
    if len(words) < least:
        raise InputError(f"{place}: this row should begin with: {' '.join(columns[:least])}")
    return dict(zip(columns, words, strict=False))
