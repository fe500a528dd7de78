"""Model time on the host's monotonic clock, which every agent shares."""

import time
from dataclasses import dataclass


@dataclass
class Clock:
    """The run sets both fields once, after calibration."""

    epoch_ns: int = 0  # Model time 0.
    time_scale: float = 1.0  # Wall ms for one model ms.

    @property
    def ns_per_ms(self) -> float:
        return self.time_scale * 1e6

    def model_ms(self, at_ns: float) -> float:
        return (at_ns - self.epoch_ns) / self.ns_per_ms

    def wall_ns(self, time_ms: float) -> float:
        return self.epoch_ns + time_ms * self.ns_per_ms

    def now_ms(self) -> float:
        return self.model_ms(time.monotonic_ns())

    def wall_s(self, duration_ms: float) -> float:
        return duration_ms * self.time_scale / 1000
