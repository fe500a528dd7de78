"""One plan of one request, as the simulator follows it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from ...orchestrator import Commitment, Segment
from ...scenarios.events import Ends, Span
from ...topologies import Topology
from .station import Station


def segment_delay_ms(segment: Segment, topology: Topology) -> float:
    return sum((topology.link_delay_ms(a, b) for a, b in pairwise(segment.route)), 0.0)


class Leg(NamedTuple):
    target: str | None
    delay_ms: float
    outages: Sequence[tuple[float, Span]]  # Of its links in turn, each with the delay up to that link.

    def cut_ms(self, leave_ms: float) -> float | None:
        """When a packet that leaves now meets a link that is down. One that is on a link gets across."""
        for offset_ms, (start_ms, end_ms) in self.outages:
            if start_ms <= leave_ms + offset_ms < end_ms:
                return leave_ms + offset_ms
        return None


class Course:
    def __init__(
        self,
        commitment: Commitment,
        number: int,
        stations: Mapping[str, Station],
        topology: Topology,
        outages: Mapping[Ends, Sequence[Span]],
    ) -> None:
        self.request, self.number = commitment.request.id, number
        self.stations = {vnf: stations[key] for vnf, key in commitment.placement.items()}
        self.draws = {vnf: each.service.packets(self.request, vnf) for vnf, each in self.stations.items()}
        self.legs: dict[str | None, list[Leg]] = {}
        for segment in commitment.segments:
            offset_ms, cuts = 0.0, []
            for ends in pairwise(segment.route):
                cuts += [(offset_ms, span) for span in outages.get(frozenset(ends), ())]
                offset_ms += topology.link_delay_ms(*ends)
            self.legs.setdefault(segment.source, []).append(Leg(segment.target, offset_ms, cuts))
        self.copies_needed = Counter(segment.target for segment in commitment.segments)
        self.copies: dict[tuple[int, str | None], int] = {}
        self.sent_ms: dict[int, float] = {}  # Of the packets under way.
        self.unsent = commitment.request.packets
        self.is_closed = False  # It takes no more packets.
        self.has_rules = True
        self.successor: Course | None = None
