"""Keep count of what was sent through the tunnels, to tell the requests' packets from the testbed's own."""

from collections import Counter
from collections.abc import Callable, Mapping

from rqsafe.controller.tunnels import Tunnels
from rqsafe.orchestrator.model.plan import Route
from rqsafe.testbed.records.rows import TunnelRow

SharedRule = tuple[str, str]  # Its node and its destination.
# It reads these rules' counters, once they have caught up with the numbers that it is given.
ReadCounters = Callable[[Mapping[SharedRule, int]], Mapping[SharedRule, int]]


class TunnelUse:
    def __init__(self, tunnels: Tunnels, read_counters: ReadCounters) -> None:
        self._tunnels, self._read_counters = tunnels, read_counters
        self._requested, self._own, self._own_lost = (Counter[SharedRule]() for _ in range(3))

    def add(self, route: Route, packets: int) -> None:
        """So many packets of a request have come to the end of a route."""
        self._requested.update(self._along(route, packets))

    def add_own(self, route: Route, arrived: int, lost: int = 0) -> None:
        """The same for the testbed's own probes. A lost one may have passed any part of the route."""
        self._own.update(self._along(route, arrived))
        self._own_lost.update(self._along(route, lost))

    def rows(self) -> list[TunnelRow]:
        """What the switches have counted where plans led, less the testbed's own probes."""
        expected = {rule: packets + self._own[rule] for rule, packets in self._requested.items()}
        rows = []
        for rule, counted in sorted(self._read_counters(expected).items()):
            lost = min(self._own_lost[rule], max(0, counted - expected[rule]))
            rows.append(TunnelRow(*rule, counted - self._own[rule] - lost))
        return rows

    def _along(self, route: Route, packets: int) -> dict[SharedRule, int]:
        return {(node, route[-1]): packets for node in self._tunnels.shared_nodes(route)}
