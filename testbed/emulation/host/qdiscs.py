"""The kernel's queueing disciplines: the `tc` commands that make a link of one, and their counters."""

import socket
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rqsafe.testbed.errors import RunError

from .namespaces import in_network_of

# HTB's timer fires a little late for every frame. Without credit for that much time, the lateness would add
# up along a busy period, and the link would be slower than its rate.
_CREDIT_S = 100e-6
_MOST_FRAMES, _MOST_BYTES_PER_S = 2**31 - 1, 10**12  # What tc takes, and more than any host can reach.
_NETEM_FRAMES = 100_000  # Frames that are being delayed count towards the limit, whose default is only 1,000.

# From Linux's headers.
_RTM_GETQDISC, _DUMP_REQUEST, _NLMSG_ERROR, _NLMSG_DONE = 38, 0x301, 2, 3
_TC_H_ROOT, _TCA_STATS = 0xFFFFFFFF, 3
_HEADER = struct.Struct("IHH8x")  # nlmsghdr: length, type and flags.
_QDISC = struct.Struct("4xi4xI4x")  # tcmsg: interface and parent.
_ATTRIBUTE = struct.Struct("HH")  # nlattr: length and type.
_STATISTICS = struct.Struct("QII12xII")  # tc_stats, in the order of `QueueCounters`.
_READ_BYTES = 2**16


class QueueCounters(NamedTuple):
    """A frame counts as sent from the moment its sending starts."""

    sent_bytes: int
    sent: int
    dropped: int
    waiting: int
    waiting_bytes: int


def netem_command(interface: str, delay_ns: int, *, is_down: bool = False) -> str:
    options = f"delay {delay_ns // 1000}us loss {100 * is_down}% limit {_NETEM_FRAMES}"
    return f"qdisc replace dev {interface} root netem {options}"


def credit_bytes(bytes_per_s: int) -> int:
    """By the time of so many bytes, HTB lets a frame that has waited go early."""
    return max(1, round(bytes_per_s * _CREDIT_S))


def fifo_commands(interface: str, bytes_per_s: int, limit: int, uncounted_bytes: int) -> list[str]:
    """HTB lets a frame go when its sending starts, and holds the next until that is over."""
    rate = min(bytes_per_s, _MOST_BYTES_PER_S)
    burst = credit_bytes(rate)
    return [
        f"qdisc add dev {interface} root handle 1: stab overhead {-uncounted_bytes} htb default 1",
        f"class add dev {interface} parent 1: classid 1:1 htb rate {8 * rate}bit"
        f" burst {burst}b cburst {burst}b quantum 1514",
        f"qdisc add dev {interface} parent 1:1 pfifo limit {min(limit, _MOST_FRAMES)}",
    ]


class CounterReader:
    """Reads the queues of some interfaces in the network namespace of a process, by one netlink request."""

    def __init__(self, pid: int, interfaces: Sequence[str]) -> None:
        def open_there() -> tuple[socket.socket, list[int]]:
            indexes = [socket.if_nametoindex(name) for name in interfaces]
            return socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE), indexes

        try:
            self._socket, self._indexes = in_network_of(pid, open_there)
        except OSError as error:
            raise RunError(f"cannot reach the counters of the links' queues: {error}") from error

    def close(self) -> None:
        self._socket.close()

    def read(self) -> list[QueueCounters]:
        """In the order of the interfaces."""
        wanted, found = set(self._indexes), {}
        for data, at in self._dump():
            index, parent = _QDISC.unpack_from(data, at)
            if parent == _TC_H_ROOT and index in wanted:
                at += _QDISC.size
                while (attribute := _ATTRIBUTE.unpack_from(data, at))[1] != _TCA_STATS:
                    at += _aligned(attribute[0])
                found[index] = QueueCounters._make(_STATISTICS.unpack_from(data, at + _ATTRIBUTE.size))
        if len(found) < len(wanted):
            raise RunError("the queue of a link has gone from the kernel")
        return [found[index] for index in self._indexes]

    def _dump(self) -> Iterator[tuple[bytes, int]]:
        """Each message of the answer, as its buffer and the place where its body begins."""
        size = _HEADER.size + _QDISC.size
        self._socket.send(_HEADER.pack(size, _RTM_GETQDISC, _DUMP_REQUEST).ljust(size, b"\0"))
        while True:
            data, at = self._socket.recv(_READ_BYTES), 0
            while at < len(data):
                length, kind, _ = _HEADER.unpack_from(data, at)
                if kind in (_NLMSG_DONE, _NLMSG_ERROR):
                    return
                yield data, at + _HEADER.size
                at += _aligned(length)


def _aligned(length: int) -> int:
    return (length + 3) & ~3
