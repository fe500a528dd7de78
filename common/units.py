"""The units of times, lengths and bit rates, as files write them in a name or after a number."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any

_WORD = re.compile(r"[^\W_]+")
_CAMEL_CASE_BREAK = re.compile(r"(?<=[a-z\d])(?=[A-Zµμ])")
_QUANTITY = re.compile(r"(.*[\d.])\s*+([^\W\d_]*+(?:\s*+/\s*+[^\W\d_]++)?)\.?", re.DOTALL)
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

    def anywhere_in(self, name: str) -> set[str]:
        """The units among the words of a name such as `delay_us_avg`."""
        return set(filter(None, map(self.find, words(name))))

    def ending(self, unit: str) -> str:
        """A unit as the end of a key."""
        return unit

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

    def convert(self, value: Any, unit: str) -> Any:
        """A number, or each of a range, in the base unit. Its own unit goes before `unit`.

        Anything else comes back as it is, for the caller to refuse.
        """
        if isinstance(value, list | tuple):
            return [each if isinstance(each, list) else self.convert(each, unit) for each in value]
        if (quantity := self.in_cell(value)) is None:
            return value
        return float(self.to_base(quantity[0], quantity[1] or self.require(unit)))


_PER_SECOND = r"(?:ps|[\s_]*+(?:/|per)?[\s_]*+s(?:ec(?:ond)?)?)"
# The groups are the prefix, the bits or bytes, and the "per second".
_RATE_UNIT = rf"(?i:(kilo|mega|giga|tera|[kmgt]i?)?(bits?|bytes?|b)({_PER_SECOND})?)"
# In a name, a unit is a word of its own, or starts with a capital after a small letter.
_RATE_IN_NAME = re.compile(rf"(?:(?<![^\W_])|(?<=[a-z])(?=[A-Z])){_RATE_UNIT}(?![^\W_])")
_PREFIXES = {"": 1, "k": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}


class BitRate(Dimension):
    """Letter case counts here, since Mb/s are bits and MB/s are bytes, and a unit may be several words."""

    def find(self, word: str) -> str | None:
        word = word.strip(" .()[]")
        if word in ("k", "K", "M", "g", "G", "T"):  # As in 10G. A small m is a metre.
            word += "bit"
        if not (match := re.fullmatch(_RATE_UNIT, word)):
            return None
        prefix, amount, per_second = match.groups("")
        if prefix.lower().endswith("i"):  # Powers of 1024 are for amounts of data.
            return None
        prefix = prefix[:1].upper().replace("K", "k")
        if amount != "B":
            return f"{prefix}B/s" if amount.lower().startswith("byte") else f"{prefix}bit/s"
        if per_second == "PS":  # A heading in capitals.
            return f"{prefix}bit/s"
        # People write 10GB and GB/S for either.
        return f"{prefix}B/s" if per_second.islower() else None

    def require(self, word: str) -> str:
        if self.find(word) is None and re.fullmatch(r"[kKMGT]?B(/?S)?", word):
            raise UnitError(
                f"{word!r} may be bits or bytes; write it like Mbit/s for bits, or MB/s for bytes"
            )
        return super().require(word)

    def in_name(self, name: str) -> tuple[str, str | None]:
        """A unit that is not clear comes back as it is written, so that `require` refuses it."""
        for match in _RATE_IN_NAME.finditer(name):
            if (stem := words(name[: match.start()])) and not heading(name[match.end() :]):
                return "".join(stem[:-1] if stem[-1] == "in" else stem), self.find(match[0]) or match[0]
        return heading(name), None

    def anywhere_in(self, name: str) -> set[str]:
        # The b of `a_to_b` is no unit.
        return {self.find(each[0]) or each[0] for each in _RATE_IN_NAME.finditer(name) if len(each[0]) > 1}

    def ending(self, unit: str) -> str:
        return unit.lower().replace("bit/s", "bps") if "bit" in unit else unit.replace("/s", "ps")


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
RATE = BitRate(
    "Mbit/s",
    {
        f"{prefix}{amount}/s": (f"{size * bits}e-6", "")
        for amount, bits in (("bit", 1), ("B", 8))
        for prefix, size in _PREFIXES.items()
    },
)

# Our keys that may be in minutes, hours or days.
_LONG_TIMES = (
    *("arrival_ms", "at_ms", "duration_ms", "lifetime_ms"),
    *("period_ms", "peak_at_ms", "busy_ms", "quiet_ms", "step_ms"),
)
# How our own names end, and that unit in words.
_OUR_UNITS = {
    "_ms": "ms",
    "_km": "km",
    "_mbps": "Mbit/s",
    "_bytes": "bytes",
    "_pps": "packets a second",
    "_per_s": "arrivals a second",
}


@lru_cache(maxsize=4096)
def heading(text: str) -> str:
    """A name without letter case and punctuation, so that `Budget (ms)` and `budget_ms` compare equal."""
    return re.sub(r"[\W_]+", "", text.casefold())


def words(name: str) -> list[str]:
    return _WORD.findall(_CAMEL_CASE_BREAK.sub(" ", name).casefold())


def dimension_of(key: str) -> Dimension | None:
    """The dimension of one of our own keys, which its ending tells."""
    if key.endswith("_ms"):
        return TIME if key in _LONG_TIMES else DELAY
    if key.endswith("_mbps"):
        return RATE
    return LENGTH if key.endswith("_km") else None


def suggest(written: str, meant: str) -> str:
    """Ask whether one of our names was meant.

    Following the advice must not change the unit of the values, so `arival_s` gets `arrival_s`, not `_ms`.
    """
    ending = next((each for each in _OUR_UNITS if meant.endswith(each)), None)
    has_factor = any(map(str.isdigit, written))  # As in `delay (0.1 ms)`.
    dimension = dimension_of(meant)
    unit = dimension.in_name(written)[1] if dimension and not has_factor else None
    if ending is None or (words(written)[-1:] == words(ending)[-1:] and not has_factor and not unit):
        return f"did you mean {meant!r}?"
    stem = meant.removesuffix(ending)
    if dimension is None:
        return f"the nearest is {meant!r}, whose values must be in {_OUR_UNITS[ending]}"
    if unit and unit in dimension.units:
        return f"did you mean '{stem}_{dimension.ending(unit)}'?"
    endings = {each: dimension.ending(each) for each in dimension.units}
    if len(words(written)) <= len(words(stem)):
        others = ", ".join(text for each, text in endings.items() if each != dimension.base)
        return f"did you mean {meant!r}, with values in {dimension.base}? It may also end in {others}"
    return f"if it is the {stem}, write '{stem}_' and the unit of its values: {', '.join(endings.values())}"
