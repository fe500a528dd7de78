"""One decision's search: price the instances, find plans, and judge each by its risk."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from rqsafe.orchestrator.admission import margin_ms
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.dag import Dag, Edge
from rqsafe.orchestrator.model.delay import estimate_delay
from rqsafe.orchestrator.model.plan import Estimate
from rqsafe.orchestrator.model.resources import InstanceState
from rqsafe.orchestrator.policies.partial import Walk

from .constants import GUARD
from .forecast import Forecast, Hosts, Outlook
from .protection import Protection
from .queueing import Delay
from .risk import covering_ways
from .search import beam, best_order, with_costs

_TAIL_SIGMAS = 2.0
_SLOWEST_PACE = 5.0  # Times the bare service.


class Candidate(NamedTuple):
    dag: Dag
    swaps: list[Edge]
    hosts: Hosts
    estimate: Estimate  # As the commit check will have it.
    passes_check: bool
    forecast: Forecast
    harms: Mapping[str, float]
    exposure: float  # Its own risk and the harm to others, in shares of what is allowed.

    @property
    def shortfall(self) -> tuple[bool, float]:
        return not self.passes_check, self.exposure

    @property
    def is_safe(self) -> bool:
        return self.passes_check and self.exposure <= 1


class Planner:
    def __init__(self, outlook: Outlook, protection: Protection, own_limit: float) -> None:
        self.tried: list[Candidate] = []
        self.stuck: Walk | None = None
        self._outlook, self._protection, self._own_limit = outlook, protection, own_limit
        self._request, self._snapshot = outlook.request, outlook.snapshot
        self._without = outlook.snapshot.settings.without
        self._hosts = {kind: self._usable(kind) for kind in self._request.vnfs.values()}

    def candidates(self) -> Iterator[Candidate]:
        """Plans in the order in which they are found. Take only as many as needed: each round costs time."""
        request, snapshot, searches = self._request, self._snapshot, "search" not in self._without
        hosts = [host for own in self._hosts.values() for host in own]
        checked = with_costs(snapshot, {h.id: h.waiting_ms + h.activation_ms + h.service_ms for h in hosts})
        seen = set()
        for costs_ms in self._rounds():
            priced = with_costs(snapshot, costs_ms)
            order, swaps = best_order(request, priced, 1 if "swaps" in self._without else math.inf)
            ways = covering_ways(order.dag)
            for walk in beam(
                order, priced, checked, GUARD.beam_width if searches else 1, look_ahead=searches
            ):
                keys = tuple(option.host.id for option in walk.chosen)
                if not walk.is_complete:
                    self.stuck = walk
                elif (keys, order.edges) not in seen:
                    seen.add((keys, order.edges))
                    chosen = dict(
                        zip(order.dag.order, map(snapshot.instances.__getitem__, keys), strict=True)
                    )
                    self.tried.append(self._judge(order.dag, swaps, ways, chosen))
                    yield self.tried[-1]
            if not searches:
                return

    def _judge(self, dag: Dag, swaps: list[Edge], ways: list[tuple[str, ...]], hosts: Hosts) -> Candidate:
        request, snapshot = self._request, self._snapshot
        estimate = estimate_delay(request, dag, hosts, snapshot.topology)
        passes = estimate.total_ms + margin_ms(request, snapshot) <= request.budget_ms + TOLERANCE
        forecast = self._outlook.forecast(dag, ways, hosts)
        exposure = forecast.risk / self._own_limit
        harms = (
            self._protection.harm([host.id for host in hosts.values()]) if passes and exposure <= 1 else {}
        )
        exposure += sum(harms.values()) / snapshot.settings.risk
        return Candidate(dag, swaps, hosts, estimate, passes, forecast, harms, exposure)

    def _rounds(self) -> Iterator[dict[str, float]]:
        """The cost of each instance, in ms: first for a thrifty plan, then for the safest one."""
        request, snapshot = self._request, self._snapshot
        hosts = {host.id: host for own in self._hosts.values() for host in own}
        harms = {key: self._protection.likely_harm(key) / snapshot.settings.risk for key in hosts}
        # Before there is a plan, a packet is taken to use a part of its budget, at an even pace.
        service_ms = {vnf: self._hosts[kind][0].service_ms for vnf, kind in request.vnfs.items()}
        pace = min(GUARD.pace * request.budget_ms / request.dag.longest_path(service_ms), _SLOWEST_PACE)
        arrivals_ms = {vnf: pace * ms for vnf, ms in request.dag.longest_before(service_ms).items()}
        own_ms, sigma_ms = self._own_ms(arrivals_ms, None)
        yield {
            key: own_ms[key]
            + GUARD.harm_price * sigma_ms * harms[key]
            + GUARD.cpu_price_ms * self._cpu_share(host)
            for key, host in hosts.items()
        }
        if self.tried:
            forecast = min(self.tried, key=lambda each: each.exposure).forecast
            own_ms, sigma_ms = self._own_ms(forecast.arrivals_ms, forecast.sigma_ms)
        yield {key: own_ms[key] + sigma_ms * harms[key] for key in hosts}

    def _own_ms(
        self, arrivals_ms: Mapping[str, float], sigma_ms: float | None
    ) -> tuple[dict[str, float], float]:
        """Each instance's part in mean + z * sigma of a whole way, linear around a guess of that sigma."""
        request, sent_ms = self._request, self._outlook.moments[-1][0]
        delays: dict[str, Delay] = {}
        variances = {}
        for vnf, kind in request.vnfs.items():
            hosts = self._hosts[kind]
            delays |= {host.id: self._outlook.at_instance(host, sent_ms, arrivals_ms[vnf]) for host in hosts}
            variances[vnf] = min(delays[host.id].variance for host in hosts)
        sigma_ms = (sigma_ms or math.sqrt(request.dag.longest_path(variances))) + 0.01 * request.budget_ms
        slope = _TAIL_SIGMAS / (2 * sigma_ms)
        own_ms = {
            key: each.mean + slope * each.variance + each.loss * request.budget_ms
            for key, each in delays.items()
        }
        return own_ms, sigma_ms

    def _cpu_share(self, host: InstanceState) -> float:
        """Of what its node has left."""
        node, cpu = self._snapshot.nodes[host.node], host.cpu_increment()
        return cpu / max(cpu, node.cpu_capacity - node.cpu_reserved, TOLERANCE)

    def _usable(self, kind: str) -> Sequence[InstanceState]:
        """Those with CPU left. Where there is none, all: the search then finds the reason to give."""
        nodes, hosts = self._snapshot.nodes, self._snapshot.candidates(kind)
        fitting = [
            host
            for host in hosts
            if nodes[host.node].cpu_reserved + host.cpu_increment()
            <= nodes[host.node].cpu_capacity + TOLERANCE
        ]
        running = [host for host in fitting if host.running] if "starts" in self._without else None
        return running or fitting or hosts
