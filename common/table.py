"""Read CSV as people and spreadsheets save it: with any delimiter, empty rows, or a title on top."""

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from .numerals import NUMBER_TO_CONVERT, Rows, normalise_numbers
from .terms import Term, Vocabulary
from .text import MAX_BYTES, InputError
from .units import heading

HEADER_WITHIN_LINES = 50
# The search for the header looks at no more of a line than this, so that a huge line cannot stall it.
_MAX_HEADER_CHARACTERS, _MAX_COLUMNS = 100_000, 1000


class Table(NamedTuple):
    header: list[str]
    rows: Rows
    notes: list[str]


class MissingColumnError(InputError):
    """The header lacks a required column."""


class NoHeaderError(MissingColumnError):
    """No line names a column that we know."""


def read_table(text: str, source: str, vocabulary: Vocabulary, *, required: Sequence[Term]) -> Table:
    """The cells of numeric terms come back with a decimal point."""
    lines = io.StringIO(text, newline="")
    top = list(islice(lines, HEADER_WITHIN_LINES))
    start, delimiter = _find_header(top, source, vocabulary, required)
    titles = [
        line.strip() for line in top[:start] if line.strip(',;"\t \r\n') and not line.startswith("sep=")
    ]
    notes = (
        [f"{len(titles)} lines above the header are not read, from {titles[0][:40]!r} on"] if titles else []
    )
    lines.seek(0)
    csv.field_size_limit(MAX_BYTES)
    records = _records(islice(lines, start, None), delimiter, source, start)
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

    width = max(index for index, cell in enumerate(header, 1) if cell)
    rows = []
    for line, cells in records:
        if cells == header or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if any(cells[width:]):
            hint = f"put a cell that holds {delimiter!r} in double quotes"
            raise InputError(f"{source}:{line}: this row has more cells than the header; {hint}")
        rows.append((line, {name: cell for name, cell in zip(header, cells, strict=False) if name and cell}))
    normalise_numbers(rows, numeric, delimiter, source)
    return Table(names, rows, notes)


def _records(
    lines: Iterator[str], delimiter: str, source: str, start: int
) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with the number of its first line."""
    # The reader's strict mode would refuse a space after a closing quote, which is common. To notice a quote
    # that is never closed, we append a line with an end mark: such a quote takes the mark into its cell.
    end = "\ud800"  # No decoded file has a lone surrogate.
    reader = csv.reader((*lines, "\n", end), delimiter=delimiter, skipinitialspace=True)
    line = start + 1
    for cells in reader:
        if cells == [end]:
            return
        if cells and cells[-1].endswith(end):
            raise InputError(f"{source}:{line}: a double quote is never closed")
        if any(cells := [cell.strip().strip("\ufeff\u200b") for cell in cells]):
            yield line, cells
        line = start + reader.line_num + 1


def _find_header(
    lines: list[str], source: str, vocabulary: Vocabulary, required: Sequence[Term]
) -> tuple[int, str]:
    """The index and delimiter of the first line that names the most of the required columns."""
    best, found = (0, 0), None
    for number, line in enumerate(lines):
        for delimiter in ",;\t":
            cells = next(
                csv.reader([line[:_MAX_HEADER_CHARACTERS]], delimiter=delimiter, skipinitialspace=True), []
            )
            cells = cells[:_MAX_COLUMNS]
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
