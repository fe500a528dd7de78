"""Arrival rates over time, from a scenario's list or from a file such as coord-sim's."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from rqsafe.common.spool import Spool
from rqsafe.common.terms import Choices, Found, Term
from rqsafe.common.text import InputError, examples, plain
from rqsafe.common.units import TIME, heading
from rqsafe.scenarios.spec.schema import LARGEST_AMOUNT, Problem, RateSpec, RatesSpec, unknown
from rqsafe.topologies import Topology

from .arrivals import FileRow
from .requests import node_names
from .timed_rows import read_timed
from .timed_table import TIME_COLUMN, TimedTable

WHOLE_NETWORK = -1  # In place of the number of an ingress.

# The unit of a rate is the time in which so many arrive.
_RATE = Term(
    "rate_s",
    (
        *(f"{what}_per_s" for what in ("arrivals", "rate", "arrival_rate", "requests", "req", "flows")),
        *("rate", "arrival_rate", "request_rate", "lambda", "rps", "qps", "rpm", "rate_hz"),
    ),
    TIME,
    is_number=True,
    implied_units={"rps": "s", "qps": "s", "ratehz": "s", "rpm": "min"},
    has_typos=False,
)
_GAP = Term(
    "gap_ms",
    ("inter_arrival_mean", "inter_arr_mean", "mean_inter_arrival", "inter_arrival", "inter_arrival_time"),
    TIME,
    is_number=True,
    has_typos=False,
)
_INGRESS = Term("ingress", ("node", "source", "src", "node_id", "ingress_node", "pop"), has_typos=False)
_KEYS = "workload.rates.columns.time", "workload.rates.units.time"
_POP = re.compile(r"pop(\d{1,9})", re.IGNORECASE)
_NO_ARRIVALS = ("", "none", "null")


class Ingresses:
    """Gives the number in the network of each node that a trace names."""

    def __init__(self, topology: Topology) -> None:
        self._topology, self._names, self._inside = (
            topology,
            node_names(topology),
            {*topology.main_component()},
        )
        self._numbers: dict[str, int] = {}
        self._pops: dict[str, str] = {}
        # A scenario's own list of nodes has no ids.
        self._by_position = not topology.node_ids and not any(map(str.isdecimal, topology.nodes))

    def node(self, name: str) -> str | None:
        node = self._names.in_cell(name)
        if node is None and (pop := _POP.fullmatch(name)):
            nodes, number = self._topology.nodes, int(pop[1])
            node = self._topology.node_ids.get(str(number)) or self._names.get(str(number))
            if self._by_position and number < len(nodes):
                node = nodes[number]
            self._pops |= {name: node} if node else {}
        return node

    def number(self, name: str | None) -> int:
        """Raises `ValueError` for a node that no request can start from."""
        if name is None:
            return WHOLE_NETWORK
        if name not in self._numbers:
            if (node := self.node(name)) is None:
                if pop := _POP.fullmatch(name):
                    raise ValueError(
                        f"{name!r} means the node with the id {pop[1]}, and the network has none"
                    )
                raise ValueError(unknown("node", name, self._topology.nodes))
            if node not in self._inside:
                raise ValueError(
                    f"{node!r} is outside the network's largest part, which alone has a workload"
                )
            self._numbers[name] = self._topology.numbers[node]
        return self._numbers[name]

    def notes(self) -> list[str]:
        pairs = examples([f"{name} is {node}" for name, node in self._pops.items()])
        which = "at position N, counted from 0" if self._by_position else "with the id N"
        return [*self._names.notes(), *([f"popN is taken as the node {which}: {pairs}"] if pairs else [])]


def listed_rates(values: Sequence[RateSpec], step_ms: float, ingresses: Ingresses) -> Spool:
    """The rows of a `RateTrace`. Rates without a time follow each other by `step_ms`, for each ingress."""
    rows, steps = [], dict[int, int]()
    for index, each in enumerate(values):
        at = ("workload", "rates", index)
        if (each.at_ms is None) != (values[0].at_ms is None):
            raise Problem(at, "give every rate a time, as in [at_ms, rate], or none")
        try:
            number = ingresses.number(each.ingress)
        except ValueError as error:
            raise Problem(at, str(error)) from error
        steps[number] = step = steps.get(number, -1) + 1
        rows.append((step * step_ms if each.at_ms is None else each.at_ms, number, each.arrivals_per_s))
    return Spool(rows, 3).sorted()


def read_rates(
    paths: Sequence[Path], spec: RatesSpec, origin: str | None, topology: Topology, notes: list[str]
) -> Spool:
    """The rows of a `RateTrace`."""
    ingresses, choices = Ingresses(topology), Choices(spec.columns, spec.units)
    tables = [
        TimedTable(path, (TIME_COLUMN, _RATE, _GAP, _INGRESS), choices, _KEYS, topology.nodes)
        for path in paths
    ]
    columns = {table: _RateColumns(table, ingresses) for table in tables}
    rows = read_timed(tables, lambda table, row: columns[table].rates(row), 2, origin)
    for table in tables:
        table.vocabulary.require_applied(table.source, table.header)
    notes += [*(note for table in tables for note in table.notes()), *ingresses.notes()]
    return rows


class _RateColumns:
    """A table has a column of rates or mean gaps, perhaps beside one of nodes, or a column for each node."""

    def __init__(self, table: TimedTable, ingresses: Ingresses) -> None:
        self._table, self._ingresses = table, ingresses
        others = [name for name in table.header if name != table.name]
        if (
            table.name == "column 1"
            and len(others) in (1, 2)
            and not table.vocabulary.has_choice(_RATE, _GAP)
        ):
            for term, name in zip((_RATE, _INGRESS), reversed(others), strict=False):
                table.choose(term, name)
            table.remarks[f"it has no header, so {others[-1]} is taken for the rates"] = None
        find = table.vocabulary.find
        self._term = _GAP if table.vocabulary.has_choice(_GAP) or not find(_RATE, others) else _RATE
        self._column, ingress = find(self._term, others), find(_INGRESS, others)
        self._ingress = ingress.name if ingress else None
        self._nodes: list[Found] = []
        self._assumed: str | None = None  # The unit, once a value has come without one.
        if not self._column and any(map(ingresses.node, others)):
            unit = table.read_as_numbers(_RATE, others)
            self._term, self._nodes = _RATE, [Found(name, 0, unit) for name in others]
        elif not self._column:
            raise InputError(
                f"{table.source} has no column of rates, but only {examples(table.header, 12)}; call it "
                "'arrivals_per_s', or name it with workload.rates.columns.rate"
            )
        table.used.update(each.name for each in (*self._nodes, self._column, ingress) if each)
        if self._column and heading(self._column.name) == "interarrivalmean" and not ingress:
            table.remarks[
                "it names no nodes, so its rate is that of the whole network, and not of each ingress"
            ] = None
        if "cap" in map(heading, others):
            table.remarks["a node's CPU cannot change during a run, so 'cap' has no effect"] = None

    def rates(self, row: FileRow) -> Iterator[tuple[int, float]]:
        """The number of an ingress, and its arrivals a second."""
        if self._column:
            yield self._number(row, row.values.get(self._ingress or "")), self._per_s(row, self._column)
        for column in self._nodes:
            yield self._number(row, column.name), self._per_s(row, column)

    def _number(self, row: FileRow, name: str | None) -> int:
        if name is None and self._ingress:
            self._table.remarks["a row without a node gives a further rate, for the whole network"] = None
        try:
            return self._ingresses.number(name)
        except ValueError as error:
            raise InputError(f"{row.place}: {error}") from error

    def _per_s(self, row: FileRow, column: Found) -> float:
        text, is_gap = row.values.get(column.name, ""), self._term is _GAP
        if len(text) < 5 and (plain(text) in _NO_ARRIVALS or (is_gap and plain(text) == "inf")):
            if not text:
                self._table.remarks[f"where {column.name!r} is empty, nothing arrives"] = None
            return 0.0
        _, exact, unit = self._table.quantity(self._term, column, row)
        number = float(exact)
        if unit is None and (unit := self._assumed) is None:
            unit, what = ("ms", "ms") if is_gap else ("s", "arrivals a second")
            self._assumed = unit
            subject = (
                "the rates have no unit, and are" if self._nodes else f"{column.name!r} has no unit, and is"
            )
            fix = f"for another, set workload.rates.units.{self._term.meaning}"
            self._table.remarks[f"{subject} taken as {what}; {fix}"] = None
        unit_s = float(TIME.units[unit][0]) / 1000
        per_s = (1 / (number * unit_s) if number * unit_s else math.nan) if is_gap else number / unit_s
        if not 0 <= per_s <= LARGEST_AMOUNT:
            fix = "a time above 0, or None for no arrivals" if is_gap else "a number from 0 up"
            raise InputError(f"{row.place}: {column.name}: write {fix}, not {text[:40]!r}")
        return per_s
