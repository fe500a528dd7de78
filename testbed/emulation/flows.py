"""Follow the packets under way, so that each ends exactly once: arrived, or lost with a cause."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ...orchestrator import Commitment
from ..rows import PacketRow


@dataclass
class _Packet:
    sent_ms: float | None = None  # An instance's report can overtake the sender's.
    moved_ns: int = 0
    queued: dict[str, str] = field(default_factory=dict)  # VNF to instance.
    loss: str = ""


@dataclass
class Flow:
    commitment: Commitment
    spi: int
    patience_ns: int  # How long a packet may be in no queue before it counts as lost.
    sent: int = 0
    packets: dict[int, _Packet] = field(default_factory=dict)

    def moved(self, seq: int, at_ns: int) -> _Packet | None:
        """The packet, unless it has ended."""
        if seq not in self.packets and not self.sent <= seq < self.commitment.request.packets:
            return None
        packet = self.packets.setdefault(seq, _Packet())
        packet.moved_ns = max(packet.moved_ns, at_ns)
        return packet

    def was_sent(self, seq: int, sent_ms: float, at_ns: int) -> Iterator[PacketRow]:
        if packet := self.moved(seq, at_ns):
            packet.sent_ms, self.sent = sent_ms, seq + 1
            if packet.loss:
                yield from self.end(seq, loss=packet.loss)

    def end(
        self, seq: int, delay_ms: float | None = None, checksum: int | None = None, loss: str = ""
    ) -> Iterator[PacketRow]:
        if (packet := self.moved(seq, 0)) is None:
            return
        if packet.sent_ms is None:
            packet.loss = loss
            return
        del self.packets[seq]
        yield PacketRow(self.commitment.request.id, seq, packet.sent_ms, delay_ms, loss, checksum)

    def find_lost(self, now_ns: int, is_up: Callable[[str], bool]) -> Iterator[PacketRow]:
        for seq, packet in list(self.packets.items()):
            if now_ns - packet.moved_ns > self.patience_ns and not any(map(is_up, packet.queued.values())):
                whole = all(map(is_up, self.commitment.placement.values()))
                yield from self.end(seq, loss="missing" if whole else "instance_down")
