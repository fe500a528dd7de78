"""The telemetry of the links that have a bandwidth, from the counters of the kernel's queues."""

import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rqsafe.orchestrator.state.tables import LINK_READING
from rqsafe.testbed.emulation.host.qdiscs import CounterReader
from rqsafe.testbed.emulation.timing.clock import Clock


class LinkTelemetry:
    """`queues` has the bytes a second and the limit of each. What they sent before now is not counted."""

    def __init__(
        self,
        reader: CounterReader,
        queues: Sequence[tuple[int, int]],
        finishes_file: Path,
        clock: Clock,
        window_ms: float,
    ) -> None:
        self._reader, self._clock, self._window_ms = reader, clock, window_ms
        self._ms_per_byte = np.array([1e9 / clock.ns_per_ms / rate for rate, _ in queues])
        self._has_placeholder = np.array([not limit for _, limit in queues])
        self._finishes_ns = np.memmap(finishes_file, np.int64, "r")
        self._before = np.array(reader.read())
        # The time of each recent reading, and for how long each link had been sending until then.
        self._used: deque[tuple[float, Any]] = deque([(0.0, np.zeros(len(queues)))])

    def read(self) -> Any:
        """A `LINK_READING` for each queue."""
        sent_bytes, sent, dropped, waiting, waiting_bytes = (np.array(self._reader.read()) - self._before).T
        now_ns = time.monotonic_ns()
        left_ms = np.maximum(0, self._finishes_ns - now_ns) / self._clock.ns_per_ms
        # Where no frame may wait, the kernel counts each in two parts, and only a last byte ever waits.
        split, rows = self._has_placeholder, np.zeros(len(sent), LINK_READING)
        rows["sent"] = np.where(split, (sent + waiting) // 2, sent)
        rows["sent_bytes"], rows["dropped"] = sent_bytes + split * waiting_bytes, dropped
        rows["waiting"] = ~split * waiting
        rows["waiting_ms"] = left_ms + ~split * waiting_bytes * self._ms_per_byte
        used_ms = rows["sent_bytes"] * self._ms_per_byte - left_ms
        rows["busy_share"] = self._busy_share(self._clock.model_ms(now_ns), used_ms)
        return rows

    def _busy_share(self, now_ms: float, used_ms: Any) -> Any:
        """Between the two readings around the window's start, a link is taken to have been evenly busy."""
        used, start_ms = self._used, max(0.0, now_ms - self._window_ms)
        used.append((now_ms, used_ms))
        while len(used) > 2 and used[1][0] <= start_ms:
            used.popleft()
        (first_ms, first), (second_ms, second) = used[0], used[1]
        before_ms = first + (second - first) * (start_ms - first_ms) / max(second_ms - first_ms, 1e-9)
        return np.clip((used_ms - before_ms) / self._window_ms, 0.0, 1.0)
