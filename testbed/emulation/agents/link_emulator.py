"""The link emulator, or relay: where the kernel has no netem, it holds each frame for its link's delay.

A switch takes no time in the model, but a real one takes a varying time. So a frame that comes from another
link is due one link delay after it was due there, however long the switch in between took.

On a link with a bandwidth, a frame first goes through the kernel's queue, and is then held while it is sent.
"""

import heapq
import math
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import count
from time import monotonic_ns
from typing import assert_never

from rqsafe.controller.rules import service_index
from rqsafe.testbed.emulation.host.commands import run_batch
from rqsafe.testbed.emulation.host.qdiscs import netem_command
from rqsafe.testbed.emulation.protocol.link_emulator import (
    LINK_EMULATOR,
    EndCrossTraffic,
    FrameRefused,
    FrameSent,
    FramesSent,
    FrameWaits,
    LinkDirection,
    LinkOrder,
    LinkReport,
    LinksSet,
    MeasureRates,
    SendCrossTraffic,
    SetLinkDelays,
    SetLinkOutages,
    SetLinkQueues,
    UnwatchPath,
    WatchPath,
)
from rqsafe.vnfs.channel import Channel
from rqsafe.vnfs.packet import FIELDS_BYTES, INNER_AT, place_of, spi_of, stamp_of
from rqsafe.vnfs.port import Arrival, Port

from .cross_traffic import CrossPackets
from .entry import run_agent
from .link_queues import STEERED, KernelQueues, QueuedFrame

_UNCHANGED = slice(6, None)  # A frame gets another destination address where a detour joins a tunnel.
_REMEMBERED_FRAMES = 4096  # In each generation.
_MOST_ARRIVING = 1024  # Frames that are bound for a queue. A flood must not fill the memory.
_RECENT_CROSSINGS = 512  # Of background packets. Older ones hardly touch the next request's packet.
_LONG_WAIT_NS = 500_000_000  # Well below the silence after which the run takes a packet for lost.


