"""Grant real-time priority, and take it back while it keeps the rest of the host from running.

Nothing else gives an agent that priority, and this process has a higher one, so it always gets to act.
The kernel's own limit is no help: it may be switched off, and by default leaves others only 5%.
"""

import math
import os
import sys
import time
from collections import deque
from typing import NamedTuple

from rqsafe.testbed.emulation.host.priority import WATCHDOG_PRIORITY, cores, cpu_s, hasten, is_hastened, relax
from rqsafe.vnfs.channel import Channel

from .entry import run_agent

_LOOK_S = 0.5
_LOOKS = 4  # The use is judged over so many.
_MOST_OF_ALL_CORES, _MOST_OF_ONE_CORE = 0.85, 0.9
_LEAST_PAUSE_S = 5.0


class _Grant(NamedTuple):
    priority: int  # 0 for a process that raises its own for moments.
    threads: bool


class Watchdog:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._is_allowed = hasten(os.getpid(), WATCHDOG_PRIORITY)
        self._grants: dict[int, _Grant] = {}
        self._looks: deque[tuple[float, dict[int, float]]] = deque(maxlen=_LOOKS + 1)
        self._paused_s: float | None = None

    def run(self) -> None:
        due_s = time.monotonic()
        try:
            # The run closes our standard input when it ends.
            while sys.stdin not in self._channel.wait(due_s - time.monotonic(), sys.stdin):
                for note in self._channel.receive():
                    grant = self._grants[note["pid"]] = _Grant(note["priority"], note["threads"])
                    is_granted = self._paused_s is not None or self._grant(note["pid"], grant)
                    self._channel.send("granted", ok=is_granted)
                if time.monotonic() >= due_s:
                    due_s = time.monotonic() + _LOOK_S
                    self._look()
        finally:
            for pid in self._grants:
                relax(pid)

    def _grant(self, pid: int, grant: _Grant) -> bool:
        if not grant.priority:
            return self._is_allowed
        # The kernel refuses a priority of 0, which leaves the process with the best ordinary one.
        return hasten(pid, grant.priority if self._is_allowed else 0, threads=grant.threads)

    def _look(self) -> None:
        now_s, used_s = time.monotonic(), {}
        for pid, grant in list(self._grants.items()):
            try:
                if grant.priority or is_hastened(pid):
                    used_s[pid] = cpu_s(pid)
            except OSError:  # It has ended, and its pid may soon be a stranger's.
                del self._grants[pid]
        self._looks.append((now_s, used_s))
        if len(self._looks) <= _LOOKS or not self._is_allowed:
            return
        then_s, before_s = self._looks[0]
        shares = [(used_s[pid] - before_s[pid]) / (now_s - then_s) for pid in used_s.keys() & before_s.keys()]
        total = math.fsum(shares)
        if total > _MOST_OF_ALL_CORES * len(cores()) or max(shares, default=0) > _MOST_OF_ONE_CORE:
            for pid in self._grants:
                relax(pid)
            if self._paused_s is None:
                self._channel.send("paused", cores=round(total, 2))
            self._paused_s = now_s
        elif self._paused_s is not None and now_s > self._paused_s + _LEAST_PAUSE_S:
            self._paused_s = None
            for pid, grant in self._grants.items():
                self._grant(pid, grant)
            self._channel.send("resumed")


if __name__ == "__main__":
    run_agent("watchdog", lambda channel: Watchdog(channel).run())
