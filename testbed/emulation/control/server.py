"""The run's end of the control channels to all its agents."""

import os
import selectors
import socket
import struct
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rqsafe.testbed.errors import RunError
from rqsafe.vnfs.channel import Channel, ChannelClosed, Note

Handler = Callable[[str, Note], None]  # Given the agent's name. "hello" and "gone" frame its notes.
OnEvent = Callable[[str, str, str], None]  # The event, its subject and a detail.

_CREDENTIALS = struct.Struct("3i")
_POLL_S = 0.05


class Hub:
    def __init__(self, path: Path) -> None:
        self.handlers: dict[str, Handler] = {}  # By role.
        self.checks: list[Callable[[], None]] = []  # Each raises if a part of the testbed is dead.
        self._server = socket.socket(socket.AF_UNIX)
        self._server.bind(str(path))
        os.chmod(path, 0o600)
        self._server.listen(socket.SOMAXCONN)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._server, selectors.EVENT_READ)
        self._channels: dict[tuple[str, str], Channel] = {}
        self._agents: dict[Channel, tuple[str, str]] = {}
        self._behind: set[Channel] = set()

    @property
    def has_more(self) -> bool:
        """Whether notes are waiting to be read."""
        return bool(self._selector.select(0))

    def close(self) -> None:
        for key in list(self._selector.get_map().values()):
            (key.data.socket if key.data else self._server).close()
        self._selector.close()

    def send(self, role: str, name: str, kind: str, /, **fields: Any) -> None:
        """A note to an agent that is gone is dropped; its handler hears of that by "gone"."""
        if channel := self._channels.get((role, name)):
            try:
                channel.send(kind, **fields)
            except ChannelClosed:
                return
            if channel.unsent:
                self._behind.add(channel)

    def pump(self, timeout_s: float) -> None:
        """Hand what has come to the handlers, waiting at most this long for the first of it."""
        for channel in list(self._behind):
            try:
                channel.flush()
            except ChannelClosed:
                channel.unsent.clear()
            if not channel.unsent:
                self._behind.remove(channel)
        for key, _ in self._selector.select(max(0.0, min(timeout_s, 0.001 if self._behind else _POLL_S))):
            if key.data is None:
                channel = Channel(self._server.accept()[0])
                self._selector.register(channel.socket, selectors.EVENT_READ, channel)
            else:
                self._read(key.data)
        for check in self.checks:
            check()

    def wait(self, done: Callable[[], object], timeout_s: float) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while not done():
            if time.monotonic() >= deadline_s:
                return False
            self.pump(deadline_s - time.monotonic())
        return True

    def require(self, done: Callable[[], object], timeout_s: float, what: str) -> None:
        if not self.wait(done, timeout_s):
            raise RunError(f"waited {timeout_s:.0f} s in vain for {what}")

    def _read(self, channel: Channel) -> None:
        try:
            notes = channel.receive()
        except (ChannelClosed, ValueError):
            self._selector.unregister(channel.socket)
            channel.socket.close()
            agent = self._agents.pop(channel, None)
            if agent and self._channels.get(agent) is channel:
                del self._channels[agent]
                self.handlers[agent[0]](agent[1], {"is": "gone"})
            return
        for note in notes:
            if note["is"] == "hello":
                agent = self._agents[channel] = note["role"], note["name"]
                self._channels[agent] = channel
                note["pid"] = _peer_pid(channel.socket)
            role, name = self._agents[channel]
            self.handlers[role](name, note)


def listener_pid(path: str | Path) -> int:
    """Of the process that listens on a Unix socket."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(1.0)
        connection.connect(str(path))
        return _peer_pid(connection)


def _peer_pid(connection: socket.socket) -> int:
    """As this process sees it, whatever namespace the peer is in. It is 0 if we cannot see it."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return int(_CREDENTIALS.unpack(credentials)[0])
