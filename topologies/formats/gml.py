"""GML. NetworkX's reader refuses much of the Topology Zoo, for its repeated labels and parallel links."""

import html
import re
from typing import Any

from ..listing import Listing, Record, check_size_early
from ..text import MAX_DEPTH, InputError

_TOKEN = re.compile(r'(\n)|#[^\n]*+|("[^"]*+"?|[\[\]]|[^\s\[\]"]++)')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&#?\w{1,8};")

_Block = list[tuple[str, Any, int]]  # Each key, with its text or block, and its line.


def read_gml(text: str, source: str) -> Listing:
    check_size_early(text, source, r"node\s*+\[", r"edge\s*+\[")
    graphs = [value for key, value, _ in _parse(text, source) if key == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise InputError(f"{source}: it has {len(graphs)} blocks 'graph [ ... ]', and needs one")
    listing = Listing(source)
    for key, value, line in graphs[0]:
        if key == "node":
            listing.nodes.append(_record(key, value, f"{source}:{line}", "id"))
        elif key == "edge":
            listing.links.append(_record(key, value, f"{source}:{line}", "source", "target"))
        elif key == "directed":
            listing.directed = value == "1"
    return listing


def _record(kind: str, block: str | _Block, place: str, *ends: str) -> Record:
    if isinstance(block, str):
        raise InputError(f"{place}: {kind} needs a block, as in {kind} [ {ends[0]} 0 ]")
    values: dict[str, list[str]] = {}
    for key, value, _ in block:
        if isinstance(value, str):
            values.setdefault(key, []).append(value)
        elif key == "graphics":
            for name, each, _ in value:
                if name in ("x", "y") and isinstance(each, str):
                    values.setdefault(name, [each])
    for end in ends:
        if len(values.get(end, ())) != 1:
            raise InputError(f"{place}: this {kind} needs one {end!r}")
    # A repeated key is how GML writes a list.
    attributes = {key: each[0] if len(each) == 1 else each for key, each in values.items()}
    return Record(place, tuple(values[end][0] for end in ends), attributes)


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
            key = token.lower()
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
