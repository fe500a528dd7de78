"""A chain or DAG in one line: `filter > (detect > compress | cache) > aggregate`."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from rqsafe.common.text import MAX_DEPTH
from rqsafe.orchestrator.model.dag import Edge

MAX_VNFS = 200
MAX_EDGES = 5000

# The groups are a sign, a quoted name, a bare word, and a stray character. The bare word is not matched
# possessively, because Python before 3.11.5 misreads a possessive group that has a lookahead.
_TOKEN = re.compile(
    r'\s*+(?:(-?>|→|[()|;,:])|("(?:[^"\\]|\\.)*+")|((?:[^->→()|;,:"]++|-(?!>))+)|(.))', re.DOTALL
)
_MAX_TOKENS = 10 * MAX_EDGES  # More than any chain within the limits needs.
_LINKING = (">", "->", "→", ";", "|")
_PLAIN = re.compile(r"\w(?:[\w.#-]*\w)?")


class Shape(NamedTuple):
    vnfs: dict[str, str]  # Name to type.
    edges: tuple[Edge, ...]


@lru_cache(maxsize=1024)
def parse_chain(text: str, spelling: Callable[[str], str] = str) -> Shape:
    """Raises `ValueError`. `spelling` corrects a bare type; the caller checks types and cycles."""
    return _Parser(text, spelling).shape()


def format_chain(vnfs: Mapping[str, str], edges: Sequence[Edge]) -> str:
    """Text that parses to just these VNFs and edges, in this order."""
    return _format(tuple(vnfs.items()), tuple(edges))


@lru_cache(maxsize=1024)
def _format(pairs: tuple[tuple[str, str], ...], edges: tuple[Edge, ...]) -> str:
    vnfs = dict(pairs)
    paths: list[list[str]] = []
    for before, after in edges:
        if paths and paths[-1][-1] == before:
            paths[-1].append(after)
        else:
            paths.append([before, after])
    # If the paths would introduce the VNFs in another order, or leave one out, list all VNFs first.
    if list(dict.fromkeys(vnf for path in paths for vnf in path)) != list(vnfs):
        paths[:0] = [[vnf] for vnf in vnfs]
    untyped = set(vnfs)

    def word(vnf: str) -> str:
        needs_type = vnf in untyped and vnfs[vnf] != vnf
        untyped.discard(vnf)
        return f"{_quoted(vnf)}:{_quoted(vnfs[vnf])}" if needs_type else _quoted(vnf)

    return "; ".join(" > ".join(map(word, path)) for path in paths)


def _quoted(name: str) -> str:
    return name if _PLAIN.fullmatch(name) else json.dumps(name, ensure_ascii=False)


class _Parser:
    """Recursive descent. From the loosest to the tightest, the signs are `;`, `|`, `>` and brackets."""

    def __init__(self, text: str, spelling: Callable[[str], str]) -> None:
        self._spelling = spelling
        self._tokens = _tokens(text)
        self._sign, self._word = next(self._tokens)
        self._vnfs: dict[str, str] = {}
        self._edges: dict[Edge, None] = {}
        self._named: set[str] = set()
        self._in_path: set[str] = set()

    def shape(self) -> Shape:
        while True:
            self._in_path.clear()
            self._branches(0)
            if not (self._skip(";") or self._skip(",")) or self._sign == "end":
                break
        if self._sign != "end":
            raise self._expected("'>'")
        return Shape(self._vnfs, tuple(self._edges))

    def _branches(self, depth: int) -> tuple[list[str], list[str]]:
        """Parse branches, and give the VNFs at which they begin and those at which they end."""
        firsts, lasts = self._sequence(depth)
        while self._skip("|"):
            more = self._sequence(depth)
            firsts, lasts = list(dict.fromkeys(firsts + more[0])), list(dict.fromkeys(lasts + more[1]))
        return firsts, lasts

    def _sequence(self, depth: int) -> tuple[list[str], list[str]]:
        firsts, lasts = self._step(depth)
        while self._skip(">"):
            afters, new_lasts = self._step(depth)
            self._edges |= dict.fromkeys((before, after) for before in lasts for after in afters)
            lasts = new_lasts
            if len(self._edges) > MAX_EDGES:
                raise ValueError(f"a request may have {MAX_EDGES} edges at most")
        return firsts, lasts

    def _step(self, depth: int) -> tuple[list[str], list[str]]:
        if not self._skip("("):
            vnf = self._vnf()
            return [vnf], [vnf]
        if depth >= MAX_DEPTH:
            raise ValueError(f"brackets are nested more than {MAX_DEPTH} deep")
        ends = self._branches(depth + 1)
        if not self._skip(")"):
            raise self._expected("')'")
        return ends

    def _vnf(self) -> str:
        name = kind = self._name()
        if self._skip(":"):
            kind = self._name()
            self._named.add(name)
            if self._vnfs.get(name, kind) != kind:
                raise ValueError(f"{name!r} is given two types; give each VNF a name of its own")
        elif name not in self._named:
            name = kind = self._spelling(name)
            if name in self._in_path and name not in self._named:
                name = next(each for n in count(2) if (each := f"{kind}-{n}") not in self._vnfs)
        self._in_path.add(name)
        self._vnfs.setdefault(name, kind)
        if len(self._vnfs) > MAX_VNFS:
            raise ValueError(f"a request may have {MAX_VNFS} VNFs at most")
        return name

    def _name(self) -> str:
        word = self._word
        if not word or not self._skip("word"):
            raise self._expected("a VNF type")
        return word

    def _skip(self, sign: str) -> bool:
        if found := self._sign == sign:
            self._sign, self._word = next(self._tokens)
        return found

    def _expected(self, what: str) -> ValueError:
        found = "the end" if self._sign == "end" else repr(self._word[:30] or self._sign)
        return ValueError(f"expected {what}, not {found}; write it like filter > (detect | cache) > forward")


def _tokens(text: str) -> Iterator[tuple[str, str]]:
    # A list with nothing but commas is a chain. Otherwise a comma separates paths, as a semicolon does.
    is_list = "," in text and not any(match[1] in _LINKING for match in _TOKEN.finditer(text))
    arrows = ("->", "→", ",") if is_list else ("->", "→")
    for number, match in enumerate(_TOKEN.finditer(text.strip().removesuffix("," * is_list).strip())):
        sign, quoted, word, stray = match.groups()
        if stray:
            raise ValueError("a double quote is never closed")
        if number > _MAX_TOKENS:
            raise ValueError(f"a request may have {MAX_EDGES} edges at most")
        if sign:
            yield (">" if sign in arrows else sign), ""
        else:
            yield "word", unquoted(quoted) if quoted else word.strip()
    yield "end", ""


def unquoted(text: str) -> str:
    try:
        return str(json.loads(text, strict=False)).encode().decode()
    except ValueError:
        raise ValueError(f"{text[:30]} is not valid in double quotes; write a backslash as \\\\") from None
