"""Put the rows of a log or a trace into the order of model time, in flat memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path

from rqsafe.common.spool import Spool
from rqsafe.common.terms import Choices
from rqsafe.common.text import InputError
from rqsafe.common.units import TIME
from rqsafe.scenarios.spec.schema import LARGEST_AMOUNT, ArrivalsSpec

from .arrivals import LEAST_EPOCH_MS, FileRow, epoch_unit, with_its_day
from .dates import is_date, read_dates
from .timed_table import GAP_COLUMN, TIME_COLUMN, TimedTable

_DECIMALS = 6  # Whole nanoseconds. Rounding removes the noise that subtracting floats leaves.


def read_log(paths: Sequence[Path], spec: ArrivalsSpec, notes: list[str]) -> Spool:
    """The arrivals in ms from the earliest."""
    keys = "workload.arrivals.column", "workload.arrivals.unit"
    units = dict.fromkeys((TIME_COLUMN.meaning, GAP_COLUMN.meaning), spec.unit) if spec.unit else {}
    term = GAP_COLUMN if GAP_COLUMN.match(spec.column or "") else TIME_COLUMN
    choices = Choices({term.meaning: spec.column} if spec.column else {}, units)
    tables = [TimedTable(path, (TIME_COLUMN, GAP_COLUMN), choices, keys) for path in paths]
    times_ms = read_timed(tables, lambda table, row: [()], 0, "first_arrival")
    notes += chain.from_iterable(table.notes() for table in tables)
    return times_ms


def read_timed(
    tables: Sequence[TimedTable],
    values: Callable[[TimedTable, FileRow], Iterable[Sequence[float]]],
    width: int,
    origin: str | None,
) -> Spool:
    """`values` gives the rows that a file's row becomes, each with `width` numbers that follow the time.
    They come back in the order of time, with ties in that of the files.

    Dates and epoch times count from the earliest. So do other times if the `origin` is `first_arrival`.
    """
    remarks, first_ms = tables[0].remarks, Decimal()

    def keep(timed: Iterator[tuple[Decimal, tuple[TimedTable, FileRow]]]) -> Spool:
        """Times count from the first row here, since a float is too coarse for an epoch time."""
        nonlocal first_ms
        first = next(timed)
        first_ms = first[0]
        return Spool(
            (
                (_checked(time_ms - first_ms, row), *rest)
                for time_ms, (table, row) in chain([first], timed)
                for rest in values(table, row)
            ),
            1 + width,
        )

    def dates() -> Iterator[tuple[str, str, tuple[TimedTable, FileRow]]]:
        for table in tables:
            for row in table.rows():
                yield *with_its_day(row, row.values[table.name], table.used), (table, row)

    firsts = [row.values[table.name] for table in tables for row in islice(table.rows(), 1)]
    if not firsts:
        raise InputError(f"{tables[0].source} has no row with a time in {tables[0].name!r}")
    are_dates = is_date(firsts[0])
    rows = (
        read_dates(dates, keep, remarks) if are_dates else keep(chain.from_iterable(map(_numbers_ms, tables)))
    )
    if not rows:
        raise InputError(f"{tables[0].source} has times, and nothing beside them")
    if not rows.is_sorted():
        remarks["the rows are not in the order of time, and are sorted"] = None
        rows = rows.sorted()
    earliest_ms = rows.row(0)[0]
    start_ms = float(first_ms) + earliest_ms
    if are_dates or origin == "first_arrival" or (origin is None and start_ms >= LEAST_EPOCH_MS):
        start_ms = 0.0
    elif not 0 <= start_ms <= LARGEST_AMOUNT:
        raise InputError(
            f"{tables[0].source}: the earliest time is {start_ms:g} ms; set time_origin=first_arrival"
        )
    if shift_ms := start_ms - earliest_ms:
        rows = Spool(((round(time_ms + shift_ms, _DECIMALS), *rest) for time_ms, *rest in rows), 1 + width)
    return rows


def _numbers_ms(table: TimedTable) -> Iterator[tuple[Decimal, tuple[TimedTable, FileRow]]]:
    """The first number without a unit tells that of all such numbers."""
    assumed, is_epoch, total_ms = None, False, Decimal()
    for row in table.rows():
        name, number, unit = table.time(row)
        if unit is None:
            if assumed is None:
                is_epoch = not table.has_gaps and (assumed := epoch_unit([number])) is not None
                how = f"by its size is epoch time in {assumed}" if is_epoch else "is taken as ms"
                table.remarks[f"{name!r} has no unit, and {how}; for another, set {table.keys[1]}"] = None
                assumed = assumed or "ms"
            if is_epoch and epoch_unit([number]) != assumed:
                fix = f"correct it, or set {table.keys[1]}"
                raise InputError(
                    f"{row.place}: {name}: {number} is no epoch time like the first row's; {fix}"
                )
        time_ms = TIME.to_base(number, unit or assumed or "ms")
        if table.has_gaps:
            if time_ms < 0:
                raise InputError(f"{row.place}: {name}: a time between two arrivals cannot be negative")
            time_ms = total_ms = total_ms + time_ms
        yield time_ms, (table, row)
    if table.has_gaps:
        table.remarks["each row arrives its inter-arrival time after the row before it"] = None


def _checked(time_ms: Decimal, row: FileRow) -> float:
    if abs(time_ms) > LARGEST_AMOUNT:
        raise InputError(
            f"{row.place}: this time is more than 30 years from that of the first row; is its unit right?"
        )
    return round(float(time_ms), _DECIMALS)
