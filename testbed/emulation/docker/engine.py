"""Find the host's Docker engine, and tell whether a run can use it."""

import os
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

from rqsafe.testbed.emulation.host.sockets import listener_pid

RUN_LABEL = "rqsafe.run"  # Every container has it, with the id of its run. Cleanup finds them by it.

_INFO_TIMEOUT_S = 10.0


class DockerEngine(NamedTuple):
    socket: str
    problem: str  # Why a run cannot use it; empty if it can.


def running_engine() -> str | None:
    """The socket of an engine whose containers we can see, and give our interfaces to."""
    engine = find_engine()
    return engine.socket if engine and not engine.problem else None


def find_engine() -> DockerEngine | None:
    host = os.environ.get("DOCKER_HOST") or "unix:///var/run/docker.sock"
    path = host.removeprefix("unix://")
    if sys.platform != "linux" or path == host or not os.path.exists(path):
        return None
    try:
        with engine_client(path, timeout_s=_INFO_TIMEOUT_S) as client:
            return DockerEngine(path, problem_of(client.info(), is_visible=listener_pid(path) > 0))
    except OSError:
        return None


def problem_of(info: Mapping[str, Any], *, is_visible: bool) -> str:
    """Why a run cannot use an engine, from its `docker info` and from whether we can see its process."""
    # Docker Desktop is known by its name, because under WSL2 it would pass all the other checks.
    if "Desktop" in (system := str(info.get("OperatingSystem"))):
        return f"{system} runs its containers where this system cannot see their processes"
    if str(info.get("DockerRootDir")).startswith("/var/snap/"):
        return "the snap of Docker is confined by AppArmor, which refuses no-new-privileges"
    if any("rootless" in option for option in info.get("SecurityOptions") or ()):
        return "the Docker engine is rootless, so its containers cannot take our interfaces"
    if info.get("KernelVersion") != os.uname().release:
        return "the Docker engine runs on another kernel"
    return "" if is_visible else "the Docker engine runs outside this PID namespace"


def engine_client(path: str, timeout_s: float = 120.0) -> Any:
    import docker

    try:
        return docker.APIClient(f"unix://{path}", version="auto", timeout=timeout_s)
    except docker.errors.DockerException as error:
        raise ConnectionError(f"no Docker engine answers at {path}") from error
