"""Where each run keeps its sockets, and the locks that tell a live run from a dead one.

A live run holds a lock on its workspace. The kernel drops it however the run dies. `rqsafe clean` must also
find what runs of earlier releases left, so the names here stay as they are.
"""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

WORKSPACES = Path("/run/rqsafe")
ENGINE_FILE = "engine"  # Holds the socket of the host's Docker engine, if the run uses that.
SANDBOX_LOCK = "sandbox.lock"  # Locked for as long as the run's namespaces exist.


def engine_cgroup(workspace: Path) -> str:
    """The control group under which a run's private Docker engine puts its containers."""
    return f"rqsafe-{workspace.name}"


@contextlib.contextmanager
def workspaces_locked() -> Iterator[None]:
    """Held while a workspace is made and locked, so that a new one is never taken for a dead run's."""
    WORKSPACES.mkdir(mode=0o700, exist_ok=True)
    descriptor = lock(WORKSPACES)
    try:
        yield
    finally:
        os.close(descriptor)


def lock(path: Path) -> int:
    """The lock lasts until every copy of the returned descriptor is closed."""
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
