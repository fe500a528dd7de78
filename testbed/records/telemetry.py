"""One sample of every available instance and of every link with a bandwidth, as rows of the records."""

import math
from typing import Any

import numpy as np

from rqsafe.orchestrator import Snapshot
from rqsafe.orchestrator.model.resources import Infrastructure
from rqsafe.orchestrator.state.snapshot import tables_of
from rqsafe.orchestrator.state.tables import LINK_READING, Reading, Readings, joined
from rqsafe.topologies import Topology

from .rows import Block, LinkTelemetryRow, TelemetryRow

_FLAGS = ("false", "true")  # As the first labels, so that a flag's value is its label's index.
_LINK_ROWS_AN_INTERVAL = 200  # With more directions than this, links are sampled less often.


class InstanceSampler:
    """An instance on demand has a row only while it runs, and in the first sample after that."""

    def __init__(self, infrastructure: Infrastructure) -> None:
        self._resident = infrastructure.resident.keys() if infrastructure.is_anywhere else None
        self._running: set[str] = set()

    def block(self, snapshot: Snapshot, readings: Readings) -> Block:
        layout, instances, nodes = tables_of(snapshot)
        states, places = layout.states, layout.locations["node"]
        if self._resident is not None:
            running = {layout.ids[number] for number in np.flatnonzero(instances["running"]).tolist()}
            shown, self._running = (running | self._running | self._resident) & layout.numbers.keys(), running
            numbers = sorted(map(layout.numbers.__getitem__, shown))
            states, places, instances = (
                tuple(states[each] for each in numbers),
                places[numbers],
                instances[numbers],
            )
        idle = len(readings.rows)  # An instance that has stopped may have no reading.
        read = joined(readings.rows, [Reading(0, 0.0)])[
            [readings.numbers.get(state.id, idle) for state in states]
        ]
        node = nodes[places]
        labels = (*_FLAGS, *(state.id for state in states), *(state.node for state in states))
        id_labels = np.arange(len(_FLAGS), len(_FLAGS) + len(instances))
        columns = (
            np.full(len(instances), snapshot.now_ms),
            id_labels,
            id_labels + len(instances),
            instances["running"],
            read["jobs"],
            instances["waiting_ms"],
            read["busy_share"],
            node["cpu_live"],
            node["cpu_reserved"],
            node["cpu_capacity"],
        )
        return Block(TelemetryRow, np.column_stack(columns), labels)


class LinkSampler:
    """For a network in which some link has a bandwidth."""

    def __init__(self, whole: Topology, telemetry_ms: float) -> None:
        arcs, numbers = whole.limited_arcs, whole.numbers
        self._whole = self._up = whole
        self._fixed = np.array(
            [(numbers[arc.source], numbers[arc.target], arc.bandwidth_mbps) for arc in arcs]
        )
        self._is_up = np.ones(len(arcs), bool)
        intervals = math.ceil(len(arcs) / _LINK_ROWS_AN_INTERVAL)
        self._gap_ms = (intervals - 0.5) * telemetry_ms if intervals > 1 else 0.0
        self.next_ms = 0.0

    def block(self, snapshot: Snapshot, reserved_mbps: Any, readings: Readings) -> Block:
        """A link that is known to be down has no row."""
        self.next_ms = snapshot.now_ms + self._gap_ms
        if snapshot.topology is not self._up:
            self._up = snapshot.topology
            self._is_up[:] = [arc[:2] in self._up.arcs for arc in self._whole.limited_arcs]
        read = np.zeros(len(self._fixed), LINK_READING) if readings.links is None else readings.links
        figures = (read[field] for field in LINK_READING.names or ())
        columns = np.full(len(read), snapshot.now_ms), self._fixed, reserved_mbps, *figures
        return Block(LinkTelemetryRow, np.column_stack(columns)[self._is_up], self._whole.nodes)
