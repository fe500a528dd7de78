"""Follow the packets in flight, so that each ends exactly once: arrived, or lost with a cause."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from rqsafe.orchestrator import Commitment
from rqsafe.testbed.records.rows import PacketRow

_MAX_ORDINARY_PACKETS = 2**32  # A packet's number has 32 bits.


@dataclass(eq=False)
class InstalledPath:
    """One plan of a request, as a service path in the switches."""

    commitment: Commitment
    number: int  # 0 for the request's first plan, and one more after each move.
    spi: int
    loss_timeout_ns: int  # How long a packet may be in no queue before it counts as lost.
    sent: int = 0
    in_flight: int = 0
    arrived: int = 0


@dataclass
class TrackedPacket:
    # None until the probe has reported the packet as sent. An instance's report can overtake the probe's.
    path: InstalledPath | None = None
    sent_ms: float = 0.0
    seen_ns: int = 0
    queued: dict[str, str] = field(default_factory=dict)  # The instance of each VNF that holds a copy.
    loss: str = ""  # Of a packet that was reported as lost before it was reported as sent.


@dataclass
class PacketTracker:
    """The packets of one request. The methods that end a packet yield its row."""

    paths: list[InstalledPath]  # The last is the current one.
    sent: int = 0
    packets: dict[int, TrackedPacket] = field(default_factory=dict)

    @property
    def unsent(self) -> int:
        request = self.paths[0].commitment.request
        return (_MAX_ORDINARY_PACKETS if request.classifier else request.packets) - self.sent

    def seen(self, seq: int, at_ns: int) -> TrackedPacket | None:
        """Note a sign of life from a packet, and return it. Return None if it has already ended."""
        if seq not in self.packets and not 0 <= seq - self.sent < self.unsent:
            return None
        packet = self.packets.setdefault(seq, TrackedPacket())
        packet.seen_ns = max(packet.seen_ns, at_ns)
        return packet

    def was_sent(self, path: InstalledPath, seq: int, sent_ms: float, at_ns: int) -> Iterator[PacketRow]:
        if packet := self.seen(seq, at_ns):
            packet.path, packet.sent_ms, self.sent = path, sent_ms, seq + 1
            path.sent += 1
            path.in_flight += 1
            if packet.loss:
                yield from self.end(seq, loss=packet.loss)

    def end(
        self, seq: int, delay_ms: float | None = None, checksum: int | None = None, loss: str = ""
    ) -> Iterator[PacketRow]:
        if (packet := self.seen(seq, 0)) is None:
            return
        if (path := packet.path) is None:
            packet.loss = loss
            return
        del self.packets[seq]
        path.in_flight -= 1
        path.arrived += delay_ms is not None
        yield PacketRow(
            path.commitment.request.id, seq, packet.sent_ms, delay_ms, loss, checksum, path.number
        )

    def find_lost(
        self, now_ns: int, is_up: Callable[[str], bool], had_outage: Callable[[InstalledPath, float], bool]
    ) -> Iterator[PacketRow]:
        """End the packets that are overdue and in no live queue, since nobody reports what a link drops.

        `is_up` takes an instance. `had_outage` says whether a link of a path was down after a given time.
        """
        for seq, packet in list(self.packets.items()):
            path = packet.path
            if (
                path
                and now_ns - packet.seen_ns > path.loss_timeout_ns
                and not any(map(is_up, packet.queued.values()))
            ):
                all_up = all(map(is_up, path.commitment.placement.values()))
                loss = (
                    "outage" if had_outage(path, packet.sent_ms) else "missing" if all_up else "instance_down"
                )
                yield from self.end(seq, loss=loss)
