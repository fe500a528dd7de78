"""Act in the network namespace of another process, without starting a program for it."""

import ctypes
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

_CLONE_NEWNET = 0x40000000  # From Linux's headers.


def namespace_in_sandbox(supervisor_pid: int, pid: int) -> str:
    """The path to the network of a process whose `pid` is one of the supervisor's PID namespace."""
    return f"/proc/{supervisor_pid}/root/proc/{pid}/ns/net"


def in_network_of(where: int | str, action: Callable[[], Result]) -> Result:
    """Of a pid or a path. Only a passing thread goes there. A socket that it makes stays there."""

    def act() -> Result:
        with open(where if isinstance(where, str) else f"/proc/{where}/ns/net", "rb") as namespace:
            # Python has `os.setns` only from 3.12 on.
            if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        return action()

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(act).result()


def disable_ipv6(pid: int) -> None:
    """So that the interfaces of its namespace, present and future, send no neighbour discovery."""

    def disable() -> None:
        for setting in Path("/proc/sys/net/ipv6/conf").glob("*/disable_ipv6"):
            setting.write_text("1")

    in_network_of(pid, disable)
