"""One sample of every available instance and of every link with a bandwidth, as rows of the records."""

import numpy as np

from rqsafe.orchestrator import Snapshot
from rqsafe.orchestrator.state.snapshot import tables_of
from rqsafe.orchestrator.state.tables import LINK_READING, Readings
from rqsafe.topologies import Topology

from .rows import Block, LinkTelemetryRow, TelemetryRow

_FLAGS = ("false", "true")  # As the first labels, so that a flag's value is its label's index.


def telemetry_block(snapshot: Snapshot, readings: Readings) -> Block:
    layout, instances, nodes = tables_of(snapshot)
    read = readings.rows[[readings.numbers[key] for key in layout.ids]]
    node = nodes[layout.locations["node"]]
    labels = (*_FLAGS, *layout.ids, *(state.node for state in layout.states))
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


def link_telemetry_block(whole: Topology, snapshot: Snapshot, readings: Readings) -> Block:
    """A link that is known to be down has no row."""
    read = np.zeros(len(whole.limited_arcs), LINK_READING) if readings.links is None else readings.links
    rows = [row for row, arc in enumerate(whole.limited_arcs) if arc[:2] in snapshot.topology.arcs]
    hops = [whole.limited_arcs[row][:2] for row in rows]
    ledger = [
        (snapshot.now_ms, whole.numbers[a], whole.numbers[b], *snapshot.links[a, b][:2]) for a, b in hops
    ]
    columns = np.array(ledger).reshape(-1, 5), *(read[field][rows] for field in LINK_READING.names or ())
    return Block(LinkTelemetryRow, np.column_stack(columns), whole.nodes)
