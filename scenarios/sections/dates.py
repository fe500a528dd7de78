"""Dates and times of day, as logs and spreadsheets write them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, TypeVar

from rqsafe.common.text import InputError

_LOOKS_LIKE_ONE = re.compile(
    r"\d\d?:\d\d|\d++[-/.]\d++[-/.]\d|\d{8}T\d|(19|20)\d{12}$|"
    r"\d\d?[-/ ][A-Za-z]{3,9}[-/ ]\d|[A-Za-z]{3,9} \d\d?, \d"
)
# `datetime` keeps six decimals, and some logs have nine.
_FRACTION = re.compile(r"(?<=:\d\d:\d\d)[.,](\d{1,18})")
_ISO = "ISO 8601"
_DAYS = (
    *("%Y/%m/%d ", "%Y-%m-%d ", "%d.%m.%Y ", "%d/%m/%Y ", "%m/%d/%Y ", "%d/%m/%y ", "%m/%d/%y ", "%y/%m/%d "),
    *("%d-%b-%Y ", "%d %b %Y ", "%d %B %Y ", "%b %d, %Y ", "%B %d, %Y "),
)
_CLOCKS = ("%H:%M:%S", "%H:%M", "%I:%M:%S %p", "%I:%M %p", "")
_WEB_LOG = "%d/%b/%Y:%H:%M:%S %z"
_COMPACT = "%Y%m%d%H%M%S"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LOCAL_EPOCH = _EPOCH.replace(tzinfo=None)

_Rest = TypeVar("_Rest")
_Kept = TypeVar("_Kept", bound=Iterable[Any])

Remarks = dict[str, None]  # What had to be assumed. A dictionary keeps each remark once, in order.


def is_date(cell: object) -> bool:
    return isinstance(cell, str) and bool(_LOOKS_LIKE_ONE.match(cell.strip()))


class _Misfit(Exception):
    """A format cannot read a cell. The arguments are the cell's index, its place and its text."""


def dates_ms(cells: Sequence[tuple[str, str]], remarks: Remarks) -> list[Decimal]:
    """For each cell, given as its place and its text, the ms after the earliest date."""

    def after_the_earliest(dated: Iterator[tuple[Decimal, None]]) -> list[Decimal]:
        times_ms = [time_ms for time_ms, _ in dated]
        earliest_ms = min(times_ms)
        return [time_ms - earliest_ms for time_ms in times_ms]

    return read_dates(lambda: ((*cell, None) for cell in cells), after_the_earliest, remarks)


def read_dates(
    cells: Callable[[], Iterable[tuple[str, str, _Rest]]],
    keep: Callable[[Iterator[tuple[Decimal, _Rest]]], _Kept],
    remarks: Remarks,
) -> _Kept:
    """`cells` gives each row's place, its date and the rest of it, anew at each call. `keep` gets the rows
    with their epoch times in ms, and stores them as times from one of these dates.

    Every date format is tried on all cells. If two formats fit and give different times, the file is refused.
    """
    readings: list[_Kept] = []
    furthest = (-1, "", "")  # The first cell that no format can read.
    for day in (_ISO, *_DAYS, "", _WEB_LOG, _COMPACT):
        try:
            readings.append(keep(_epoch_times_ms(cells(), day, remarks)))
        except _Misfit as misfit:
            furthest = max(furthest, misfit.args)
        if readings and day == _ISO:
            break
    example = "write it like 2024-03-01T10:00:00Z"
    if not readings:
        index, place, text = furthest
        what = "is not written like the dates before it" if index else "is no date that we can read"
        raise InputError(f"{place}: the arrival {text[:40]!r} {what}; {example}")
    for (place, text, _), first, *others in zip(cells(), *readings, strict=True) if readings[1:] else ():
        if any(other != first for other in others):
            raise InputError(
                f"{place}: in {text[:40]!r}, the day, the month or the year may come first; {example}"
            )
    return readings[0]


def _read(text: str, day: str) -> tuple[datetime, Decimal] | None:
    """The time to the whole second, and the fraction of a second. None if the format does not fit."""
    fraction = Decimal(f"0.{match[1]}") if (match := _FRACTION.search(text)) else Decimal()
    text = (text[: match.start()] + text[match.end() :] if match else text).replace(" UTC", "Z")
    for clock in ("",) if day in (_ISO, _WEB_LOG, _COMPACT) else _CLOCKS:
        try:
            if day == _ISO:
                return (datetime.fromisoformat(text), fraction) if "T" in text or "-" in text else None
            return datetime.strptime(text, (day + clock).strip() or "%H:%M"), fraction
        except ValueError:
            continue
    return None


def _epoch_times_ms(
    cells: Iterable[tuple[str, str, _Rest]], day: str, remarks: Remarks
) -> Iterator[tuple[Decimal, _Rest]]:
    has_zone = None
    for index, (place, text, rest) in enumerate(cells):
        if (read := _read(text.strip(), day)) is None:
            raise _Misfit(index, place, text)
        moment, fraction = read
        if has_zone is None:
            has_zone = moment.tzinfo is not None
        if (moment.tzinfo is not None) != has_zone:
            raise InputError(f"{place}: of {text[:40]!r} and the first date, only one has a time zone")
        since = moment - (_EPOCH if has_zone else _LOCAL_EPOCH)
        fraction += Decimal(since.microseconds) / 10**6 if since.microseconds else 0
        yield (since.days * 86_400 + since.seconds + fraction) * 1000, rest
    if not day:
        remarks["the arrivals are taken for times of one day, which begin with the hour"] = None
    elif not has_zone:
        remarks["the dates have no time zone, so a change to or from summer time is not allowed for"] = None
