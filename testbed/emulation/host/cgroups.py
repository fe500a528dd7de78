"""The control groups that this process is in, under cgroup version 1 or 2."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/sys/fs/cgroup")


def cgroup_version() -> int:
    return 2 if (_ROOT / "cgroup.controllers").exists() else 1


def limiting_cgroups(controller: str) -> Iterator[Path]:
    """The folders of our group and of all above it, since a limit in any of them holds for us."""
    for hierarchy, group in _own_groups(controller):
        yield from (_ROOT / hierarchy / each for each in (group, *group.parents))


def share_realtime_budget(pid: int) -> None:
    """Move a process into our CPU group, where real-time CPU is budgeted by group.

    That is so only under version 1. A container's own group then has no budget, and is refused the priority.
    """
    for hierarchy, group in _own_groups("cpu"):
        folder = _ROOT / "cpu" / group
        if hierarchy and (folder / "cpu.rt_runtime_us").exists():
            (folder / "cgroup.procs").write_text(str(pid))


def remove_cgroups(name: str) -> bool:
    """Remove the top-level groups of this name, with all below them. Return False if one is still in use."""
    tops = [*_ROOT.glob(name), *_ROOT.glob(f"*/{name}")]
    for top in tops:
        for folder, _, _ in os.walk(top, topdown=False):
            with contextlib.suppress(OSError):
                os.rmdir(folder)
    return not any(top.exists() for top in tops)


def _own_groups(controller: str) -> Iterator[tuple[str, Path]]:
    """Each hierarchy that may have this controller, and our group in it. That of version 2 has no name."""
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, hierarchy, group = line.split(":", 2)
        if not hierarchy or controller in hierarchy.split(","):
            yield hierarchy, Path(group.lstrip("/"))
