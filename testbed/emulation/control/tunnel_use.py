"""Keep count of what was sent through the tunnels, to tell the requests' packets from the testbed's own."""

from collections import Counter

from rqsafe.controller.tunnels import Tunnels
from rqsafe.testbed.records.rows import TunnelRow

from .steering import Steering


class TunnelUse:
    def __init__(self, tunnels: Tunnels, steering: Steering) -> None:
        self._tunnels, self._steering = tunnels, steering
        # By node and destination.
        self._own, self._requested = Counter[tuple[str, str]](), Counter[tuple[str, str]]()

    def add(self, route: tuple[str, ...], packets: int, *, own: bool = False) -> None:
        """So many packets have come to the end of a route."""
        for node in self._tunnels.shared_nodes(route):
            (self._own if own else self._requested)[node, route[-1]] += packets

    def rows(self) -> list[TunnelRow]:
        """What the switches have counted where plans led, less the testbed's own probes."""
        expected = {key: packets + self._own[key] for key, packets in self._requested.items()}
        counted = self._steering.count_tunnels(expected)
        return [TunnelRow(*key, packets - self._own[key]) for key, packets in sorted(counted.items())]
