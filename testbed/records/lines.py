"""Rows as lines of CSV, and a file that takes whole lines."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache
from itertools import accumulate, chain
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from rqsafe.common.formulas import escape_formula
from rqsafe.common.jit.digits import LARGEST

from .blocks import LABEL, REAL, WHOLE, format_block
from .folder import create_file, write_all
from .rows import (
    DECIMALS,
    Block,
    PacketColumns,
)

_MAX_PENDING_BYTES = 2**18
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_BREAKS_A_LINE = re.compile(r'["\r\n]')
_KINDS = {str: LABEL, bool: LABEL, int: WHOLE, float: REAL}

Text = bytes | memoryview


class Lines:
    def __init__(self, path: Path, header: Sequence[str] = ()) -> None:
        self._file = create_file(path)
        self._pending: list[Text] = []
        self._size = self._written = 0
        self._has_failed = False
        if header:
            self.add(header)

    def add(self, cells: Sequence[str]) -> None:
        self.write(joined(cells))

    def write(self, lines: Text) -> None:
        self._pending.append(lines)
        self._size += len(lines)
        if self._size >= _MAX_PENDING_BYTES:
            self.flush()

    def write_each(self, parts: Iterable[Text]) -> None:
        for lines in parts:
            self.write(lines)

    def flush(self) -> None:
        pending, self._pending, self._size = self._pending, [], 0
        data = b"".join(pending)
        if self._has_failed:  # A later row would hide the gap.
            return
        try:
            write_all(self._file, data)
        except OSError:
            self._has_failed = True
            ends = accumulate(map(len, pending), initial=self._written)
            self._file.truncate(max(end for end in ends if end <= self._file.tell()))
            raise
        self._written += len(data)

    def close(self) -> None:
        with self._file:
            self.flush()


def joined(cells: Sequence[str]) -> bytes:
    line = ",".join(cells)
    is_plain = line.count(",") == len(cells) - 1 and not _BREAKS_A_LINE.search(line)
    return ((line if is_plain else ",".join(map(_quoted, cells))) + "\n").encode()


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


@lru_cache(maxsize=8192)
def _text(name: str) -> str:
    return _quoted(escape_formula(name))


@lru_cache(maxsize=8192)
def _bytes(name: str) -> bytes:
    return _text(name).encode()


_FIELDS: dict[type[Any], str] = {float: f"%.{DECIMALS}f", int: "%d", type(None): "%.0s"}
_FLAGS = "false", "true"
_ARRIVAL = np.array([LABEL, WHOLE, REAL, REAL, LABEL, LABEL, WHOLE])  # A packet without a loss or a checksum.


def line_of(cells: Iterable[object]) -> bytes:
    values = [*cells]
    template, words = _format_of(tuple(map(type, values)))
    for place, word_of in words:
        values[place] = word_of(values[place])
    return (template % (*values,)).encode()


@lru_cache(maxsize=256)
def _format_of(kinds: tuple[type, ...]) -> tuple[str, list[tuple[int, Callable[[Any], str]]]]:
    """A line's template, and how to make the cells that are no numbers."""
    words: list[tuple[int, Callable[[Any], str]]] = [
        (place, _FLAGS.__getitem__ if kind is bool else _text)
        for place, kind in enumerate(kinds)
        if kind not in _FIELDS
    ]
    return ",".join(_FIELDS.get(kind, "%s") for kind in kinds) + "\n", words


def packet_lines(batches: Sequence[PacketColumns]) -> Iterable[Text]:
    """As `line_of` for each, but several times as fast for a simulation's packets that have all arrived."""
    requests, seqs, sent_ms, delays_ms, losses, checksums, plans = zip(*batches, strict=True)
    count = sum(map(len, seqs))
    has_extras = any(map(any, losses)) or sum([each.count(None) for each in checksums]) < count
    if has_extras or max(map(max, sent_ms)) >= LARGEST:
        return (line_of(row) for packets in batches for row in packets.rows())
    labels = {name: number for number, name in enumerate(dict.fromkeys(chain([""], *requests)))}
    values = np.zeros((count, len(_ARRIVAL)))
    values[:, 0] = np.fromiter(map(labels.get, chain(*requests)), int, count)
    for number, parts, kind in (1, seqs, int), (2, sent_ms, float), (3, delays_ms, float), (-1, plans, int):
        values[:, number] = np.fromiter(chain(*parts), kind, count)
    return format_block(values, _ARRIVAL, [*map(_bytes, labels)])


@cache
def _kinds(row: Any) -> Any:
    return np.array([_KINDS[hint] for hint in get_type_hints(row).values()])


def block_lines(block: Block) -> Iterable[Text]:
    kinds = _kinds(block.kind)
    if block.values.max(initial=0) < LARGEST:
        return format_block(block.values, kinds, [*map(_bytes, block.labels)])
    readers = [(lambda value: block.labels[int(value)], int, float)[kind] for kind in kinds]
    return (line_of(map(lambda read, value: read(value), readers, row)) for row in block.values)
