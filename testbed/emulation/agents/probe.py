"""The probe: the sender and the receiver of every packet, with a port on each switch.

It makes the test packets, which are also called probes. An ordinary packet comes from its ingress switch,
already in NSH. Here it gets its number and time, and is copied to the first VNFs. At the end of the plan,
its copies are merged and handed to its egress switch.
"""

import contextlib
import heapq
import zlib
from collections.abc import Iterator
from itertools import count
from time import monotonic_ns
from typing import NamedTuple, assert_never

from rqsafe.controller.classifier import EXIT_SI
from rqsafe.testbed.emulation.protocol.probe import (
    PROBE,
    TICK_NS,
    CarryTraffic,
    ClosePath,
    ForgetPath,
    PacketArrived,
    PacketSent,
    PathClosed,
    PathEnds,
    ProbeOrder,
    ProbeReport,
    SendProbes,
    TimerLateness,
    UsePayloads,
)
from rqsafe.vnfs.channel import Channel
from rqsafe.vnfs.control import CapturedFrame
from rqsafe.vnfs.draws import send_times_ms
from rqsafe.vnfs.functions import content
from rqsafe.vnfs.merge import Merger
from rqsafe.vnfs.packet import (
    INNER_AT,
    NO_PAYLOADS,
    FrameError,
    Message,
    Packet,
    decode,
    encode,
    encode_message,
    spi_of,
    stamped,
    wrap,
)
from rqsafe.vnfs.port import Arrival, Port

from . import inet
from .entry import run_agent

_TICKS_PER_REPORT = 10

_Schedule = Iterator[tuple[int, int]]  # The number of each packet that is still to be sent, and when.


class _NextProbe(NamedTuple):
    due_ns: int
    spi: int
    seq: int
    later: _Schedule


