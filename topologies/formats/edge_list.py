"""A table with one link in each row: CSV with a header, or else a plain list."""

import re
from contextlib import suppress

from rqsafe.common.table import HEADER_WITHIN_LINES, NoHeaderError, read_table, unguard
from rqsafe.common.terms import Vocabulary
from rqsafe.common.text import InputError
from rqsafe.topologies.meaning.attributes import CAPACITY, DELAY, LENGTH, SOURCE, TARGET
from rqsafe.topologies.meaning.listing import (
    MAX_LINKS,
    Listing,
    Record,
    check_size,
    listing_of_links,
    unknown_form,
)

from .plain_list import is_number, read_plain_list

_TOP = 2**16


def read_edge_list(text: str, source: str, vocabulary: Vocabulary) -> Listing:
    # Twice the limit, since every other line may be empty.
    check_size(source, links=max(text.count("\n"), text.count("\r")) // 2 - MAX_LINKS // 100)
    columns = vocabulary.only(SOURCE, TARGET, DELAY, LENGTH, CAPACITY)
    plain: Listing | None = None
    if not _has_headings(text, columns):
        with suppress(InputError):
            plain = read_plain_list(text, source, columns)
    if plain and not _begins_with_letters(plain, columns):
        return plain
    try:
        table = read_table(text, source, columns, required=(SOURCE, TARGET))
    except NoHeaderError:
        return plain or read_plain_list(text, source, columns)
    ends = [columns.matches(term, table.header)[0].name for term in (SOURCE, TARGET)]
    nodes = {cells.get(end) for _, cells in table.rows for end in ends}
    if len(columns.present(table.header)) == len(ends) and (letters := {e for e in ends if len(e) == 1}):
        if letters & nodes:
            raise unknown_form(f"{source}: {','.join(table.header)[:40]!r} may be a header or a link")
        if set(ends) <= {_cells(line)[0] for line in text[:_TOP].splitlines()}:
            raise unknown_form(f"{source}: this looks like a matrix, and not like a list of links")
    links = []
    for line, cells in table.rows:
        if not cells.keys() >= set(ends):
            raise InputError(f"{source}:{line}: a link needs a source and a target")
        links.append(Record(f"{source}:{line}", tuple(unguard(cells.pop(end)) for end in ends), cells))
    listing = listing_of_links(source, links)
    listing.notes += table.notes
    # Unused numbers are named later, as in every format.
    numbers = {name for _, cells in table.rows for name, cell in cells.items() if is_number(cell)}
    if texts := [name for name in columns.strangers(table.header) if name not in numbers]:
        listing.notes.append(f"these columns are not used: {', '.join(texts)}")
    return listing


def _cells(line: str) -> list[str]:
    return [cell.strip(' "') for cell in re.split("[,;\t]", line)]


def _has_headings(text: str, columns: Vocabulary) -> bool:
    """A line near the top that names a column in a word. One letter, as in `a,b`, may be a node."""
    for line in text[:_TOP].splitlines()[:HEADER_WITHIN_LINES]:
        cells = _cells(line)
        words = [cell for cell in cells if len(cell) > 1]
        if not line.startswith("#") and not any(map(is_number, cells)) and columns.present(words):
            return True
    return False


def _begins_with_letters(listing: Listing, columns: Vocabulary) -> bool:
    """Whether its first link is a header such as `u,v`, whose letters are no nodes of the other links."""
    first, *others = listing.links
    is_named = columns.find(SOURCE, first.ends) and columns.find(TARGET, first.ends)
    is_apart = all(set(first.ends).isdisjoint(link.ends) for link in others)
    return bool(is_named and others and is_apart and not first.attributes)
