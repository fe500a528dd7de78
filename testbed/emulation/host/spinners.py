"""Keep the cores from falling asleep, with loops that yield to every other process."""

import contextlib
import os
import subprocess
from pathlib import Path

from .priority import cores

_WORST_NICE = 19


def start_spinners() -> list[subprocess.Popen[bytes]]:
    """One for each core."""
    spinners = []
    for core in cores():
        spinner = subprocess.Popen(["sh", "-c", "while :; do :; done"], start_new_session=True)
        os.sched_setaffinity(spinner.pid, [core])
        os.sched_setscheduler(spinner.pid, os.SCHED_IDLE, os.sched_param(0))
        # With autogroups, the kernel shares the CPU among sessions before it looks at a process's policy.
        with contextlib.suppress(OSError):
            Path(f"/proc/{spinner.pid}/autogroup").write_text(str(_WORST_NICE))
        spinners.append(spinner)
    return spinners
