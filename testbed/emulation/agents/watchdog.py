"""The watchdog: it grants real-time priority, and takes it back while that starves the rest of the host.

Nothing else gives an agent that priority, and this process has a higher one, so it always gets to act.
The kernel's own limit is no help: it may be switched off, and by default leaves others only 5%.
"""

import math
import os
import sys
import time
from collections import deque

from rqsafe.testbed.emulation.host.priority import (
    WATCHDOG_PRIORITY,
    clear_realtime_priority,
    cores,
    cpu_s,
    has_realtime_priority,
    set_realtime_priority,
)
from rqsafe.testbed.emulation.protocol.watchdog import (
    WATCHDOG,
    GrantPriority,
    PriorityGranted,
    PriorityPaused,
    PriorityResumed,
    WatchdogReport,
)
from rqsafe.vnfs.channel import Channel

from .entry import run_agent

_SAMPLE_INTERVAL_S = 0.5
_INTERVALS = 4  # The use of CPU is judged over so many.
# For all processes together, and for each. A pause spoils a run's timing, and Germany50 itself briefly takes
# 87% of two slow cores, so the first limit lies above that. The kernel's own limit is 95%.
_MAX_SHARE_OF_ALL_CORES, _MAX_SHARE_OF_ONE_CORE = 0.92, 0.9
_CALM_S = 5.0  # The use must stay below both for this long before the priority returns.


class Watchdog:
    def __init__(self, channel: Channel[GrantPriority, WatchdogReport]) -> None:
        self._channel = channel
        self._is_allowed = set_realtime_priority(os.getpid(), WATCHDOG_PRIORITY)
        self._grants: dict[int, GrantPriority] = {}
        # Each has its time, and the CPU time that each process had used by then.
        self._samples: deque[tuple[float, dict[int, float]]] = deque(maxlen=_INTERVALS + 1)
        self._overused_s: float | None = None  # During a pause, when the use was last too high.

    def run(self) -> None:
        due_s = time.monotonic()
        try:
            # The run closes our standard input when it ends.
            while sys.stdin not in self._channel.wait(due_s - time.monotonic(), sys.stdin):
                for grant in self._channel.receive():
                    self._grants[grant.pid] = grant
                    self._channel.send(PriorityGranted(self._overused_s is not None or self._apply(grant)))
                if time.monotonic() >= due_s:
                    due_s = time.monotonic() + _SAMPLE_INTERVAL_S
                    self._sample()
        finally:
            self._take_all_back()

    def _apply(self, grant: GrantPriority) -> bool:
        if not grant.priority:
            return self._is_allowed
        # Without real-time priority of our own we could not stop the process. So we ask for 0, which the
        # kernel refuses, and the process gets the best ordinary priority instead.
        priority = grant.priority if self._is_allowed else 0
        return set_realtime_priority(grant.pid, priority, threads=grant.threads)

    def _take_all_back(self) -> None:
        for pid in self._grants:
            clear_realtime_priority(pid)

    def _sample(self) -> None:
        now_s, used_s = time.monotonic(), {}
        for pid, grant in list(self._grants.items()):
            try:
                if grant.priority or has_realtime_priority(pid):
                    used_s[pid] = cpu_s(pid)
            except OSError:  # It has ended, and another process may soon get its pid.
                del self._grants[pid]
        self._samples.append((now_s, used_s))
        if len(self._samples) <= _INTERVALS or not self._is_allowed:
            return
        then_s, before_s = self._samples[0]
        shares = [(used_s[pid] - before_s[pid]) / (now_s - then_s) for pid in used_s.keys() & before_s.keys()]
        total = math.fsum(shares)
        if total > _MAX_SHARE_OF_ALL_CORES * len(cores()) or max(shares, default=0) > _MAX_SHARE_OF_ONE_CORE:
            self._take_all_back()
            if self._overused_s is None:
                self._channel.send(PriorityPaused(round(total, 2)))
            self._overused_s = now_s
        elif self._overused_s is not None and now_s > self._overused_s + _CALM_S:
            self._overused_s = None
            for grant in self._grants.values():
                self._apply(grant)
            self._channel.send(PriorityResumed())


if __name__ == "__main__":
    run_agent(WATCHDOG, lambda channel: Watchdog(channel).run())
