"""Read CSV as people and spreadsheets save it: with any delimiter, empty rows, or a title on top."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from .numerals import NUMBER_TO_CONVERT, Rows, normalise_numbers
from .terms import Term, Vocabulary
from .text import MAX_BYTES, InputError
from .units import heading

HEADER_WITHIN_LINES = 50
# The search for the header looks at no more of a line than this, so that a huge line cannot stall it.
_MAX_HEADER_CHARACTERS, _MAX_COLUMNS = 100_000, 1000
_ROWS_AT_ONCE = 4096


class Table(NamedTuple):
    header: list[str]
    rows: Rows
    notes: list[str]


class TableStream(NamedTuple):
    header: list[str]
    rows: Iterator[tuple[int, dict[str, str]]]
    notes: list[str]


class MissingColumnError(InputError):
    """The header lacks a required column."""


class NoHeaderError(MissingColumnError):
    """No line names a column that we know."""


def read_table(text: str, source: str, vocabulary: Vocabulary, *, required: Sequence[Term]) -> Table:
    """The cells of numeric terms come back with a decimal point."""
    header, rows, notes = stream_table(io.StringIO(text, newline=""), source, vocabulary, required, None)
    return Table(header, list(rows), notes)


def stream_table(
    lines: Iterable[str],
    source: str,
    vocabulary: Vocabulary,
    required: Sequence[Term],
    at_once: int | None = _ROWS_AT_ONCE,
    first_line: int = 1,
) -> TableStream:
    """Like `read_table`, but it holds only so many rows `at_once`. The rows so far tell the decimal mark."""
    lines = iter(lines)
    top = list(islice(lines, HEADER_WITHIN_LINES))
    start, delimiter = _find_header(top, source, vocabulary, required)
    titles = [
        line.strip() for line in top[:start] if line.strip(',;"\t \r\n') and not line.startswith("sep=")
    ]
    notes = (
        [f"{len(titles)} lines above the header are not read, from {titles[0][:40]!r} on"] if titles else []
    )
    records = records_of(chain(top[start:], lines), delimiter, source, start + first_line - 1)
    header_line, header = next(records)
    place, names = f"{source}:{header_line}", list(filter(None, header))
    numeric = []
    for term in vocabulary.terms:
        found = vocabulary.matches(term, names)
        if len({(heading(each.name), each.unit) for each in found}) < len(found):
            raise InputError(f"{place}: the column {term.key!r} is repeated; keep one")
        numeric += [each.name for each in found if term.is_number]
    for name in set(names) - set(vocabulary.unknown_names(names)):
        if names.count(name) > 1:
            raise InputError(f"{place}: the column {name!r} is repeated; give each its own name")
    vocabulary.refuse_typos(names, place, "column")
    for term in required:
        if not vocabulary.find(term, names):
            raise MissingColumnError(
                f"{place}: there is no column {term.key!r}; add it{vocabulary.how_to_choose(term)}"
            )

    def normalised() -> Iterator[tuple[int, dict[str, str]]]:
        rows, marks = _by_heading(records, header, delimiter, source), set[str]()
        while part := list(islice(rows, at_once)):
            normalise_numbers(part, numeric, delimiter, source, seen=marks)
            yield from part

    return TableStream(names, normalised(), notes)


def _by_heading(
    records: Iterable[tuple[int, list[str]]], header: list[str], delimiter: str, source: str
) -> Iterator[tuple[int, dict[str, str]]]:
    width = max(index for index, cell in enumerate(header, 1) if cell)
    for line, cells in records:
        if cells == header or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if any(cells[width:]):
            hint = f"put a cell that holds {delimiter!r} in double quotes"
            raise InputError(f"{source}:{line}: this row has more cells than the header; {hint}")
        yield line, {name: cell for name, cell in zip(header, cells, strict=False) if name and cell}


def records_of(
    lines: Iterable[str], delimiter: str, source: str, start: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with the number of its first line."""
    # The reader's strict mode would refuse a space after a closing quote, which is common. To notice a quote
    # that is never closed, we append a line with an end mark: such a quote takes the mark into its cell.
    end = "\ud800"  # No decoded file has a lone surrogate.
    csv.field_size_limit(MAX_BYTES)
    reader = csv.reader(chain(lines, ("\n", end)), delimiter=delimiter, skipinitialspace=True)
    line = start + 1
    with suppress(csv.Error):  # In a stream, such a cell may outgrow the limit first.
        for cells in reader:
            if cells == [end]:
                return
            if cells and cells[-1].endswith(end):
                break
            if any(cells := [cell.strip().strip("\ufeff\u200b") for cell in cells]):
                yield line, cells
            line = start + reader.line_num + 1
    raise InputError(f"{source}:{line}: a double quote is never closed")


def cells_of(line: str, delimiter: str) -> list[str]:
    """Those of one line near the top, to tell a file's layout by."""
    cells = csv.reader([line[:_MAX_HEADER_CHARACTERS]], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(cells, [])]


def delimiter_of(lines: Sequence[str]) -> str | None:
    """The one that the most lines have, if half of them do. A comma comes last, as it may be a decimal."""
    counts = {mark: sum(len(cells_of(line, mark)) > 1 for line in lines) for mark in "\t;,"}
    best = max(counts, key=counts.__getitem__)
    return best if 2 * counts[best] >= len(lines) else None


def _find_header(
    lines: list[str], source: str, vocabulary: Vocabulary, required: Sequence[Term]
) -> tuple[int, str]:
    """The index and delimiter of the first line that names the most of the required columns."""
    best, found = (0, 0), None
    for number, line in enumerate(lines):
        for delimiter in ",;\t":
            cells = cells_of(line, delimiter)[:_MAX_COLUMNS]
            if len(cells) == 1 and any(mark in cells[0] for mark in ",;\t"):
                continue  # `Date;Time` is no column called datetime.
            words = [cell for cell in cells if len(cell.strip("#% ")) > 1]
            if any(NUMBER_TO_CONVERT.fullmatch(cell.strip()) for cell in cells):
                cells = words  # `a,b,5` is a row of data.
            known = {term for term in vocabulary.terms if vocabulary.find(term, cells)}
            if not known >= set(required) and not vocabulary.present(words):
                continue  # One letter alone is more likely a name than a heading.
            if (score := (len(known & set(required)), len(known))) > best:
                best, found = score, (number, delimiter)
        if best[0] == len(required):
            break
    if found is None:
        example = ",".join(term.key for term in required)
        raise NoHeaderError(f"{source}:1: there is no header; start with a line such as {example}")
    return found
