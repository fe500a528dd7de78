"""Write committed plans into the simulator's arrays, and take them out again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from rqsafe.orchestrator import Commitment
from rqsafe.scenarios.sections.events import Ends, Span
from rqsafe.topologies import Topology
from rqsafe.vnfs.draws import SPACINGS, key_of, spacing_key

from .world import NONE, Memory

Ranks = Mapping[tuple[str, str, str], tuple[int, int]]  # By instance, request and VNF: where its ranks lie.

_FIRST_SWEEP = 512


@dataclass(slots=True)
class Course:
    """One plan of one request. Its stops are the sender, the VNFs and the receiver."""

    request: str
    number: int
    index: int
    first_stop: int
    vnfs: tuple[str | None, ...]
    first_leg: int
    routes: list[tuple[str, ...]]
    cuts: tuple[int, int] = field(default=(0, 0))

    def vnf_at(self, stop: int) -> str:
        return self.vnfs[stop - self.first_stop] or ""


class Courses:
    def __init__(
        self, memory: Memory, topology: Topology, stations: Mapping[str, int], seed: int, ranks: Ranks
    ) -> None:
        self.by_index: dict[int, Course] = {}
        self.by_request: dict[str, list[Course]] = {}
        self._memory, self._topology, self._stations = memory, topology, stations
        self._seed, self._ranks = seed, ranks
        self._outages: Mapping[Ends, Sequence[Span]] = {}
        self._retired: list[list[Course]] = []
        self._sweep_at = _FIRST_SWEEP

    def add(self, commitment: Commitment, start_ms: float, packets: int, listed: int = NONE) -> Course:
        """Its sender has this many packets, at its request's own times or at those from `listed` on."""
        memory, request, placement = self._memory, commitment.request, commitment.placement
        vnfs = (None, *placement, None)
        leaving: dict[str | None, list[tuple[str | None, tuple[str, ...]]]] = {vnf: [] for vnf in vnfs}
        copies = dict.fromkeys(vnfs, 0)
        for source, target, route in commitment.segments:
            leaving[source].append((target, route))
            copies[target] += 1
        index, first_stop = memory.take("courses", 1), memory.take("stops", len(vnfs))
        leg = first_leg = memory.take("legs", len(commitment.segments))
        numbers = {vnf: number for number, vnf in enumerate(vnfs, first_stop)}  # None ends as the receiver.
        stops, legs, routes = [], [], []
        for vnf, ways in leaving.items():
            if vnf is None:
                stops.append((index, NONE, 0, 0, leg, leg + len(ways), 0, 0))
            else:
                key, host = key_of(self._seed, "service", request.id, vnf), placement[vnf]
                ranks = self._ranks.get((host, request.id, vnf), (0, 0))
                stops.append((index, self._stations[host], key, copies[vnf], leg, leg + len(ways), *ranks))
            for target, route in ways:
                legs.append((numbers[target], 0, 0, self._topology.route_delay_ms(route)))
                routes.append(route)
            leg += len(ways)
        stops.append((index, NONE, 0, copies[None], 0, 0, 0, 0))
        memory.put("stops", stops, first_stop)
        memory.put("legs", legs, first_leg)
        key = spacing_key(self._seed, request.id) if packets > 1 else 0
        sender = packets, SPACINGS.index(request.spacing), key, listed, start_ms, request.rate_pps, 0.0
        memory.world.courses[index] = first_stop, NONE, int(packets > 0), 0, 0, 1, 0, *sender
        if len(legs) > memory.clock["fan_out"]:
            memory.clock["fan_out"] = len(legs)

        own = self.by_request.setdefault(request.id, [])
        own.append(Course(request.id, len(own), index, first_stop, vnfs, first_leg, routes))
        self.by_index[index] = own[-1]
        if self._outages:
            self._cut(own[-1])
        return own[-1]

    def set_outages(self, outages: Mapping[Ends, Sequence[Span]]) -> None:
        self._outages = outages
        for course in self.by_index.values():
            self._cut(course)

    def retire(self, request_id: str) -> bool:
        """True when it is time to sweep."""
        self._retired.append(self.by_request.pop(request_id))
        for course in self._retired[-1]:
            self._memory.world.courses[course.index]["has_rules"] = 0
        return len(self._retired) >= self._sweep_at

    def sweep(self) -> None:
        """Free the records of ended requests, once the last copy of their lost packets is gone too."""
        holders, retired, self._retired = self._memory.world.courses["holders"].tolist(), self._retired, []
        for own in retired:
            if any(holders[course.index] for course in own):
                self._retired.append(own)
                continue
            for course in own:
                del self.by_index[course.index]
                self._memory.give_back("courses", course.index, 1)
                self._memory.give_back("stops", course.first_stop, len(course.vnfs))
                self._memory.give_back("legs", course.first_leg, len(course.routes))
                self._memory.give_back("cuts", *course.cuts)
        self._sweep_at = _FIRST_SWEEP + 2 * len(self._retired)

    def _cut(self, course: Course) -> None:
        cuts: list[tuple[float, float, float]] = []
        ends = []
        for route in course.routes:
            offset_ms = 0.0
            for link in pairwise(route):
                cuts += [(offset_ms, *span) for span in self._outages.get(frozenset(link), ())]
                offset_ms += self._topology.link_delay_ms(*link)
            ends.append(len(cuts))
        self._memory.give_back("cuts", *course.cuts)
        first = self._memory.put("cuts", cuts)
        course.cuts = first, len(cuts)
        legs = self._memory.world.legs[course.first_leg : course.first_leg + len(ends)]
        legs["first_cut"], legs["end_cut"] = (
            [first + end for end in (0, *ends[:-1])],
            [first + end for end in ends],
        )
