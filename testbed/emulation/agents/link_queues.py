"""The kernel's queues for the directions that have a bandwidth, as the link emulator feeds and drains them.

Each is a veth pair with HTB and a FIFO on its entry. The kernel decides when a frame's sending starts, and
which frames are dropped. A frame passes through in an envelope, whose bytes the queue is told not to count.
So it can count as fewer bytes than it has, or as more than the switches' MTU.
"""

import errno
import mmap
import socket
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from time import monotonic_ns
from typing import NamedTuple

from rqsafe.testbed.emulation.host.commands import run_batch
from rqsafe.testbed.emulation.host.qdiscs import credit_bytes, fifo_commands
from rqsafe.testbed.emulation.protocol.link_emulator import (
    LARGEST_QUEUED_BYTES,
    QueueSetup,
    RateMeasured,
    SetLinkQueues,
)
from rqsafe.testbed.emulation.protocol.wiring import queue_interfaces
from rqsafe.vnfs.packet import MAX_FRAME_BYTES
from rqsafe.vnfs.port import Port

STEERED = -1  # As a `route`: the frame has come from a switch, and goes on to one.
_SURVEY, _PLACEHOLDER = -2, -3

_ETH_TYPE = 0x88B5  # For local experiments.
# The EtherType; when the frame reached the link, and the queue; its seq, route, size and real length.
_ENVELOPE = struct.Struct("!12xHqqqiHH")
_UNCOUNTED_BYTES = _ENVELOPE.size + MAX_FRAME_BYTES
_MTU = 65_535
_SO_SNDBUFFORCE, _BUFFER_BYTES = 32, 2**29  # Waiting frames count against their sender's buffer.
_SURVEY_FRAMES, _SURVEY_FRAME_S = 7, 0.01


class QueuedFrame(NamedTuple):
    link: str
    arrive_ns: int  # When it would have reached the link if switches and the emulator took no time.
    size: int  # The bytes that it counts as.
    frame: bytes = b""  # A background packet is all padding.
    route: int = STEERED  # Of a background packet, the number of its route,
    seq: int = 0  # and its own.


@dataclass
class _Queue:
    number: int
    setup: QueueSetup
    entry: str
    waiting_bytes: int = 0
    finish_ns: int = 0  # Of the last frame that the kernel let go.
    lag_ns: int = 0  # How much earlier that would have been if every frame had come on time.
    survey_ns: list[int] = field(default_factory=list)

    def sending_ns(self, size: int) -> int:
        return size * 10**9 // self.setup.bytes_per_s


