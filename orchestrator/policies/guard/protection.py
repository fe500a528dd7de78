"""How much a new request would add to the risk of those already admitted."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rqsafe.orchestrator.model.bandwidth import Hop
from rqsafe.orchestrator.model.delay import network_ms
from rqsafe.orchestrator.model.plan import Commitment
from rqsafe.orchestrator.model.request import Request, sending_ms
from rqsafe.orchestrator.model.routing import Routing
from rqsafe.orchestrator.state.snapshot import Admitted, Snapshot, installed_routing

from .forecast import burst_delay, is_short, link_burst_delay, path_delay
from .learning import Correction
from .links import Crossing, LinkQueues, LinkTraffic, flattened
from .queueing import Delay, Load, emptied, flow_load, lasting_share, sojourn, total, utilisation_of
from .risk import PathDelay, broken_between, covering_paths, late_burst_size, late_chance, slowest_p95

_SHORTEST_HORIZON_MS = 20.0  # Even a single packet disturbs the others for this long.
# While instances are being priced, a request is passed over if its instance is less utilised than this,
_BUSY = 0.8
# and its packets have a lower chance than this of being late.
_SAFE = 0.001
_LEAST_IDLE = 0.05  # A backlog is taken to drain with at least this share of an instance's capacity.
_NEGLIGIBLE_PACKETS = 0.002  # Fewer additional late packets than this, on average, are no harm.


class AdmittedPath(NamedTuple):
    """What stays the same about one path of an admitted request."""

    network_ms: float
    service_ms: float
    burst: Delay
    instances: tuple[str, ...]
    vnfs: tuple[str, ...]


def paths_of(commitment: Commitment, snapshot: Snapshot) -> list[AdmittedPath]:
    """The snapshot's links must be idle."""
    request = commitment.request.cut_short()
    instances = {vnf: snapshot.instances[key] for vnf, key in commitment.placement.items()}
    installed, shortest = installed_routing(snapshot, commitment), Routing(snapshot.topology)

    def path_ms(path: Sequence[str]) -> float:
        """A path over a failed link awaits its repair, and is taken to get the shortest routes then."""
        total_ms = network_ms(request, path, instances, installed)
        return total_ms if total_ms < math.inf else network_ms(request, path, instances, shortest)

    return [
        AdmittedPath(
            path_ms(path),
            sum(instances[vnf].service_ms for vnf in path),
            burst_delay(request, [instances[vnf] for vnf in path]),
            tuple(instances[vnf].id for vnf in path),
            path,
        )
        for path in covering_paths(commitment.dag)
    ]


class _Promise(NamedTuple):
    admitted: Admitted
    paths: list[AdmittedPath]
    stretch: float
    late: float  # The chance of a late packet, without the newcomer.
    overlap: float  # The share of its remaining packets that would meet the newcomer's.
    room_ms: float  # What its budget leaves after the queues of this moment.


