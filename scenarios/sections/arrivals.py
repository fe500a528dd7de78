"""When the rows of a file arrive, in model time: from numbers in any unit, epoch times or dates."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import accumulate
from typing import Any, NamedTuple

from rqsafe.common.terms import Quantity, Term, Vocabulary
from rqsafe.common.text import InputError
from rqsafe.common.units import TIME, heading
from rqsafe.orchestrator import Request

from .dates import Remarks, dates_ms, is_date

GAP = Term("interarrival_ms", ("interarrival_time", "iat"), TIME, is_number=True)

LEAST_EPOCH_MS = 10**11  # In 1973. No run is meant to wait three years for its first request.
# The years 1998 to 2096. An epoch time falls into this range in one unit only, which tells its unit.
_RECENT_EPOCH_MS = 9 * 10**11, 4 * 10**12
_EPOCH_UNITS = ("s", "ms", "us", "ns")


class FileRow(NamedTuple):
    """One request in a file: its file and line, and its values under the names that the file gives them."""

    place: str
    values: dict[str, Any]


def from_first_arrival(requests: Sequence[Request]) -> list[Request]:
    first_ms = min((request.arrival_ms for request in requests), default=0.0)
    return [replace(request, arrival_ms=round(request.arrival_ms - first_ms, 9)) for request in requests]


def arrivals_ms(
    rows: Sequence[FileRow], term: Term, vocabulary: Vocabulary, origin: str | None, remarks: Remarks
) -> tuple[list[Any], set[str]]:
    """Each row's arrival, and the names that were read for it. A cell that is no time comes back as it is."""
    names = {
        index: found.name for index, row in enumerate(rows) if (found := vocabulary.find(term, row.values))
    }
    if not names and any(vocabulary.find(GAP, row.values) for row in rows):
        return _from_gaps(rows, vocabulary, origin, remarks)
    cells = {index: rows[index].values[name] for index, name in names.items()}
    used = set(names.values())
    if len(names) < len(rows) and (names or len(rows) > 1):
        fix = "" if names else "; if a column has it, say which with requests.columns.arrival=NAME"
        remarks[f"{len(rows) - len(names):,} of {len(rows):,} rows have no arrival, and arrive at 0{fix}"] = (
            None
        )

    are_dates = any(is_date(cell) for cell in cells.values())
    if are_dates:
        dates = [with_its_day(rows[index], str(cell), used) for index, cell in cells.items()]
        times_ms = dict(zip(cells, dates_ms(dates, remarks), strict=True))
    else:
        quantities = {index: vocabulary.quantity(term, *rows[index]) for index in names}
        numbers = {index: each for index, each in quantities.items() if each and each.number.is_finite()}
        bare = {index: each for index, each in numbers.items() if each.unit is None}
        unit = _assumed_unit(rows[min(bare)].place, list(bare.values()), remarks) if bare else "ms"
        times_ms = {index: TIME.to_base(each.number, each.unit or unit) for index, each in numbers.items()}
        for index, name in names.items():
            used.update(each for each, _ in vocabulary.unit_names(term, name, rows[index].values))

    first_ms = min(times_ms.values(), default=Decimal())
    is_epoch = origin is None and first_ms >= LEAST_EPOCH_MS
    if are_dates or is_epoch:
        what, earliest = (
            "dates" if are_dates else "epoch times",
            cells[min(times_ms, key=times_ms.__getitem__)],
        )
        remarks[f"the arrivals are {what}, and count from the earliest, {earliest}"] = None
    elif origin != "first_arrival":
        first_ms = Decimal()
    shifted = cells | {index: float(time_ms - first_ms) for index, time_ms in times_ms.items()}
    return [shifted.get(index, 0.0) for index in range(len(rows))], used


def _from_gaps(
    rows: Sequence[FileRow], vocabulary: Vocabulary, origin: str | None, remarks: Remarks
) -> tuple[list[Any], set[str]]:
    gaps_ms, used = [], set()
    for row in rows:
        name, number, unit = vocabulary.quantity(GAP, *row) or Quantity("", Decimal(), "ms")
        if unit is None or not number.is_finite() or number < 0:
            raise InputError(f"{row.place}: {name}: write a time from 0 up, with its unit, as in {name}_s")
        gaps_ms.append(TIME.to_base(number, unit))
        used |= {name, *(each for each, _ in vocabulary.unit_names(GAP, name, row.values))}
    remarks["each row arrives its inter-arrival time after the row before it"] = None
    first_ms = gaps_ms[0] if origin == "first_arrival" else 0
    return [float(time_ms - first_ms) for time_ms in accumulate(gaps_ms)], used


def with_its_day(row: FileRow, text: str, used: set[str]) -> tuple[str, str]:
    """The row's place and its whole date. A spreadsheet often has the day and the time in two columns."""
    days = (name for name in row.values if heading(name) in ("date", "day"))
    if ":" not in text[:3] or (day := next(days, None)) is None:
        return row.place, text
    used.add(day)
    return row.place, f"{row.values[day]} {text}"


def epoch_unit(numbers: Sequence[Decimal]) -> str | None:
    """The unit in which all these are recent epoch times, if there is one."""
    low_ms, high_ms = _RECENT_EPOCH_MS
    for unit in _EPOCH_UNITS:
        if all(low_ms <= TIME.to_base(number, unit) <= high_ms for number in numbers):
            return unit
    return None


def _assumed_unit(place: str, bare: Sequence[Quantity], remarks: Remarks) -> str:
    """The unit of arrivals that have none. `timestamp` or `time` is refused, as it is often in seconds."""
    name = bare[0].name
    fix = f"set requests.units.arrival to one of {', '.join(TIME.units)}"
    if unit := epoch_unit([each.number for each in bare]):
        remarks[f"{name!r} has no unit, and by its size is epoch time in {unit}; for another, {fix}"] = None
        return unit
    if heading(name) != "arrival":
        raise InputError(
            f"{place}: {name!r} has no unit; end its name with one, as in '{name}_s' for seconds, or {fix}"
        )
    remarks[f"{name!r} has no unit, and is taken as ms; for another, {fix}"] = None
    return "ms"
