"""The file formats of networks. What a file holds says which it is, whatever its name."""

import re
from pathlib import Path

from rqsafe.common.terms import Vocabulary
from rqsafe.common.text import InputError, decode
from rqsafe.topologies.meaning.listing import Listing, unknown_form

from .brite import read_brite
from .edge_list import read_edge_list
from .gml import read_gml
from .graphml import read_graphml
from .node_link import read_node_link
from .repetita import read_repetita
from .rocketfuel import read_rocketfuel_map
from .sndlib import read_sndlib_native, read_sndlib_xml
from .xml_tree import parse_xml

_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w.-]{1,40})")
_BY_OPENING = (
    (r"Topology:\s*+\(", read_brite),
    (r"NODES[ \t]++\d++\s", read_repetita),
    (r"(?:#[^\r\n]*+\s++)*+-?\d++[ \t]++@\S.*->", read_rocketfuel_map),
)


def read_listing(data: bytes, source: str, vocabulary: Vocabulary) -> Listing:
    declared = _DECLARED.match(data)
    text, notes = decode(data, source, declared=declared[1].decode() if declared else None)
    listing = _read(text, source, vocabulary)
    listing.notes[:0] = notes
    return listing


def _read(text: str, source: str, vocabulary: Vocabulary) -> Listing:
    start, suffix = text.lstrip()[: 2**16], Path(source).suffix.lower()
    if not start:
        raise InputError(f"{source} is empty")
    if suffix in (".csv", ".tsv"):
        return read_edge_list(text, source, vocabulary)
    if start[0] == "<":
        root = parse_xml(text, source)
        if root.tag not in ("graphml", "network"):
            raise unknown_form(f"{root.place}: <{root.tag}> starts neither GraphML nor an SNDlib network")
        return (read_graphml if root.tag == "graphml" else read_sndlib_xml)(root, source)
    if start[0] in "{[" or suffix == ".json":
        return read_node_link(text, source)
    for opening, read in _BY_OPENING:
        if re.match(opening, start):
            return read(text, source)
    if re.search(r"(?i)^\?SNDlib|\bNODES\s*+\(", start) and suffix != ".gml":
        return read_sndlib_native(text, source)
    if re.search(r"(?i)\bgraph\s*+\[", start) or suffix == ".gml":
        return read_gml(text, source)
    if suffix in (".graphml", ".xml"):
        raise InputError(f"{source}:1: not valid XML: it does not start with '<'")
    if suffix in (".yaml", ".yml"):
        raise InputError(f"{source}: a network in YAML belongs under a scenario's key 'topology'")
    return read_edge_list(text, source, vocabulary)
