"""Find what we look for among the attributes or columns of a file, and the unit of each value.

A value's unit is the first of these: the one in its cell, the one that the user gives, the one in its name,
the one in an attribute beside it, and the one on the whole graph.
"""

import copy
import difflib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

from .text import InputError
from .units import LENGTH, RATE, Dimension, UnitError, heading, suggest, words

NONE = "none"  # As a user's choice: no attribute has this meaning.

# Blocks that only group values: `resources.cpu` is a node's CPU, but `queue.delay` is not a link's delay.
_GROUPING_BLOCKS = {
    *("resource", "resources", "capacity", "capacities", "location", "position", "coordinates", "geo"),
    *("properties", "props", "attributes", "attrs", "attr", "data", "params", "parameters", "metadata"),
}
_NESTED_RANK = 100  # Added to the rank of a name within a block, so that any name outside a block wins.
_TYPO_SIMILARITY = 0.75  # As difflib measures it, from 0 to 1.
_OTHER_RATES = {"kpps", "mpps", "bps", "kbps", "mbps", "gbps", "kbit", "mbit", "gbit"}
_OTHER_SIZES = {"bit", "bits", "kbit", "kbits", "kb", "kib", "kbyte", "kbytes", "mb", "mib"}


@dataclass(frozen=True, eq=False)
class Term:
    """A value that we look for, such as a delay. Letter case and punctuation do not count in its names."""

    key: str  # Our own name for it.
    names: tuple[str, ...] = ()  # Other names for it. If a record has several, the first listed counts.
    dimension: Dimension | None = None
    is_number: bool = False
    implied_units: Mapping[str, str] = field(default_factory=dict)  # By heading, for names that have one.
    # False for a term whose name is close to those of other things, which a file may well have.
    has_typos: bool = True

    @property
    def meaning(self) -> str:
        """What a user calls it: the key without its unit."""
        return self.key.rpartition("_")[0] if self.dimension else self.key

    @property
    def stems(self) -> list[str]:
        """Its names as headings, each without a unit."""
        names = (self.key, *self.names)
        return [self.dimension.in_name(name)[0] if self.dimension else heading(name) for name in names]

    def match(self, name: str) -> tuple[int, str | None] | None:
        """The rank of a name, with 0 for the best, and the unit in it. None if it is not this term's."""
        names, written = (self.key, *self.names), heading(name)
        for rank, ours in enumerate(names):
            if written == heading(ours):
                # Only a rate's unit depends on letter case.
                return rank, (self.dimension is RATE and self.unit_in(name)) or self.unit_in(ours)
        if self.dimension is None:
            return None
        split = self.dimension.in_name(name)
        for rank, stem in enumerate(self.stems, len(names)):
            if split[0] in (stem, f"{stem}value"):
                return rank, split[1]
            # A unit may follow directly, as in `delayms`. One letter does not count: `delays` is a plural.
            ending = written.removeprefix(stem) if written.startswith(stem) else ""
            if len(ending) > 1 and (unit := self.dimension.find(ending)):
                return rank, unit
        return None

    def unit_in(self, name: str) -> str | None:
        """The unit at the end of a name. The whole name may be a unit, as in a column `km`."""
        if self.dimension is None:
            return None
        if implied := self.implied_units.get(heading(name)):
            return implied
        return self.dimension.in_name(name)[1] or (self.dimension.find(name) if len(name) > 1 else None)


@dataclass(frozen=True)
class Choices:
    """What the user says of a file. `names` are by meaning, and `units` by meaning or by name."""

    names: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)


class Found(NamedTuple):
    name: str  # As the file spells it.
    rank: int
    unit: str | None  # The user's, or the one in the name.


class Quantity(NamedTuple):
    name: str
    number: Decimal
    unit: str | None  # None if nothing says which.


