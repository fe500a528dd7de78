"""Decide when to keep the idle cores spinning.

On some hosts an idle core wakes late, and spinning cures that. Others have a CPU quota, and punish spinning
by stopping the machine for a tenth of a second. The lateness of the probe's timer tells which it is.
"""

from collections import deque
from collections.abc import Iterable

from rqsafe.testbed.emulation.protocol.probe import TICK_NS

_SLOW_NS = 250_000  # A tick that is later than this came from a core that woke slowly.
_STALL_NS = 50_000_000  # One that is later than this means that the whole machine was stopped.
_WINDOW_TICKS, _SLOW_TICKS = 100, 2  # Spinning starts once so many of the recent ticks were slow.
_BACKOFF = 4  # After each stall, wake-ups must be this many times slower before the cores spin again.


class IdleSpinning:
    def __init__(self) -> None:
        self.is_on = False
        self._slow_ns = _SLOW_NS
        self._recent: deque[bool] = deque(maxlen=_WINDOW_TICKS)

    def observe(self, lateness_ns: Iterable[int]) -> None:
        for late_ns in lateness_ns:
            if not self.is_on:
                # One stall makes several ticks late. Only its last is late by less than a tick, and counts.
                self._recent.append(self._slow_ns < late_ns < TICK_NS)
                self.is_on = sum(self._recent) >= _SLOW_TICKS
            elif late_ns > _STALL_NS:
                self.is_on = False
                self._slow_ns *= _BACKOFF
                self._recent.clear()
