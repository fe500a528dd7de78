"""Start the processes that hold a run's workspace, its namespaces and its watchdog.

Each ends when its standard input closes, so none outlives the run, however that ends.
"""

import contextlib
import os
import secrets
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from rqsafe.testbed.emulation.host.commands import environment
from rqsafe.testbed.emulation.protocol.launch import NETWORK_FILE, agent_command
from rqsafe.testbed.emulation.protocol.supervisor import NETWORK_SETUP, NetworkSetup

from .cleanup import remove_leftovers
from .workspace import ENGINE_FILE, SANDBOX_LOCK, WORKSPACES, lock, workspaces_locked


@contextlib.contextmanager
def open_workspace(engine_socket: str | None, log: BinaryIO) -> Iterator[Path]:
    """A folder for the run's sockets that only root can enter, and the process that will remove it."""
    workspace = WORKSPACES / secrets.token_hex(4)
    with workspaces_locked():
        workspace.mkdir(mode=0o700)
        held = lock(workspace)
    if engine_socket:
        (workspace / ENGINE_FILE).write_text(engine_socket)
    cleanup = _start(agent_command("cleanup", workspace), os.dup(held), log)
    try:
        yield workspace
    finally:
        try:
            cleanup.communicate(b"ended")
            if cleanup.returncode:
                remove_leftovers(workspace, killed=False)
        finally:
            os.close(held)


@contextlib.contextmanager
def open_sandbox(workspace: Path, setup: NetworkSetup, log: BinaryIO) -> Iterator[subprocess.Popen[bytes]]:
    """New network, mount and PID namespaces, with the supervisor in them."""
    (workspace / NETWORK_FILE).write_bytes(NETWORK_SETUP.encode(setup))
    (workspace / SANDBOX_LOCK).touch()
    unshare = ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"]
    sandbox = _start([*unshare, *agent_command("supervisor", workspace)], lock(workspace / SANDBOX_LOCK), log)
    try:
        yield sandbox
    finally:
        sandbox.communicate()


@contextlib.contextmanager
def open_watchdog(workspace: Path, log: BinaryIO) -> Iterator[subprocess.Popen[bytes]]:
    """It runs outside the sandbox, since it must also see the containers of the host's engine."""
    watchdog = _start(["unshare", "--net", *agent_command("watchdog", workspace)], None, log)
    try:
        yield watchdog
    finally:
        watchdog.communicate()


def _start(command: list[str], held_lock: int | None, log: BinaryIO) -> subprocess.Popen[bytes]:
    """Start it in a session of its own, so that Ctrl-C and a closed terminal reach the run alone.

    The process takes the lock over, and holds it for as long as it lives.
    """
    try:
        return subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            pass_fds=[] if held_lock is None else [held_lock],
            env=environment(),
            start_new_session=True,
            umask=0o077,
        )
    finally:
        if held_lock is not None:
            os.close(held_lock)