class Vocabulary:
    """The terms of one kind of file, with the user's choices applied."""

    def __init__(self, terms: Sequence[Term], choices: Choices | None = None, key: str = "") -> None:
        """`key` is the scenario key that holds the user's choice of names. Messages refer to it."""
        self._key = key
        self.terms = tuple(terms)
        choices = choices or Choices()
        self._chosen = {self._term(meaning): name for meaning, name in choices.names.items()}
        self._units = {heading(name): (name, unit) for name, unit in choices.units.items()}
        self._applied: set[object] = set()  # The terms and unit choices that have matched something.
        # Caches. Most records of a file have the same names, and matching them is slow.
        self._found: dict[tuple[Term, tuple[str, ...]], list[Found]] = {}
        self._present: dict[tuple[tuple[Term, ...], tuple[str, ...]], list[tuple[Term, str]]] = {}
        self._siblings: dict[tuple[Term, str, tuple[str, ...]], list[tuple[str, bool]]] = {}

    def only(self, *terms: Term) -> "Vocabulary":
        """The same choices, for a part of the file that has these terms."""
        part = copy.copy(self)
        part.terms = terms
        return part

    def how_to_choose(self, term: Term) -> str:
        """The end of a message, which tells the user how to choose the name for a term."""
        if not self._key:
            return ""
        return f", or say which one is the {term.meaning} with {self._key}.{term.meaning}=NAME"

    def has_choice(self, *terms: Term) -> bool:
        return any(term in self._chosen for term in terms)

    def matches(self, term: Term, names: Iterable[str]) -> list[Found]:
        """The names that stand for a term, the best first."""
        key = term, tuple(names)
        if key not in self._found:
            found = filter(None, (self._match(term, name) for name in key[1]))
            self._found[key] = sorted(found, key=lambda each: each.rank)
        return self._found[key]

    def find(self, term: Term, names: Iterable[str]) -> Found | None:
        return next(iter(self.matches(term, names)), None)

    def present(self, names: Iterable[str]) -> list[tuple[Term, str]]:
        """The terms that a record has, each with its name there."""
        key = self.terms, tuple(names)
        if key not in self._present:
            self._present[key] = [(term, f.name) for term in self.terms if (f := self.find(term, key[1]))]
        return self._present[key]

    def quantity(
        self,
        term: Term,
        place: str,
        values: Mapping[str, Any],
        graph: Mapping[str, Any] | None = None,
        found: Found | None = None,
    ) -> Quantity | None:
        """A term's number and unit, or None if the record lacks it. A value that is no number gives NaN.

        `found` is the name to read, if that is not the best of the term's `matches`.
        """
        if term.dimension is None or (found := found or self.find(term, values)) is None:
            return None
        try:
            number, unit = term.dimension.in_cell(values[found.name]) or (Decimal("NaN"), None)
            unit = unit or found.unit
            if unit and unit not in term.dimension.units:
                unit = term.dimension.require(unit)
            for holder in (values, graph or {}):
                for name, is_its_own in () if unit else self.unit_names(term, found.name, holder):
                    said = str(holder[name])
                    unit = unit or (term.dimension.require if is_its_own else term.dimension.find)(said)
        except UnitError as error:
            raise InputError(f"{place}: {found.name}: {error}") from error
        return Quantity(found.name, number, unit)

    def unit_names(self, term: Term, name: str, names: Iterable[str]) -> list[tuple[str, bool]]:
        """The attributes that may hold the unit of `name`, the most specific first.

        Each comes with whether it is meant for this term alone. An unknown unit is an error in `delay_unit`,
        but not in `unit`, which may belong to another value.
        """
        key = term, name, tuple(names)
        if key not in self._siblings:
            own = [heading(name), heading(name).removesuffix("value"), *term.stems]
            block = heading(name.rpartition(".")[0])  # As in `properties.delay` and `properties.unit`.
            shared = [block, "", *(() if term.dimension in (LENGTH, RATE) else ("time",))]
            present = {heading(each): each for each in key[2]}
            self._siblings[key] = [
                (present[form], stem in own)
                for stem in (*own, *shared)
                for form in (f"{stem}unit", f"{stem}units", f"unit{stem}", f"units{stem}")
                if form in present
            ]
        return self._siblings[key]

    def refuse_typos(self, names: Collection[str], place: str, kind: str) -> None:
        """Refuse an unknown name that is close to that of a term which the file lacks, as a likely typo."""
        missing = [term for term in self.terms if term not in self._chosen and not self.find(term, names)]
        spellings = {
            heading(name): term for term in missing if term.has_typos for name in (term.key, *term.names)
        }
        for name in self.unknown_names(names):
            if close := difflib.get_close_matches(
                heading(name)[:100], spellings, n=1, cutoff=_TYPO_SIMILARITY
            ):
                advice = suggest(name, (term := spellings[close[0]]).key)
                otherwise = " If not," if advice.endswith("?") else "; or else"
                otherwise += f" rename or remove it{self.how_to_choose(term)}"
                raise InputError(f"{place}: unknown {kind} {name!r}; {advice}{otherwise}")

    def unknown_names(self, names: Collection[str]) -> list[str]:
        """The names that stand for no term, and for no term's unit."""
        known = set()
        for term in self.terms:
            for found in self.matches(term, names):
                units = self.unit_names(term, found.name, names) if term.dimension else []
                known |= {found.name, *(name for name, _ in units)}
        return [name for name in names if name not in known]

    def require_applied(self, source: str, names: Iterable[str]) -> None:
        """Call this after reading a file. It refuses any choice of the user's that matched nothing."""
        has = f"it has {', '.join(list(dict.fromkeys(names))[:30]) or 'none'}"
        for term, name in self._chosen.items():
            if term not in self._applied and heading(name) != NONE:
                raise InputError(f"{source}: nothing is called {name!r}, to be the {term.meaning}; {has}")
        for key, (name, _) in self._units.items():
            if key not in self._applied:
                has_rates = any(term.dimension is RATE for term in self.terms)
                kinds = "time, length or capacity" if has_rates else "time or length"
                raise InputError(f"{source}: no {kinds} is read from {name!r}, to have a unit; {has}")

    def _term(self, meaning: str) -> Term:
        for term in self.terms:
            if heading(meaning) in (heading(term.key), heading(term.meaning)):
                return term
        known = ", ".join(term.meaning for term in self.terms)
        raise InputError(f"unknown meaning {meaning[:100]!r}; choose from {known}")

    def _unit_anywhere(self, term: Term, name: str) -> str | None:
        """In a name that the user has chosen, the unit may stand anywhere, as in `delay_us_avg`."""
        if term.key.endswith("_pps") and (other := _OTHER_RATES.intersection(words(name))):
            raise InputError(f"{name!r} is in {min(other)}, and a rate is in packets a second; convert it")
        if term.key.endswith("_bytes") and (other := _OTHER_SIZES.intersection(words(name))):
            raise InputError(f"{name!r} is in {min(other)}, and a size is in bytes; convert it")
        found = term.dimension.anywhere_in(name) if term.dimension else set()
        return term.unit_in(name) or (found.pop() if len(found) == 1 and len(name) > 1 else None)

    def _match(self, term: Term, name: str) -> Found | None:
        # A number may lie in a block, as in `resources [ cpu 2 ]`. One outside any block goes first.
        *blocks, inner = name.split(".") if term.is_number else (name,)
        if term in self._chosen:
            forms, chosen = (heading(name), heading(inner)), heading(self._chosen[term])
            match = (forms.index(chosen), self._unit_anywhere(term, name)) if chosen in forms else None
        elif heading(name) in map(heading, self._chosen.values()):
            return None
        elif (match := term.match(name)) is None and blocks and set(map(heading, blocks)) <= _GROUPING_BLOCKS:
            nested = term.match(inner)
            match = nested and (nested[0] + _NESTED_RANK, nested[1])
        if match is None:
            return None
        self._applied.add(term)
        for key in (heading(name), heading(term.meaning), heading(term.key)):
            if term.dimension and key in self._units:
                self._applied.add(key)
                try:
                    return Found(name, match[0], term.dimension.require(self._units[key][1]))
                except UnitError as error:
                    raise InputError(f"the unit of {self._units[key][0]}: {error}") from error
        return Found(name, *match)
