"""The end host on each node of a live network, and the command line that runs a program there."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

from rqsafe.controller.classifier import host_address
from rqsafe.scenarios.sections.requests import Names
from rqsafe.scenarios.spec.schema import Problem
from rqsafe.testbed.emulation.host.commands import find_tool
from rqsafe.testbed.emulation.host.namespaces import namespace_in_sandbox
from rqsafe.testbed.errors import PrerequisiteError

from .workspace import WORKSPACES, is_locked

_NAMESPACES, _NAMES = "hosts.json", "hosts"
_HOST_NAME = re.compile(r"[A-Za-z][A-Za-z0-9-]{0,62}")  # A node with any other name is called host-N.
# A shell script that replaces /etc/hosts by its $0, for the command in its other arguments only.
_WITH_NAMES = 'mount --no-mtab --bind "$0" /etc/hosts; exec "$@"'


def list_hosts(workspace: Path, nodes: Sequence[str], supervisor_pid: int, pids: Sequence[int]) -> None:
    """Write down each end host's namespace and name, for `host_command`."""
    paths = [namespace_in_sandbox(supervisor_pid, pid) for pid in pids]
    lines = ["127.0.0.1 localhost\n"]
    for switch, node in enumerate(nodes, 1):
        lines.append(f"{host_address(switch)} {node if _HOST_NAME.fullmatch(node) else f'host-{switch}'}\n")
    (workspace / _NAMES).write_text("".join(lines))
    (workspace / _NAMES).chmod(0o644)
    (workspace / _NAMESPACES).write_text(json.dumps(dict(zip(nodes, paths, strict=True))))


def host_command(run_id: object, node: str, command: Sequence[str]) -> list[str]:
    """The program gets the end host's network, and the other hosts' names. All else is this machine's."""
    if os.geteuid() != 0:
        raise PrerequisiteError("only root can enter a host; use sudo")
    workspace = WORKSPACES / str(run_id)
    if not re.fullmatch("[0-9a-f]+", str(run_id)) or not is_locked(workspace):
        raise PrerequisiteError("this run has no live network; start one with: rqsafe serve --mode emulate")
    try:
        namespaces = json.loads((workspace / _NAMESPACES).read_bytes())
        path = namespaces[Names("node", namespaces).find(node, ())]
    except FileNotFoundError:
        raise PrerequisiteError("this run has no hosts, or not yet; `rqsafe serve` says when") from None
    except Problem as problem:
        raise PrerequisiteError(str(problem)) from None
    if not find_tool(command[0]):
        raise PrerequisiteError(f"there is no program {command[0]!r} on this machine")
    private = ["unshare", "--mount", "sh", "-c", _WITH_NAMES, str(workspace / _NAMES)]
    return ["nsenter", f"--net={path}", *private, *command]
