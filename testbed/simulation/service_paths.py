"""Write committed plans into the simulator's arrays, and take them out again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from rqsafe.orchestrator import Commitment
from rqsafe.scenarios.sections.events import Ends, Span
from rqsafe.topologies import Topology
from rqsafe.vnfs.draws import Spacing, key_of, spacing_key

from .world import NONE, Memory

Ranks = Mapping[tuple[str, str, str], tuple[int, int]]  # By instance, request and VNF: where its ranks lie.

_FIRST_SWEEP = 512  # The records of ended requests are freed this many at a time.


@dataclass(slots=True)
class ServicePath:
    """One plan of one request. Its hops are the sender, the VNFs and the receiver."""

    request: str
    number: int
    index: int
    first_hop: int
    vnfs: tuple[str | None, ...]
    first_segment: int
    routes: list[tuple[str, ...]]
    outages: tuple[int, int] = field(default=(0, 0))

    def vnf_at(self, hop: int) -> str:
        return self.vnfs[hop - self.first_hop] or ""


class ServicePaths:
    def __init__(
        self, memory: Memory, topology: Topology, stations: Mapping[str, int], seed: int, ranks: Ranks
    ) -> None:
        self.by_index: dict[int, ServicePath] = {}
        self.by_request: dict[str, list[ServicePath]] = {}
        self._memory, self._topology, self._stations = memory, topology, stations
        self._seed, self._ranks = seed, ranks
        self._outages: Mapping[Ends, Sequence[Span]] = {}
        self._retired: list[list[ServicePath]] = []
        self._sweep_at = _FIRST_SWEEP

    def add(
        self, commitment: Commitment, start_ms: float, packets: int, next_send: int = NONE
    ) -> ServicePath:
        """It sends so many packets: by the request's spacing, or at recorded times from `next_send` on."""
        memory, request, placement = self._memory, commitment.request, commitment.placement
        vnfs = (None, *placement, None)
        leaving: dict[str | None, list[tuple[str | None, tuple[str, ...]]]] = {vnf: [] for vnf in vnfs}
        copies = dict.fromkeys(vnfs, 0)
        for source, target, route in commitment.segments:
            leaving[source].append((target, route))
            copies[target] += 1
        index, first_hop = memory.take("paths", 1), memory.take("hops", len(vnfs))
        segment = first_segment = memory.take("segments", len(commitment.segments))
        numbers = {vnf: number for number, vnf in enumerate(vnfs, first_hop)}  # None is the receiver here.
        hops, segments, routes = [], [], []
        for vnf, targets in leaving.items():
            if vnf is None:
                hops.append((index, NONE, 0, 0, segment, segment + len(targets), 0, 0))
            else:
                key, instance = key_of(self._seed, "service", request.id, vnf), placement[vnf]
                ranks = self._ranks.get((instance, request.id, vnf), (0, 0))
                hops.append(
                    (
                        index,
                        self._stations[instance],
                        key,
                        copies[vnf],
                        segment,
                        segment + len(targets),
                        *ranks,
                    )
                )
            for target, route in targets:
                segments.append((numbers[target], 0, 0, self._topology.route_delay_ms(route)))
                routes.append(route)
            segment += len(targets)
        hops.append((index, NONE, 0, copies[None], 0, 0, 0, 0))
        memory.put("hops", hops, first_hop)
        memory.put("segments", segments, first_segment)
        key = spacing_key(self._seed, request.id) if packets > 1 else 0
        sender = packets, Spacing[request.spacing.upper()], key, next_send, start_ms, request.rate_pps, 0.0
        memory.world.paths[index] = first_hop, NONE, int(packets > 0), 0, 0, 1, 0, *sender
        if len(segments) > memory.clock["fan_out"]:
            memory.clock["fan_out"] = len(segments)

        own = self.by_request.setdefault(request.id, [])
        own.append(ServicePath(request.id, len(own), index, first_hop, vnfs, first_segment, routes))
        self.by_index[index] = own[-1]
        if self._outages:
            self._write_outages(own[-1])
        return own[-1]

    def set_outages(self, outages: Mapping[Ends, Sequence[Span]]) -> None:
        self._outages = outages
        for path in self.by_index.values():
            self._write_outages(path)

    def retire(self, request_id: str) -> bool:
        """Remove a request's rules. True when it is time to `sweep`."""
        self._retired.append(self.by_request.pop(request_id))
        for path in self._retired[-1]:
            self._memory.world.paths[path.index]["has_rules"] = 0
        return len(self._retired) >= self._sweep_at

    def sweep(self) -> None:
        """Free the records of ended requests, once the last copy of their lost packets is gone too."""
        references, retired, self._retired = (
            self._memory.world.paths["references"].tolist(),
            self._retired,
            [],
        )
        for own in retired:
            if any(references[path.index] for path in own):
                self._retired.append(own)
                continue
            for path in own:
                del self.by_index[path.index]
                self._memory.give_back("paths", path.index, 1)
                self._memory.give_back("hops", path.first_hop, len(path.vnfs))
                self._memory.give_back("segments", path.first_segment, len(path.routes))
                self._memory.give_back("outages", *path.outages)
        self._sweep_at = _FIRST_SWEEP + 2 * len(self._retired)

    def _write_outages(self, path: ServicePath) -> None:
        outages: list[tuple[float, float, float]] = []
        ends = []
        for route in path.routes:
            offset_ms = 0.0
            for link in pairwise(route):
                outages += [(offset_ms, *span) for span in self._outages.get(frozenset(link), ())]
                offset_ms += self._topology.link_delay_ms(*link)
            ends.append(len(outages))
        self._memory.give_back("outages", *path.outages)
        first = self._memory.put("outages", outages)
        path.outages = first, len(outages)
        segments = self._memory.world.segments[path.first_segment : path.first_segment + len(ends)]
        segments["first_outage"], segments["end_outage"] = (
            [first + end for end in (0, *ends[:-1])],
            [first + end for end in ends],
        )
