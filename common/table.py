"""CSV as people and spreadsheets save it, and cells that a spreadsheet will not take for formulas."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from .terms import Term, Vocabulary
from .text import MAX_BYTES, InputError
from .units import heading

HEADER_WITHIN_LINES = 50
_MAX_HEADER_CHARACTERS, _MAX_COLUMNS = 100_000, 1000
# A spreadsheet in another locale also starts a cell after a semicolon or a tab.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?='*+[ "]*+[=+\-@\t\r＝＋－＠])""")
_GUARDED = re.compile(r"""(?:^|(?<=[;\t\r\n]))'(?='*+[ "]*+[=+\-@\t\r＝＋－＠])""")
_GROUPING = re.compile(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))")
# A number and its unit. A date such as 1.3.2024 is none.
_NUMBER = re.compile(r"(?!\d\d?\.\d\d?\.\d)([+-]?[\d.,]++(?:[eE][+-]?\d++)?)(\s*+[^\W\d_]*+)")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?\d{1,3}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?\d{1,3}(\.\d{3})+(,\d*)?"),
}


Rows = list[tuple[int, dict[str, str]]]  # Each line's number, and its cells that are not empty, by heading.


class Table(NamedTuple):
    header: list[str]
    rows: Rows
    notes: list[str]


class NoHeaderError(InputError):
    """No line names a column that we know."""


def guard(text: str) -> str:
    """An apostrophe makes a spreadsheet show what follows as text."""
    return _FORMULA.sub("'", text)


def unguard(text: str) -> str:
    return _GUARDED.sub("", text) if "'" in text else text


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
    for name in set(names) - set(vocabulary.strangers(names)):
        if names.count(name) > 1:
            raise InputError(f"{place}: the column {name!r} is repeated; give each its own name")
    vocabulary.refuse_typos(names, place, "column")
    for term in required:
        if not vocabulary.find(term, names):
            raise InputError(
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
    settle_numbers(rows, numeric, delimiter, source)
    return Table(names, rows, notes)


def _records(
    lines: Iterator[str], delimiter: str, source: str, start: int
) -> Iterator[tuple[int, list[str]]]:
    # Not strict, since a space after a closing quote is common. An open quote shows by the mark it swallows.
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
    """The first line with the most of the required columns. What stands above it is a title."""
    best, found = (0, 0), None
    for number, line in enumerate(lines):
        for delimiter in ",;\t":
            cells = next(
                csv.reader([line[:_MAX_HEADER_CHARACTERS]], delimiter=delimiter, skipinitialspace=True), []
            )
            cells = cells[:_MAX_COLUMNS]
            words = [cell for cell in cells if len(cell.strip("#% ")) > 1]
            if any(_NUMBER.fullmatch(cell.strip()) for cell in cells):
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


def settle_numbers(rows: Rows, numeric: Sequence[str], delimiter: str, source: str) -> None:
    """1,234 may be either of two numbers. The file's other numbers tell which, or else its delimiter."""
    numbers = []
    for line, cells in rows:
        for name in numeric:
            if (text := cells.get(name)) and not text.isdecimal():
                text = _GROUPING.sub("", text).replace("\N{MINUS SIGN}", "-")
                if match := _NUMBER.fullmatch(text):
                    numbers.append((line, cells, name, match[1], match[2]))
    marks = {_decimal_mark(text) for *_, text, _ in numbers if not _EITHER_WAY.fullmatch(text)} - {""}
    decimal = marks.pop() if len(marks) == 1 else "" if marks else "," if delimiter == ";" else "."
    for line, cells, name, text, unit in numbers:
        mark = _decimal_mark(text)
        if _EITHER_WAY.fullmatch(text) and mark != decimal:
            whole, fraction = text.split(mark)
            fix = f"write {whole}{fraction} or {whole}.{fraction}0"
            raise InputError(f"{source}:{line}: {name}: {text} can be read in two ways; {fix}")
        if mark and _GROUPED[mark].fullmatch(text):
            text = text.replace("," if mark == "." else ".", "")
        cells[name] = (text.replace(",", ".") if text.count(",") == 1 else text) + unit


def _decimal_mark(text: str) -> str:
    last = text[max(text.rfind("."), text.rfind(","))]
    if last not in ".,":
        return ""
    return last if text.count(last) == 1 else ".,".replace(last, "")
