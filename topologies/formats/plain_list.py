"""An edge list without a CSV header, as NetworkX, SNAP and Rocketfuel write it: `a b 2.5`."""

import ast
import csv
import re
import sys
from pathlib import Path
from typing import Any

from rqsafe.common.numerals import NUMERIC_CELL, normalise_numbers
from rqsafe.common.terms import Vocabulary
from rqsafe.common.text import InputError
from rqsafe.common.units import DELAY as DELAY_UNITS
from rqsafe.common.units import LENGTH as LENGTH_UNITS
from rqsafe.common.units import RATE
from rqsafe.topologies.meaning.attributes import BANDWIDTH, DELAY, LENGTH
from rqsafe.topologies.meaning.listing import (
    Listing,
    Record,
    UnknownFormatError,
    check_size,
    flatten,
    listing_of_links,
)

COMMENT_STARTS = ("#", "%", "sep=")

_SEPARATORS = ("\t", ";", ",", " ")
_LONGEST_DICTIONARY = 10_000  # In characters. Python's parser can run out of memory on much longer ones.

_Lines = list[tuple[int, list[str]]]  # Each line's number, and its cells.


def read_plain_list(
    lines: list[tuple[int, str]], header: list[str], source: str, vocabulary: Vocabulary
) -> Listing:
    """`lines` are numbered and not empty. `header` has the names of the columns, if the file gives them."""
    named = [len(line.split()) == 2 and line.startswith("# ") for _, line in lines]
    if named[:2] == [True, False] and any(named[2:]) and all(len(line.split()) <= 2 for _, line in lines):
        raise UnknownFormatError(f"{source}: this looks like LGL, with each node's neighbours under its name")
    lines = [(n, line) for n, line in lines if not line.startswith(COMMENT_STARTS)]
    check_size(source, links=len(lines))
    if lines and all(line.endswith("}") for _, line in lines):
        return listing_of_links(source, [_with_dictionary(f"{source}:{n}", line) for n, line in lines])
    reads_rates = BANDWIDTH in vocabulary.terms
    # Under a header, a rate's unit may be a column of its own.
    has_header = bool(header[2:])
    most_cells = len(header) if reads_rates else sys.maxsize
    separator, split = _split(lines, source, has_header, most_cells if has_header else 0)
    width = len(split[0][1])
    names = [*header[2:], *(f"column {number}" for number in range(max(2, len(header)) + 1, width + 1))]
    rows = [(number, dict(zip(names, cells[2:], strict=False))) for number, cells in split]
    rates = [name for name in names if _is_a_rate(rows[0][1].get(name, ""))]
    normalise_numbers(rows, names, separator, source, rates=reads_rates)
    notes = [] if header or names else ["it has no header, so each line is taken for the two ends of a link"]
    if not has_header and rates and reads_rates and not vocabulary.has_choice(BANDWIDTH):
        rows = [(number, {"bandwidth": cells.pop(rates[0])} | cells) for number, cells in rows]
        notes.append(f"its {rates[0]} holds bit rates, and is taken as each link's bandwidth")
    is_taken = names and (names[0] in rates or vocabulary.find(BANDWIDTH, names[:1]))
    if not has_header and names and not is_taken and not vocabulary.has_choice(DELAY, LENGTH):
        third, note = _third_column(Path(source).name.lower(), split[0][1][2])
        rows = [(number, {third: cells.pop(names[0])} | cells) for number, cells in rows]
        notes.append(note)
    links = [
        Record(f"{source}:{number}", tuple(cells[:2]), values)
        for (number, cells), (_, values) in zip(split, rows, strict=True)
    ]
    listing = listing_of_links(source, links)
    listing.notes[:0] = notes
    if "latencies" in source and source.endswith(".intra"):  # Rocketfuel's file, which is known to be in ms.
        listing.graph["delay_unit"] = "ms"
    return listing


def _third_column(file_name: str, first: str) -> tuple[str, str]:
    """The name for a third column that has none, judged by its `first` cell, and a note that says so."""
    if "weights" in file_name and file_name.endswith(".intra"):
        return "weight", "the third column is a routing weight; Rocketfuel's latencies.intra has the delays"
    meaning = "length" if LENGTH_UNITS.find(re.sub(r"[\W\d]", "", first)) else "delay"
    fix = "if it is not, set topology.attributes.delay to none or to another, as in 'column 4'"
    return meaning, f"its third column has no name, and is taken as each link's {meaning}; {fix}"


