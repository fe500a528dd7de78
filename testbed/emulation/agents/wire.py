"""Every link of the network, where the kernel has no netem: hold each frame for its link's delay."""

import heapq
from itertools import count
from time import monotonic_ns

from ....vnfs.channel import Channel
from ....vnfs.port import Port
from .entry import run_agent


def relay(channel: Channel) -> None:
    port = Port()
    links: dict[str, tuple[str, int]] = {}  # From the near interface to the far one and the hold.
    held: list[tuple[int, int, bytes, str]] = []
    tiebreak = count()
    while True:
        readable = channel.wait((held[0][0] - monotonic_ns()) / 1e9 if held else None, port.socket)
        if held and held[0][0] <= monotonic_ns():
            port.send(*heapq.heappop(held)[2:])
        if port.socket in readable and (arrival := port.receive()) and arrival.interface in links:
            far, hold_ns = links[arrival.interface]
            heapq.heappush(held, (arrival.at_ns + hold_ns, next(tiebreak), arrival.frame, far))
        if channel.socket in readable:
            for note in channel.receive():
                links = note["links"]
                channel.send("held")


if __name__ == "__main__":
    run_agent("wire", relay)
