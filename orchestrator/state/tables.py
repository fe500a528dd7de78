"""The state of instances and nodes as arrays, from which a snapshot makes objects only on demand.

A decision looks at a few of a large network's instances, and RQ-SAFE's compiled code reads the arrays.
"""

from collections.abc import Iterable, Iterator, KeysView, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rqsafe.common.lazy import LazyDict
from rqsafe.orchestrator.model.resources import InstanceState, NodeState
from rqsafe.topologies import Topology

READING = np.dtype([("jobs", "i8"), ("busy_share", "f8"), ("age_ms", "f8"), ("background_jobs", "i8")])
# The telemetry of one direction of a link. `waiting` packets stand behind the one that is being sent, and the
# last three count from time 0.
LINK_READING = np.dtype(
    [
        *((name, "f8") for name in ("waiting_ms", "busy_share")),
        *((name, "i8") for name in ("waiting", "sent", "sent_bytes", "dropped")),
    ]
)
# The fields of InstanceState that are numbers and may change, in its order.
INSTANCE = np.dtype(
    [
        ("running", "?"),
        ("jobs", "i8"),
        *((name, "f8") for name in ("service_ms", "waiting_ms", "activation_ms", "start_cpu", "reuse_cpu")),
        ("background_jobs", "i8"),
    ],
    align=True,
)
NODE = np.dtype([(name, "f8") for name in NodeState._fields])
# Where an instance is. A site is a node that has instances, and `next_on_site` links those in a ring.
LOCATION = np.dtype([(name, "i8") for name in ("node", "site", "type", "next_on_site")])

_MOST_CACHED = 512
_CHANGING = slice(InstanceState._fields.index("running"), InstanceState._fields.index("background_jobs") + 1)


class Reading(NamedTuple):
    """The telemetry of one instance."""

    jobs: int  # Waiting or in service.
    busy_share: float  # Of its workers' time in the recent window.
    age_ms: float = 0.0
    background_jobs: int = 0  # Those that have come since time 0 and belong to no request.


class Readings(Mapping[str, Reading]):
    """The telemetry of many instances, as an array. `numbers` gives the row of each.

    `links` has a `LINK_READING` for each of the whole topology's `limited_arcs`. Without it, they are idle.
    """

    def __init__(
        self, numbers: Mapping[str, int], rows: Any, links: Any | None = None, are_fresh: bool = False
    ) -> None:
        self.numbers, self.rows, self.links, self.are_fresh = numbers, rows, links, are_fresh

    @classmethod
    def of(cls, readings: Mapping[str, Reading]) -> "Readings":
        if type(readings) is Readings:  # `isinstance` is slow for a mapping.
            return readings
        return cls(
            {key: number for number, key in enumerate(readings)}, np.array([*readings.values()], READING)
        )

    def oldest_ms(self, keys: Iterable[str]) -> float:
        """The greatest age among those of these instances that have a reading."""
        if self.are_fresh:
            return 0.0
        ages_ms: list[float] = self.rows["age_ms"].tolist()
        return max([ages_ms[self.numbers[key]] for key in keys if key in self.numbers], default=0.0)

    def __getitem__(self, key: str) -> Reading:
        return Reading(*self.rows.item(self.numbers[key]))

    def __iter__(self) -> Iterator[str]:
        return iter(self.numbers)

    def __len__(self) -> int:
        return len(self.numbers)


def joined(records: Any, more: Any) -> Any:
    """NumPy joins bytes much faster than records."""
    parts = records, np.array(more, records.dtype)
    return np.concatenate([part.view(np.uint8) for part in parts]).view(records.dtype)


def _fixed_fields(state: InstanceState) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    return state[: _CHANGING.start], state[_CHANGING.stop :]