class Probe:
    def __init__(self, channel: Channel[ProbeOrder, ProbeReport]) -> None:
        self._channel = channel
        self._port = Port()
        self._merger = Merger()
        self._payloads = NO_PAYLOADS
        self._paths: dict[int, SendProbes | CarryTraffic] = {}  # By service path identifier.
        self._next_probes: list[_NextProbe] = []  # A heap, with one for each path that has more to send.
        # By a classifier's identifier: the path that its packets take now, and the numbers to give them.
        self._classified: dict[int, tuple[int, Iterator[int]]] = {}
        self._tick_ns = monotonic_ns()
        self._lateness_ns: list[int] = []

    def run(self) -> None:
        channel = self._channel
        while True:
            due_ns = min(self._tick_ns, self._next_probes[0].due_ns) if self._next_probes else self._tick_ns
            readable = channel.wait((due_ns - monotonic_ns()) / 1e9, self._port.socket)
            self._tick()
            if self._next_probes and self._next_probes[0].due_ns <= monotonic_ns():
                self._send_probe(heapq.heappop(self._next_probes))
            if self._port.socket in readable and (arrival := self._port.receive()):
                self._take(arrival)
            if channel.socket in readable:
                for order in channel.receive():
                    self._obey(order)

    def _obey(self, order: ProbeOrder) -> None:
        match order:
            case UsePayloads(payloads):
                self._payloads = payloads
            case SendProbes():
                self._paths[order.path.spi] = order
                self._plan_next(order.path.spi, _schedule(order))
            case CarryTraffic():
                self._paths[order.path.spi] = order
                self._classified[order.classifier_spi] = order.path.spi, count()
            case ClosePath(spi, successor):
                self._close(spi, successor)
            case ForgetPath(spi):
                self._paths.pop(spi, None)
                self._merger.forget(spi)
            case _:
                assert_never(order)

    def _close(self, spi: int, successor: PathEnds | None) -> None:
        """A successor takes the unsent packets over, with their numbers and their times."""
        unsent = [each for each in self._next_probes if each.spi == spi]
        self._next_probes = [each for each in self._next_probes if each.spi != spi]
        if successor:
            self._paths[successor.spi] = self._paths[spi]._replace(path=successor)
            self._next_probes += [each._replace(spi=successor.spi) for each in unsent]
        heapq.heapify(self._next_probes)
        order = self._paths.get(spi)
        if isinstance(order, CarryTraffic) and order.classifier_spi in self._classified:
            _, seqs = self._classified.pop(order.classifier_spi)
            if successor:
                self._classified[order.classifier_spi] = successor.spi, seqs
        self._channel.send(PathClosed(spi))

    def _plan_next(self, spi: int, schedule: _Schedule) -> None:
        if upcoming := next(schedule, None):
            seq, due_ns = upcoming
            heapq.heappush(self._next_probes, _NextProbe(due_ns, spi, seq, schedule))

    def _send_probe(self, probe: _NextProbe) -> None:
        if isinstance(order := self._paths.get(probe.spi), SendProbes):
            self._send(probe.spi, probe.seq, self._payloads.message(order.seed, order.request, probe.seq))
            self._plan_next(probe.spi, probe.later)

    def _send(self, spi: int, seq: int, message: Message, headers: bytes = b"") -> None:
        path, sent_ns = self._paths[spi].path, monotonic_ns()
        for interface, si in path.outgoing:
            frame = encode(Packet(spi, si, seq, sent_ns, message, headers), path.frame_bytes)
            self._port.send(stamped(frame, sent_ns) if path.frame_bytes else frame, interface)
        self._channel.send(PacketSent(spi, seq, sent_ns))

    def _take(self, arrival: Arrival) -> None:
        """A frame is either a host's new packet, from a classifier rule, or a copy at the end of its path."""
        with contextlib.suppress(FrameError):
            if classified := self._classified.get(spi_of(arrival.frame)):
                spi, seqs = classified
                headers, payload = inet.split(arrival.frame[INNER_AT:])
                self._send(spi, next(seqs), Message(payload), headers)
            else:
                self._receive(arrival, decode(arrival.frame))

    def _receive(self, arrival: Arrival, copy: Packet) -> None:
        order = self._paths.get(copy.spi)
        # A frame that comes out at another node has not arrived.
        if order is None or (arrival.interface, copy.si) not in order.path.incoming:
            return
        if order.capture:
            self._channel.send(CapturedFrame(arrival.at_ns, arrival.frame))
        if packet := self._merger.add(copy, [si for _, si in order.path.incoming]):
            checksum = None if packet.headers else zlib.crc32(encode_message(packet.message))
            self._channel.send(
                PacketArrived(packet.spi, packet.seq, arrival.at_ns - packet.sent_ns, checksum)
            )
            if isinstance(order, CarryTraffic) and order.classifier_spi in self._classified:
                # The host could not read a body that the chain left compressed, so `content` inflates it.
                frame = inet.join(packet.headers, content(packet.message))
                leaving = packet._replace(spi=order.classifier_spi, si=EXIT_SI)
                self._port.send(wrap(leaving, frame), arrival.interface)

    def _tick(self) -> None:
        """How late a plain timer wakes this process shows whether the host keeps up."""
        now_ns = monotonic_ns()
        while self._tick_ns <= now_ns:
            self._lateness_ns.append(now_ns - self._tick_ns)
            self._tick_ns += TICK_NS
        if len(self._lateness_ns) >= _TICKS_PER_REPORT:
            from_ns = self._tick_ns - len(self._lateness_ns) * TICK_NS
            self._channel.send(TimerLateness(from_ns, self._lateness_ns))
            self._lateness_ns = []


def _schedule(order: SendProbes) -> _Schedule:
    times_ms = send_times_ms(
        order.seed, order.request, 0.0, order.packets, order.rate_pps, order.spacing, *order.bursts
    )
    return enumerate((order.start_ns + round(ms * order.ns_per_ms) for ms in times_ms), order.first_seq)


if __name__ == "__main__":
    run_agent(PROBE, lambda channel: Probe(channel).run())
