"""The file formats of networks, and how each is recognised.

To add a format, write a module here with a function that takes a `NetworkFile` and returns a `Listing`, and
give it an entry in `FORMATS`. `rocketfuel.py` is a short example. A reader only lists the nodes and links
with their attributes, and raises `InputError` with the place of a fault. The folder `meaning` then finds the
delays, units and names, in the same way for every format.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from rqsafe.common.terms import Vocabulary
from rqsafe.common.text import InputError, decode
from rqsafe.topologies.meaning.listing import Listing, NetworkFile, UnknownFormatError

from .brite import read_brite
from .edge_list import read_edge_list
from .gml import read_gml
from .graphml import read_graphml
from .node_link import read_node_link
from .repetita import read_repetita
from .rocketfuel import read_rocketfuel_map
from .sndlib import read_sndlib_native, read_sndlib_xml
from .xml_tree import parse_xml

_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w.-]{1,40})")


class FileFormat(NamedTuple):
    name: str  # As in the list of formats that a user gets for a file that nothing can read.
    recognises: Callable[[NetworkFile], bool]
    read: Callable[[NetworkFile], Listing]
    # Its usual suffixes recognise nothing. They only tell that an unknown name was meant as a file.
    suffixes: tuple[str, ...] = ()


def _read_xml(file: NetworkFile) -> Listing:
    root = parse_xml(file.text, file.source)
    if root.tag not in ("graphml", "network"):
        raise UnknownFormatError(f"{root.place}: <{root.tag}> starts neither GraphML nor an SNDlib network")
    return read_graphml(root, file.source) if root.tag == "graphml" else read_sndlib_xml(root, file)


def _read_any_other(file: NetworkFile) -> Listing:
    """An edge list has nothing to be recognised by, so it is tried last, unless the suffix rules it out."""
    if file.suffix in (".graphml", ".xml"):
        raise InputError(f"{file.source}:1: not valid XML: it does not start with '<'")
    if file.suffix in (".yaml", ".yml"):
        raise InputError(f"{file.source}: a network in YAML belongs under a scenario's key 'topology'")
    return read_edge_list(file)


# The first entry that recognises a file reads it. Put a new one above any that would also take its files:
# the XML entry takes every file that starts with `<`, the JSON entry every one that starts with `{` or `[`,
# and the last entry all the rest.
FORMATS = (
    FileFormat(
        "CSV with the columns source and target",
        lambda file: file.suffix in (".csv", ".tsv"),
        read_edge_list,
        (".csv", ".tsv"),
    ),
    FileFormat("GraphML, SNDlib's XML", lambda file: file.starts_with("<"), _read_xml, (".graphml", ".xml")),
    FileFormat(
        "node-link JSON",
        lambda file: file.starts_with(r"[{\[]") or file.suffix == ".json",
        read_node_link,
        (".json",),
    ),
    FileFormat("BRITE", lambda file: file.starts_with(r"Topology:\s*+\("), read_brite, (".brite",)),
    FileFormat("REPETITA", lambda file: file.starts_with(r"NODES[ \t]++\d++\s"), read_repetita, (".graph",)),
    FileFormat(
        "Rocketfuel",
        # Comments, then a router.
        lambda file: file.starts_with(r"(?:#[^\r\n]*+\s++)*+-?\d++[ \t]++@\S.*->"),
        read_rocketfuel_map,
    ),
    FileFormat(
        "SNDlib's native format",
        lambda file: file.contains(r"(?i)^\?SNDlib|\bNODES\s*+\(") and file.suffix != ".gml",
        read_sndlib_native,
    ),
    FileFormat(
        "GML", lambda file: file.contains(r"(?i)\bgraph\s*+\[") or file.suffix == ".gml", read_gml, (".gml",)
    ),
    FileFormat(
        "a plain edge list with lines such as 'a b 2.5'",
        lambda file: True,
        _read_any_other,
        (".txt", ".intra"),
    ),
)


def read_listing(data: bytes, source: str, vocabulary: Vocabulary) -> Listing:
    """Decode a file and read it in the format that recognises it. `source` is its path, for messages."""
    declared = _XML_ENCODING.match(data)
    text, notes = decode(data, source, declared=declared[1].decode() if declared else None)
    file = NetworkFile(text, source, vocabulary)
    if not file.start:
        raise InputError(f"{source} is empty")
    try:
        listing = next(each for each in FORMATS if each.recognises(file)).read(file)
    except UnknownFormatError as error:
        *names, last = (each.name for each in FORMATS)
        raise InputError(
            f"{error}. A network may be in these forms: {', '.join(names)}, or {last}"
        ) from error
    listing.notes[:0] = notes
    return listing


def has_network_suffix(name: str) -> bool:
    return any(name.endswith(each.suffixes) for each in FORMATS)
