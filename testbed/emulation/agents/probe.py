"""The sender and the receiver of every packet, with a port on each switch.

It makes the probes. An ordinary packet comes from its ingress switch, already in NSH. Here it gets its
number and time, and is copied to the first VNFs. At the end its copies are merged for its egress switch.
"""

import contextlib
import heapq
import zlib
from collections.abc import Iterator
from itertools import count
from time import monotonic_ns

from rqsafe.controller.rules import GATE_OUT
from rqsafe.testbed.emulation.timing.idle_spinning import TICK_NS
from rqsafe.vnfs import inet
from rqsafe.vnfs.channel import Channel, Note
from rqsafe.vnfs.draws import send_times_ms
from rqsafe.vnfs.functions import content
from rqsafe.vnfs.merge import Merger
from rqsafe.vnfs.packet import (
    INNER_AT,
    FrameError,
    Message,
    Packet,
    decode,
    encode,
    encode_message,
    probe_message,
    spi_of,
    wrap,
)
from rqsafe.vnfs.port import Arrival, Port

from .entry import run_agent

_TICKS_A_REPORT = 10


class Probe:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._port = Port()
        self._merger = Merger()
        self._flows: dict[int, Note] = {}
        self._sends: list[tuple[int, int, int, Iterator[tuple[int, float]]]] = []
        self._gates: dict[int, tuple[int, Iterator[int]]] = {}  # Of those that are open: the path, and seqs.
        self._tick_ns = monotonic_ns()
        self._lateness_ns: list[int] = []

    def run(self) -> None:
        channel = self._channel
        while True:
            due_ns = min(self._tick_ns, self._sends[0][0]) if self._sends else self._tick_ns
            readable = channel.wait((due_ns - monotonic_ns()) / 1e9, self._port.socket)
            self._tick()
            if self._sends and self._sends[0][0] <= monotonic_ns():
                self._send(*heapq.heappop(self._sends)[1:])
            if self._port.socket in readable and (arrival := self._port.receive()):
                self._take(arrival)
            if channel.socket in readable:
                for note in channel.receive():
                    self._obey(note)

    def _obey(self, note: Note) -> None:
        spi = note["spi"]
        if note["is"] == "send":
            self._flows[spi] = note
            times_ms = send_times_ms(
                note["seed"], note["request"], 0.0, note["packets"], note["rate_pps"], note["spacing"]
            )
            self._plan(spi, enumerate(times_ms))
        elif note["is"] == "open":
            self._flows[spi] = note
            self._gates[note["gate"]] = spi, count()
        elif note["is"] == "close":
            self._close(spi, note["successor"])
        else:
            self._flows.pop(spi, None)
            self._merger.forget(spi)

    def _close(self, spi: int, successor: Note | None) -> None:
        """Send no more on this path. A successor takes the unsent packets over, at their own times."""
        pending = [send for send in self._sends if send[1] == spi]
        self._sends = [send for send in self._sends if send[1] != spi]
        if successor:
            self._flows[successor["spi"]] = self._flows[spi] | successor
            self._sends += [(due_ns, successor["spi"], seq, times_ms) for due_ns, _, seq, times_ms in pending]
        heapq.heapify(self._sends)
        if (gate := self._flows.get(spi, {}).get("gate")) in self._gates:
            seqs = self._gates.pop(gate)[1]
            if successor:
                self._gates[gate] = successor["spi"], seqs
        self._channel.send("closed", spi=spi)

    def _plan(self, spi: int, times_ms: Iterator[tuple[int, float]]) -> None:
        if upcoming := next(times_ms, None):
            flow = self._flows[spi]
            due_ns = flow["start_ns"] + round(upcoming[1] * flow["ns_per_ms"])
            heapq.heappush(self._sends, (due_ns, spi, upcoming[0], times_ms))

    def _send(self, spi: int, seq: int, times_ms: Iterator[tuple[int, float]]) -> None:
        if spi in self._flows:
            self._launch(spi, seq, probe_message(seq))
            self._plan(spi, times_ms)

    def _launch(self, spi: int, seq: int, message: Message, headers: bytes = b"") -> None:
        sent_ns = monotonic_ns()
        for interface, si in self._flows[spi]["onward"]:
            self._port.send(encode(Packet(spi, si, seq, sent_ns, message, headers)), interface)
        self._channel.send("sent", spi=spi, seq=seq, sent_ns=sent_ns)

    def _take(self, arrival: Arrival) -> None:
        with contextlib.suppress(FrameError):
            if gate := self._gates.get(spi_of(arrival.frame)):
                headers, payload = inet.split(arrival.frame[INNER_AT:])
                self._launch(gate[0], next(gate[1]), Message(payload), headers)
            else:
                self._receive(arrival, decode(arrival.frame))

    def _receive(self, arrival: Arrival, copy: Packet) -> None:
        flow = self._flows.get(copy.spi)
        # A frame that comes out at another node has not arrived.
        if flow is None or [arrival.interface, copy.si] not in flow["inward"]:
            return
        if flow["capture"]:
            self._channel.send("frame", at_ns=arrival.at_ns, frame=arrival.frame.hex())
        if packet := self._merger.add(copy, [si for _, si in flow["inward"]]):
            self._channel.send(
                "arrived",
                spi=packet.spi,
                seq=packet.seq,
                delay_ns=arrival.at_ns - packet.sent_ns,
                checksum=None if packet.headers else zlib.crc32(encode_message(packet.message)),
            )
            if flow.get("gate") in self._gates:
                # No function undoes a compression, so the chain's end does.
                frame = inet.join(packet.headers, content(packet.message))
                self._port.send(
                    wrap(packet._replace(spi=flow["gate"], si=GATE_OUT), frame), arrival.interface
                )

    def _tick(self) -> None:
        """How late a plain timer wakes this process shows whether the host keeps up."""
        now_ns = monotonic_ns()
        while self._tick_ns <= now_ns:
            self._lateness_ns.append(now_ns - self._tick_ns)
            self._tick_ns += TICK_NS
        if len(self._lateness_ns) >= _TICKS_A_REPORT:
            from_ns = self._tick_ns - len(self._lateness_ns) * TICK_NS
            self._channel.send("ticks", from_ns=from_ns, lateness_ns=self._lateness_ns)
            self._lateness_ns = []


if __name__ == "__main__":
    run_agent("probe", lambda channel: Probe(channel).run())
