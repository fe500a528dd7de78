"""Files of traffic matrices: SNDlib's, a table with a row for each demand, and a square of numbers."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, islice
from pathlib import Path

from rqsafe.common.numerals import NUMERIC_CELL, Rows, normalise_numbers
from rqsafe.common.table import (
    HEADER_WITHIN_LINES,
    MissingColumnError,
    delimiter_of,
    records_of,
    stream_table,
)
from rqsafe.common.terms import Term, Vocabulary
from rqsafe.common.text import InputError, TextStream, examples
from rqsafe.topologies.meaning.attributes import SOURCE, TARGET, VOLUME, network_vocabulary
from rqsafe.topologies.meaning.listing import Listing, NetworkFile, Record

from .sndlib import read_sndlib_native, read_sndlib_xml
from .xml_tree import parse_xml

# One letter is too often the name of a node, in the first row of a square.
_SOURCE, _TARGET = (
    Term(term.key, (*(name for name in term.names if len(name) > 1), *more), has_typos=False)
    for term, more in ((SOURCE, ("origin", "ingress")), (TARGET, ("egress", "sink")))
)
_VOLUME = Term(
    VOLUME.key,
    ("demand", "demandValue", "traffic", "value", "rate", "weight"),
    is_number=True,
    has_typos=False,
)
_MATRIX = Term(
    "matrix",
    ("time", "timestamp", "time_ms", "time_s", "step", "slot", "interval", "hour", "date"),
    has_typos=False,
)
_NO_DEMAND = ("", "-")


def read_matrices(path: Path, nodes: Sequence[str]) -> Iterator[Listing]:
    """A listing for each matrix, with its demands. `nodes` are the network's, for a square without names."""
    stream, source = TextStream(path, nodes), str(path)
    top = list(islice(stream, HEADER_WITHIN_LINES))
    start = NetworkFile("".join(top), source, network_vocabulary())
    if not start.start:
        raise InputError(f"{source} is empty")
    listings: Iterable[Listing]
    if start.starts_with("<") or start.contains(r"(?im)^\?SNDlib|^\s*+(?:NODES|DEMANDS|META)\s*+\("):
        listings = [_sndlib(NetworkFile(stream.whole(), source, start.vocabulary))]
    else:
        listings = _from_table(stream, top, nodes)
    for listing in listings:
        listing.notes += [note.removeprefix(f"{source} ") for note in stream.notes]
        yield listing


def _sndlib(file: NetworkFile) -> Listing:
    if not file.starts_with("<"):
        listing = read_sndlib_native(file, required=("DEMANDS",))
    elif (root := parse_xml(file.text, file.source)).tag == "network" and root.all("demands"):
        listing = read_sndlib_xml(root, file)
    else:
        raise InputError(f"{root.place}: SNDlib's matrix is a <network> that has <demands>, and this is none")
    listing.notes.clear()  # They are about its links.
    return listing


def _from_table(stream: TextStream, top: list[str], nodes: Sequence[str]) -> Iterator[Listing]:
    source = str(stream.path)
    delimiter = delimiter_of([line for line in top if line.strip() and not line.startswith(("#", "sep="))])

    def lines() -> Iterator[str]:
        return (line if delimiter or line[:1] == "#" else "\t".join(line.split()) + "\n" for line in stream)

    terms = [_SOURCE, _TARGET, _VOLUME, _MATRIX]
    try:
        header = stream_table(lines(), source, Vocabulary(terms), [_SOURCE, _TARGET]).header
    except MissingColumnError:
        return _from_cells(records_of(lines(), delimiter or "\t", source), delimiter or "\t", source, nodes)
    others = Vocabulary(terms).unknown_names(header)
    if not Vocabulary(terms).find(_VOLUME, header):
        if len(others) != 1:
            raise InputError(f"{source} has {examples(header, 12)}; call the column of the volumes 'volume'")
        terms[2] = Term(others.pop(), is_number=True)
    vocabulary = Vocabulary(terms)
    table = stream_table(lines(), source, vocabulary, [_SOURCE, _TARGET])
    names = [found.name if (found := vocabulary.find(term, header)) else "" for term in terms]
    notes = [*table.notes, *([f"these columns are not used: {examples(others, 8)}"] if others else [])]
    return _by_label(table.rows, names, source, notes)


def _by_label(
    rows: Iterable[tuple[int, dict[str, str]]], names: Sequence[str], source: str, notes: list[str]
) -> Iterator[Listing]:
    """`names` are the columns of the source, the target, the volume, and the label of the matrix."""
    *ends, volume, column = names
    seen = set()
    for label, group in groupby(rows, lambda row: row[1].get(column)):
        demands = []
        for line, cells in group:
            if not cells.keys() >= {*ends, volume}:
                raise InputError(f"{source}:{line}: a demand needs a source, a target and a volume")
            demands.append(
                Record(f"{source}:{line}", tuple(cells[end] for end in ends), {VOLUME.key: cells[volume]})
            )
        if label in seen:
            raise InputError(
                f"{demands[0].place}: the rows of {column} {label} are apart; sort the file by {column!r}"
            )
        seen.add(label)
        yield Listing(source, demands=demands, notes=list(notes))


