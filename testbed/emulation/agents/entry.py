"""How an agent is started, and how it ends."""

import gc
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path

from rqsafe.vnfs.channel import Channel, ChannelClosed

HUB_SOCKET = "hub.sock"
OPENFLOW_SOCKET = "openflow.sock"
DOCKER_SOCKET = "docker.sock"
PACKAGE = __name__.partition(".testbed.")[0]


def python_command(module: str, *arguments: object) -> list[str]:
    # -P keeps a user's own controller.py out of the way; -B keeps root's bytecode out of their files.
    return [sys.executable, "-B", "-P", "-m", f"{PACKAGE}.{module}", *map(str, arguments)]


def agent_command(name: str, workspace: Path) -> list[str]:
    return python_command(f"testbed.emulation.agents.{name}", workspace)


def run_agent(role: str, work: Callable[[Channel], None]) -> None:
    """Join the run whose workspace the command line names, and work until it is gone."""
    status = 0
    try:
        gc.freeze()
        work(Channel.connect(str(Path(sys.argv[1], HUB_SOCKET)), role))
    except ChannelClosed:
        pass
    except Exception:
        traceback.print_exc()
        status = 1
    os._exit(status)  # os-ken's threads would never end.
