"""Act in the network namespace of another process, without starting a program for it."""

import ctypes
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

_CLONE_NEWNET = 0x40000000  # From Linux's headers.


def in_network_of(pid: int, action: Callable[[], Result]) -> Result:
    """Only a passing thread goes there. A socket that it makes stays there."""

    def act() -> Result:
        with open(f"/proc/{pid}/ns/net", "rb") as namespace:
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
