"""Numbers as people write them: with a decimal point or comma, in groups of digits, and before a unit."""

import re
from collections.abc import Sequence

from .text import InputError

Rows = list[tuple[int, dict[str, str]]]  # Each line's number, and its cells that are not empty, by heading.

_DECIMAL = r"\d++\.?\d*+|\.\d++"
_LETTER = r"[^\W\d_]"


def _number_pattern(digits: str, unit: str = rf"\s*+{_LETTER}*+(?:/s)?") -> re.Pattern[str]:
    """A sign, the digits and an exponent are the first group. The unit, which may be empty, is the second."""
    return re.compile(rf"([+-]?(?:{digits})(?:[eE][+-]?\d++)?)({unit})")


# A number as a program writes it, with no unit.
PLAIN_NUMBER = _number_pattern(_DECIMAL, unit="")
# The next three take a unit. They differ on purpose, because each answers another question.
# Should this cell of a table be converted? `,5` and `1.234,5 km` should, but the date `1.3.2024` must not.
NUMBER_TO_CONVERT = re.compile(r"(?!\d\d?\.\d\d?\.\d)" + _number_pattern(r"[\d.,]++").pattern)
# Is this cell of an edge list data, and not a heading? A date is data too.
NUMERIC_CELL = _number_pattern(r"\d[\d.,]*+|\.\d++")
# Is this attribute worth naming as an unused number? `10 Gbit/s` is, but the address `10.0.0.1` is not.
NUMERIC_ATTRIBUTE = _number_pattern(_DECIMAL, unit=rf"\s*+{_LETTER}{{0,12}}+(?:/s)?")

_GROUP_SPACE = re.compile(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))")  # As in 1 000 or 1'000.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is about one, or over a thousand.
# By decimal mark: a number whose thousands are separated by the other mark.
_GROUPED = {
    ".": re.compile(r"[+-]?\d{1,3}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?\d{1,3}(\.\d{3})+(,\d*)?"),
}


def normalise_numbers(
    rows: Rows,
    numeric: Sequence[str],
    delimiter: str,
    source: str,
    *,
    rates: bool = True,
    seen: set[str] | None = None,
) -> None:
    """Rewrite the cells of the `numeric` columns in place, with a decimal point and without groups.

    The file's unambiguous numbers tell which mark is the decimal one. If it has none, its delimiter does.
    A number such as 1,234 is refused unless its mark is that decimal mark. Without `rates`, cells such as
    `1,000 Mbit/s` are passed over. `seen` carries the decimal marks from one part of a file to the next.
    """
    numbers = []
    for line, cells in rows:
        for name in numeric:
            if (text := cells.get(name)) and not text.isdecimal() and (rates or text[-2:] != "/s"):
                text = _GROUP_SPACE.sub("", text).replace("\N{MINUS SIGN}", "-")
                if match := NUMBER_TO_CONVERT.fullmatch(text):
                    numbers.append((line, cells, name, match[1], match[2]))
    marks = {_decimal_mark(text) for *_, text, _ in numbers if not _AMBIGUOUS.fullmatch(text)} - {""}
    if seen is not None:
        seen |= marks
        marks = seen
    if not marks:
        marks = {"," if delimiter == ";" else "."}
    for line, cells, name, text, unit in numbers:
        mark = _decimal_mark(text)
        if _AMBIGUOUS.fullmatch(text) and marks != {mark}:
            whole, fraction = text.split(mark)
            fix = f"write {whole}{fraction} or {whole}.{fraction}0"
            raise InputError(f"{source}:{line}: {name}: {text} can be read in two ways; {fix}")
        if mark and _GROUPED[mark].fullmatch(text):
            text = text.replace("," if mark == "." else ".", "")
        cells[name] = (text.replace(",", ".") if text.count(",") == 1 else text) + unit


def _decimal_mark(text: str) -> str:
    """The last mark, or the other one if the last is repeated, as in 1.234.567. Empty if there is none."""
    last = text[max(text.rfind("."), text.rfind(","))]
    if last not in ".,":
        return ""
    return last if text.count(last) == 1 else ".,".replace(last, "")
