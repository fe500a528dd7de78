"""Find and remove what belongs to a dead run, and nothing else."""

import contextlib
import shutil
import time
from pathlib import Path
from typing import NamedTuple

from rqsafe.testbed.emulation.docker.engine import RUN_LABEL, engine_client
from rqsafe.testbed.emulation.host.cgroups import remove_cgroups

from .workspace import ENGINE_FILE, SANDBOX_LOCK, WORKSPACES, engine_cgroup, is_locked, workspaces_locked

_TIMEOUT_S = 30.0
_LAST_CREATION_S = 1.0  # After a run is killed, the engine may still be creating what it last asked for.
_RETRY_SANDBOX_S, _RETRY_CONTAINERS_S = 0.02, 0.05


class Cleaned(NamedTuple):
    removed: list[str]  # Run ids, like `alive`.
    alive: list[str]
    containers: int


def clean(engine_socket: str | None) -> Cleaned:
    """Remove every dead run, also one of which only containers remain, as after a reboot."""
    # Containers are listed first. A run makes its workspace before them, so a new run never looks dead.
    labelled = set()
    if engine_socket:
        with engine_client(engine_socket) as client:
            found = client.containers(all=True, filters={"label": RUN_LABEL})
        labelled = {container["Labels"][RUN_LABEL] for container in found}
    removed, alive, containers = [], [], 0
    with workspaces_locked():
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
            time.sleep(_LAST_CREATION_S)
        with contextlib.suppress(OSError):  # An engine that is down has stopped them; `clean` finds the rest.
            containers = _remove_containers(socket, workspace.name)
    deadline_s = time.monotonic() + _TIMEOUT_S
    while (is_locked(workspace / SANDBOX_LOCK) or not remove_cgroups(engine_cgroup(workspace))) and (
        time.monotonic() < deadline_s
    ):
        time.sleep(_RETRY_SANDBOX_S)
    shutil.rmtree(workspace, ignore_errors=True)
    return containers


def _remove_containers(socket: str, run_id: str) -> int:
    seen = set()
    deadline_s = time.monotonic() + _TIMEOUT_S
    with engine_client(socket) as client:
        while time.monotonic() < deadline_s and (
            found := client.containers(all=True, quiet=True, filters={"label": f"{RUN_LABEL}={run_id}"})
        ):
            for container in found:
                seen.add(container["Id"])
                with contextlib.suppress(OSError):  # It may be removing itself just now.
                    client.remove_container(container["Id"], force=True)
            time.sleep(_RETRY_CONTAINERS_S)
    return len(seen)
