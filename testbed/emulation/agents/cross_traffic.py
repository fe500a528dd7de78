"""The background packets on links: when each sets out, and which queue it reaches next."""

import math
from collections.abc import Callable, Container

from rqsafe.testbed.emulation.protocol.link_emulator import SendCrossTraffic
from rqsafe.vnfs.draws import cross_packet

from .link_queues import QueuedFrame


class CrossPackets:
    """They go from queue to queue, and pass no switch, since a switch takes no time in the model.

    `is_down` takes a link and a time.
    """

    def __init__(
        self, order: SendCrossTraffic, limited: Container[str], is_down: Callable[[str, int], bool]
    ) -> None:
        self._order, self._limited, self._is_down = order, limited, is_down
        self._seq, self._time_ms = 0, 0.0
        self.next_ns: float
        self._draw()

    def end(self) -> None:
        self.next_ns = math.inf

    def set_out(self) -> QueuedFrame | None:
        """The packet of `next_ns`, at its first queue. None if it is lost on the way."""
        packet = self._travel(self._route, 0, self._seq - 1, self._size, int(self.next_ns))
        self._draw()
        return packet

    def go_on(self, packet: QueuedFrame, finish_ns: int) -> QueuedFrame | None:
        """A packet that a queue has sent, at its next queue. None if it meets no other."""
        hops = self._order.routes[packet.route]
        hop = next(number for number, (link, _) in enumerate(hops) if link == packet.link)
        return self._travel(packet.route, hop + 1, packet.seq, packet.size, finish_ns + hops[hop][1])

    def _travel(self, route: int, hop: int, seq: int, size: int, at_ns: int) -> QueuedFrame | None:
        for link, delay_ns in self._order.routes[route][hop:]:
            if link in self._limited:
                return QueuedFrame(link, at_ns, size, route=route, seq=seq)
            if self._is_down(link, at_ns):
                break
            at_ns += delay_ns
        return None

    def _draw(self) -> None:
        order = self._order
        gap_ms, self._route, self._size = cross_packet(
            order.key, self._seq, order.totals_pps, *order.packet_bytes
        )
        self._seq += 1
        self._time_ms += gap_ms
        self.next_ns = order.epoch_ns + self._time_ms * order.ns_per_ms
