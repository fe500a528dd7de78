"""When to keep the cores awake.

On some hosts an idle core wakes late, and spinning cures that. Others have a CPU quota, and punish spinning
by stopping the machine for a tenth of a second. A plain timer's lateness tells which it is.
"""

from collections import deque
from collections.abc import Iterable

TICK_NS = 20_000_000

_SLOW_NS, _STALL_NS = 250_000, 50_000_000
_WINDOW, _SLOW_TICKS = 100, 2
_RELUCTANCE = 4  # After each stall, wake-ups must be this much slower before the cores spin again.


class Vigil:
    def __init__(self) -> None:
        self.awake = False
        self._slow_ns = _SLOW_NS
        self._recent: deque[bool] = deque(maxlen=_WINDOW)

    def hear(self, lateness_ns: Iterable[int]) -> None:
        for late_ns in lateness_ns:
            if not self.awake:
                # A stall leaves a row of late ticks, of which only the last counts.
                self._recent.append(self._slow_ns < late_ns < TICK_NS)
                self.awake = sum(self._recent) >= _SLOW_TICKS
            elif late_ns > _STALL_NS:
                self.awake = False
                self._slow_ns *= _RELUCTANCE
                self._recent.clear()
