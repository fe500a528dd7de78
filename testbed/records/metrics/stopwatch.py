"""Time the stages of a decision."""

import time


class Stopwatch:
    """The wall time of a decision, by stage."""

    def __init__(self) -> None:
        self.stages_ms: dict[str, float] = {}
        self._last_s = time.perf_counter()

    def lap(self, stage: str) -> None:
        now_s = time.perf_counter()
        self.stages_ms[stage] = self.stages_ms.get(stage, 0.0) + (now_s - self._last_s) * 1000
        self._last_s = now_s

    def leave_out(self, duration_s: float) -> None:
        self._last_s += duration_s
