"""Keep the data path punctual: real-time priority for it, and cores that do not fall asleep."""

import contextlib
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

# Short steps go before long ones: a switch also handles rules and does housekeeping.
LINK_PRIORITY, VNF_PRIORITY, SWITCH_PRIORITY, CONTROLLER_PRIORITY = 12, 11, 10, 9

_MAX_CORES = 8


def cores() -> list[int]:
    return sorted(os.sched_getaffinity(0))[:_MAX_CORES]


def hasten(pid: int, priority: int, *, offspring: bool = False) -> bool:
    """Put a main thread, and if asked those it starts, under SCHED_FIFO. If refused, do what can be done."""
    policy = os.SCHED_FIFO | (0 if offspring else os.SCHED_RESET_ON_FORK)
    with contextlib.suppress(OSError):
        _join_our_cpu_group(pid)
    try:
        os.sched_setaffinity(pid, cores())
        os.sched_setscheduler(pid, policy, os.sched_param(priority))
    except OSError:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, pid, -20)
        return False
    return True


@contextlib.contextmanager
def hurried() -> Iterator[None]:
    """Put this thread before the switches' housekeeping for a moment. Policies never run so."""
    before = os.sched_getscheduler(0), os.sched_getparam(0)
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(CONTROLLER_PRIORITY))
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, *before)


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


def _join_our_cpu_group(pid: int) -> None:
    """Under cgroup v1 with real-time groups, a container's own group has no real-time budget."""
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        folder = Path(f"/sys/fs/cgroup/cpu{group}")
        if "cpu" in controllers.split(",") and (folder / "cpu.rt_runtime_us").exists():
            (folder / "cgroup.procs").write_text(str(pid))
