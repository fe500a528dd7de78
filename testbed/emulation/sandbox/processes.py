"""A run's workspace and namespaces. Neither outlives the run, however it ends."""

import contextlib
import json
import os
import secrets
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from rqsafe.testbed.emulation.agents.entry import agent_command
from rqsafe.testbed.emulation.host.commands import environment

from .cleanup import ENGINE_FILE, SANDBOX_LOCK, WORKSPACES, lock, registry, remove_leftovers


@contextlib.contextmanager
def open_workspace(engine_socket: str | None, log: BinaryIO) -> Iterator[Path]:
    """A folder for the run's sockets that only root can enter, and the janitor that will remove it."""
    workspace = WORKSPACES / secrets.token_hex(4)
    with registry():
        workspace.mkdir(mode=0o700)
        held = lock(workspace)
    if engine_socket:
        (workspace / ENGINE_FILE).write_text(engine_socket)
    janitor = _start(agent_command("cleanup", workspace), os.dup(held), log)
    try:
        yield workspace
    finally:
        try:
            janitor.communicate(b"ended")
            if janitor.returncode:
                remove_leftovers(workspace, killed=False)
        finally:
            os.close(held)


@contextlib.contextmanager
def open_sandbox(
    workspace: Path, setup: Mapping[str, Any], log: BinaryIO
) -> Iterator[subprocess.Popen[bytes]]:
    """New network, mount and PID namespaces, with the keeper in them."""
    (workspace / "network.json").write_text(json.dumps(setup))
    (workspace / SANDBOX_LOCK).touch()
    unshare = ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"]
    sandbox = _start([*unshare, *agent_command("supervisor", workspace)], lock(workspace / SANDBOX_LOCK), log)
    try:
        yield sandbox
    finally:
        sandbox.communicate()


@contextlib.contextmanager
def open_watchdog(workspace: Path, log: BinaryIO) -> Iterator[subprocess.Popen[bytes]]:
    """Outside the sandbox, since it must also see the containers of the host's engine."""
    watchdog = _start(["unshare", "--net", *agent_command("watchdog", workspace)], None, log)
    try:
        yield watchdog
    finally:
        watchdog.communicate()


def _start(command: list[str], held_lock: int | None, log: BinaryIO) -> subprocess.Popen[bytes]:
    """In a session of its own, so that Ctrl-C and a closed terminal reach the run alone."""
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