class Layout:
    """All that stays the same while the same instances and links are up. It numbers the instances."""

    def __init__(self, topology: Topology, states: Iterable[InstanceState]) -> None:
        self.topology = topology
        self.states = tuple(states)
        self.ids = tuple(state.id for state in self.states)
        self.numbers = {key: number for number, key in enumerate(self.ids)}
        self.instances = np.array([state[_CHANGING] for state in self.states], INSTANCE)
        self.fixed_fields = [*map(_fixed_fields, self.states)]
        self.pools: dict[str, list[int]] = {}  # The instances of each type.
        self.sites: dict[str, list[int]] = {}
        for number, state in enumerate(self.states):
            self.pools.setdefault(state.type, []).append(number)
            self.sites.setdefault(state.node, []).append(number)
        self.type_numbers = {name: number for number, name in enumerate(self.pools)}
        self.locations = np.zeros(len(self.states), LOCATION)
        for site, (node, here) in enumerate(self.sites.items()):
            for number, following in zip(here, [*here[1:], here[0]], strict=True):
                kind = self.type_numbers[self.states[number].type]
                self.locations[number] = topology.numbers[node], site, kind, following
        self._pool_arrays: dict[str, Any] = {}
        self._marked: tuple[frozenset[str], Any] = frozenset(), np.zeros(len(self.states), bool)
        self.cache: dict[Any, Any] = {}  # For what a policy derives from it.

    def extended(self, states: Sequence[InstanceState]) -> "Layout":
        """With further instances, each of a type and on a node that this layout has already."""
        other = copy(self)
        other.states, other.ids = (*self.states, *states), (*self.ids, *(state.id for state in states))
        other.numbers, other.pools, other.cache = self.numbers.copy(), self.pools.copy(), {}
        other._pool_arrays = self._pool_arrays.copy()
        keys, marks = self._marked
        other._marked = keys, np.append(marks, [state.id in keys for state in states])
        other.instances = joined(self.instances, [state[_CHANGING] for state in states])
        other.fixed_fields = [*self.fixed_fields, *map(_fixed_fields, states)]
        other.locations = places = joined(self.locations, [(0, 0, 0, 0)] * len(states))
        for number, state in enumerate(states, len(self.states)):
            other.numbers[state.id] = number
            other._pool_arrays[state.type] = np.concatenate([other.pool_of(state.type), [number]])
            other.pools[state.type] = [*other.pools[state.type], number]
            first = self.sites[state.node][0]
            places[number] = places[first]
            places["type"][number], places["next_on_site"][first] = self.type_numbers[state.type], number
        return other

    def mask_of(self, keys: frozenset[str]) -> Any:
        """Which instances are among these. It starts from the last answer, since few differ between two."""
        before, marks = self._marked
        if keys is not before and (changed := before.symmetric_difference(keys)):
            marks = marks.copy()
            marks[[self.numbers[key] for key in changed if key in self.numbers]] ^= True
            self._marked = frozenset(keys), marks
        return marks

    def remember(self, key: Any, derived: Any) -> None:
        if len(self.cache) >= _MOST_CACHED:
            self.cache.clear()
        self.cache[key] = derived

    def pool_of(self, vnf_type: str) -> Any:
        """As in `pools`, but as an array."""
        if vnf_type not in self._pool_arrays:
            self._pool_arrays[vnf_type] = np.array(self.pools.get(vnf_type, ()), int)
        return self._pool_arrays[vnf_type]

    @cached_property
    def site_delays_ms(self) -> Any:
        columns = [self.topology.numbers[node] for node in self.sites]
        rows = [self.topology.delay_row(node)[columns] for node in self.sites]
        return np.array(rows).reshape(len(rows), len(rows))


class Tables(NamedTuple):
    layout: Layout
    instances: Any  # In the layout's order.
    nodes: Any  # In the topology's order.

    def instance(self, number: int) -> InstanceState:
        before, after = self.layout.fixed_fields[number]
        # This skips the named tuple's own constructor, which is slower.
        return tuple.__new__(InstanceState, before + self.instances.item(number) + after)


class InstanceTable(LazyDict[InstanceState]):
    """A snapshot's instances."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._made: dict[str, InstanceState] = {}
        self._pools: dict[str, tuple[InstanceState, ...]] = {}

    def of_type(self, vnf_type: str) -> tuple[InstanceState, ...]:
        if vnf_type not in self._pools:
            layout = self._tables.layout
            numbers = layout.pools.get(vnf_type, ())
            if len(self._made) == len(layout.ids):
                self._pools[vnf_type] = tuple([self._made[layout.ids[number]] for number in numbers])
            else:
                self._pools[vnf_type] = tuple(map(self._tables.instance, numbers))
        return self._pools[vnf_type]

    def __getitem__(self, key: str) -> InstanceState:
        if key not in self._made:
            self._made[key] = self._tables.instance(self._tables.layout.numbers[key])
        return self._made[key]

    def get(self, key: str, default: Any = None) -> Any:
        number = self._tables.layout.numbers.get(key)
        return default if number is None else self._tables.instance(number)

    def keys(self) -> KeysView[str]:
        return self._tables.layout.numbers.keys()

    def _make(self) -> dict[str, InstanceState]:
        """Making them all at once is quicker than one by one."""
        layout, instances, _ = self._tables
        rows = zip(layout.fixed_fields, instances.tolist(), strict=True)
        states = [tuple.__new__(InstanceState, before + row + after) for (before, after), row in rows]
        self._made = dict(zip(layout.ids, states, strict=True))
        return self._made


class NodeTable(Mapping[str, NodeState]):
    """A snapshot's nodes."""

    def __init__(self, tables: Tables) -> None:
        self._tables, self._numbers = tables, tables.layout.topology.numbers

    def __getitem__(self, name: str) -> NodeState:
        return tuple.__new__(NodeState, self._tables.nodes.item(self._numbers[name]))

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)


def tables_behind(
    topology: Topology, instances: Mapping[str, InstanceState], nodes: Mapping[str, NodeState]
) -> Tables | None:
    """The arrays from which all three come. None if a program has made or replaced one of them."""
    if type(instances) is InstanceTable and type(nodes) is NodeTable:
        tables = instances._tables
        if tables is nodes._tables and tables.layout.topology is topology:
            return tables
    return None
