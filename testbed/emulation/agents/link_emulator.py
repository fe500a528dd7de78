"""The link emulator, or relay: where the kernel has no netem, it holds each frame for its link's delay.

A switch takes no time in the model, but a real one takes a varying time. So a frame that comes from another
link is due one link delay after it was due there, however long the switch in between took.
"""

import heapq
from collections.abc import Mapping, Sequence
from itertools import count
from time import monotonic_ns
from typing import assert_never

from rqsafe.testbed.emulation.protocol.link_emulator import (
    LINK_EMULATOR,
    LinkDelaysSet,
    LinkDirection,
    LinkOrder,
    SetLinkDelays,
    SetLinkOutages,
)
from rqsafe.vnfs.channel import Channel
from rqsafe.vnfs.port import Arrival, Port

from .entry import run_agent

_REMEMBERED_FRAMES = 4096  # In each generation.


class LinkEmulator:
    def __init__(self, channel: Channel[LinkOrder, LinkDelaysSet]) -> None:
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

    def run(self) -> None:
        channel, port, held = self._channel, self._port, self._held
        while True:
            readable = channel.wait((held[0][0] - monotonic_ns()) / 1e9 if held else None, port.socket)
            if held and held[0][0] <= monotonic_ns():
                self._release()
            if port.socket in readable and (arrival := port.receive()):
                self._hold(arrival)
            if channel.socket in readable:
                for order in channel.receive():
                    self._obey(order)

    def _obey(self, order: LinkOrder) -> None:
        match order:
            case SetLinkDelays(links):
                self._links = links
                self._channel.send(LinkDelaysSet())
            case SetLinkOutages(outages_ns):
                self._outages_ns = outages_ns
            case _:
                assert_never(order)

    def _hold(self, arrival: Arrival) -> None:
        if arrival.interface not in self._links:
            return
        out_interface, hold_ns, delay_ns = self._links[arrival.interface]
        last_due_ns = self._released.pop(arrival.frame, None) or self._older.pop(arrival.frame, None)
        for start_ns, end_ns in self._outages_ns.get(arrival.interface, ()):
            if start_ns <= (last_due_ns or arrival.at_ns) < end_ns:
                return
        due_ns = (
            arrival.at_ns + hold_ns if last_due_ns is None or delay_ns is None else last_due_ns + delay_ns
        )
        heapq.heappush(self._held, (due_ns, next(self._numbers), arrival.frame, out_interface))

    def _release(self) -> None:
        due_ns, _, frame, out_interface = heapq.heappop(self._held)
        if len(self._released) >= _REMEMBERED_FRAMES:
            self._older, self._released = self._released, {}
        self._released[frame] = due_ns
        self._port.send(frame, out_interface)


if __name__ == "__main__":
    run_agent(LINK_EMULATOR, lambda channel: LinkEmulator(channel).run())
