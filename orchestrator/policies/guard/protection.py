"""How much a new request would add to the risk of those already admitted."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from rqsafe.orchestrator.model.delay import segment_delays_ms
from rqsafe.orchestrator.model.plan import Commitment
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.state.snapshot import Admitted, Snapshot

from .forecast import burst_delay, duration_ms, is_short, lasting_share, network_ms
from .learning import Correction
from .queueing import Delay, Load, emptied, flow_load, sojourn, total, utilisation_of
from .risk import Way, broken_between, clump_size, covering_ways, late_chance, slowest_p95

_SHORTEST_HORIZON_MS = 20.0
_BUSY, _SAFE = 0.8, 0.001  # A utilisation, and a chance of a late packet.
_LEAST_IDLE = 0.05
_NEGLIGIBLE_PACKETS = 0.002  # Expected to be late in addition.


class Route(NamedTuple):
    """What stays the same about one way of an admitted request."""

    network_ms: float
    service_ms: float
    burst: Delay
    instances: tuple[str, ...]


def routes_of(commitment: Commitment, snapshot: Snapshot) -> list[Route]:
    request = commitment.request.cut_short()
    hosts = {vnf: snapshot.instances[key] for vnf, key in commitment.placement.items()}
    installed_ms = segment_delays_ms(commitment, snapshot.topology)

    def way_ms(way: Sequence[str]) -> float:
        """A plan that was made by hand may lack its segments, and a failed link awaits its repair."""
        total_ms = sum(installed_ms.get(ends, math.inf) for ends in pairwise((None, *way, None)))
        return total_ms if total_ms < math.inf else network_ms(request, way, hosts, snapshot.topology)

    return [
        Route(
            way_ms(way),
            sum(hosts[vnf].service_ms for vnf in way),
            burst_delay(request, [hosts[vnf] for vnf in way]),
            tuple(hosts[vnf].id for vnf in way),
        )
        for way in covering_ways(commitment.dag)
    ]


class _Promise(NamedTuple):
    admitted: Admitted
    routes: list[Route]
    stretch: float
    late: float
    overlap: float  # The share of its remaining packets that would meet the newcomer's.
    room_ms: float  # What its budget leaves after the queues of this moment.


class Protection:
    """`load` is what lasts. The packets that `short` requests have yet to send count as backlog."""

    def __init__(
        self,
        request: Request,
        snapshot: Snapshot,
        load: Mapping[str, Load],
        short: Sequence[Admitted],
        routes: Mapping[str, list[Route]],
        correction: Correction,
    ) -> None:
        self._request, self._snapshot, self._load = request, snapshot, load
        span_ms = duration_ms(request, request.packets)
        self._horizon_ms = max(span_ms, _SHORTEST_HORIZON_MS)
        self._share = lasting_share(request, request.packets, self._horizon_ms)
        self._lump = request.packets if is_short(request) else 1
        self._delays: dict[str, Delay] = {}
        self._shared_delays: dict[tuple[str, int], Delay] = {}
        self._promises: dict[str, _Promise] = {}
        self._users: defaultdict[str, list[str]] = defaultdict(list)
        waiting_ms = {key: host.waiting_ms for key, host in snapshot.instances.items()}
        for commitment, packets_left, _ in short:
            for host in filter(None, map(snapshot.instances.get, commitment.placement.values())):
                waiting_ms[host.id] += (packets_left - 1) * host.service_ms / host.workers
        for request_id, own in routes.items():
            admitted = snapshot.admitted[request_id]
            other = admitted.commitment.request
            left_ms = duration_ms(other, admitted.packets_left)
            # No promise is left to keep once it is broken, or can no longer break.
            if not left_ms or not 0 <= admitted.late_allowed < admitted.packets_left:
                continue
            for key in dict.fromkeys(key for route in own for key in route.instances):
                self._users[key].append(request_id)
                if key not in self._delays:
                    self._delays[key] = self._settled(key, load[key])
            ways = _ways(own, self._delays)
            correction.expect(other, *slowest_p95(ways))
            stretch = correction.stretch(other)
            overlap = min(1.0, self._horizon_ms / left_ms)
            late = late_chance(ways, other.budget_ms, stretch)
            room_ms = other.budget_ms - max(
                route.network_ms + route.service_ms + sum(map(waiting_ms.__getitem__, route.instances))
                for route in own
            )
            self._promises[request_id] = _Promise(admitted, own, stretch, late, overlap, room_ms)

    def likely_harm(self, key: str) -> float:
        """Of using one instance. It is quick: it passes over the requests that are far from any risk."""
        if key not in self._users:
            return 0.0
        host = self._snapshot.instances[key]
        busy = utilisation_of(host, self._load[key].plus(Load(self._share * self._request.rate_pps / 1000)))
        exposed = [each for each in self._users[key] if busy > _BUSY or self._promises[each].late > _SAFE]
        return sum(self.harm([key], exposed).values()) if exposed else 0.0

    def harm(self, instances: Sequence[str], to: Sequence[str] = ()) -> dict[str, float]:
        """The risk added to each request that shares one of these instances, if it is worth counting."""
        used = [key for key in instances if key in self._users]
        if not used or "protection" in self._snapshot.settings.without:
            return {}
        delays = self._delays | {key: self._shared(key, used.count(key)) for key in used}
        lumps_ms: defaultdict[str, float] = defaultdict(float)
        idle = 1.0
        for key in used:
            host = self._snapshot.instances[key]
            idle = min(idle, max(_LEAST_IDLE, 1 - utilisation_of(host, self._load[key])))
            for request_id in to or self._users[key]:
                lumps_ms[request_id] += self._lump * host.service_ms / host.workers
        harms = {}
        for request_id, lump_ms in lumps_ms.items():
            (commitment, left, allowed), routes, stretch, late, overlap, room_ms = self._promises[request_id]
            other, ways = commitment.request, _ways(routes, delays)
            added = overlap * (late_chance(ways, other.budget_ms, stretch) - late)
            if added * left > _NEGLIGIBLE_PACKETS or lump_ms > room_ms:
                # Every packet is late that is sent while the backlog is above the room for it.
                per_ms, clump = other.rate_pps / 1000 / idle, clump_size(other, ways)
                before = broken_between(late, left, allowed - _at_most(-per_ms * room_ms), clump)
                after = broken_between(
                    late + added, left, allowed - _at_most(per_ms * (lump_ms - room_ms)), clump
                )
                harms[request_id] = max(0.0, after - before)
        return harms

    def _settled(self, key: str, load: Load) -> Delay:
        """Without the queue of this moment, which passes, and is counted apart."""
        return sojourn(emptied(self._snapshot.instances[key]), load, self._horizon_ms)

    def _shared(self, key: str, uses: int) -> Delay:
        if (key, uses) not in self._shared_delays:
            host, request = self._snapshot.instances[key], self._request
            added = flow_load(host, request.spacing, request.rate_pps, uses * self._share)
            self._shared_delays[key, uses] = self._settled(key, self._load[key].plus(added))
        return self._shared_delays[key, uses]


def _ways(routes: Sequence[Route], delays: Mapping[str, Delay]) -> list[Way]:
    return [Way(ms, total((burst, *map(delays.__getitem__, keys)))) for ms, _, burst, keys in routes]


def _at_most(expected: float) -> float:
    """A Poisson count that is seldom exceeded."""
    return expected + 2 * math.sqrt(expected) if expected > 0 else 0.0
