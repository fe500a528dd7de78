"""The control messages between a run and its watchdog, the agent that hands out real-time priority."""

from typing import NamedTuple

from rqsafe.vnfs.channel import Role

# Orders, from the run.


class GrantPriority(NamedTuple):
    pid: int
    priority: int  # With 0 the process is only watched, because it raises its own priority for moments.
    threads: str | None  # See `set_realtime_priority`.


# Reports, from the watchdog.


class PriorityGranted(NamedTuple):
    """The answer to `GrantPriority`."""

    ok: bool


class PriorityPaused(NamedTuple):
    """The real-time processes took too much CPU, and are ordinary processes for now."""

    cores: float  # What they took.


class PriorityResumed(NamedTuple):
    """They have calmed down, and have their priority again."""


WatchdogReport = PriorityGranted | PriorityPaused | PriorityResumed
WATCHDOG: Role[GrantPriority, WatchdogReport] = Role("watchdog", GrantPriority, WatchdogReport)
