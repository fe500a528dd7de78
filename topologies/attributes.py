"""The names under which tools write the same things, and the values behind them."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from .listing import Record
from .table import heading
from .text import InputError

# Letter case and punctuation do not count. The first that a record has is used.
DELAY = ("delay_ms", "LinkDelay", "delay", "latency_ms", "latency", "ltc")
LENGTH = ("length_km", "dist", "distance", "distance_km", "length", "km")
CAPACITY = (
    *("bw", "bandwidth", "capacity", "LinkFwdCap", "LinkBkwdCap", "LinkSpeedRaw"),
    *("capacity_st", "capacity_ts", "max_bw"),
)
CPU = ("cpu", "NodeCap", "max_cpu")
LONGITUDE, LATITUDE = ("Longitude", "lon", "lng", "long"), ("Latitude", "lat")

DELAY_UNITS = {"": 1.0, "ms": 1.0, "us": 1e-3, "µs": 1e-3, "ns": 1e-6, "s": 1e3}
LENGTH_UNITS = {"": 1.0, "km": 1.0, "m": 1e-3}

_LARGEST = 1e12
_QUANTITY = re.compile(r"(.*[\d.])\s*+([a-zµ]*+)", re.DOTALL)
_heading = lru_cache(maxsize=4096)(heading)


class Attributes:
    def __init__(self, record: Record) -> None:
        self._place = record.place
        self._values = {
            _heading(key): (key, value) for key, value in record.attributes.items() if value not in (None, "")
        }

    def first(self, names: Sequence[str]) -> tuple[str, Any] | None:
        """The key as the file spells it, and its value."""
        return next((self._values[key] for name in names if (key := _heading(name)) in self._values), None)

    def text(self, *names: str) -> str | None:
        found = self.first(names)
        return None if found is None or isinstance(found[1], list | dict) else str(found[1]).strip() or None

    def amount(self, names: Sequence[str], units: Mapping[str, float] | None = None) -> float | None:
        """A number from 0 up, with one of the units if the file writes any."""
        if (found := self.first(names)) is None:
            return None
        key, value = found
        number = _number(value)
        if math.isnan(number) and units and (match := _QUANTITY.fullmatch(str(value)[:100].strip().lower())):
            number = _number(match[1]) * units.get(match[2], math.nan)
        if not 0 <= number <= _LARGEST:
            raise InputError(f"{self._place}: {key}: write a number from 0 to 1e12, not {str(value)[:40]!r}")
        return number

    def pair(self, first: Sequence[str], second: Sequence[str]) -> tuple[float, float] | None:
        one, other = self.first(first), self.first(second)
        return self._point(f"{one[0]}, {other[0]}", [one[1], other[1]]) if one and other else None

    def point(self, *names: str) -> tuple[float, float] | None:
        """A list, or text such as `(1.5, 2)`."""
        if (found := self.first(names)) is None:
            return None
        key, value = found
        return self._point(key, re.findall(r"[^\s,()\[\]!]+", value) if isinstance(value, str) else value)

    def _point(self, key: str, values: Any) -> tuple[float, float]:
        numbers = list(map(_number, values[:2])) if isinstance(values, list) else []
        if len(numbers) < 2 or not all(abs(number) <= _LARGEST for number in numbers):
            raise InputError(f"{self._place}: {key}: write two numbers or neither, not {str(values)[:40]}")
        return numbers[0], numbers[1]


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
