"""How an agent is started, and the names of the files in a run's workspace that agents look for."""

import sys
from pathlib import Path

CONTROL_SOCKET = "control.sock"
OPENFLOW_SOCKET = "openflow.sock"
DOCKER_SOCKET = "docker.sock"  # Of the run's private engine.
NETWORK_FILE = "network.json"  # The supervisor's `NetworkSetup`.
FINISHES_FILE = "finishes"  # See `SetLinkQueues`.

_PACKAGE = __name__.partition(".testbed.")[0]


def python_command(module: str, *arguments: object) -> list[str]:
    # -P keeps a user's own controller.py out of the way; -B keeps root's bytecode out of their files.
    return [sys.executable, "-B", "-P", "-m", f"{_PACKAGE}.{module}", *map(str, arguments)]


def agent_command(name: str, workspace: Path) -> list[str]:
    """The command line that runs the module of this name in `agents/`."""
    return python_command(f"testbed.emulation.agents.{name}", workspace)
