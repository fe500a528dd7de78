"""Fill a snapshot's tables from the ledger and the telemetry, compiled."""

import math
from typing import Any

from rqsafe.common.jit import compiled


@compiled
def gather(
    now_ms: float, sources: Any, readings: Any, ready_ms: Any, expected: Any, hosts: Any, nodes: Any
) -> None:
    """For each host, `sources` has its row in the readings and in the ledger, its workers and its node."""
    for index in range(len(hosts)):
        host, reading = hosts[index], readings[sources[index, 0]]
        number, workers = sources[index, 1], sources[index, 2]
        host.running = ready_ms[number] < math.inf
        host.jobs, host.background_jobs = reading.jobs + expected[number], reading.background_jobs
        host.waiting_ms = max(host.jobs - workers + 1, 0) * host.service_ms / workers
        if host.running:
            host.activation_ms = max(ready_ms[number] - now_ms, 0.0)
        nodes[sources[index, 3]].cpu_live += host.start_cpu * reading.busy_share
