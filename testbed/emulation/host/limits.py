"""How much of the host an emulated network takes, and how much the host's limits leave."""

import contextlib
import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rqsafe.testbed.errors import PrerequisiteError

from .cgroups import limiting_cgroups

_USABLE = 0.9  # Of what is left, so that the user's other programs can go on.
_MB = 2**20


class NetworkSize(NamedTuple):
    switches: int
    instances: int
    hosts: int = 0
    docker: bool = True
    kernel_datapath: bool = False


class _ResourceNeed(NamedTuple):
    what: str
    amount: float
    limits: list[tuple[float, str]]  # What each leaves, and its name.


def require_room(size: NetworkSize) -> None:
    for what, amount, limits in _needs(size):
        left, limit = min(limits, default=(math.inf, ""))
        if amount > _USABLE * left:
            fewer = "fewer instances, --runtime process" if size.docker else "fewer instances"
            raise PrerequisiteError(
                f"cannot emulate: {size.switches:,} nodes and {size.instances:,} instances need about "
                f"{amount:,.0f} {what} and a tenth to spare, and {limit} leaves {max(0, left):,.0f}; "
                f"raise that limit, or use a smaller topology, {fewer} or --mode sim"
            )


def _needs(size: NetworkSize) -> Iterator[_ResourceNeed]:
    """Each is a fixed part for the run, and a part for each switch, end host and instance.

    The figures lie a little above what runs of 12 to 200 nodes and 12 to 120 instances were measured to take.
    """
    switches, instances, hosts, docker, kernel = size
    # On the kernel's datapath, each switch has a handler thread for each core.
    handlers = switches * kernel * (os.cpu_count() or 1)
    memory_mb = 300 + 16 * switches + 2 * hosts + (11 if docker else 8) * instances + handlers / 4
    yield _ResourceNeed("MB of memory", memory_mb, [*_memory_limits_mb()])
    tasks = 60 + 11 * switches + hosts + (13 if docker else 1) * instances + handlers
    yield _ResourceNeed("processes and threads", tasks, [*_task_limits()])
    soft, hard = (math.inf if each < 0 else each for each in resource.getrlimit(resource.RLIMIT_NOFILE))
    # The run has the soft limit. The supervisor raises its own, and its children's, towards the hard one.
    yield _ResourceNeed("open files", 40 + instances, [(soft, "ulimit -n")])
    files = 60 + max(switches + hosts, 5 * instances * docker)
    yield _ResourceNeed("open files", files, [(hard, "ulimit -Hn")])


def _memory_limits_mb() -> Iterator[tuple[float, str]]:
    yield _table(Path("/proc/meminfo"))["MemAvailable:"] * 1024 / _MB, "the host"
    for folder in limiting_cgroups("memory"):
        for limit, usage, prefix in (
            ("memory.max", "memory.current", ""),
            ("memory.high", "memory.current", ""),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            if (most := _number(folder / limit)) < math.inf:
                figures = _table(folder / "memory.stat")
                # The kernel gives cached files up when memory runs short, so they count as free.
                cached = sum(figures.get(f"{prefix}{kind}_file", 0) for kind in ("active", "inactive"))
                yield (most - _number(folder / usage, 0) + cached) / _MB, str(folder / limit)


def _task_limits() -> Iterator[tuple[float, str]]:
    # The fourth field is the runnable tasks, a slash, and all tasks.
    running = int(Path("/proc/loadavg").read_text().split()[3].partition("/")[2])
    for name in ("threads-max", "pid_max"):
        yield _sysctl(f"kernel/{name}") - running, f"the sysctl kernel.{name}"
    # The kernel lets root exceed this limit. We keep to it, because somebody set it on purpose.
    if (most := resource.getrlimit(resource.RLIMIT_NPROC)[0]) >= 0:
        yield most, "ulimit -u"
    for folder in limiting_cgroups("pids"):
        yield _number(folder / "pids.max") - _number(folder / "pids.current", 0), str(folder / "pids.max")


def _sysctl(name: str, default: float = math.inf) -> float:
    return _number(Path("/proc/sys", name), default)


def _number(path: Path, default: float = math.inf) -> float:
    """The default stands for a file that is missing, or says `max`."""
    with contextlib.suppress(OSError, ValueError):
        return int(path.read_text())
    return default


def _table(path: Path) -> dict[str, int]:
    with contextlib.suppress(OSError):
        return {name: int(value) for name, value, *_ in map(str.split, path.read_text().splitlines())}
    return {}
