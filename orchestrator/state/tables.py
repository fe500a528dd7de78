"""The state of instances and nodes as arrays, from which a snapshot makes objects only on demand."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rqsafe.orchestrator.model.resources import InstanceState, NodeState
from rqsafe.topologies import Topology

READING = np.dtype([("jobs", "i8"), ("busy_share", "f8"), ("age_ms", "f8"), ("background_jobs", "i8")])
# The fields of InstanceState that are numbers and may change, in its order.
HOST = np.dtype(
    [
        ("running", "?"),
        ("jobs", "i8"),
        *((name, "f8") for name in ("service_ms", "waiting_ms", "activation_ms", "start_cpu", "reuse_cpu")),
        ("background_jobs", "i8"),
    ],
    align=True,
)
NODE = np.dtype([("cpu_capacity", "f8"), ("cpu_reserved", "f8"), ("cpu_live", "f8")])
# A site is a node with an instance. `neighbour` leads round the instances of one site.
PLACE = np.dtype([(name, "i8") for name in ("node", "site", "type", "neighbour")])


class Reading(NamedTuple):
    """The telemetry of one instance."""

    jobs: int  # Waiting or in service.
    busy_share: float  # Of its workers' time in the recent window.
    age_ms: float = 0.0
    background_jobs: int = 0  # Those that have come since time 0 and belong to no request.


class Readings(Mapping[str, Reading]):
    def __init__(self, numbers: Mapping[str, int], rows: Any) -> None:
        self.numbers, self.rows = numbers, rows

    @classmethod
    def of(cls, readings: Mapping[str, Reading]) -> "Readings":
        if isinstance(readings, Readings):
            return readings
        return cls(
            {key: number for number, key in enumerate(readings)}, np.array([*readings.values()], READING)
        )

    def oldest_ms(self, keys: Iterable[str]) -> float:
        """The greatest age among those of these instances that have a reading."""
        ages_ms: list[float] = self.rows["age_ms"].tolist()
        if not any(ages_ms):
            return 0.0
        return max([ages_ms[self.numbers[key]] for key in keys if key in self.numbers], default=0.0)

    def __getitem__(self, key: str) -> Reading:
        return Reading(*self.rows.item(self.numbers[key]))

    def __iter__(self) -> Iterator[str]:
        return iter(self.numbers)

    def __len__(self) -> int:
        return len(self.numbers)


_CHANGING = slice(3, 3 + len(HOST.names or ()))


class Layout:
    """All that stays the same while the same instances and links are up."""

    def __init__(self, topology: Topology, states: Iterable[InstanceState]) -> None:
        self.topology = topology
        self.states = tuple(states)
        self.ids = tuple(state.id for state in self.states)
        self.numbers = {key: number for number, key in enumerate(self.ids)}
        self.hosts = np.array([state[_CHANGING] for state in self.states], HOST)
        self.fixed = [(state[: _CHANGING.start], state[_CHANGING.stop :]) for state in self.states]
        self.pools: dict[str, list[int]] = {}
        self._sites: dict[str, list[int]] = {}
        for number, state in enumerate(self.states):
            self.pools.setdefault(state.type, []).append(number)
            self._sites.setdefault(state.node, []).append(number)
        self.type_numbers = {name: number for number, name in enumerate(self.pools)}
        self.places = np.zeros(len(self.states), PLACE)
        for site, (node, hosted) in enumerate(self._sites.items()):
            for number, neighbour in zip(hosted, [*hosted[1:], hosted[0]], strict=True):
                kind = self.type_numbers[self.states[number].type]
                self.places[number] = topology.numbers[node], site, kind, neighbour
        self.cache: dict[Any, Any] = {}  # For what a policy derives from it.

    @cached_property
    def site_delays_ms(self) -> Any:
        columns = [self.topology.numbers[node] for node in self._sites]
        rows = [self.topology.delay_row(node)[columns] for node in self._sites]
        return np.array(rows).reshape(len(rows), len(rows))


class Tables(NamedTuple):
    layout: Layout
    hosts: Any
    nodes: Any  # In the topology's order.

    def instance(self, number: int) -> InstanceState:
        before, after = self.layout.fixed[number]
        return tuple.__new__(InstanceState, before + self.hosts.item(number) + after)

    def instances(self) -> dict[str, InstanceState]:
        rows = zip(self.layout.fixed, self.hosts.tolist(), strict=True)
        states = [tuple.__new__(InstanceState, before + row + after) for (before, after), row in rows]
        return dict(zip(self.layout.ids, states, strict=True))


class NodeTable(Mapping[str, NodeState]):
    """A large network has far more nodes than a decision looks at."""

    def __init__(self, numbers: Mapping[str, int], rows: Any) -> None:
        self._numbers, self._rows = numbers, rows
        self._made: dict[str, NodeState] = {}

    def __getitem__(self, name: str) -> NodeState:
        if name not in self._made:
            self._made[name] = tuple.__new__(NodeState, self._rows.item(self._numbers[name]))
        return self._made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)