class KernelQueues:
    """`on_sent` gets each frame with the start and the end of its sending, as soon as that starts."""

    def __init__(
        self, on_sent: Callable[[QueuedFrame, int, int], None], on_rate: Callable[[RateMeasured], None]
    ) -> None:
        self.setups: dict[str, QueueSetup] = {}
        self._on_sent, self._on_rate = on_sent, on_rate
        self._port = Port(_ETH_TYPE)
        self.socket = self._port.socket
        self._by_link: dict[str, _Queue] = {}
        self._by_exit: dict[str, _Queue] = {}

    def set_up(self, order: SetLinkQueues) -> None:
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _BUFFER_BYTES)
        with open(order.finishes_file, "r+b") as file:
            self._finishes_ns = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")
        pairs, disciplines, starts = [], [], []
        for number, setup in enumerate(order.queues):
            entry, exit_ = queue_interfaces(setup.link)
            self.setups[setup.link] = setup
            self._by_link[setup.link] = self._by_exit[exit_] = _Queue(number, setup, entry)
            pairs.append(f"link add {entry} mtu {_MTU} type veth peer name {exit_} mtu {_MTU}")
            starts += [f"link set {exit_} up", f"link set {entry} up"]
            disciplines += fifo_commands(entry, setup.bytes_per_s, max(1, setup.limit), _UNCOUNTED_BYTES)
        run_batch("ip", pairs)
        run_batch("tc", disciplines)
        run_batch("ip", starts)

    def offer(self, queued: QueuedFrame) -> int | None:
        """Return about when the frame's sending will end, or None if the kernel drops it for a full queue."""
        queue = self._by_link[queued.link]
        # Where none may wait, its last byte follows as a placeholder.
        if not self._push(queue, queued, queued.size - (not queue.setup.limit)):
            return None
        queue.waiting_bytes += queued.size
        return max(monotonic_ns(), queue.finish_ns) + queue.sending_ns(queue.waiting_bytes)

    def drain(self) -> None:
        """Take the frames that the kernel has let go."""
        while arrival := self._port.receive():
            queue = self._by_exit[arrival.interface]
            _, arrive_ns, pushed_ns, seq, route, size, length = _ENVELOPE.unpack_from(arrival.frame)
            frame = arrival.frame[_ENVELOPE.size : _ENVELOPE.size + length]
            queued = QueuedFrame(queue.setup.link, arrive_ns, size, frame, route, seq)
            if route == _SURVEY:
                self._survey(queue, queued, arrival.at_ns)
            elif route != _PLACEHOLDER:
                self._start(queue, queued, pushed_ns, arrival.at_ns)

    def measure(self, links: Iterable[str]) -> None:
        """Keep each of these queues busy for a few frames, and report the rate at which they come out."""
        for link in links:
            queue = self._by_link[link]
            queue.survey_ns.clear()
            size = max(1, min(round(queue.setup.bytes_per_s * _SURVEY_FRAME_S), LARGEST_QUEUED_BYTES))
            self._push(queue, QueuedFrame(link, 0, size, route=_SURVEY), size)

    def _survey(self, queue: _Queue, queued: QueuedFrame, at_ns: int) -> None:
        queue.survey_ns.append(at_ns)
        if len(queue.survey_ns) < _SURVEY_FRAMES:
            self._push(queue, queued, queued.size)
        else:
            # The first gap is short by the credit that the idle link had.
            gap_ns = median(later - earlier for earlier, later in pairwise(queue.survey_ns[1:]))
            self._on_rate(RateMeasured(queued.link, queued.size * 1e9 / max(1, gap_ns)))

    def _start(self, queue: _Queue, queued: QueuedFrame, pushed_ns: int, at_ns: int) -> None:
        """The frame that finds a link idle is late by the testbed's own time, and so are all behind it."""
        if not queue.setup.limit:
            # A FIFO for no frames would drop them all. So it has one place, which this keeps taken.
            self._push(queue, QueuedFrame(queued.link, 0, 1, route=_PLACEHOLDER), 1)
        credit_ns = queue.sending_ns(credit_bytes(queue.setup.bytes_per_s))
        has_waited = pushed_ns < queue.finish_ns - credit_ns
        at_ns = at_ns + credit_ns if has_waited else max(at_ns, queue.finish_ns)
        # The lag is made up for, but no frame starts before it has arrived, or before the link was free.
        free_ns = at_ns if has_waited else queue.finish_ns
        start_ns = max(queued.arrive_ns, free_ns - queue.lag_ns)
        sending_ns = queue.sending_ns(queued.size)
        queue.waiting_bytes -= queued.size
        queue.lag_ns = at_ns - start_ns
        queue.finish_ns = self._finishes_ns[queue.number] = at_ns + sending_ns
        self._on_sent(queued, start_ns, start_ns + sending_ns)

    def _push(self, queue: _Queue, queued: QueuedFrame, size: int) -> bool:
        _, arrive_ns, whole_size, frame, route, seq = queued
        fields = arrive_ns, monotonic_ns(), seq, route, whole_size, len(frame)
        envelope = _ENVELOPE.pack(_ETH_TYPE, *fields) + frame
        try:
            self.socket.sendto(envelope.ljust(_UNCOUNTED_BYTES + size, b"\0"), (queue.entry, _ETH_TYPE))
        except OSError as error:
            if error.errno == errno.ENOBUFS:  # How a discipline tells the sender that it has dropped a frame.
                return False
            raise
        return True
