"""Follow the packets under way, so that each ends exactly once: arrived, or lost with a cause."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from rqsafe.orchestrator import Commitment
from rqsafe.testbed.records.rows import PacketRow

_MOST_ORDINARY_PACKETS = 2**32  # As many as a seq can tell apart.


@dataclass(eq=False)
class Path:
    """One plan of a request, on the network."""

    commitment: Commitment
    number: int
    spi: int
    patience_ns: int  # How long a packet may be in no queue before it counts as lost.
    sent: int = 0
    under_way: int = 0


@dataclass
class Packet:
    path: Path | None = None  # An instance's report can overtake the sender's.
    sent_ms: float = 0.0
    moved_ns: int = 0
    queued: dict[str, str] = field(default_factory=dict)  # VNF to instance.
    loss: str = ""


@dataclass
class Flow:
    paths: list[Path]
    sent: int = 0
    packets: dict[int, Packet] = field(default_factory=dict)

    @property
    def unsent(self) -> int:
        request = self.paths[0].commitment.request
        return (_MOST_ORDINARY_PACKETS if request.classifier else request.packets) - self.sent

    def moved(self, seq: int, at_ns: int) -> Packet | None:
        """The packet, unless it has ended."""
        if seq not in self.packets and not 0 <= seq - self.sent < self.unsent:
            return None
        packet = self.packets.setdefault(seq, Packet())
        packet.moved_ns = max(packet.moved_ns, at_ns)
        return packet

    def was_sent(self, path: Path, seq: int, sent_ms: float, at_ns: int) -> Iterator[PacketRow]:
        if packet := self.moved(seq, at_ns):
            packet.path, packet.sent_ms, self.sent = path, sent_ms, seq + 1
            path.sent += 1
            path.under_way += 1
            if packet.loss:
                yield from self.end(seq, loss=packet.loss)

    def end(
        self, seq: int, delay_ms: float | None = None, checksum: int | None = None, loss: str = ""
    ) -> Iterator[PacketRow]:
        if (packet := self.moved(seq, 0)) is None:
            return
        if (path := packet.path) is None:
            packet.loss = loss
            return
        del self.packets[seq]
        path.under_way -= 1
        yield PacketRow(
            path.commitment.request.id, seq, packet.sent_ms, delay_ms, loss, checksum, path.number
        )

    def find_lost(
        self, now_ns: int, is_up: Callable[[str], bool], was_cut: Callable[[Path, float], bool]
    ) -> Iterator[PacketRow]:
        """Nobody reports a frame that a link drops. `was_cut` says if a path's was down since."""
        for seq, packet in list(self.packets.items()):
            path = packet.path
            if (
                path
                and now_ns - packet.moved_ns > path.patience_ns
                and not any(map(is_up, packet.queued.values()))
            ):
                whole = all(map(is_up, path.commitment.placement.values()))
                loss = "outage" if was_cut(path, packet.sent_ms) else "missing" if whole else "instance_down"
                yield from self.end(seq, loss=loss)
