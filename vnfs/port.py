"""Send and receive NSH frames on the interfaces of this network namespace."""

import contextlib
import socket
import struct
import time
from typing import NamedTuple

from .packet import ETH_TYPE_NSH

# From Linux's headers. The socket module lacks these names.
_SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 33, 35
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_STATISTICS = struct.Struct("II")  # Frames received, and frames dropped.
_BUFFER_BYTES = 8 * 2**20
_READ_BYTES = 2048  # More than the largest frame, so that one which is too large is seen to be.
_TIMESPEC = struct.Struct("ll")
_STAMP_SPACE = socket.CMSG_SPACE(_TIMESPEC.size)
_CLOCK_TRIES, _UNINTERRUPTED_NS = 3, 10_000


class Arrival(NamedTuple):
    frame: bytes
    interface: str
    at_ns: int  # On the monotonic clock. The kernel stamps it, so a late reader changes nothing.


def prepare(port: socket.socket) -> None:
    """Have the kernel stamp each frame, and keep many."""
    port.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
    with contextlib.suppress(PermissionError):  # A container may not exceed the host's limit.
        port.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)


class Port:
    """With a `descriptor`, it is a packet socket that another process has opened and prepared."""

    def __init__(self, eth_type: int = ETH_TYPE_NSH, descriptor: int | None = None) -> None:
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(eth_type), descriptor)
        self.socket.setblocking(False)
        if descriptor is None:
            prepare(self.socket)

    def receive(self) -> Arrival | None:
        try:
            frame, extras, _, address = self.socket.recvmsg(_READ_BYTES, _STAMP_SPACE)
        except BlockingIOError:
            return None
        day_ns, now_ns = _both_clocks_ns()
        seconds, nanoseconds = _TIMESPEC.unpack(extras[0][2])
        # The kernel stamps a frame with the time of day, so its age is carried over to the monotonic clock.
        waited_ns = day_ns - seconds * 10**9 - nanoseconds
        return Arrival(frame, address[0], now_ns - max(0, waited_ns))

    def overflowed(self) -> int:
        """The frames that found the receive buffer full since the last call."""
        return int(
            _STATISTICS.unpack(self.socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, _STATISTICS.size))[1]
        )

    def send(self, frame: bytes, interface: str) -> None:
        """A frame that the kernel refuses is lost, as on a wire; the run finds it missing."""
        with contextlib.suppress(OSError):
            self.socket.sendto(frame, (interface, ETH_TYPE_NSH))


def _both_clocks_ns() -> tuple[int, int]:
    """The time of day and the monotonic time, read again if another process came in between."""
    for _ in range(_CLOCK_TRIES):
        before_ns, day_ns, now_ns = time.monotonic_ns(), time.time_ns(), time.monotonic_ns()
        if now_ns - before_ns < _UNINTERRUPTED_NS:
            break
    return day_ns, now_ns
