"""How busy an instance's workers were in a recent window."""

from collections import deque


class BusyWindow:
    def __init__(self, workers: int, window_ms: float) -> None:
        self._workers = workers
        self._window_ms = window_ms
        # Each change has its time, the worker time used until then, and the workers busy from then on.
        self._changes = deque([(0.0, 0.0, 0)])

    def update(self, time_ms: float, busy_workers: int) -> None:
        since_ms, used_ms, busy = self._changes[-1]
        if busy_workers != busy:
            time_ms = max(time_ms, since_ms)
            self._changes.append((time_ms, used_ms + busy * (time_ms - since_ms), busy_workers))
            self._forget_before(time_ms - self._window_ms)

    def share(self, now_ms: float) -> float:
        """From 0 to 1. Time before the run counts as idle."""
        start_ms = now_ms - self._window_ms
        self._forget_before(start_ms)
        used_ms = self._used_ms(-1, now_ms) - self._used_ms(0, start_ms)
        return min(1.0, max(0.0, used_ms / (self._workers * self._window_ms)))

    def _used_ms(self, change: int, time_ms: float) -> float:
        since_ms, used_ms, busy = self._changes[change]
        return used_ms + busy * max(0.0, time_ms - since_ms)

    def _forget_before(self, time_ms: float) -> None:
        while len(self._changes) > 1 and self._changes[1][0] <= time_ms:
            self._changes.popleft()
