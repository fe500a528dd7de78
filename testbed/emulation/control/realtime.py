"""The run's side of the watchdog, through which the data path gets real-time priority."""

import contextlib
import os
import subprocess
from collections.abc import Iterator

from rqsafe.testbed.emulation.host.priority import CONTROLLER_PRIORITY, has_realtime_priority
from rqsafe.testbed.emulation.protocol.watchdog import (
    WATCHDOG,
    GrantPriority,
    PriorityGranted,
    PriorityPaused,
    PriorityResumed,
    WatchdogReport,
)
from rqsafe.testbed.errors import RunError

from .server import AgentConnected, ControlServer, Presence
from .topic import Events


class RealTime:
    def __init__(self, server: ControlServer, events: Events, watchdog: subprocess.Popen[bytes]) -> None:
        self.is_granted = True  # To every process for which it was asked.
        self.pauses = 0
        self._server, self._events, self._watchdog = server, events, watchdog
        self._is_connected = self._is_paused = False
        self._queued: list[GrantPriority] = []  # Until the watchdog has connected.
        self._unanswered = 0
        server.reports(WATCHDOG).subscribe(self._on_report)
        server.polled.subscribe(self._check)
        # The watchdog watches this process too, unless the user gave it a priority, which it must then keep.
        if not has_realtime_priority(os.getpid()):
            self.grant(os.getpid(), 0)

    @property
    def has_answered(self) -> bool:
        return not self._unanswered

    def grant(self, pid: int, priority: int, *, threads: str | None = None) -> None:
        """To the main thread of a process, and to the `threads` whose names begin so."""
        self._unanswered += 1
        order = GrantPriority(pid, priority, threads)
        if self._is_connected:
            self._server.send(WATCHDOG, order)
        else:
            self._queued.append(order)

    @contextlib.contextmanager
    def raised_priority(self) -> Iterator[None]:
        """Give this thread the controller's priority for a block. A policy never runs within one."""
        before = os.sched_getscheduler(0), os.sched_getparam(0)
        if self.is_granted and self._is_connected and not self._is_paused:
            with contextlib.suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(CONTROLLER_PRIORITY))
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                os.sched_setscheduler(0, *before)

    def _check(self) -> None:
        if self._watchdog.poll() is not None:
            raise RunError("the testbed's watchdog died, and real-time priority is not safe without it")

    def _on_report(self, name: str, report: WatchdogReport | Presence) -> None:
        match report:
            case AgentConnected():
                self._is_connected = True
                for order in self._queued:
                    self._server.send(WATCHDOG, order)
                self._queued.clear()
            case PriorityGranted(ok):
                self._unanswered -= 1
                self.is_granted &= ok
            case PriorityPaused(cores):
                self._is_paused, self.pauses = True, self.pauses + 1
                self._events.publish("realtime_paused", "", f"the data path took {cores:g} cores")
            case PriorityResumed():
                self._is_paused = False
                self._events.publish("realtime_resumed", "", "")
