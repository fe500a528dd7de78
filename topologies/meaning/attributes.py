"""The names under which tools write the same things about a network, and the values behind them."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from rqsafe.common import units
from rqsafe.common.numerals import NUMERIC_ATTRIBUTE
from rqsafe.common.terms import Choices, Found, Term, Vocabulary
from rqsafe.common.text import InputError, examples

from .listing import Record

DELAY = Term("delay_ms", ("LinkDelay", "delay", "latency_ms", "latency", "ltc"), units.DELAY, is_number=True)
LENGTH = Term("length_km", ("dist", "distance", "distance_km", "length", "km"), units.LENGTH, is_number=True)
CPU = Term("cpu", ("NodeCap", "max_cpu"), is_number=True)
LONGITUDE = Term("longitude", ("lon", "lng", "long"), is_number=True)
LATITUDE = Term("latitude", ("lat",), is_number=True)
X, Y = Term("x", is_number=True), Term("y", is_number=True)
POSITION, LABEL = Term("pos", ("position",)), Term("label", ("name",))
SOURCE = Term("source", ("from", "src", "a", "u", "node1", "node_a", "source_node", "FromNodeId"))
TARGET = Term(
    "target", ("to", "dst", "dest", "destination", "b", "v", "node2", "node_b", "target_node", "ToNodeId")
)
NODE_TYPE, VOLUME = Term("NodeType"), Term("volume")
BACKWARD_NAMES = ("LinkBkwdCap", "capacity_ts")  # From a link's target to its source, in coord-sim and Virne.
BANDWIDTH = Term(
    "bandwidth_mbps",
    (
        *("bandwidth", "bw", "capacity", "LinkFwdCap", "capacity_st", *BACKWARD_NAMES, "LinkSpeedRaw"),
        *("link_bandwidth", "link_bw", "link_capacity", "cap", "max_bw", "data_rate", "bit_rate"),
        *("installed_capacity", "largest_module"),  # As the reader of SNDlib calls them.
    ),
    units.RATE,
    is_number=True,
    implied_units={"linkspeedraw": "bit/s"},
    has_typos=False,
)
QUEUE_LIMIT, ONE_WAY = Term("queue_limit"), Term("one_way")
HOW_TO_READ_CAPACITIES = (
    "to read capacities, set topology.bandwidth_mbps=file, or give --capacities to `rqsafe topology`"
)
# The meanings for which a user may choose the attribute.
_TERMS = (DELAY, LENGTH, CPU, LONGITUDE, LATITUDE, X, Y, LABEL, SOURCE, TARGET)

LARGEST_VALUE = 1e12  # The same bound as in a scenario. It keeps the sums and products of a run finite.
_LARGEST_COUNT = 1e9  # Also as in a scenario.
_IDENTIFIERS = ("id", "key", "source", "target", "label", "name")  # Never reported as unused numbers.
_MOST_NAMED = 20  # Of the unused numbers, in one note.


def network_vocabulary(
    attributes: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    capacities: bool = False,
) -> Vocabulary:
    """With the user's choice of attributes and units, each by meaning. It serves for reading one network.

    `BANDWIDTH` is among its terms only if the user asks for the `capacities`.
    """
    choices = Choices(attributes or {}, units or {})
    for key in () if capacities else (*choices.names, *choices.units):
        if key.lower() in (BANDWIDTH.key, BANDWIDTH.meaning) and key not in choices.names.values():
            raise InputError(f"{key!r} is not read, so it has no attribute or unit; {HOW_TO_READ_CAPACITIES}")
    return Vocabulary((*_TERMS, BANDWIDTH) if capacities else _TERMS, choices, "topology.attributes")


class Measure(NamedTuple):
    value: float  # In ms, km or Mbit/s.
    origin: str  # For a note: which attribute it is from, and in which unit.


class Attributes:
    """The attributes of one node, link or demand. It remembers which were used, so the rest can be named."""

    def __init__(
        self, record: Record, vocabulary: Vocabulary, graph: Mapping[str, Any] | None = None
    ) -> None:
        self.ends, self.directed = record.ends, record.directed
        self.place, self._vocabulary, self._graph = record.place, vocabulary, graph
        self.values = {key: value for key, value in record.attributes.items() if value not in (None, "")}
        self.used: set[str] = set()

    def has(self, term: Term) -> bool:
        return self._vocabulary.find(term, self.values) is not None

    def text(self, term: Term) -> str | None:
        found = self._take(term)
        return None if found is None or isinstance(found[1], list) else str(found[1]).strip() or None

    def amount(self, term: Term) -> float | None:
        """A number from 0 up."""
        found = self._take(term)
        return None if found is None else self._in_range(found[0], _number(found[1]))

    def count(self, term: Term) -> int | None:
        """A whole number from 0 up."""
        number = self.amount(term)
        if number is not None and not (number.is_integer() and number <= _LARGEST_COUNT):
            raise InputError(f"{self.place}: {term.key}: write a whole number from 0 to 1e9, not {number:g}")
        return None if number is None else int(number)

    def measure(self, term: Term, found: Found | None = None) -> Measure | None:
        """A time, a length or a bit rate from 0 up. `found` chooses among several names of the term."""
        quantity = self._vocabulary.quantity(term, self.place, self.values, self._graph, found)
        if quantity is None or term.dimension is None:
            return None
        name, number, unit = quantity
        self.used.add(name)
        value = self._in_range(name, float(term.dimension.to_base(number, unit or term.dimension.base)))
        if unit:
            return Measure(value, f"the file's {name} in {unit}")
        fix = f"topology.units.{term.meaning} gives another"
        return Measure(value, f"the file's {name}, taken as {term.dimension.base} for lack of a unit ({fix})")

    def pair(self, first: Term, second: Term) -> tuple[float, float] | None:
        if not (self.has(first) and self.has(second)):
            return None
        names, values = zip(*filter(None, map(self._take, (first, second))), strict=True)
        return self._point(", ".join(names), list(values))

    def point(self, term: Term) -> tuple[float, float] | None:
        """Two coordinates, from a list or from text such as `(1.5, 2)`."""
        if (found := self._take(term)) is None:
            return None
        key, value = found
        return self._point(key, re.findall(r"[^\s,()\[\]!]+", value) if isinstance(value, str) else value)

    def _take(self, term: Term) -> tuple[str, Any] | None:
        """The name as the file spells it, and its value."""
        if (found := self._vocabulary.find(term, self.values)) is None:
            return None
        self.used.add(found.name)
        return found.name, self.values[found.name]

    def _in_range(self, name: str, number: float) -> float:
        if not 0 <= number <= LARGEST_VALUE:
            given = str(self.values[name])[:40]
            raise InputError(f"{self.place}: {name}: write a number from 0 to 1e12, not {given!r}")
        return number

    def _point(self, key: str, values: Any) -> tuple[float, float]:
        numbers = list(map(_number, values[:2])) if isinstance(values, list) else []
        if len(numbers) < 2 or not all(abs(number) <= LARGEST_VALUE for number in numbers):
            raise InputError(f"{self.place}: {key}: write two numbers or neither, not {str(values)[:40]}")
        return numbers[0], numbers[1]


def unused_numbers(records: Iterable[Attributes]) -> str:
    """The attributes that hold a number somewhere and were used nowhere, as a list in words."""
    numbers: dict[str, None] = {}
    used: set[str] = set()
    for record in records:
        used |= record.used
        for name, value in record.values.items():
            if name not in numbers and name not in used and _holds_a_number(value):
                numbers[name] = None
    names = [name for name in numbers if name not in used and units.heading(name) not in _IDENTIFIERS]
    return examples(names, _MOST_NAMED)


def _holds_a_number(value: Any) -> bool:
    first = value[0] if isinstance(value, list) and value else value
    return bool(NUMERIC_ATTRIBUTE.fullmatch(str(first)[:100].strip().replace(",", ".")))


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
