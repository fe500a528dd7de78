"""GML. NetworkX's reader refuses much of the Topology Zoo, for its repeated labels and parallel links."""

import html
import re
from typing import Any

from rqsafe.common.text import MAX_DEPTH, InputError
from rqsafe.topologies.meaning.listing import Listing, NetworkFile, Record, check_size_early

_TOKEN = re.compile(r'(\n)|#[^\n]*+|("[^"]*+"?|[\[\]]|[^\s\[\]"]++)')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&#?\w{1,8};")

_Block = list[tuple[str, Any, int]]  # Each key, with its text or block, and its line.


def read_gml(file: NetworkFile) -> Listing:
    text, source = file.text, file.source
    check_size_early(text, source, r"node\s*+\[", r"edge\s*+\[")
    blocks = _parse(text, source)
    graphs = [value for key, value, _ in blocks if key.lower() == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise InputError(f"{source}: it has {len(graphs)} blocks 'graph [ ... ]', and needs one")
    own = [entry for entry in graphs[0] if entry[0].lower() not in ("node", "edge")]
    listing = Listing(source, graph=_attributes(own))
    for key, value, line in graphs[0]:
        if key.lower() == "node":
            listing.nodes.append(_record("node", value, f"{source}:{line}", "id"))
        elif key.lower() == "edge":
            listing.links.append(_record("edge", value, f"{source}:{line}", "source", "target"))
        elif key.lower() == "directed":
            listing.directed = value == "1"
    return listing


def _record(kind: str, block: str | _Block, place: str, *ends: str) -> Record:
    if isinstance(block, str):
        raise InputError(f"{place}: {kind} needs a block, as in {kind} [ {ends[0]} 0 ]")
    attributes = _attributes(block)
    by_lower = {key.lower(): value for key, value in attributes.items()}
    for end in ends:
        if not isinstance(by_lower.get(end), str):
            raise InputError(f"{place}: this {kind} needs one {end!r}")
    return Record(place, tuple(by_lower[end] for end in ends), attributes)


def _attributes(block: _Block) -> dict[str, Any]:
    values: dict[str, list[str]] = {}

    def collect(block: _Block, prefix: str) -> None:
        for key, value, _ in block:
            if isinstance(value, str):
                values.setdefault(prefix + key, []).append(value)
            elif key.lower() == "graphics":  # Of how it is drawn, only the place matters.
                for name, each, _ in value:
                    if name.lower() in ("x", "y") and isinstance(each, str):
                        values.setdefault(name.lower(), [each])
            elif not key.lower().endswith("graphics"):
                collect(value, f"{prefix}{key}.")

    collect(block, "")
    # A repeated key is how GML writes a list.
    return {key: each[0] if len(each) == 1 else each for key, each in values.items()}


def _parse(text: str, source: str) -> _Block:
    open_: list[_Block] = [[]]
    key, line = "", 1
    for match in _TOKEN.finditer(text.replace("\r\n", "\n").replace("\r", "\n")):
        if (token := match[2]) is None:
            line += bool(match[1])
        elif not key and token == "]" and len(open_) > 1:
            open_.pop()
        elif not key:
            if not _KEY.fullmatch(token):
                raise InputError(f"{source}:{line}: not valid GML: expected a key, not {token[:30]!r}")
            key = token
        elif token == "]":
            raise InputError(f"{source}:{line}: not valid GML: the key {key!r} has no value")
        elif token == "[":
            if len(open_) > MAX_DEPTH:
                raise InputError(f"{source}:{line}: blocks are nested more than {MAX_DEPTH} deep")
            open_.append([])
            open_[-2].append((key, open_[-1], line))
            key = ""
        else:
            if token[0] == '"' and (len(token) == 1 or token[-1] != '"'):
                raise InputError(f"{source}:{line}: not valid GML: a double quote is never closed")
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
            open_[-1].append((key, value, line))
            key, line = "", line + token.count("\n")
    if key or len(open_) > 1:
        raise InputError(
            f"{source}:{line}: not valid GML: a ']' or a value is missing; is the file cut short?"
        )
    return open_[0]
