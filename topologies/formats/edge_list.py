"""A link in each row. This decides whether a file is a CSV table or a plain list, and which line is a header.

The difficulty is that the short names of columns, such as `a`, `b`, `u` and `v`, are also common node names.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

from rqsafe.common.formulas import unescape_formula
from rqsafe.common.numerals import NUMERIC_CELL
from rqsafe.common.table import HEADER_WITHIN_LINES, NoHeaderError, Table, read_table
from rqsafe.common.terms import Vocabulary
from rqsafe.common.text import InputError
from rqsafe.topologies.meaning.attributes import BANDWIDTH, DELAY, LENGTH, SOURCE, TARGET
from rqsafe.topologies.meaning.listing import (
    MAX_LINKS,
    START_CHARACTERS,
    Listing,
    NetworkFile,
    Record,
    UnknownFormatError,
    check_size,
    listing_of_links,
)

from .plain_list import COMMENT_STARTS, read_plain_list

_SPARE_LINES = MAX_LINKS // 100  # Room for a title and comments in a file that is at the limit.


def read_edge_list(file: NetworkFile) -> Listing:
    text, source = file.text, file.source
    # Refuse a huge file before parsing it. The count is halved, since every other line may be empty.
    check_size(source, links=max(text.count("\n"), text.count("\r")) // 2 - _SPARE_LINES)
    # A capacity's name always helps to tell a header, but its column is checked only if it is to be read.
    columns = file.vocabulary.only(SOURCE, TARGET, DELAY, LENGTH, BANDWIDTH)
    read = file.vocabulary.only(*(term for term in columns.terms if term in file.vocabulary.terms))
    plain: Listing | None = None
    if not _has_table_header(text, columns):
        with suppress(InputError):
            plain = _read_plain(text, source, read)
    if plain and not _first_link_is_a_header(plain, columns):
        return plain
    try:
        table = read_table(text, source, read, required=(SOURCE, TARGET))
    except NoHeaderError:
        return plain or _read_plain(text, source, read)
    ends = [columns.matches(term, table.header)[0].name for term in (SOURCE, TARGET)]
    _refuse_doubtful_header(table, ends, file, columns)
    return _table_listing(table, ends, source, columns)


def _has_table_header(text: str, columns: Vocabulary) -> bool:
    """Whether a line near the top has no number, and names a column with more than one letter."""
    for line in text[:START_CHARACTERS].splitlines()[:HEADER_WITHIN_LINES]:
        cells = _cells(line)
        words = [cell for cell in cells if len(cell) > 1]
        if not line.startswith("#") and not _has_number(cells) and columns.present(words):
            return True
    return False


def _read_plain(text: str, source: str, columns: Vocabulary) -> Listing:
    """A plain list may name its columns above its first link, with spaces between, and often in a comment."""
    lines = [(n, line.strip()) for n, line in enumerate(text.splitlines(), 1) if line.strip(",; \t")]
    for index, (_, line) in enumerate(lines):
        cells = re.sub(r"\s++(?=[(\[])", "", line.lstrip("#% ")).split()  # `delay (us)` is one heading.
        if len(cells) > 1 and not _has_number(cells) and _names_the_ends(cells[:1], cells[1:2], columns):
            # A link between one-letter nodes, as in `a b` or `a b {}`, is no header.
            is_link = len(cells[0]) == 1 and (len(cells) == 2 or line.endswith("}"))
            if not is_link:
                return read_plain_list(lines[:index] + lines[index + 1 :], cells, source, columns)
        if not line.startswith(COMMENT_STARTS):
            break
    return read_plain_list(lines, [], source, columns)


def _first_link_is_a_header(listing: Listing, columns: Vocabulary) -> bool:
    """A first line such as `u,v` is a header if no other link has a node of either name."""
    first, *others = listing.links
    names_ends = _names_the_ends(first.ends, first.ends, columns)
    is_apart = all(set(first.ends).isdisjoint(link.ends) for link in others)
    return bool(names_ends and others and is_apart and not first.attributes)


def _refuse_doubtful_header(table: Table, ends: list[str], file: NetworkFile, columns: Vocabulary) -> None:
    """A header that names nothing but the two ends, one of them by a single letter, may be something else."""
    letters = {end for end in ends if len(end) == 1}
    if not letters or len(columns.present(table.header)) != len(ends):
        return
    if letters & {cells.get(end) for _, cells in table.rows for end in ends}:
        raise UnknownFormatError(f"{file.source}: {','.join(table.header)[:40]!r} may be a header or a link")
    if set(ends) <= {_cells(line)[0] for line in file.text[:START_CHARACTERS].splitlines()}:
        raise UnknownFormatError(f"{file.source}: this looks like a matrix, and not like a list of links")


def _table_listing(table: Table, ends: list[str], source: str, columns: Vocabulary) -> Listing:
    links = []
    for line, cells in table.rows:
        if not cells.keys() >= set(ends):
            raise InputError(f"{source}:{line}: a link needs a source and a target")
        links.append(
            Record(f"{source}:{line}", tuple(unescape_formula(cells.pop(end)) for end in ends), cells)
        )
    listing = listing_of_links(source, links)
    listing.notes += table.notes
    # Only columns of text are named here. `interpret` names the unused numbers, as it does for every format.
    numbers = {
        name for _, cells in table.rows for name, cell in cells.items() if NUMERIC_CELL.fullmatch(cell)
    }
    if texts := [name for name in columns.unknown_names(table.header) if name not in numbers]:
        listing.notes.append(f"these columns are not used: {', '.join(texts)}")
    return listing


def _names_the_ends(sources: Sequence[str], targets: Sequence[str], columns: Vocabulary) -> bool:
    return bool(columns.find(SOURCE, sources) and columns.find(TARGET, targets))


def _cells(line: str) -> list[str]:
    return [cell.strip(' "') for cell in re.split("[,;\t]", line)]


def _has_number(cells: list[str]) -> bool:
    return any(map(NUMERIC_CELL.fullmatch, cells))
