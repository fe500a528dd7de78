"""Find and remove what belongs to a dead run, and nothing else.

A live run holds a lock on its workspace. The kernel drops it however the run dies.
"""

import contextlib
import fcntl
import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rqsafe.testbed.emulation.docker.engine import engine_client

WORKSPACES = Path("/run/rqsafe")
LABEL = "rqsafe.run"
ENGINE_FILE = "engine"  # Holds the socket of the host's Docker engine, if the run uses that.
SANDBOX_LOCK = "sandbox.lock"

_PATIENCE_S = 30.0


class Cleaned(NamedTuple):
    removed: list[str]
    alive: list[str]
    containers: int


def clean(engine_socket: str | None) -> Cleaned:
    """Remove every dead run, also one of which only containers remain, as after a reboot."""
    # Containers are listed first: a run makes its workspace before them, so a new run is never mistaken.
    labelled = set()
    if engine_socket:
        with engine_client(engine_socket) as client:
            found = client.containers(all=True, filters={"label": LABEL})
        labelled = {container["Labels"][LABEL] for container in found}
    removed, alive, containers = [], [], 0
    with registry():
        names = {path.name for path in WORKSPACES.iterdir()}
        dead = {name for name in names if not is_locked(WORKSPACES / name)} | labelled - names
    for name in sorted(names | labelled):
        if name not in dead:
            alive.append(name)
            continue
        if engine_socket and name in labelled:
            containers += _remove_containers(engine_socket, name)
        if name in names:
            containers += remove_leftovers(WORKSPACES / name, killed=False)
        removed.append(name)
    return Cleaned(removed, alive, containers)


def remove_leftovers(workspace: Path, *, killed: bool) -> int:
    """Remove a run's containers, cgroups and workspace, and count the containers."""
    containers = 0
    if (workspace / ENGINE_FILE).is_file():
        socket = (workspace / ENGINE_FILE).read_text()
        if killed:
            time.sleep(1.0)  # The engine may still be creating what the run last asked for.
        with contextlib.suppress(OSError):  # An engine that is down has stopped them; `clean` finds the rest.
            containers = _remove_containers(socket, workspace.name)
    deadline_s = time.monotonic() + _PATIENCE_S
    while (is_locked(workspace / SANDBOX_LOCK) or not _remove_cgroups(workspace.name)) and (
        time.monotonic() < deadline_s
    ):
        time.sleep(0.02)
    shutil.rmtree(workspace, ignore_errors=True)
    return containers


@contextlib.contextmanager
def registry() -> Iterator[None]:
    """Held while a workspace is made and locked, so that none is ever seen new and unlocked."""
    WORKSPACES.mkdir(mode=0o700, exist_ok=True)
    descriptor = lock(WORKSPACES)
    try:
        yield
    finally:
        os.close(descriptor)


def lock(path: Path) -> int:
    descriptor = os.open(path, os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    return descriptor


def is_locked(path: Path) -> bool:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except FileNotFoundError:
        return False
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False


def _remove_containers(socket: str, run_id: str) -> int:
    seen = set()
    deadline_s = time.monotonic() + _PATIENCE_S
    with engine_client(socket) as client:
        while time.monotonic() < deadline_s and (
            found := client.containers(all=True, quiet=True, filters={"label": f"{LABEL}={run_id}"})
        ):
            for container in found:
                seen.add(container["Id"])
                with contextlib.suppress(OSError):  # It may be removing itself just now.
                    client.remove_container(container["Id"], force=True)
            time.sleep(0.05)
    return len(seen)


def _remove_cgroups(run_id: str) -> bool:
    """Those of a private engine, under either cgroup version."""
    root = Path("/sys/fs/cgroup")
    tops = [*root.glob(f"rqsafe-{run_id}"), *root.glob(f"*/rqsafe-{run_id}")]
    for top in tops:
        for folder, _, _ in os.walk(top, topdown=False):
            with contextlib.suppress(OSError):
                os.rmdir(folder)
    return not any(top.exists() for top in tops)
