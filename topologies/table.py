"""CSV as people and spreadsheets save it, and cells that a spreadsheet will not take for formulas."""

import csv
import difflib
import io
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from .text import MAX_BYTES, InputError

_HEADER_WITHIN_LINES = 50
_MAX_HEADER_CHARACTERS = 100_000
# A spreadsheet in another locale also starts a cell after a semicolon or a tab.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?='*+[ "]*+[=+\-@\t\r＝＋－＠])""")
_GUARDED = re.compile(r"""(?:^|(?<=[;\t\r\n]))'(?='*+[ "]*+[=+\-@\t\r＝＋－＠])""")
_GROUPING = re.compile(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?\d{1,3}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?\d{1,3}(\.\d{3})+(,\d*)?"),
}


class Table(NamedTuple):
    rows: list[tuple[int, dict[str, str]]]  # Each line's number, and its cells that are not empty.
    ignored: list[str]  # The headings that mean nothing to us.


def guard(text: str) -> str:
    """An apostrophe makes a spreadsheet show what follows as text."""
    return _FORMULA.sub("'", text)


def unguard(text: str) -> str:
    return _GUARDED.sub("", text) if "'" in text else text


def heading(text: str) -> str:
    """`Budget (ms)` and `budget_ms` are one heading."""
    return re.sub(r"[\W_]+", "", text.casefold())


def read_table(
    text: str,
    source: str,
    columns: Mapping[str, Sequence[str]],
    *,
    required: Sequence[str],
    numeric: Collection[str],
) -> Table:
    """`columns` gives each column's other names. Numeric cells come back with a decimal point."""
    names = {heading(name): column for column, others in columns.items() for name in (column, *others)}
    lines = io.StringIO(text, newline="")
    start, delimiter = _find_header(list(islice(lines, _HEADER_WITHIN_LINES)), source, names, required)
    lines.seek(0)
    csv.field_size_limit(MAX_BYTES)
    records = _records(islice(lines, start, None), delimiter, source, start)
    header_line, header = next(records)
    meanings = [names.get(heading(cell)) for cell in header]
    ignored = [cell for cell, meaning in zip(header, meanings, strict=True) if cell and not meaning]
    for column in columns:
        if meanings.count(column) > 1:
            raise InputError(f"{source}:{header_line}: the column {column!r} is repeated; keep one")
    unused = {name: column for name, column in names.items() if column not in meanings}
    for cell in ignored:
        if close := difflib.get_close_matches(heading(cell)[:100], unused, n=1, cutoff=0.75):
            hint = f"did you mean {unused[close[0]]!r}? If not, rename or remove it"
            raise InputError(f"{source}:{header_line}: unknown column {cell!r}; {hint}")
    for column in required:
        if column not in meanings:
            raise InputError(f"{source}:{header_line}: there is no column {column!r}; add it")

    width = max(index for index, cell in enumerate(header, 1) if cell)
    rows = []
    for line, cells in records:
        if cells == header or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if any(cells[width:]):
            hint = f"put a cell that holds {delimiter!r} in double quotes"
            raise InputError(f"{source}:{line}: this row has more cells than the header; {hint}")
        rows.append(
            (line, {name: cell for name, cell in zip(meanings, cells, strict=False) if name and cell})
        )
    _settle_numbers(rows, [name for name in meanings if name and name in numeric], delimiter, source)
    return Table(rows, ignored)


def _records(
    lines: Iterator[str], delimiter: str, source: str, start: int
) -> Iterator[tuple[int, list[str]]]:
    # Not strict, since a space after a closing quote is common. An open quote shows by the mark it swallows.
    end = "\0"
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
    lines: list[str], source: str, names: Mapping[str, str], required: Sequence[str]
) -> tuple[int, str]:
    """The first line with the most of the required columns. What stands above it is a title."""
    best, found = (0, 0), None
    for number, line in enumerate(lines):
        for delimiter in ",;\t":
            cells = next(
                csv.reader([line[:_MAX_HEADER_CHARACTERS]], delimiter=delimiter, skipinitialspace=True), []
            )
            known = {names.get(heading(cell)) for cell in cells} - {None}
            if (score := (len(known & set(required)), len(known))) > best:
                best, found = score, (number, delimiter)
        if best[0] == len(required):
            break
    if found is None:
        raise InputError(f"{source}:1: there is no header; start with a line such as {','.join(required)}")
    return found


def _settle_numbers(
    rows: list[tuple[int, dict[str, str]]], numeric: Sequence[str], delimiter: str, source: str
) -> None:
    """1,234 may be either of two numbers. The file's other numbers tell which, or else its delimiter."""
    marks = set()
    for _, cells in rows:
        for name in numeric:
            if (text := cells.get(name)) and not text.isdecimal():
                cells[name] = text = _GROUPING.sub("", text).replace("\N{MINUS SIGN}", "-")
                if not _EITHER_WAY.fullmatch(text):
                    marks.add(_decimal_mark(text))
    marks.discard("")
    decimal = marks.pop() if len(marks) == 1 else "" if marks else "," if delimiter == ";" else "."
    for line, cells in rows:
        for name in numeric:
            if not (text := cells.get(name)) or text.isdecimal():
                continue
            mark = _decimal_mark(text)
            if _EITHER_WAY.fullmatch(text) and mark != decimal:
                whole, fraction = text.split(mark)
                fix = f"write {whole}{fraction} or {whole}.{fraction}0"
                raise InputError(f"{source}:{line}: {name}: {text} can be read in two ways; {fix}")
            if mark and _GROUPED[mark].fullmatch(text):
                text = text.replace("," if mark == "." else ".", "")
            cells[name] = text.replace(",", ".") if text.count(",") == 1 else text


def _decimal_mark(text: str) -> str:
    last = text[max(text.rfind("."), text.rfind(","))]
    if last not in ".,":
        return ""
    return last if text.count(last) == 1 else ".,".replace(last, "")
