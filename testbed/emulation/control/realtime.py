"""The run's side of the watchdog, through which the data path gets real-time priority."""

import contextlib
import os
import subprocess
from collections.abc import Iterator

from rqsafe.testbed.emulation.host.priority import CONTROLLER_PRIORITY, is_hastened
from rqsafe.testbed.errors import RunError
from rqsafe.vnfs.channel import Note

from .server import Hub, OnEvent


class RealTime:
    def __init__(self, hub: Hub, watchdog: subprocess.Popen[bytes]) -> None:
        self.is_granted = True  # To all that asked.
        self.on_event: OnEvent = lambda event, subject, detail: None
        self.pauses = 0
        self._hub, self._watchdog = hub, watchdog
        self._early: list[Note] | None = []  # Until the watchdog has connected.
        self._unanswered = 0
        self._is_paused = False
        hub.handlers["watchdog"] = self._hear
        if not is_hastened(os.getpid()):  # What the user gave this process is not ours to take back.
            self.grant(os.getpid(), 0)

    @property
    def is_settled(self) -> bool:
        return not self._unanswered

    def check(self) -> None:
        if self._watchdog.poll() is not None:
            raise RunError("the testbed's watchdog died, and real-time priority is not safe without it")

    def grant(self, pid: int, priority: int, *, threads: bool = False) -> None:
        """To the main thread of a process, or to all its present and future `threads`."""
        self._unanswered += 1
        order = {"pid": pid, "priority": priority, "threads": threads}
        if self._early is None:
            self._hub.send("watchdog", "", "grant", **order)
        else:
            self._early.append(order)

    @contextlib.contextmanager
    def hurried(self) -> Iterator[None]:
        """Put this thread before the switches' housekeeping for a moment. Policies never run so."""
        before = os.sched_getscheduler(0), os.sched_getparam(0)
        if self.is_granted and self._early is None and not self._is_paused:
            with contextlib.suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(CONTROLLER_PRIORITY))
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                os.sched_setscheduler(0, *before)

    def _hear(self, name: str, note: Note) -> None:
        match note["is"]:
            case "hello":
                early, self._early = self._early or [], None
                for order in early:
                    self._hub.send("watchdog", "", "grant", **order)
            case "granted":
                self._unanswered -= 1
                self.is_granted &= note["ok"]
            case "paused":
                self._is_paused, self.pauses = True, self.pauses + 1
                self.on_event("realtime_paused", "", f"the data path took {note['cores']:g} cores")
            case "resumed":
                self._is_paused = False
                self.on_event("realtime_resumed", "", "")
