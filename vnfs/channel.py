"""The control channel between a run and its agents: JSON lines on a Unix socket, never blocking."""

import json
import select
import socket
from typing import Any

Note = dict[str, Any]  # Its key "is" says what kind it is.

_MAX_UNSENT_BYTES = 64 * 2**20
_encode = json.JSONEncoder(separators=(",", ":")).encode


class ChannelClosed(Exception):
    """The other end is gone."""


class Channel:
    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self.socket = connection
        self.unsent = bytearray()
        self._partial = b""

    @classmethod
    def connect(cls, path: str, role: str, name: str = "") -> "Channel":
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(path)
        channel = cls(connection)
        channel.send("hello", role=role, name=name)
        return channel

    def send(self, kind: str, **fields: Any) -> None:
        self.unsent += _encode({"is": kind, **fields}).encode() + b"\n"
        self.flush()

    def flush(self) -> None:
        try:
            del self.unsent[: self.socket.send(self.unsent)]
        except BlockingIOError:
            if len(self.unsent) > _MAX_UNSENT_BYTES:
                raise ChannelClosed("the other end reads nothing") from None
        except OSError as error:
            raise ChannelClosed(error.strerror) from error

    def receive(self) -> list[Note]:
        """The notes that have come in whole."""
        try:
            data = self.socket.recv(2**18)
        except BlockingIOError:
            return []
        except OSError as error:
            raise ChannelClosed(error.strerror) from error
        if not data:
            raise ChannelClosed("end of file")
        *lines, self._partial = (self._partial + data).split(b"\n")
        return [json.loads(line) for line in lines]

    def wait(self, timeout_s: float | None, *others: Any) -> list[Any]:
        """Those that can be read. This uses `select`, since `epoll` rounds to milliseconds."""
        timeout_s = None if timeout_s is None else max(0.0, timeout_s)
        writers = [self.socket] if self.unsent else []
        readable, writable, _ = select.select([self.socket, *others], writers, [], timeout_s)
        if writable:
            self.flush()
        return readable
