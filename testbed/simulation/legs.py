"""Write routes into the simulator's arrays, cut into legs at the links that have a bandwidth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from rqsafe.orchestrator.model.bandwidth import Hop, transmission_ms
from rqsafe.orchestrator.model.plan import Route
from rqsafe.orchestrator.model.resources import CrossTraffic
from rqsafe.scenarios.sections.events import Ends, Span
from rqsafe.topologies import Topology

from .world import NONE, Memory

# A fixed order, as slices of the ranks. An instance has one for each request and VNF. A link has one for each
# request and segment, where the segment's number is text. The background has no request.
Ranks = Mapping[tuple[str | Hop, str, str], tuple[int, int]]


@dataclass(slots=True)
class LegSlice:
    """Legs that stand together: the nodes of each, and the start and the length of their outages' slice.

    A leg that ends at a queue has the far node of that link too.
    """

    first: int
    routes: list[Route]
    outages: tuple[int, int] = (0, 0)


class Legs:
    """With `spares_requests`, outages take only background packets."""

    def __init__(
        self, memory: Memory, topology: Topology, ranks: Ranks, segment_ms: float, *, spares_requests: bool
    ) -> None:
        self._memory, self._topology, self._spares_requests = memory, topology, spares_requests
        self._ranks, self._segment_ms = ranks, segment_ms
        self._background: LegSlice | None = None
        self._links = {arc[:2]: number for number, arc in enumerate(topology.limited_arcs)}
        self._outages: Mapping[Ends, Sequence[Span]] = {}
        self._slices: dict[int, LegSlice] = {}
        memory.put("turns", [(NONE, 0, 0.0, 0.0, 0.0)] * len(self._links))
        memory.clock["turns"] = len(self._links)
        links = [
            (min(arc.queue_limit, 2**62), number, number, number, 0, 0, 0, 0, 0, arc.bandwidth_mbps)
            for number, arc in enumerate(topology.limited_arcs)
        ]
        memory.put("links", links)

    def add(
        self, request: str, routes: Sequence[tuple[Route, int, int, int]]
    ) -> tuple[LegSlice, Sequence[int]]:
        """Take each route with its target hop, its segment's number and its bytes.

        Gives the first leg of each, and then the end of the last.
        """
        topology, links = self._topology, self._links
        legs: list[tuple[Any, ...]] = []
        parts, starts = [], [0]
        for route, target, segment, size in routes:
            rest = route
            for ends in pairwise(route) if links else ():
                if (link := links.get(ends)) is not None:
                    end = rest.index(ends[0])
                    send_ms = transmission_ms(size, topology.limited_arcs[link].bandwidth_mbps)
                    delay_ms = topology.route_delay_ms(rest[: end + 1])
                    ranks = self._ranks.get((ends, request, str(segment)), (0, 0))
                    legs.append((target, link, segment, size, 0, 0, *ranks, send_ms, delay_ms))
                    parts.append(rest[: end + 2])
                    rest = rest[end:]
            parts.append(rest)
            delay_ms = topology.route_delay_ms(rest) + self._segment_ms
            legs.append((target, NONE, segment, size, 0, 0, 0, 0, 0.0, delay_ms))
            starts.append(len(legs))
        first = self._memory.put("legs", legs)
        self._slices[first] = added = LegSlice(first, parts)
        if self._outages:
            self._write_outages(added)
        return added, [*map(first.__add__, starts)]

    def add_cross_traffic(self, traffic: CrossTraffic) -> None:
        self._background, firsts = self.add("", [(route, NONE, 0, 0) for route in traffic.routes])
        self._memory.put("streams", list(zip(firsts[:-1], accumulate(traffic.rates_pps), strict=True)))
        clock = self._memory.clock
        clock["streams"], (clock["least_bytes"], clock["most_bytes"]) = (
            len(traffic.routes),
            traffic.packet_bytes,
        )

    def remove(self, legs: LegSlice) -> None:
        del self._slices[legs.first]
        self._memory.give_back("legs", legs.first, len(legs.routes))
        self._memory.give_back("outages", *legs.outages)

    def set_outages(self, outages: Mapping[Ends, Sequence[Span]]) -> None:
        if outages != self._outages:
            self._outages = outages
            for legs in self._slices.values():
                self._write_outages(legs)

    def _records(self, legs: LegSlice) -> Any:
        return self._memory.world.legs[legs.first : legs.first + len(legs.routes)]

    def _write_outages(self, legs: LegSlice) -> None:
        if self._spares_requests and legs is not self._background:
            return
        outages: list[tuple[float, float, float]] = []
        ends, has_entered = [], False
        for route, queue in zip(legs.routes, self._records(legs)["link"].tolist(), strict=True):
            offset_ms = 0.0
            for link in pairwise(route):
                if not has_entered:
                    outages += [(offset_ms, *span) for span in self._outages.get(frozenset(link), ())]
                offset_ms += self._topology.link_delay_ms(*link)
                has_entered = False
            has_entered = queue != NONE  # The next leg begins on the link whose queue this one enters.
            ends.append(len(outages))
        self._memory.give_back("outages", *legs.outages)
        first = self._memory.put("outages", outages)
        legs.outages = first, len(outages)
        records = self._records(legs)
        records["first_outage"], records["end_outage"] = (
            [first + end for end in (0, *ends[:-1])],
            [first + end for end in ends],
        )
