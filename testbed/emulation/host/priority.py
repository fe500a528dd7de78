"""Keep the data path punctual: real-time priority for it, and cores that do not fall asleep."""

import contextlib
import ctypes
import os
import subprocess
import time
from pathlib import Path

# Short steps go before long ones: a switch also handles rules and does housekeeping.
WATCHDOG_PRIORITY, LINK_PRIORITY, VNF_PRIORITY, SWITCH_PRIORITY, CONTROLLER_PRIORITY = 13, 12, 11, 10, 9

_MAX_CORES = 8
_LONGEST_REALTIME_US = 10_000_000  # Far longer than the watchdog allows.
_RLIMIT_RTTIME = 15


def cores() -> list[int]:
    return sorted(os.sched_getaffinity(0))[:_MAX_CORES]


def hasten(pid: int, priority: int, *, threads: bool = False) -> bool:
    """Put a main thread, or all `threads`, under SCHED_FIFO. If that is refused, do what can be done.

    Should the watchdog fail, the kernel kills a process that then runs for long without a pause.
    """
    policy = os.SCHED_FIFO | (0 if threads else os.SCHED_RESET_ON_FORK)
    with contextlib.suppress(OSError):
        _join_our_cpu_group(pid)
    try:
        _limit_realtime(pid)
        _schedule(pid, policy, priority)  # First, so that a thread which starts meanwhile inherits it.
    except OSError:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, pid, -20)
        return False
    for thread in _threads(pid) if threads else ():
        with contextlib.suppress(OSError):
            _schedule(thread, policy, priority)
    return True


def relax(pid: int) -> None:
    """Give each thread of a process the ordinary policy again."""
    for thread in _threads(pid):
        with contextlib.suppress(OSError):
            if is_hastened(thread):
                os.sched_setscheduler(thread, os.SCHED_OTHER, os.sched_param(0))


def is_hastened(pid: int) -> bool:
    return os.sched_getscheduler(pid) & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO


def cpu_s(pid: int) -> float:
    """What all its threads have used. This is the clock of clock_getcpuclockid(3), which Python lacks."""
    return time.clock_gettime(~pid << 3 | 2)


def start_spinners() -> list[subprocess.Popen[bytes]]:
    """One for each core. They yield to anything else."""
    spinners = []
    for core in cores():
        spinner = subprocess.Popen(["sh", "-c", "while :; do :; done"], start_new_session=True)
        os.sched_setaffinity(spinner.pid, [core])
        os.sched_setscheduler(spinner.pid, os.SCHED_IDLE, os.sched_param(0))
        with contextlib.suppress(OSError):  # With autogroups, a session's share comes before its policy.
            Path(f"/proc/{spinner.pid}/autogroup").write_text("19")
        spinners.append(spinner)
    return spinners


def _limit_realtime(pid: int) -> None:
    """Through the C library, since some builds of Python, such as conda's, have no resource.prlimit."""
    limits = (ctypes.c_uint64 * 2)(_LONGEST_REALTIME_US, _LONGEST_REALTIME_US)
    if ctypes.CDLL(None, use_errno=True).prlimit64(pid, _RLIMIT_RTTIME, limits, None):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _schedule(thread: int, policy: int, priority: int) -> None:
    os.sched_setaffinity(thread, cores())
    os.sched_setscheduler(thread, policy, os.sched_param(priority))


def _threads(pid: int) -> list[int]:
    try:
        return [int(name) for name in os.listdir(f"/proc/{pid}/task")]
    except OSError:
        return []


def _join_our_cpu_group(pid: int) -> None:
    """Under cgroup v1 with real-time groups, a container's own group has no real-time budget."""
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        folder = Path(f"/sys/fs/cgroup/cpu{group}")
        if "cpu" in controllers.split(",") and (folder / "cpu.rt_runtime_us").exists():
            (folder / "cgroup.procs").write_text(str(pid))
