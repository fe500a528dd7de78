"""Keep count of what was sent through the tunnels, to tell the requests' packets from the testbed's own."""

from collections import Counter

from rqsafe.controller.tunnels import Tunnels
from rqsafe.testbed.records.rows import TunnelRow

from .steering import Steering


class TunnelUse:
    def __init__(self, tunnels: Tunnels, steering: Steering) -> None:
        self._tunnels, self._steering = tunnels, steering
        self._own = Counter[tuple[str, str]]()  # By node and destination.
        self._total = 0

    def add(self, route: tuple[str, ...], packets: int, *, own: bool = False) -> None:
        """So many packets have come to the end of a route."""
        for node in self._tunnels.shared_nodes(route):
            self._total += packets
            self._own[node, route[-1]] += packets * own

    def rows(self) -> list[TunnelRow]:
        """What the switches have counted, less the testbed's own probes."""
        counted = self._steering.count_tunnels(self._total) or {}
        rows = (TunnelRow(*key, packets - self._own[key]) for key, packets in sorted(counted.items()))
        return [row for row in rows if row.packets > 0]