def _split(
    lines: list[tuple[int, str]], source: str, has_header: bool, most_cells: int
) -> tuple[str, _Lines]:
    """The separator that splits every line into two names and the most numbers, and the split lines.

    On a line with more than `most_cells`, a rate's unit is joined to the number before it.
    """
    best: tuple[str, _Lines] | None = None
    furthest = 0  # How many lines the best separator could split. If all fail, the next line is blamed.
    for separator in " " if has_header else _SEPARATORS:
        split: _Lines = []
        for number, line in lines:
            cells = _cells(line, separator)
            if separator == " " and len(cells) > max(3, most_cells):
                cells = _with_rates_joined(cells)
            is_link = (
                len(cells) > 1
                and all(map(_is_name, cells[:2]))
                and (has_header or all(map(NUMERIC_CELL.fullmatch, cells[2:])))
            )
            if not is_link or (split and len(cells) != len(split[0][1])):
                break
            split.append((number, cells))
        furthest = max(furthest, len(split))
        if split and len(split) == len(lines) and (best is None or len(split[0][1]) > len(best[1][0][1])):
            best = separator, split
    if not lines:
        raise UnknownFormatError(f"{source}: it lists no link")
    if best is None:
        number, line = lines[furthest]
        what = "no link like those before it" if furthest else "no header and no link"
        raise UnknownFormatError(f"{source}:{number}: {line[:40]!r} is {what}")
    if _is_a_matrix(best[1]):
        raise UnknownFormatError(f"{source}: this looks like a matrix, and not like a list of links")
    return best


def _cells(line: str, separator: str) -> list[str]:
    line = re.split(r"\s#", line, maxsplit=1)[0]
    if separator == " ":
        line = " ".join(line.split())
    try:
        cells = [
            each.strip() for each in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    joined = cells[:3]
    for cell in cells[3:]:  # A space may stand between a number and its unit.
        if separator == " " and (DELAY_UNITS.find(cell) or LENGTH_UNITS.find(cell)):
            joined[-1] += cell
        else:
            joined.append(cell)
    return joined


def _with_rates_joined(cells: list[str]) -> list[str]:
    joined = cells[:3]
    for cell in cells[3:]:
        if cell[-1:].isalpha() and joined[-1][-1:].isdigit() and RATE.find(cell):
            joined[-1] += cell
        else:
            joined.append(cell)
    return joined


def _is_a_rate(cell: str) -> bool:
    """Whether it has a unit such as Mbps. A single letter, as in 10M, may be a length's."""
    match = NUMERIC_CELL.fullmatch(cell)
    return bool(match and len(match[2].strip()) > 1 and RATE.find(match[2]))


def _is_name(cell: str) -> bool:
    return bool(cell) and not cell.startswith("{")


def _is_a_matrix(split: _Lines) -> bool:
    """Whether the cells are a square of numbers with 0 on its diagonal, as a matrix of distances is."""
    return len(split) == len(split[0][1]) > 2 and all(
        NUMERIC_CELL.fullmatch(cells[0])
        and NUMERIC_CELL.fullmatch(cells[1])
        and not cells[index].strip("0.,")
        for index, (_, cells) in enumerate(split)
    )


def _with_dictionary(place: str, line: str) -> Record:
    """NetworkX writes `a b {'weight': 3}`."""
    ends, brace, rest = line.partition("{")
    rest = re.sub(r"np\.\w++\(([^()]*+)\)", r"\1", rest)  # NumPy 2 writes np.float64(2.5).
    try:
        values: Any = ast.literal_eval(brace + rest) if len(rest) < _LONGEST_DICTIONARY else None
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        values = None
    names = tuple(re.findall(r"\([^()]*+\)|[^\s,;]++", ends))  # A grid's nodes are pairs.
    if len(names) != 2 or not isinstance(values, dict):
        raise InputError(f"{place}: a link with attributes looks like: a b {{'delay_ms': 2.5}}")
    return Record(place, names, flatten(values))
