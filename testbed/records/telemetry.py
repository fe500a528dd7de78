"""One sample of every available instance, as rows of `telemetry.csv`."""

import numpy as np

from rqsafe.orchestrator import Snapshot
from rqsafe.orchestrator.state.snapshot import tables_of
from rqsafe.orchestrator.state.tables import Readings

from .rows import Block, TelemetryRow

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
