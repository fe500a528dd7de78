"""Which instances exist and are available, and their state as the arrays of a snapshot."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from rqsafe.orchestrator.model.constants import REUSE_FLOOR
from rqsafe.orchestrator.model.resources import Infrastructure, Instance, InstanceState
from rqsafe.orchestrator.model.settings import Settings
from rqsafe.topologies import Topology

from .tables import Layout, Readings, Tables, joined


class Roster:
    """An instance needs a reading to be available, unless it is on demand and has not been started.

    Making a layout takes long on a large network, so that is done only when something fails or returns.
    """

    def __init__(self, infrastructure: Infrastructure, settings: Settings) -> None:
        from . import gather  # It loads the compiler, which reading a scenario does not need.

        self._compiled, self._settings = gather, settings
        self.instances = dict(infrastructure.instances)
        self._numbers = {key: number for number, key in enumerate(self.instances)}
        self._ready_ms = np.full(len(self._numbers), math.inf)  # Finite while an instance runs.
        self._first_packets = np.zeros(len(self._numbers), int)  # Those on their way to each instance.
        self._first_packet_counts = self._first_packets.data  # A view whose items are quicker to change.
        self._due = set(infrastructure.resident)  # Those that should have a reading.
        self._topology = infrastructure.topology
        self._down: frozenset[str] = frozenset()
        self._silent: set[str] = set()  # Those that are due, and have none.
        self._layout: Layout | None = None
        self._rows: Any = None  # As `gather` takes them.
        self._added: list[Instance] = []  # Since the layout was made.
        self._reporting: Mapping[str, int] = {}  # The readings' rows, for which `_rows` hold.
        self._is_stale = False

    def is_running(self, key: str) -> bool:
        return bool(self._ready_ms[self._numbers[key]] < math.inf)

    def add(self, instance: Instance) -> None:
        self.instances[instance.id], self._numbers[instance.id] = instance, len(self._numbers)
        if (size := len(self._ready_ms)) < len(self._numbers):
            self._ready_ms = np.append(self._ready_ms, np.full(size, math.inf))
            self._first_packets = np.append(self._first_packets, np.zeros(size, int))
            self._first_packet_counts = self._first_packets.data
        self._added.append(instance)
        self._is_stale = True

    def set_ready(self, key: str, ready_ms: float) -> None:
        """Infinite for an instance that has stopped."""
        self._ready_ms[self._numbers[key]] = ready_ms
        if self.instances[key].on_demand:
            (self._due.add if ready_ms < math.inf else self._due.discard)(key)
            self._is_stale = True

    def count_first_packets(self, keys: Collection[str], change: int) -> None:
        for key in keys:
            self._first_packet_counts[self._numbers[key]] += change

    def set_down(self, topology: Topology, instances: frozenset[str]) -> None:
        if topology is not self._topology or instances != self._down:
            self._topology, self._down, self._layout = topology, instances, None

    def tables(self, now_ms: float, readings: Readings, nodes: Any) -> Tables:
        layout, numbers = self._layout, readings.numbers
        is_known = numbers is self._reporting or numbers == self._reporting
        if layout is None or self._is_stale or not is_known:
            layout = self._layout = self._update(numbers)
        known = self._rows, readings.rows, self._ready_ms, self._first_packets
        return self._compiled.gather(float(now_ms), layout, nodes, known)

    def at_rest(self, instance: Instance) -> InstanceState:
        kind = instance.type
        return InstanceState(
            id=instance.id,
            type=kind.name,
            node=instance.node,
            running=False,
            jobs=0,
            service_ms=kind.service_ms,
            waiting_ms=0.0,
            activation_ms=kind.cold_start_ms,
            start_cpu=kind.cpu,
            reuse_cpu=kind.cpu * max(self._settings.reuse_factor, REUSE_FLOOR),
            workers=kind.workers,
            queue_limit=kind.queue_limit,
            distribution=kind.distribution,
            service_cv=kind.service_cv,
        )

    def _update(self, reporting: Mapping[str, int]) -> Layout:
        layout, silent = self._layout, self._due.difference(reporting)
        is_new = layout is None or silent != self._silent
        states = [
            self.at_rest(each)
            for each in (self.instances.values() if is_new else self._added)
            if each.id not in silent and each.original not in self._down
        ]
        none, numbers = self._compiled.NO_READING, self._topology.numbers
        rows = [(none, self._numbers[each.id], each.workers, numbers[each.node]) for each in states]
        if layout is None or is_new:
            layout, self._rows = Layout(self._topology, states), np.array(rows, self._compiled.ROWS)
        elif states:
            layout, self._rows = layout.extended(states), joined(self._rows, rows)
        before = {} if is_new else self._reporting
        for key in {key for key, _ in reporting.items() ^ before.items()}.union(
            each.id for each in self._added
        ):
            if key in layout.numbers:
                self._rows["reading"][layout.numbers[key]] = reporting.get(key, none)
        self._silent, self._added, self._reporting, self._is_stale = silent, [], reporting, False
        return layout
