"""The units of times and lengths, as files write them in a name or after a number."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, lru_cache

_WORD = re.compile(r"[^\W_]+")
_CAMEL_CASE_BREAK = re.compile(r"(?<=[a-z\d])(?=[A-Zµμ])")
_QUANTITY = re.compile(r"(.*[\d.])\s*+([^\W\d_]*+)\.?", re.DOTALL)
_LONGEST_QUANTITY = 100  # In characters.
_LARGEST_EXPONENT = 400  # Beyond the range of a float, and small enough that Decimal cannot overflow.


class UnitError(ValueError):
    """A unit that is unknown, or that measures something else."""


@dataclass(frozen=True, eq=False)
class Dimension:
    """A kind of quantity, such as length. `units` gives each symbol its size in the `base` unit, and its
    other spellings. Sizes are text for `Decimal`, so that 2500 us is exactly 2.5 ms.
    """

    base: str
    units: Mapping[str, tuple[str, str]]

    @cached_property
    def _symbols(self) -> dict[str, str]:
        """By spelling. Only words of three letters or more have a plural, or `ms` would be that of `m`."""
        return {
            form: symbol
            for symbol, (_, others) in self.units.items()
            for word in (symbol, *others.casefold().split())
            for form in ((word, f"{word}s") if len(word) > 2 else (word,))
        }

    def find(self, word: str) -> str | None:
        """The symbol of a unit, however it is spelt."""
        return self._symbols.get(word.strip(" .()[]").casefold())

    def require(self, word: str) -> str:
        if (symbol := self.find(word)) is None:
            raise UnitError(f"unknown unit {word[:30]!r}; choose from {', '.join(self.units)}")
        return symbol

    def in_name(self, name: str) -> tuple[str, str | None]:
        """Split `delay_us`, `Delay (µs)` or `delayInUs` into `delay` and `us`. The unit may be None."""
        *rest, last = words(name) or ("",)
        if not rest or (symbol := self.find(last)) is None:
            return heading(name), None
        return "".join(rest[:-1] if rest[-1] == "in" else rest), symbol

    def in_cell(self, value: object) -> tuple[Decimal, str | None] | None:
        """A finite number, with the unit that follows it if any. None if it is no number."""
        text = "" if isinstance(value, bool) else str(value).strip()
        if len(text) > _LONGEST_QUANTITY or not (match := _QUANTITY.fullmatch(text)):
            return None
        try:
            number = Decimal(match[1])
        except ArithmeticError:
            return None
        if not number.is_finite() or abs(number.adjusted()) > _LARGEST_EXPONENT:
            return None
        return number, self.require(match[2]) if match[2] else None

    def to_base(self, number: Decimal, unit: str) -> Decimal:
        return number * Decimal(self.units[unit][0])


# A delay has no minutes, since `delay_min` is the least delay.
DELAY = Dimension(
    "ms",
    {
        "ns": ("1e-6", "nsec nano nanosec nanosecond"),
        "us": ("1e-3", "µs µsec usec micro microsec microsecond"),
        "ms": ("1", "msec milli millisec millisecond"),
        "s": ("1e3", "sec second"),
    },
)
TIME = Dimension(
    "ms", {**DELAY.units, "min": ("6e4", "minute"), "h": ("3.6e6", "hr hrs hour"), "d": ("8.64e7", "day")}
)
LENGTH = Dimension(
    "km",
    {
        "mm": ("1e-6", "millimetre millimeter"),
        "cm": ("1e-5", "centimetre centimeter"),
        "m": ("1e-3", "metre meter"),
        "km": ("1", "kms kilometre kilometer"),
        "ft": ("0.0003048", "foot feet"),
        "mi": ("1.609344", "mile"),
    },
)

# How our own names end, and that unit in words.
_OUR_UNITS = {"_ms": "ms", "_km": "km", "_pps": "packets a second", "_per_s": "arrivals a second"}


@lru_cache(maxsize=4096)
def heading(text: str) -> str:
    """A name without letter case and punctuation, so that `Budget (ms)` and `budget_ms` compare equal."""
    return re.sub(r"[\W_]+", "", text.casefold())


def words(name: str) -> list[str]:
    return _WORD.findall(_CAMEL_CASE_BREAK.sub(" ", name).casefold())


def dimension_of(key: str) -> Dimension | None:
    """The dimension of one of our own keys, which its ending tells."""
    if key.endswith("_ms"):
        return TIME if key in ("arrival_ms", "at_ms", "duration_ms", "lifetime_ms") else DELAY
    return LENGTH if key.endswith("_km") else None


def suggest(written: str, meant: str) -> str:
    """Ask whether one of our names was meant.

    Following the advice must not change the unit of the values, so `arival_s` gets `arrival_s`, not `_ms`.
    """
    ending = next((each for each in _OUR_UNITS if meant.endswith(each)), None)
    has_factor = any(map(str.isdigit, written))  # As in `delay (0.1 ms)`.
    if ending is None or (words(written)[-1:] == words(ending)[-1:] and not has_factor):
        return f"did you mean {meant!r}?"
    stem, dimension = meant.removesuffix(ending), dimension_of(meant)
    if dimension is None:
        return f"the nearest is {meant!r}, whose values must be in {_OUR_UNITS[ending]}"
    if (unit := dimension.in_name(written)[1]) and not has_factor:
        return f"did you mean '{stem}_{unit}'?"
    if len(words(written)) <= len(words(stem)):
        others = ", ".join(unit for unit in dimension.units if unit != dimension.base)
        return f"did you mean {meant!r}, with values in {dimension.base}? It may also end in {others}"
    return f"if it is the {stem}, write '{stem}_' and the unit of its values: {', '.join(dimension.units)}"
