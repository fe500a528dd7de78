"""How much a new request would add to the risk of those already admitted."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..constants import GUARD
from ..plan import Commitment
from ..request import Request
from ..snapshot import Admitted, Snapshot
from .learning import Correction
from .outlook import burst_delay, duration_ms, lasting_share, network_ms
from .queueing import Delay, Load, flow_load, sojourn, total
from .risk import Way, broken_chance, clump_size, covering_ways, late_chance, slowest_p95

_SHORTEST_HORIZON_MS = 20.0
_NEGLIGIBLE_PACKETS = 0.002  # Expected to be late in addition.


class Route(NamedTuple):
    """What stays the same about one way of an admitted request."""

    network_ms: float
    burst: Delay
    instances: tuple[str, ...]


def routes_of(commitment: Commitment, snapshot: Snapshot) -> list[Route]:
    request = commitment.request
    hosts = {vnf: snapshot.instances[key] for vnf, key in commitment.placement.items()}
    return [
        Route(
            network_ms(request, way, hosts, snapshot.topology),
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


class Protection:
    def __init__(
        self,
        request: Request,
        snapshot: Snapshot,
        load: Mapping[str, Load],
        routes: Mapping[str, list[Route]],
        correction: Correction,
    ) -> None:
        self._request, self._snapshot, self._load = request, snapshot, load
        span_ms = duration_ms(request, request.packets)
        self._horizon_ms = min(max(span_ms, _SHORTEST_HORIZON_MS), GUARD.horizon_ms)
        self._share = lasting_share(request, request.packets, self._horizon_ms)
        self._delays: dict[str, Delay] = {}
        self._shared_delays: dict[tuple[str, int], Delay] = {}
        self._promises: dict[str, _Promise] = {}
        self._users: defaultdict[str, list[str]] = defaultdict(list)
        for request_id, own in routes.items() if span_ms else ():
            admitted = snapshot.admitted[request_id]
            other = admitted.commitment.request
            left_ms = duration_ms(other, admitted.packets_left)
            # No promise is left to keep once it is broken, or can no longer break.
            if not left_ms or not 0 <= admitted.late_allowed < admitted.packets_left:
                continue
            for key in dict.fromkeys(key for route in own for key in route.instances):
                self._users[key].append(request_id)
                if key not in self._delays:
                    self._delays[key] = sojourn(snapshot.instances[key], load[key], self._horizon_ms)
            ways = _ways(own, self._delays)
            correction.expect(other, *slowest_p95(ways))
            stretch = correction.stretch(other)
            overlap = min(1.0, max(span_ms, self._horizon_ms) / left_ms)
            late = late_chance(ways, other.budget_ms, stretch)
            self._promises[request_id] = _Promise(admitted, own, stretch, late, overlap)

    def harm(self, instances: Sequence[str]) -> dict[str, float]:
        """The risk added to each request that shares one of these instances, if it is worth counting."""
        used = [key for key in instances if key in self._users]
        if not used or "protection" in self._snapshot.settings.without:
            return {}
        delays = self._delays | {key: self._shared(key, used.count(key)) for key in used}
        harms = {}
        for request_id in dict.fromkeys(each for key in used for each in self._users[key]):
            (commitment, left, allowed), routes, stretch, late, overlap = self._promises[request_id]
            ways = _ways(routes, delays)
            added = overlap * (late_chance(ways, commitment.request.budget_ms, stretch) - late)
            if added * left > _NEGLIGIBLE_PACKETS:
                clump = clump_size(commitment.request, ways)
                before, after = (broken_chance(each, left, allowed, clump) for each in (late, late + added))
                harms[request_id] = max(0.0, after - before)
        return harms

    def _shared(self, key: str, uses: int) -> Delay:
        if (key, uses) not in self._shared_delays:
            host, request = self._snapshot.instances[key], self._request
            added = flow_load(host, request.spacing, request.rate_pps, uses * self._share)
            self._shared_delays[key, uses] = sojourn(host, self._load[key].plus(added), self._horizon_ms)
        return self._shared_delays[key, uses]


def _ways(routes: Sequence[Route], delays: Mapping[str, Delay]) -> list[Way]:
    return [Way(ms, total((burst, *map(delays.__getitem__, keys)))) for ms, burst, keys in routes]
