"""Set and clear real-time priority, which keeps the data path punctual."""

import contextlib
import ctypes
import os
import time
from pathlib import Path

from .cgroups import share_realtime_budget

# A higher number runs first. The watchdog must be able to stop all others. Below it, short steps go before
# long ones: a switch comes after links and VNFs, because it also handles rules and does housekeeping.
WATCHDOG_PRIORITY, LINK_PRIORITY, VNF_PRIORITY, SWITCH_PRIORITY, CONTROLLER_PRIORITY = 13, 12, 11, 10, 9

_MAX_CORES = 8  # Real-time processes and spinning keep to so many, and leave a larger host the rest.
_LONGEST_REALTIME_US = 10_000_000  # Far longer than the watchdog allows.
_RLIMIT_RTTIME = 15  # From Linux's headers.
_BEST_NICE = -20
_CPUCLOCK_SCHED = 2


def cores() -> list[int]:
    """Those on which the emulation's real-time processes run."""
    return sorted(os.sched_getaffinity(0))[:_MAX_CORES]


def set_realtime_priority(pid: int, priority: int, *, threads: str | None = None) -> bool:
    """Put a main thread under SCHED_FIFO, and the `threads` whose names begin so. "" includes future ones.

    If that is refused, give the process the best ordinary priority, and return False. In case the watchdog
    fails, the kernel is told to kill the process if it runs for long without a pause.
    """
    policy = os.SCHED_FIFO | (0 if threads == "" else os.SCHED_RESET_ON_FORK)
    with contextlib.suppress(OSError):
        share_realtime_budget(pid)
    try:
        _limit_realtime(pid)
        _schedule(pid, policy, priority)  # First, so that a thread which starts meanwhile inherits it.
    except OSError:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, pid, _BEST_NICE)
        return False
    for thread in () if threads is None else _threads(pid):
        with contextlib.suppress(OSError):
            if Path(f"/proc/{pid}/task/{thread}/comm").read_text(errors="replace").startswith(threads or ""):
                _schedule(thread, policy, priority)
    return True


def clear_realtime_priority(pid: int) -> None:
    """Give each thread of a process the ordinary policy again."""
    for thread in _threads(pid):
        with contextlib.suppress(OSError):
            if has_realtime_priority(thread):
                os.sched_setscheduler(thread, os.SCHED_OTHER, os.sched_param(0))


def has_realtime_priority(pid: int) -> bool:
    return os.sched_getscheduler(pid) & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO


def cpu_s(pid: int) -> float:
    """The CPU time of all its threads. Python lacks clock_getcpuclockid(3), so we make the clock's id."""
    return time.clock_gettime(~pid << 3 | _CPUCLOCK_SCHED)


def _limit_realtime(pid: int) -> None:
    """Through the C library, since some builds of Python, such as conda's, have no resource.prlimit."""
    limits = (ctypes.c_uint64 * 2)(_LONGEST_REALTIME_US, _LONGEST_REALTIME_US)
    if ctypes.CDLL(None, use_errno=True).prlimit64(pid, _RLIMIT_RTTIME, limits, None):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _schedule(thread: int, policy: int, priority: int) -> None:
    os.sched_setaffinity(thread, os.sched_getaffinity(thread).intersection(cores()) or cores())
    os.sched_setscheduler(thread, policy, os.sched_param(priority))


def _threads(pid: int) -> list[int]:
    try:
        return [int(name) for name in os.listdir(f"/proc/{pid}/task")]
    except OSError:
        return []
