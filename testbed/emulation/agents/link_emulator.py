"""Every link of the network, where the kernel has no netem: hold each frame for its link's delay.

A switch has no delay in the model, and a real one takes a varying time. So a frame that comes from
another link is due a link's delay after it was due there, whatever the switch in between took.
"""

import heapq
from itertools import count
from time import monotonic_ns

from rqsafe.vnfs.channel import Channel
from rqsafe.vnfs.port import Arrival, Port

from .entry import run_agent

_REMEMBERED_FRAMES = 4096


class Wire:
    def __init__(self) -> None:
        # From the near interface to the far one, the hold of a new frame, and that of a known one.
        self.links: dict[str, tuple[str, int, int | None]] = {}
        self.outages_ns: dict[str, list[tuple[float, float]]] = {}  # By near interface.
        self.held: list[tuple[int, int, bytes, str]] = []
        self._tiebreak = count()
        # Two generations, since a frame's last link cannot know that it is the last.
        self._released: dict[bytes, int] = {}
        self._older: dict[bytes, int] = {}

    def hold(self, arrival: Arrival) -> None:
        if arrival.interface not in self.links:
            return
        far, hold_ns, delay_ns = self.links[arrival.interface]
        last_due_ns = self._released.pop(arrival.frame, None) or self._older.pop(arrival.frame, None)
        for start_ns, end_ns in self.outages_ns.get(arrival.interface, ()):
            if start_ns <= (last_due_ns or arrival.at_ns) < end_ns:
                return
        due_ns = (
            arrival.at_ns + hold_ns if last_due_ns is None or delay_ns is None else last_due_ns + delay_ns
        )
        heapq.heappush(self.held, (due_ns, next(self._tiebreak), arrival.frame, far))

    def release(self) -> tuple[bytes, str]:
        due_ns, _, frame, far = heapq.heappop(self.held)
        if len(self._released) >= _REMEMBERED_FRAMES:
            self._older, self._released = self._released, {}
        self._released[frame] = due_ns
        return frame, far


def relay(channel: Channel) -> None:
    port, wire = Port(), Wire()
    held = wire.held
    while True:
        readable = channel.wait((held[0][0] - monotonic_ns()) / 1e9 if held else None, port.socket)
        if held and held[0][0] <= monotonic_ns():
            port.send(*wire.release())
        if port.socket in readable and (arrival := port.receive()):
            wire.hold(arrival)
        if channel.socket in readable:
            for note in channel.receive():
                if note["is"] == "cut":
                    wire.outages_ns = note["outages_ns"]
                else:
                    wire.links = note["links"]
                    channel.send("held")


if __name__ == "__main__":
    run_agent("wire", relay)
