"""A type's measured service times: from a list, a file with one a line, a JSON list, or a table's column."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

from rqsafe.common.numerals import NUMERIC_CELL, Rows, normalise_numbers
from rqsafe.common.strict_json import parse_json
from rqsafe.common.table import HEADER_WITHIN_LINES, MissingColumnError, Table, read_table
from rqsafe.common.terms import Choices, Term, Vocabulary
from rqsafe.common.text import InputError, decode, examples, plain, read_bytes
from rqsafe.common.units import DELAY, UnitError
from rqsafe.scenarios.spec.schema import LARGEST_AMOUNT, MAX_SAMPLES, Problem, SamplesSpec
from rqsafe.scenarios.spec.yaml_file import Location

COLUMN = "service_ms"

# A column called `time` is too often a timestamp, and one called `sample` a counter.
_NAMES = ("service_time", "processing_time", "duration", "latency", "elapsed", "delay")
_TWO_NUMBERS = re.compile(r"\d[ \t]+\d")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")  # Not a spreadsheet's error.
_UNNAMED = "sample"
_TYPE = Term("type", ("vnf", "vnf_type", "function"), has_typos=False)


def resolve_samples(
    spec: SamplesSpec, name: str, at: Location, find_file: Callable[[Location, str], Path], notes: list[str]
) -> list[float]:
    if (spec.file is None) == (spec.values is None):
        raise Problem(at, "give either a 'file' or the list 'values'")
    try:
        unit = spec.unit and DELAY.require(spec.unit)
        if spec.file is None:
            samples_ms: list[float] = DELAY.convert(spec.values, unit or "ms")
        else:
            samples_ms = _read(find_file(at, spec.file), name, spec.column, unit, notes)
    except (InputError, UnitError) as error:
        raise Problem(at, str(error)) from error
    if max(samples_ms) < 1 / LARGEST_AMOUNT:
        raise Problem(at, "every sample is 0; a service must take some time")
    return samples_ms


def samples_text(samples_ms: Iterable[float]) -> str:
    return "".join([f"{COLUMN}\n", *(f"{each!r}\n" for each in samples_ms)])


def _read(path: Path, name: str, column: str | None, unit: str | None, notes: list[str]) -> list[float]:
    source = str(path)
    text, assumed = decode(read_bytes(path), source)
    term = Term(COLUMN, (name, *_NAMES), DELAY, is_number=True, has_typos=False)
    table = None if column else _one_column(text, source, term)
    if table:
        column = table.header[0]
    units = {"service": unit} if unit else {}
    vocabulary = Vocabulary([term, _TYPE], Choices({"service": column} if column else {}, units))
    if table is None:
        table = _columns(text, source, vocabulary, term, column)
        notes += _choice_note(source, [found.name for found in vocabulary.matches(term, table.header)])
    rows = _of_type(table, vocabulary, name, source, notes)
    samples_ms, has_units = [], True
    for line, cells in rows:
        if (found := vocabulary.quantity(term, f"{source}:{line}", cells)) is None:
            continue
        sample_ms = float(DELAY.to_base(found.number, found.unit or "ms"))
        if not 0 <= sample_ms <= LARGEST_AMOUNT:
            raise InputError(f"{source}:{line}: {cells[found.name][:40]!r} is no time of 0 or more")
        samples_ms.append(sample_ms)
        has_units &= found.unit is not None
    if not 0 < len(samples_ms) <= MAX_SAMPLES:
        raise InputError(f"{source} has {len(samples_ms):,} samples; give 1 to {MAX_SAMPLES:,}")
    notes += [*assumed, *(f"{source}: {note}" for note in table.notes)]
    if empty := len(rows) - len(samples_ms):
        notes.append(f"{source}: {empty:,} rows have no service time, and are left out")
    if not has_units:
        notes.append(f"{source} names no unit, so its times are read as ms; if not, set samples.unit")
    return samples_ms


def _one_column(text: str, source: str, term: Term) -> Table | None:
    """It needs no header, and any header will do. None for a table with more columns."""
    if text.lstrip().startswith("["):
        values = parse_json(text, source)
        return Table([_UNNAMED], [(1, {_UNNAMED: str(value)}) for value in values], [])
    cells = _lines(text)
    first = next((at for at, (_, cell) in enumerate(cells) if _is_data(cell)), None)
    if first is None or first > HEADER_WITHIN_LINES:
        return None
    # A line that names the times is the header, so what follows it must be a time.
    named = [at for at, (_, cell) in enumerate(cells[:first]) if term.match(cell) or term.unit_in(cell)]
    first = named[-1] + 1 if named else first
    header = cells[first - 1][1] if first else _UNNAMED
    # Without a header, `0,12` may be a decimal or two cells.
    if any(mark in header for mark in ",;\t") or (not first and any("," in cell for _, cell in cells)):
        return None
    for line, cell in cells[first:]:
        if _TWO_NUMBERS.search(cell):
            fix = "put commas between a table's cells"
            raise InputError(f"{source}:{line}: {cell[:40]!r} is not one time; {fix}")
    rows: Rows = [(line, {header: cell}) for line, cell in cells[first:] if cell != header]
    normalise_numbers(rows, [header], ",", source)
    notes = [f"{first - 1} lines above the header are not read"] if first > 1 else []
    if first and not named:
        notes.append(f"its only column, {header[:40]!r}, is taken for the service times")
    return Table([header], rows, notes)


def _lines(text: str) -> list[tuple[int, str]]:
    """Those that hold something, with their numbers. NumPy writes its header as a comment, so that stays."""
    lines = enumerate((line.rstrip(' \t,;"').lstrip(' "\ufeff\u200b') for line in text.splitlines()), 1)
    cells = [(number, line) for number, line in lines if line and not line.startswith("sep=")]
    kept = [(number, cell) for number, cell in cells if not _COMMENT.match(cell)]
    if kept and kept[0] != cells[0] and _is_data(kept[0][1]) and DELAY.in_name(cells[0][1])[1]:
        return [(cells[0][0], cells[0][1].lstrip("# ")), *kept]
    return kept


def _is_data(cell: str) -> bool:
    return bool(NUMERIC_CELL.match(cell.lstrip("+-"))) or plain(cell) in (
        "nan",
        "inf",
        "infinity",
        "na",
        "n/a",
        "none",
    )


def _columns(text: str, source: str, vocabulary: Vocabulary, term: Term, column: str | None) -> Table:
    try:
        return read_table(text, source, vocabulary, required=[term])
    except MissingColumnError as error:
        if column:
            raise InputError(f"{source} has no column {column!r}") from error
        raise InputError(
            f"{source} has no service times that can be found; write one on each line, with a decimal point, "
            f"or call their column {COLUMN!r}, or name it with samples.column"
        ) from error


def _choice_note(source: str, columns: list[str]) -> list[str]:
    others = f"not from {examples(columns[1:])}; for another, set samples.column"
    return [f"{source}: the service times are read from {columns[0]!r}, and {others}"] if columns[1:] else []


def _of_type(table: Table, vocabulary: Vocabulary, name: str, source: str, notes: list[str]) -> Rows:
    """A table with the times of several types has a column that names them."""
    if (found := vocabulary.find(_TYPE, table.header)) is None:
        return table.rows
    types = dict.fromkeys(cells[found.name] for _, cells in table.rows if found.name in cells)
    if len(types) < 2:
        notes += [
            f"{source} has the times of {each!r}, which {name!r} takes"
            for each in types
            if plain(each) != plain(name)
        ]
        return table.rows
    if plain(name) not in map(plain, types):
        raise InputError(f"{source}: the column {found.name!r} has {examples([*types])}, but not {name!r}")
    rows = [row for row in table.rows if plain(row[1].get(found.name, "")) == plain(name)]
    notes.append(f"{source}: {len(rows):,} of {len(table.rows):,} rows are those of {name!r}")
    return rows
