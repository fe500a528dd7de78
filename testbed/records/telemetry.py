"""One sample of every available instance and of every link with a bandwidth, as rows of the records."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rqsafe.orchestrator.model.resources import Infrastructure
from rqsafe.orchestrator.state.tables import INSTANCE, LINK_READING, NODE, READING, Layout, Readings, Tables
from rqsafe.topologies import Topology

from .rows import Block, LinkTelemetryRow, TelemetryRow

_FLAGS = ("false", "true")  # As the first labels, so that a flag's value is its label's index.
_MOST_HELD = 16_384  # Records of instances and nodes.
_LINK_ROWS_AN_INTERVAL = 200  # With more directions than this, links are sampled less often.


class InstanceSampler:
    """An instance on demand has a row only while it runs, and in the first sample after that.

    Samples of the same instances are held back, since many are made into rows as quickly as one.
    """

    def __init__(self, infrastructure: Infrastructure) -> None:
        self._resident = infrastructure.resident.keys() if infrastructure.is_anywhere else None
        self._running: set[str] = set()
        self._held: list[tuple[float, bytes, bytes, bytes]] = []
        self._basis: tuple[Layout, list[int] | None, Mapping[str, int]] | None = None

    def add(self, now_ms: float, tables: Tables, readings: Readings) -> list[Block]:
        """It gives what it can hold back no longer."""
        layout, instances, nodes = tables
        numbers = None
        if self._resident is not None:
            running = {layout.ids[number] for number in np.flatnonzero(instances["running"]).tolist()}
            shown, self._running = (running | self._running | self._resident) & layout.numbers.keys(), running
            instances = instances[numbers := sorted(map(layout.numbers.__getitem__, shown))]
        basis = layout, numbers, readings.numbers
        is_full = len(self._held) * (len(instances) + len(nodes)) >= _MOST_HELD
        blocks = self.held_back() if is_full or basis != self._basis else []
        self._basis = basis
        self._held.append((now_ms, instances.tobytes(), nodes.tobytes(), readings.rows.tobytes()))
        return blocks

    def held_back(self) -> list[Block]:
        if not self._held or not self._basis:
            return []
        (layout, numbers, rows), (times_ms, *held), self._held = (
            self._basis,
            zip(*self._held, strict=True),
            [],
        )
        instances, nodes, readings = (
            np.frombuffer(b"".join(own), kind).reshape(len(own), len(own[0]) // kind.itemsize)
            for own, kind in zip(held, (INSTANCE, NODE, READING), strict=True)
        )
        states, places = layout.states, layout.locations["node"]
        if numbers is not None:
            states, places = tuple(states[each] for each in numbers), places[numbers]
        # An instance that has stopped may have no reading, and gets the idle one after the last.
        read_at = [rows.get(state.id, -1) for state in states]
        jobs, busy = (np.pad(readings[name], ((0, 0), (0, 1)))[:, read_at] for name in ("jobs", "busy_share"))
        id_labels = np.arange(len(_FLAGS), len(_FLAGS) + len(states))
        columns = (
            *(np.array(times_ms)[:, None], id_labels, id_labels + len(states)),
            *(instances["running"], jobs, instances["waiting_ms"], busy),
            *(nodes[name][:, places] for name in ("cpu_live", "cpu_reserved", "cpu_capacity")),
        )
        values = np.empty((*instances.shape, len(columns)))
        for number, column in enumerate(columns):
            values[..., number] = column
        labels = (*_FLAGS, *(state.id for state in states), *(state.node for state in states))
        return [Block(TelemetryRow, values.reshape(-1, len(columns)), labels)]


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

    def block(self, now_ms: float, up: Topology, reserved_mbps: Any, readings: Readings) -> Block:
        """A link that is known to be down has no row."""
        self.next_ms = now_ms + self._gap_ms
        if up is not self._up:
            self._up = up
            self._is_up[:] = [arc[:2] in self._up.arcs for arc in self._whole.limited_arcs]
        read = np.zeros(len(self._fixed), LINK_READING) if readings.links is None else readings.links
        figures = (read[field] for field in LINK_READING.names or ())
        columns = np.full(len(read), now_ms), self._fixed, reserved_mbps, *figures
        return Block(LinkTelemetryRow, np.column_stack(columns)[self._is_up], self._whole.nodes)
