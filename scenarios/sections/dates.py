"""Dates and times of day, as logs and spreadsheets write them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal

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

Remarks = dict[str, None]  # What had to be assumed. A dictionary keeps each remark once, in order.


def is_date(cell: object) -> bool:
    return isinstance(cell, str) and bool(_LOOKS_LIKE_ONE.match(cell.strip()))


def dates_ms(cells: Sequence[tuple[str, str]], remarks: Remarks) -> list[Decimal]:
    """For each cell, given as its place and its text, the ms after the earliest date.

    Every date format is tried on all cells. If two formats fit and give different times, the file is refused.
    """
    readings: list[list[Decimal]] = []
    furthest = 0  # The first cell that no format can read.
    for day in (_ISO, *_DAYS, "", _WEB_LOG, _COMPACT):
        moments = []
        for _, text in cells:
            if (moment := _read(text.strip(), day)) is None:
                break
            moments.append(moment)
        furthest = max(furthest, len(moments))
        if len(moments) == len(cells):
            readings.append(_after_the_earliest(moments, cells, remarks, has_day=bool(day)))
            if day == _ISO:
                break
    example = "write it like 2024-03-01T10:00:00Z"
    if not readings:
        place, text = cells[furthest]
        what = "is not written like the dates before it" if furthest else "is no date that we can read"
        raise InputError(f"{place}: the arrival {text[:40]!r} {what}; {example}")
    for (place, text), *times_ms in zip(cells, *readings, strict=True):
        if len(set(times_ms)) > 1:
            raise InputError(
                f"{place}: in {text[:40]!r}, the day, the month or the year may come first; {example}"
            )
    return readings[0]


def _read(text: str, day: str) -> tuple[datetime, Decimal] | None:
    """The time to the whole second, and the fraction of a second. None if the format does not fit."""
    fraction = Decimal(f"0.{match[1]}") if (match := _FRACTION.search(text)) else Decimal()
    text = _FRACTION.sub("", text, count=1).replace(" UTC", "Z")
    for clock in ("",) if day in (_ISO, _WEB_LOG, _COMPACT) else _CLOCKS:
        try:
            if day == _ISO:
                return (datetime.fromisoformat(text), fraction) if "T" in text or "-" in text else None
            return datetime.strptime(text, (day + clock).strip() or "%H:%M"), fraction
        except ValueError:
            continue
    return None


def _after_the_earliest(
    moments: Sequence[tuple[datetime, Decimal]],
    cells: Sequence[tuple[str, str]],
    remarks: Remarks,
    *,
    has_day: bool,
) -> list[Decimal]:
    has_zone = moments[0][0].tzinfo is not None
    times_ms = []
    for (moment, fraction), (place, text) in zip(moments, cells, strict=True):
        if (moment.tzinfo is not None) != has_zone:
            raise InputError(f"{place}: of {text[:40]!r} and the first date, only one has a time zone")
        since = (moment if has_zone else moment.replace(tzinfo=UTC)) - _EPOCH
        seconds = since.days * 86_400 + since.seconds + Decimal(since.microseconds) / 10**6 + fraction
        times_ms.append(seconds * 1000)
    if not has_day:
        remarks["the arrivals are taken for times of one day, which begin with the hour"] = None
    elif not has_zone:
        remarks["the dates have no time zone, so a change to or from summer time is not allowed for"] = None
    earliest_ms = min(times_ms)
    return [time_ms - earliest_ms for time_ms in times_ms]
