"""The control channel between a run and one of its agents: messages on a Unix socket, never blocking.

The run sends orders, and the agent sends reports. A `Role` names both kinds for one sort of agent, so that
mypy checks what each end sends and receives. A VNF is an agent like any other.
"""

import select
import socket
from typing import Any, Generic, NamedTuple, TypeVar

from .codec import Codec

OrderT = TypeVar("OrderT")
ReportT = TypeVar("ReportT")

_MAX_UNSENT_BYTES = 64 * 2**20  # An end that has left this much unread counts as gone.
_READ_BYTES = 2**18


class ChannelClosed(Exception):
    """The other end is gone."""


class Role(Generic[OrderT, ReportT]):
    def __init__(self, name: str, orders: object, reports: object) -> None:
        self.name = name
        self.orders: Codec[OrderT] = Codec(orders)
        self.reports: Codec[ReportT] = Codec(reports)


class Hello(NamedTuple):
    """The first message of every agent."""

    role: str
    name: str  # Tells the agents of one role apart. It is empty where there is only one.


HELLO: Codec[Hello] = Codec(Hello)


class LineSocket:
    """Whole lines on a stream socket. What cannot be sent at once waits in `unsent`."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self.socket = connection
        self.unsent = bytearray()
        self._partial = b""

    def send_line(self, line: bytes, descriptor: int | None = None) -> None:
        """The other end gets a copy of the file `descriptor`, no later than the line."""
        self.unsent += line + b"\n"
        self.flush(descriptor)

    def flush(self, descriptor: int | None = None) -> None:
        try:
            if descriptor is None:
                sent = self.socket.send(self.unsent)
            else:
                sent = socket.send_fds(self.socket, [self.unsent], [descriptor])
            del self.unsent[:sent]
        except BlockingIOError:
            if descriptor is not None or len(self.unsent) > _MAX_UNSENT_BYTES:
                raise ChannelClosed("the other end reads nothing") from None
        except OSError as error:
            raise ChannelClosed(error.strerror) from error

    def receive_lines(self) -> list[bytes]:
        try:
            data = self._read()
        except BlockingIOError:
            return []
        except OSError as error:
            raise ChannelClosed(error.strerror) from error
        if not data:
            raise ChannelClosed("end of file")
        *lines, self._partial = (self._partial + data).split(b"\n")
        return lines

    def _read(self) -> bytes:
        return self.socket.recv(_READ_BYTES)


class Channel(LineSocket, Generic[OrderT, ReportT]):
    """An agent's end. It connects to the run's control server at `path`."""

    def __init__(self, path: str, role: Role[OrderT, ReportT], name: str = "") -> None:
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(path)
        super().__init__(connection)
        self._role = role
        self.descriptors: list[int] = []  # Those that have come with orders.
        self.send_line(HELLO.encode(Hello(role.name, name)))

    def send(self, report: ReportT) -> None:
        self.send_line(self._role.reports.encode(report))

    def receive(self) -> list[OrderT]:
        return [*map(self._role.orders.decode, self.receive_lines())]

    def wait(self, timeout_s: float | None, *others: Any) -> list[Any]:
        """Wait until this channel's socket or one of the others can be read, and return those that can.

        This uses `select`, because `epoll` rounds a timeout to whole milliseconds.
        """
        timeout_s = None if timeout_s is None else max(0.0, timeout_s)
        writers = [self.socket] if self.unsent else []
        readable, writable, _ = select.select([self.socket, *others], writers, [], timeout_s)
        if writable:
            self.flush()
        return readable

    def _read(self) -> bytes:
        data, descriptors, _, _ = socket.recv_fds(self.socket, _READ_BYTES, 1)
        self.descriptors += descriptors
        return data
