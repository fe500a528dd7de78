"""Fill a snapshot's tables from the ledger and the telemetry, compiled."""

import math
from typing import Any

from rqsafe.common.jit import Stock, direct, record

from .tables import INSTANCE, NODE, Layout, Tables

# Of an available instance: its row in the readings and in the ledger, its workers, and its node's row.
ROWS = record("reading ledger workers node")
NO_READING = -1  # An instance on demand has none until it is started.

_INSTANCES, _NODES = Stock(INSTANCE), Stock(NODE)


def gather(now_ms: float, layout: Layout, nodes: Any, known: tuple[Any, Any, Any, Any]) -> Tables:
    """`known` has the arguments of `_fill` from `rows` to `first_packets`."""
    tables = layout, _INSTANCES.take(len(layout.ids)), _NODES.take(len(nodes))
    _fill(now_ms, layout.instances, nodes, *known, *tables[1:])
    return tuple.__new__(Tables, tables)


@direct
def _fill(
    now_ms: float,
    instances_at_rest: Any,
    nodes_at_rest: Any,
    rows: Any,
    readings: Any,
    ready_ms: Any,
    first_packets: Any,
    instances: Any,
    nodes: Any,
) -> None:
    """The waiting estimate is the time until a worker is free for one more job."""
    for index in range(len(nodes)):
        nodes[index] = nodes_at_rest[index]
    for index in range(len(instances)):
        instances[index] = instances_at_rest[index]
        instance, row = instances[index], rows[index]
        if row.reading == NO_READING:
            continue
        reading = readings[row.reading]
        instance.running = ready_ms[row.ledger] < math.inf
        instance.jobs = reading.jobs + first_packets[row.ledger]
        instance.background_jobs = reading.background_jobs
        instance.waiting_ms = max(instance.jobs - row.workers + 1, 0) * instance.service_ms / row.workers
        if instance.running:
            instance.activation_ms = max(ready_ms[row.ledger] - now_ms, 0.0)
        nodes[row.node].cpu_live += instance.start_cpu * reading.busy_share
