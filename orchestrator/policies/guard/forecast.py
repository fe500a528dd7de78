"""The load that each instance will carry, and the delay that a plan's packets will meet under it."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from rqsafe.orchestrator.model.dag import Dag
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.resources import InstanceState
from rqsafe.orchestrator.state.snapshot import Admitted, Snapshot
from rqsafe.topologies import Topology

from .constants import GUARD
from .queueing import Delay, Load, emptied, flow_load, own_burst, sojourn, total, utilisation_of
from .risk import Way, broken_between, clump_size, late_allowed, late_chance, slowest_p95

# Two moments stand for a flow: their share of its duration, and of its packets.
_MOMENTS = ((0.03, 0.1), (0.6, 0.9))
_NEARLY_FULL = 0.9

Hosts = Mapping[str, InstanceState]  # By VNF.


class Forecast(NamedTuple):
    risk: float  # That the request would not be delivered.
    network_ms: float  # These two make up the 95th percentile, before any stretch.
    instances_ms: float
    sigma_ms: float
    arrivals_ms: Mapping[str, float]  # At each VNF, on average.


def duration_ms(request: Request, packets: int) -> float:
    return (packets - 1) * 1000 / request.rate_pps


def lasting_share(request: Request, packets: int, horizon_ms: float) -> float:
    """A flow that ends before the horizon loads an instance less. A first packet is in the snapshot."""
    return min(1.0, duration_ms(request, packets) / horizon_ms)


def is_short(request: Request) -> bool:
    """Less a rate than a lump of work."""
    return duration_ms(request, request.expected_packets) < GUARD.lasting_ms


def with_flows(load: Mapping[str, Load], flows: Iterable[Admitted], snapshot: Snapshot) -> dict[str, Load]:
    result, rates = dict(load), defaultdict[str, float](float)
    for commitment, packets_left, _ in flows:
        request = commitment.request
        if share := lasting_share(request, packets_left, GUARD.lasting_ms):
            for key in commitment.placement.values():
                if request.spacing != "bursty":
                    rates[key] += share * request.rate_pps / 1000
                elif host := snapshot.instances.get(key):
                    result[key] = result[key].plus(flow_load(host, request.spacing, request.rate_pps, share))
    return result | {key: result[key].plus(Load(rate)) for key, rate in rates.items() if key in result}


def network_ms(request: Request, way: Sequence[str], hosts: Hosts, topology: Topology) -> float:
    stops = (request.ingress, *(hosts[vnf].node for vnf in way), request.egress)
    return sum(topology.delay_ms(a, b) for a, b in pairwise(stop for stop in stops if stop is not None))


def burst_delay(request: Request, hosts: Sequence[InstanceState]) -> Delay:
    """A burst is spread out once along a way, by the slowest instance."""
    if request.spacing != "bursty" or request.packets == 1:
        return Delay()
    return own_burst(
        max(hosts, key=lambda host: host.service_ms / host.workers), request.rate_pps, request.packets
    )


class Outlook:
    """For one new request."""

    def __init__(
        self, request: Request, snapshot: Snapshot, load: Mapping[str, Load], stretch: float
    ) -> None:
        self.request, self.snapshot, self.load, self.stretch = request, snapshot, load, stretch
        span_ms = duration_ms(request, request.packets)
        self.moments = [(at * span_ms, share) for at, share in _MOMENTS] if span_ms else [(0.0, 1.0)]
        self._drains = "draining" not in snapshot.settings.without

    def at_instance(self, host: InstanceState, sent_ms: float, travel_ms: float, uses: int = 1) -> Delay:
        """For the packet that leaves `sent_ms` from now, behind those that its own flow has sent by then."""
        request, ahead_ms = self.request, sent_ms + travel_ms
        own = flow_load(
            host, request.spacing, request.rate_pps, uses * sent_ms / ahead_ms if sent_ms else 0.0
        )
        paced_rate = own.rate if request.spacing == "constant" else 0.0
        if not self._drains:
            delay = sojourn(emptied(host), self.load[host.id].plus(own), ahead_ms, paced_rate)
            return delay._replace(mean=delay.mean + host.waiting_ms + host.activation_ms)
        return sojourn(host, self.load[host.id].plus(own), ahead_ms, paced_rate)

    def forecast(self, dag: Dag, ways: Sequence[Sequence[str]], hosts: Hosts) -> Forecast:
        request, topology = self.request, self.snapshot.topology
        fixed = [
            (network_ms(request, way, hosts, topology), burst_delay(request, [hosts[vnf] for vnf in way]))
            for way in ways
        ]
        uses = Counter(host.id for host in hosts.values())

        def at(sent_ms: float) -> tuple[float, list[Way], dict[str, float]]:
            delays, arrivals_ms = self._follow(dag, hosts, uses, sent_ms)
            whole = [
                Way(ms, total([burst, *(delays[vnf] for vnf in way)]))
                for way, (ms, burst) in zip(ways, fixed, strict=True)
            ]
            return late_chance(whole, request.budget_ms, self.stretch), whole, arrivals_ms

        late, rate = 0.0, request.rate_pps / 1000
        for sent_ms, share in self.moments:
            chance, whole, arrivals_ms = at(sent_ms)
            late += share * chance
        dropped = max(
            min(request.packets, rate * host.activation_ms) - host.queue_limit for host in hosts.values()
        )
        allowed = late_allowed(request, self.snapshot.now_ms) - max(0, int(dropped))
        risk = broken_between(late, request.packets, allowed, clump_size(request, whole))
        # A queue that keeps growing makes the last packets late, and all of them.
        if request.packets > 1 and any(
            utilisation_of(host, self.load[host.id].plus(Load(uses[host.id] * rate))) > _NEARLY_FULL
            for host in hosts.values()
        ):
            risk = max(risk, at(duration_ms(request, request.packets - request.late_allowed))[0])
        sigma_ms = math.sqrt(max(way.delay.variance for way in whole))
        return Forecast(risk, *slowest_p95(whole), sigma_ms, arrivals_ms)

    def _follow(
        self, dag: Dag, hosts: Hosts, uses: Mapping[str, int], sent_ms: float
    ) -> tuple[dict[str, Delay], dict[str, float]]:
        """One packet's time at each VNF, and when it gets there on average."""
        delay_ms, ingress = self.snapshot.topology.delay_ms, self.request.ingress
        delays: dict[str, Delay] = {}
        arrivals_ms: dict[str, float] = {}
        for vnf in dag.order:
            host = hosts[vnf]
            arrivals_ms[vnf] = max(
                (
                    arrivals_ms[v] + delays[v].mean + delay_ms(hosts[v].node, host.node)
                    for v in dag.predecessors[vnf]
                ),
                default=delay_ms(ingress or host.node, host.node),
            )
            delays[vnf] = self.at_instance(host, sent_ms, arrivals_ms[vnf], uses[host.id])
        return delays, arrivals_ms
