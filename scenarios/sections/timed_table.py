"""A file of any length whose rows each have a time: tell its layout, and find the column of the times."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import Any

from rqsafe.common.numerals import NUMERIC_CELL
from rqsafe.common.strict_json import parse_json
from rqsafe.common.table import (
    HEADER_WITHIN_LINES,
    MissingColumnError,
    TableStream,
    cells_of,
    delimiter_of,
    stream_table,
)
from rqsafe.common.terms import Choices, Found, Quantity, Term, Vocabulary
from rqsafe.common.text import InputError, TextStream, examples
from rqsafe.common.units import TIME, heading, words
from rqsafe.topologies.meaning.listing import flatten

from .arrivals import GAP, FileRow, epoch_unit
from .dates import Remarks, is_date

TIME_COLUMN = Term(
    "time_ms",
    (
        *("arrival", "arrival_ms", "arrival_time", "timestamp", "datetime", "time"),
        *("submit_time", "start_time", "at_ms", "ts", "t"),
    ),
    TIME,
    is_number=True,
    has_typos=False,
)
GAP_COLUMN = Term(GAP.key, GAP.names, TIME, is_number=True, has_typos=False)

# A word that makes an unknown column that of the times, the likeliest first.
_TIME_WORDS = (
    *("arrival", "arrived", "submit", "submitted", "created", "creation", "start"),
    *("timestamp", "epoch", "unix", "time"),
)
_DURATION_WORDS = {"duration", "latency", "response", "service", "run", "elapsed", "wait", "execution", "cpu"}
_PLAIN = re.compile(r"[0-9]{1,20}(?:\.[0-9]{1,20})?")
# A date in brackets, as web servers write it, or with a decimal comma before the message, as Python does.
_DATE_IN_TEXT = re.compile(
    r"\[((?:\d\d/[A-Za-z]{3}/\d{4}:|\d{4}-\d\d-\d\d[ T])[^\]]*+)\]|^(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d,\d{3}) "
)
_JSON_LIST = re.compile(r'\s*+\[\s*+(?:$|[{"\[]|[\d.]++\s*+,)')
_TOTALS = {"total", "Total", "TOTAL", "sum", "Sum", "SUM"}
_SPACES = re.compile(r"[ \t]++(?!\d\d?:\d\d|[AP]M\b|[(\[])")  # Not those within a date, or before a unit.


class TimedTable:
    """CSV with or without a header, columns between spaces, JSON Lines, or a program's log.

    `terms` has the column of the times first. `keys` are the scenario keys that name it and its unit.
    """

    def __init__(
        self,
        path: Path,
        terms: Sequence[Term],
        choices: Choices,
        keys: tuple[str, str],
        known: Collection[str] = (),
    ) -> None:
        self._stream, self.source, self._terms, self.keys = TextStream(path, known), str(path), terms, keys
        self.remarks: Remarks = dict.fromkeys(note.removeprefix(f"{path} ") for note in self._stream.notes)
        names = {key: f"column {name}" if name.isdecimal() else name for key, name in choices.names.items()}
        self._choices = Choices(names, choices.units)
        self.vocabulary = Vocabulary(terms, self._choices)
        top = [line for line in islice(self._stream, 2 * HEADER_WITHIN_LINES) if line.strip(',;"\t \r\n')]
        if not top:
            raise InputError(f"{path} is empty")
        if _JSON_LIST.match(top[0]):
            raise InputError(
                f"{path}:1: this is one JSON list; write one row to a line, without the brackets"
            )
        self._is_json = next((line for line in top if not _is_comment(line)), "").lstrip().startswith("{")
        self._lines: Callable[[], Iterable[str]] = self._stream.__iter__
        self._own_header: list[str] = []  # The line that we put above a file without a header.
        self._term = terms[0]
        if not self._is_json and _DATE_IN_TEXT.search(top[0]) and _DATE_IN_TEXT.search(top[-1]):
            self._lines = lambda: (_date_alone(line) for line in self._stream)
            self._own_header = ["time,rest\n"]
        table = self._with_known_header() or self._with_any_header(top)
        self.header = table.header
        self.remarks |= dict.fromkeys(table.notes)
        self._column = self.vocabulary.matches(self._term, self.header)[0]
        self.name, self._has_units = self._column.name, any("unit" in heading(name) for name in self.header)
        self.used = {
            self.name,
            *(name for name, _ in self.vocabulary.unit_names(self._term, self.name, self.header)),
        }

    @property
    def has_gaps(self) -> bool:
        return self._term is GAP_COLUMN

    def choose(self, term: Term, name: str) -> None:
        self._choices = Choices({**self._choices.names, term.meaning: name}, self._choices.units)
        self.vocabulary = Vocabulary(self._terms, self._choices)

    def read_as_numbers(self, term: Term, names: Iterable[str]) -> str | None:
        """Let these columns hold values of a term too. Gives the unit that the user has set for that."""
        self._terms = [*self._terms, *(Term(name, is_number=True, has_typos=False) for name in names)]
        self.vocabulary = Vocabulary(self._terms, self._choices)
        return self.vocabulary.matches(term, [term.meaning])[0].unit

    def rows(self) -> Iterator[FileRow]:
        """Those that have a time."""
        timeless, held = 0, None
        for line, cells in self._open().rows:
            if self.name not in cells:
                timeless += 1
                continue
            if held:
                yield held
            held = FileRow(f"{self.source}:{line}", cells)
        if held and cells.get(self.header[0]) in _TOTALS and held.values is cells:
            self.remarks["its last row is taken for a total, and is left out"] = None
        elif held:
            yield held
        if timeless:
            self.remarks[f"{timeless:,} rows have nothing in {self.name!r}, and are left out"] = None

    def quantity(self, term: Term, column: Found, row: FileRow) -> Quantity:
        """NaN for a cell that is no number. Most are plain ones, for which there is a faster way."""
        if not self._has_units and _PLAIN.fullmatch(text := row.values[column.name]):
            return Quantity(column.name, Decimal(text), column.unit)
        found = self.vocabulary.quantity(term, *row, found=column)
        return found or Quantity(column.name, Decimal("NaN"), None)

    def time(self, row: FileRow) -> Quantity:
        quantity = self.quantity(self._term, self._column, row)
        if not quantity.number.is_finite():
            raise InputError(f"{row.place}: {self.name}: {row.values[self.name][:40]!r} is no number")
        return quantity

    def notes(self) -> list[str]:
        remarks = list(self.remarks)
        if unused := [name for name in self.header if name not in self.used]:
            remarks.append(
                f"the times are read from {self.name!r}, and these are not used: {examples(unused, 8)}"
            )
        return [f"{self.source}: {remark}" for remark in remarks]

    def _open(self) -> TableStream:
        if self._is_json:
            first = [cells for _, cells in islice(self._json_rows(), HEADER_WITHIN_LINES)]
            return TableStream(list(dict.fromkeys(chain(*first))), self._json_rows(), [])
        lines, first_line = chain(self._own_header, self._lines()), 1 - len(self._own_header)
        return stream_table(lines, self.source, self.vocabulary, [self._term], first_line=first_line)

    def _json_rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        for line, text in enumerate(self._stream, 1):
            if (text := text.strip()) and not _is_comment(text):
                if not isinstance(row := parse_json(text, self.source, line), dict):
                    raise InputError(f'{self.source}:{line}: a row looks like {{"time_ms": 20}}')
                cells = {key: str(value) for key, value in flatten(row).items() if value not in (None, "")}
                yield line, cells

    def _with_known_header(self) -> TableStream | None:
        may_have_gaps = GAP_COLUMN in self._terms and not self.vocabulary.has_choice(TIME_COLUMN)
        for term in (TIME_COLUMN, GAP_COLUMN)[: 1 + may_have_gaps]:
            self._term = term
            try:
                table = self._open()
            except MissingColumnError:
                continue
            if self.vocabulary.find(self._term, table.header):
                return table
        self._term = TIME_COLUMN
        return None

    def _with_any_header(self, top: list[str]) -> TableStream:
        if self._is_json:
            first: dict[str, Any] = next(self._json_rows())[1]
        else:
            first = self._first_row(top)
            if table := self._with_known_header():
                return table
        has = f"it has {examples(list(first), 12)}"
        if chosen := [
            name for key, name in self._choices.names.items() if heading(key) in ("time", "timems")
        ]:
            number = chosen[0].removeprefix("column ")
            if not number.isdecimal() or not 0 < int(number) <= len(first):
                raise InputError(f"{self.source} has no column {number!r}; {has}")
            name = list(first)[int(number) - 1]
        elif found := _likely_times(first, is_named=not self._own_header):
            name = found
            if len(first) > 1 or not self._own_header:
                self.remarks[f"{name!r} is taken for the times; for another, set {self.keys[0]}"] = None
        else:
            raise InputError(
                f"{self.source}: no column seems to hold the times; {has}; name one with {self.keys[0]}"
            )
        self.choose(TIME_COLUMN, name)
        return self._open()

    def _first_row(self, top: list[str]) -> dict[str, str]:
        """By heading. This settles the layout of a file in which no known header was found."""
        lines = [line for line in top if not line.startswith(("#", "sep="))] or top
        delimiter = delimiter_of(lines)
        if delimiter is None and not all(map(_is_one_value, lines[-3:])):
            self._lines = lambda: map(_with_tabs, self._stream)
            top = list(map(_with_tabs, top))
        delimiter = delimiter or "\t"
        rows = [cells_of(line, delimiter) for line in top]
        at = next((at for at, row in enumerate(rows) if row[0][:1] != "#" and any(map(_is_value, row))), None)
        if at is None:
            raise InputError(f"{self.source}: none of its first rows has a time or a date")
        if at and len(rows[at - 1]) >= len(rows[at]) and (rows[at - 1][0][:1] != "#" or rows[at][1:]):
            return {name: cell for name, cell in zip(rows[at - 1], rows[at], strict=False) if name}
        if (
            delimiter == ","
            and len(rows[at]) == 2
            and all(row[0].isdecimal() and row[-1].isdecimal() for row in rows[at:])
        ):
            self.remarks["its commas are taken to separate two columns, and not for decimal marks"] = None
        names = [f"column {number}" for number in range(1, max(map(len, rows[at:])) + 1)]
        # The last delimiter tells which one it is, even if there is only one column.
        self._own_header = [delimiter.join([*names, "\n"])]
        return dict(zip(names, rows[at], strict=False))


def _likely_times(first: dict[str, str], *, is_named: bool) -> str | None:
    """The column of the times, by the first row: one with dates, with a telling name, or the first."""
    if dates := [name for name, cell in first.items() if is_date(cell) and cell.count(".") < 3]:
        return next((name for name in dates if ":" in first[name]), dates[0])
    numbers = [name for name, cell in first.items() if _is_value(cell)]
    named = [name for name in numbers if _DURATION_WORDS.isdisjoint(words(name))]
    likely = [
        *(name for word in _TIME_WORDS for name in named if word in words(name)),
        *(name for name in named if len(name) > 1 and TIME.find(name)),
        *(name for name in numbers if not is_named and _is_epoch_time(first[name])),
        *(numbers if len(first) == 1 or not is_named else ()),
    ]
    return next(iter(likely), None)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "//"))


def _is_value(cell: str) -> bool:
    """A date, or a number with no unit or with that of a time. An id such as `3f` is none."""
    number = NUMERIC_CELL.fullmatch(cell.lstrip("+-"))
    return is_date(cell) or bool(number and (not number[2].strip() or TIME.find(number[2])))


def _is_epoch_time(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) and epoch_unit([Decimal(cell)]))


def _is_one_value(line: str) -> bool:
    """As in `Mar 1 2024 10:00` or `20 ms`, whose spaces do not separate columns."""
    parts = _SPACES.split(line.strip())
    return len(parts) == 1 or (_is_value(line.strip()) and not is_date(parts[0]))


def _with_tabs(line: str) -> str:
    return line if line.startswith("#") else _SPACES.sub("\t", line.strip()) + "\n"


def _date_alone(line: str) -> str:
    """A line without one keeps only a mark in a second column, so that it counts as a row without a time."""
    found = _DATE_IN_TEXT.search(line)
    return f"{(found[1] or found[2]).replace(',', '.')}\n" if found else ",-\n" if line.strip() else "\n"