def _from_cells(
    records: Iterator[tuple[int, list[str]]], delimiter: str, source: str, nodes: Sequence[str]
) -> Iterator[Listing]:
    """A table without a header that we know. A line with one cell is a title or a comment."""
    rows: Iterator[tuple[int, list[str]]] = (
        (line, cells) for line, cells in records if any(cells[1:]) and not cells[0].startswith("# ")
    )
    top = list(islice(rows, 2))
    rows, first = chain(top, rows), _trimmed(top[0][1]) if top else []
    if not top:
        raise InputError(f"{source} has no matrix; write rows such as 'source,target,volume', or a square")

    def listing(entries: Iterable[tuple[int, str, str, str]], *notes: str) -> Listing:
        kept = [entry for entry in entries if entry[3] not in _NO_DEMAND]
        volumes: Rows = [(line, {VOLUME.key: volume}) for line, _, _, volume in kept]
        normalise_numbers(volumes, [VOLUME.key], delimiter, source)
        demands = [
            Record(f"{source}:{line}", (a, b), cells)
            for (line, a, b, _), (_, cells) in zip(kept, volumes, strict=True)
        ]
        return Listing(source, demands=demands, notes=list(notes))

    in_order = f"it names no nodes, so they are taken in the network's order: {examples(nodes)}"
    size, is_bare = len(nodes), all(_is_number(cell) for cell in first)
    if is_bare and len(first) == size**2:
        pairs = [(a, b) for a in nodes for b in nodes]
        for line, cells in rows:
            _require_width(cells, size**2, f"{source}:{line}")
            entries = ((line, *pair, cell) for pair, cell in zip(pairs, cells, strict=False))
            yield listing(entries, in_order, "each line is taken for a whole matrix, row after row")
        return
    table = list(rows)
    texts = [at for at, cell in enumerate(table[-1][1]) if cell and not _is_number(cell)]
    if len(texts) == 1 and (at := texts[0]) and not any(top[0][1][at : at + 1]):  # The names are not first.
        table = [(line, [*cells[at : at + 1], *cells[:at], *cells[at + 1 :]]) for line, cells in table]
        first = _trimmed(table[0][1])
    if is_bare and len(first) == size == len(table):
        yield listing(_square(table, nodes, source, has_labels=False), in_order)
    elif len(first) == 3 and first[0] and _is_number(first[2]) and not _has_labels(first[1:], table[1:]):
        for line, cells in table:
            _require_width(cells, 3, f"{source}:{line}")
        yield listing(
            ((line, a, b, volume) for line, (a, b, volume, *_) in table),
            "it has no header, so its columns are taken as source, target and volume",
        )
    elif _has_labels(first, table[1:]):  # The header has no corner.
        yield listing(_square(table[1:], first, source, has_labels=True))
    elif table[1:] and (not first[0] or not _is_number(table[1][1][0]) or _has_labels(first[1:], table[1:])):
        yield listing(_square(table[1:], first[1:], source, has_labels=True))
    elif len(first) == len(table) - 1:
        yield listing(_square(table[1:], first, source, has_labels=False))
    else:
        raise InputError(
            f"{source}: {len(table):,} rows of {len(first):,} cells are no matrix of {size:,} nodes; "
            "name the nodes in the first row and column, or write the columns source, target and volume"
        )


def _square(
    rows: Sequence[tuple[int, list[str]]], targets: Sequence[str], source: str, *, has_labels: bool
) -> Iterator[tuple[int, str, str, str]]:
    """A row is a source, and a column a target."""
    for index, (line, cells) in enumerate(rows):
        name, *volumes = cells if has_labels else (targets[index], *cells)
        _require_width(volumes, len(targets), f"{source}:{line}")
        yield from ((line, name, target, volume) for target, volume in zip(targets, volumes, strict=False))


def _has_labels(names: Sequence[str], rows: Sequence[tuple[int, list[str]]]) -> bool:
    return sorted(names) == sorted(cells[0] for _, cells in rows) and any(
        len(_trimmed(cells)) > len(names) for _, cells in rows
    )


def _require_width(cells: Sequence[str], width: int, place: str) -> None:
    if len(cells) < width or any(cells[width:]):
        raise InputError(f"{place}: this row has {len(cells):,} values, and should have {width:,}")


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(index for index, cell in enumerate(cells, 1) if cell)]


def _is_number(cell: str) -> bool:
    return cell in _NO_DEMAND[1:] or bool(NUMERIC_CELL.fullmatch(cell.lstrip("+-")))