class Protection:
    """`load` is that of the long flows. The packets that `short` ones have yet to send count as backlog."""

    def __init__(
        self,
        request: Request,
        snapshot: Snapshot,
        load: Mapping[str, Load],
        links: LinkQueues,
        short: Sequence[Admitted],
        paths: Mapping[str, list[AdmittedPath]],
        correction: Correction,
    ) -> None:
        self._request, self._snapshot, self._load, self._links = request, snapshot, load, links
        span_ms = sending_ms(request, request.packets)
        self._horizon_ms = max(span_ms, _SHORTEST_HORIZON_MS)
        self._share = lasting_share(request, request.packets, self._horizon_ms)
        self._work_packets = request.packets if is_short(request) else 1
        self._delays: dict[str, Delay] = {}
        self._shared_delays: dict[tuple[str, int], Delay] = {}
        self._promises: dict[str, _Promise] = {}
        self._waits: dict[tuple[str, Crossing], Delay] = {}
        self._users: defaultdict[str | Hop, list[str]] = defaultdict(list)
        waiting_ms = {key: instance.waiting_ms for key, instance in snapshot.instances.items()}
        standing_ms = {hop: link.waiting_ms for hop, link in links.states.items()}
        for commitment, packets_left, _ in short:
            for instance in filter(None, map(snapshot.instances.get, commitment.placement.values())):
                waiting_ms[instance.id] += (packets_left - 1) * instance.service_ms / instance.workers
            for each in flattened(links.flows.get(commitment.request.id, {})):
                standing_ms[each.hop] += (packets_left - 1) * (each.sending_ms - each.spaced_ms)
        for request_id, own in paths.items():
            admitted = snapshot.admitted[request_id]
            other = admitted.commitment.request
            left_ms = sending_ms(other, admitted.packets_left)
            # No promise is left to keep once it is broken, or can no longer break.
            if not left_ms or not 0 <= admitted.late_allowed < admitted.packets_left:
                continue
            for key in dict.fromkeys(key for path in own for key in path.instances):
                self._users[key].append(request_id)
                if key not in self._delays:
                    self._delays[key] = self._settled(key, load[key])
            crossings, links_ms = links.flows.get(request_id, {}), [0.0] * len(own)
            if crossings:
                for hop in dict.fromkeys(each.hop for each in flattened(crossings)):
                    self._users[hop].append(request_id)
                links_ms = [
                    sum(standing_ms[each.hop] for each in flattened(crossings, path.vnfs)) for path in own
                ]
            stretch = correction.stretch(other)
            now = self._path_delays(other, own, self._delays, {}, stretch)
            correction.expect(other, slowest_p95(now, stretch), max(links_ms))
            overlap = min(1.0, self._horizon_ms / left_ms)
            late = late_chance(now, other.budget_ms, stretch)
            room_ms = other.budget_ms - max(
                path.network_ms + path.service_ms + sum(map(waiting_ms.__getitem__, path.instances)) + ms
                for path, ms in zip(own, links_ms, strict=True)
            )
            self._promises[request_id] = _Promise(admitted, own, stretch, late, overlap, room_ms)

    def likely_harm(self, used: str | Crossing) -> float:
        """Of using one instance or link. To be quick, it passes over requests that are far from any risk."""
        key = used if isinstance(used, str) else used.hop
        if key not in self._users:
            return 0.0
        rate = self._share * self._request.rate_pps / 1000
        if isinstance(used, str):
            instances, crossings = [used], []
            busy = utilisation_of(self._snapshot.instances[used], self._load[used].plus(Load(rate)))
        else:
            instances, crossings = [], [used]
            busy = self._links.utilisation(used.hop, {}) + rate * used.sending_ms
        exposed = [each for each in self._users[key] if busy > _BUSY or self._promises[each].late > _SAFE]
        return sum(self.harm(instances, crossings, exposed).values()) if exposed else 0.0

    def harm(
        self, instances: Sequence[str], crossings: Sequence[Crossing], to: Sequence[str] = ()
    ) -> dict[str, float]:
        """The risk added to each request that shares one of these queues, if it is worth counting."""
        used = [key for key in instances if key in self._users]
        if not (used or crossings) or "protection" in self._snapshot.settings.without:
            return {}
        delays = self._delays | {key: self._shared(key, used.count(key)) for key in used}
        works_ms: defaultdict[str, float] = defaultdict(float)
        idle, traffic = 1.0, self._links.traffic_of(self._request, crossings)
        for each in crossings:
            for request_id in to or self._users.get(each.hop, ()):
                idle = min(idle, max(_LEAST_IDLE, 1 - self._links.utilisation(each.hop, {})))
                # The slowest link spreads the work out for the others.
                works_ms[request_id] = max(works_ms[request_id], self._work_packets * each.sending_ms)
        for key in used:
            instance = self._snapshot.instances[key]
            idle = min(idle, max(_LEAST_IDLE, 1 - utilisation_of(instance, self._load[key])))
            for request_id in to or self._users[key]:
                works_ms[request_id] += self._work_packets * instance.service_ms / instance.workers
        harms = {}
        for request_id, work_ms in works_ms.items():
            (commitment, left, allowed), paths, stretch, late, overlap, room_ms = self._promises[request_id]
            other = commitment.request
            shared = self._path_delays(other, paths, delays, traffic, stretch)
            added = overlap * (late_chance(shared, other.budget_ms, stretch) - late)
            if added * left > _NEGLIGIBLE_PACKETS or work_ms > room_ms:
                # Every packet is late that is sent while the backlog is above the room for it.
                per_ms, burst_size = other.rate_pps / 1000 / idle, late_burst_size(other, shared)
                before = broken_between(late, left, allowed - _at_most(-per_ms * room_ms), burst_size)
                after = broken_between(
                    late + added, left, allowed - _at_most(per_ms * (work_ms - room_ms)), burst_size
                )
                harms[request_id] = max(0.0, after - before)
        return harms

    def _settled(self, key: str, load: Load) -> Delay:
        """The delay under this load alone. The queue of this moment will pass, and `room_ms` counts it."""
        return sojourn(emptied(self._snapshot.instances[key]), load, self._horizon_ms)

    def _shared(self, key: str, uses: int) -> Delay:
        if (key, uses) not in self._shared_delays:
            instance, request = self._snapshot.instances[key], self._request
            added = flow_load(instance, request.spacing, request.rate_pps, uses * self._share)
            self._shared_delays[key, uses] = self._settled(key, self._load[key].plus(added))
        return self._shared_delays[key, uses]

    def _path_delays(
        self,
        other: Request,
        paths: Sequence[AdmittedPath],
        delays: Mapping[str, Delay],
        added: LinkTraffic,
        stretch: float,
    ) -> list[PathDelay]:
        """`added` is the newcomer's traffic on links."""
        result, by_segment = [], self._links.flows.get(other.id)
        for ms, _, burst, keys, vnfs in paths:
            at_links = []
            if by_segment and (crossings := flattened(by_segment, vnfs)):
                at_links = [self._wait(other, each, added) for each in crossings]
                at_links.append(link_burst_delay(other, crossings, burst))
            result.append(path_delay(ms, total((burst, *map(delays.__getitem__, keys))), at_links, stretch))
        return result

    def _wait(self, other: Request, at: Crossing, added: LinkTraffic) -> Delay:
        if (None, at.hop) in added:
            return self._links.wait(other, at, self._horizon_ms, added, self._share, now=False)
        if (other.id, at) not in self._waits:
            self._waits[other.id, at] = self._links.wait(other, at, self._horizon_ms, {}, 0.0, now=False)
        return self._waits[other.id, at]


def _at_most(expected: float) -> float:
    """A Poisson count that is seldom exceeded: its mean and two standard deviations."""
    return expected + 2 * math.sqrt(expected) if expected > 0 else 0.0