class LinkEmulator:
    def __init__(self, channel: Channel[LinkOrder, LinkReport]) -> None:
        self._channel = channel
        self._port = Port()
        self._links: Mapping[str, LinkDirection] = {}
        self._outages_ns: Mapping[str, Sequence[tuple[float, float]]] = {}
        self._held: list[tuple[int, int, bytes, str]] = []  # A heap: due time, number, frame, interface.
        self._numbers = count()
        # When each released frame was due. A frame that has crossed its last link never comes back to be
        # removed, so there are two generations, and the older is dropped whenever the newer is full.
        self._released: dict[bytes, int] = {}
        self._older: dict[bytes, int] = {}
        self._queues = KernelQueues(self._on_sent, channel.send)
        self._arriving: list[tuple[int, int, QueuedFrame]] = []  # A heap, of the frames bound for a queue.
        self._overhead_ns = 0
        self._paths: dict[int, WatchPath] = {}  # By service path identifier.
        self._cross: CrossPackets | None = None
        # These are reported with a request's next frame, so an idle network reports nothing.
        self._crossed: deque[FrameSent] = deque(maxlen=_RECENT_CROSSINGS)

    def run(self) -> None:
        channel, port, held, arriving = self._channel, self._port, self._held, self._arriving
        while True:
            due_ns = min(
                held[0][0] if held else math.inf,
                arriving[0][0] if arriving else math.inf,
                self._cross.next_ns if self._cross else math.inf,
            )
            timeout_s = (due_ns - monotonic_ns()) / 1e9 if due_ns < math.inf else None
            readable = channel.wait(timeout_s, port.socket, self._queues.socket)
            if held and held[0][0] <= monotonic_ns():
                self._release()
            if self._queues.socket in readable:
                self._queues.drain()
            if port.socket in readable and len(arriving) <= _MOST_ARRIVING and (arrival := port.receive()):
                self._hold(arrival)
            elif self._queues.setups:  # Only now is it known which frame has reached its link first.
                self._feed_queue()
            if channel.socket in readable:
                for order in channel.receive():
                    self._obey(order)

    def _obey(self, order: LinkOrder) -> None:
        match order:
            case SetLinkDelays(links):
                self._links = links
                delayed = [(each.out_interface, each.netem_ns) for each in links.values()]
                run_batch("tc", [netem_command(name, ns) for name, ns in delayed if ns is not None])
                self._channel.send(LinksSet())
            case SetLinkQueues():
                self._overhead_ns = order.overhead_ns
                self._queues.set_up(order)
                self._channel.send(LinksSet())
            case MeasureRates(names):
                self._queues.measure(names)
            case SetLinkOutages(outages_ns):
                self._outages_ns = outages_ns
            case WatchPath():
                self._paths[order.spi] = order
            case UnwatchPath(spi):
                self._paths.pop(spi, None)
            case SendCrossTraffic():
                self._cross = CrossPackets(order, self._queues.setups, self._is_down)
            case EndCrossTraffic():
                if self._cross:
                    self._cross.end()
            case _:
                assert_never(order)

    def _is_down(self, link: str, at_ns: int) -> bool:
        return link in self._outages_ns and any(start <= at_ns < end for start, end in self._outages_ns[link])

    def _hold(self, arrival: Arrival) -> None:
        frame, link, at_ns = arrival
        if link not in self._links:
            return
        out_interface, hold_ns, delay_ns, _ = self._links[link]
        last_due_ns = self._released.pop(frame[_UNCHANGED], None) or self._older.pop(frame[_UNCHANGED], None)
        if last_due_ns is None and delay_ns is not None and (left_ns := stamp_of(frame, at_ns)):
            last_due_ns = left_ns - self._overhead_ns
        if link in self._queues.setups:
            if last_due_ns is not None and delay_ns is not None:
                at_ns = last_due_ns + self._overhead_ns
            self._expect(QueuedFrame(link, at_ns, self._size(frame), frame))
        elif not self._is_down(link, last_due_ns or at_ns):
            due_ns = at_ns + hold_ns if last_due_ns is None or delay_ns is None else last_due_ns + delay_ns
            heapq.heappush(self._held, (due_ns, next(self._numbers), frame, out_interface))

    def _release(self) -> None:
        due_ns, _, frame, out_interface = heapq.heappop(self._held)
        if len(self._released) >= _REMEMBERED_FRAMES:
            self._older, self._released = self._released, {}
        self._released[frame[_UNCHANGED]] = due_ns
        self._port.send(frame, out_interface)

    def _size(self, frame: bytes) -> int:
        """An ordinary packet counts as the frame that its host sent, since steering is free in the model."""
        path = self._paths.get(spi_of(frame))
        if path and path.sizes:
            return path.sizes[service_index(0) - place_of(frame)[0]]
        return max(1, len(frame) - INNER_AT - (FIELDS_BYTES if path else 0))  # A reply has no fields.

    def _expect(self, queued: QueuedFrame | None) -> None:
        if queued:
            due_ns = queued.arrive_ns + self._queues.setups[queued.link].entry_ns
            heapq.heappush(self._arriving, (due_ns, next(self._numbers), queued))

    def _feed_queue(self) -> None:
        now_ns = monotonic_ns()
        while self._cross and self._cross.next_ns <= now_ns and len(self._arriving) < _MOST_ARRIVING:
            self._expect(self._cross.set_out())
        if not self._arriving or self._arriving[0][0] > now_ns:
            return
        queued = heapq.heappop(self._arriving)[2]
        if self._is_down(queued.link, queued.arrive_ns):
            return
        finish_ns = self._queues.offer(queued)
        if path := self._paths.get(spi_of(queued.frame)):
            seq = place_of(queued.frame)[1]
            if finish_ns is None:
                self._channel.send(FrameRefused(path.request, seq, queued.link, queued.arrive_ns))
            elif finish_ns - now_ns > _LONG_WAIT_NS:
                self._channel.send(FrameWaits(path.request, seq, finish_ns))
        self._queues.drain()

    def _on_sent(self, queued: QueuedFrame, start_ns: int, finish_ns: int) -> None:
        link, arrive_ns, size, frame, route, seq = queued
        if self._cross and route != STEERED:
            self._expect(self._cross.go_on(queued, finish_ns))
            self._crossed.append(FrameSent("", seq, 0, link, size, arrive_ns, start_ns, finish_ns))
            return
        due_ns = finish_ns + self._queues.setups[link].hold_ns
        heapq.heappush(self._held, (due_ns, next(self._numbers), frame, self._links[link].out_interface))
        if path := self._paths.get(spi_of(frame)):
            si, seq = place_of(frame)
            segment = service_index(0) - si
            sent = FrameSent(path.request, seq, segment, link, size, arrive_ns, start_ns, finish_ns)
            self._channel.send(FramesSent([*self._crossed, sent]))
            self._crossed.clear()


if __name__ == "__main__":
    run_agent(LINK_EMULATOR, lambda channel: LinkEmulator(channel).run())
