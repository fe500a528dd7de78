"""Write committed plans into the simulator's arrays, and take them out again."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from itertools import chain

from rqsafe.orchestrator import Commitment
from rqsafe.orchestrator.model.plan import Route
from rqsafe.vnfs.draws import Spacing, service_key, spacing_key

from .legs import Legs, LegSlice, Ranks
from .world import NONE, Memory

_SPACINGS = {each.name.lower(): each.value for each in Spacing}
_FIRST_SWEEP = 512  # The records of ended requests are freed this many at a time.


@dataclass(slots=True)
class ServicePath:
    """One plan of one request. Its hops are the sender, the VNFs and the receiver."""

    request: str
    number: int
    index: int
    first_hop: int
    vnfs: tuple[str | None, ...]
    legs: LegSlice

    def vnf_at(self, hop: int) -> str:
        return self.vnfs[hop - self.first_hop] or ""


class ServicePaths:
    def __init__(
        self,
        memory: Memory,
        legs: Legs,
        stations: Mapping[str, int],
        seed: int,
        ranks: Ranks,
        paired: Container[str],
    ) -> None:
        self.by_index: dict[int, ServicePath] = {}
        self.requests: dict[int, str] = {}  # By the index of a path.
        self.by_request: dict[str, list[ServicePath]] = {}
        self._memory, self._legs, self._stations = memory, legs, stations
        self._seed, self._ranks, self._paired = seed, ranks, paired
        self._retired: list[list[ServicePath]] = []
        self._sweep_at, self._fan_out = _FIRST_SWEEP, 0

    def add(
        self, commitment: Commitment, start_ms: float, packets: int, next_send: int = NONE
    ) -> ServicePath:
        """It sends so many packets: by the request's spacing, or at recorded times from `next_send` on."""
        memory, request, placement = self._memory, commitment.request, commitment.placement
        vnfs = (None, *placement, None)
        index, first_hop = memory.take("paths", 1), memory.take("hops", len(vnfs))
        numbers = {vnf: number for number, vnf in enumerate(vnfs, first_hop)}  # None is the receiver here.
        leaving: dict[str | None, list[tuple[Route, int, int, int]]] = {vnf: [] for vnf in vnfs}
        copies = dict.fromkeys(vnfs, 0)
        for number, (source, target, route) in enumerate(commitment.segments):
            leaving[source].append((route, numbers[target], number, commitment.bytes_from(source)))
            copies[target] += 1
        legs, firsts = self._legs.add(request.id, chain.from_iterable(leaving.values()))
        firsts.append(legs.first + len(legs.routes))
        hops, done = [], 0
        for vnf, routes in leaving.items():
            own_legs = firsts[done], firsts[done := done + len(routes)]
            if vnf is None:
                hops.append((index, NONE, 0, 0, *own_legs, 0, 0))
            else:
                instance = placement[vnf]
                key = service_key(self._seed, request.id, vnf, instance in self._paired)
                ranks = self._ranks.get((instance, request.id, vnf), (0, 0))
                hops.append((index, self._stations[instance], key, copies[vnf], *own_legs, *ranks))
        hops.append((index, NONE, 0, copies[None], 0, 0, 0, 0))
        memory.put("hops", hops, first_hop)
        key = spacing_key(self._seed, request.id) if packets > 1 else 0
        sender = packets, _SPACINGS[request.spacing], key, next_send, start_ms, request.rate_pps, 0.0
        bursts = request.burst_packets, request.burst_factor
        own = self.by_request.setdefault(request.id, [])
        memory.put("paths", [(len(own), first_hop, NONE, packets > 0, 0, 0, 1, 0, *sender, *bursts)], index)
        if done > self._fan_out:
            memory.clock["fan_out"] = self._fan_out = done

        own.append(ServicePath(request.id, len(own), index, first_hop, vnfs, legs))
        self.by_index[index], self.requests[index] = own[-1], request.id
        return own[-1]

    def retire(self, request_id: str) -> bool:
        """Remove a request's rules. True when it is time to `sweep`."""
        self._retired.append(self.by_request.pop(request_id))
        for path in self._retired[-1]:
            self._memory.world.paths["has_rules"][path.index] = 0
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
                del self.by_index[path.index], self.requests[path.index]
                self._memory.give_back("paths", path.index, 1)
                self._memory.give_back("hops", path.first_hop, len(path.vnfs))
                self._legs.remove(path.legs)
        self._sweep_at = _FIRST_SWEEP + 2 * len(self._retired)
