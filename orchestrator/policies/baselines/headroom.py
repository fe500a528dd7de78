"""`headroom`: a stateless rule that knows the rates of the flows that have been admitted."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from rqsafe.orchestrator.admission import delay_limit_ms, margin_ms
from rqsafe.orchestrator.links.table import LimitedLinks, limited_states
from rqsafe.orchestrator.model import delay
from rqsafe.orchestrator.model.bandwidth import Hop, rate_mbps, transmission_ms
from rqsafe.orchestrator.model.constants import PACKET_BYTES
from rqsafe.orchestrator.model.orders import reordered
from rqsafe.orchestrator.model.plan import Plan, Reason, Rejection
from rqsafe.orchestrator.model.request import Request, sending_ms
from rqsafe.orchestrator.model.resources import InstanceState, service_shape
from rqsafe.orchestrator.policies.partial import (
    PartialPlacement,
    advance,
    allowed_swaps,
    look_ahead,
    proposal,
)
from rqsafe.orchestrator.policies.shortlist import shortlisted
from rqsafe.orchestrator.state.snapshot import Snapshot, routing_of

_LASTING_MS = 100.0  # A flow that has less time left counts with that share of its rate.
_PRIOR_JOBS = 10  # Early in a run, an instance counts as if it had been as busy as now for this many jobs.
_REACH_SHARE = 0.25  # Before there is a plan, a packet reaches an instance after this share of its budget.
_MEAN_SIGMAS = 0.6  # A queue that wanders freely from empty has about this mean, in standard deviations.
_LONG_BURST = 2.0  # The allowance for a request's own bursts, over the mean wait that they cause.
_TINY = 1e-9  # It keeps a divisor above 0.


class _Stay(NamedTuple):
    mean_ms: float
    variance: float
    burst_ms: float  # The mean wait behind packets of the same burst, which is not in the other two.


@dataclass(frozen=True, kw_only=True)
class Headroom:
    """Take the cheapest instances, and reject if a slow packet would be late. The fields are its options."""

    admit: float = 1.0  # The factor on the time at instances when a plan is judged.
    sigmas: float = 2.5  # A slow packet is this many standard deviations above the mean,
    single_sigmas: float = 0.5  # or this many if it is the request's only one.
    weight: float = 4.0  # In an instance's price: the factor on the mean time there,
    cold: float = 0.2  # the factor on its present queue and cold start,
    cpu_price: float = 5.0  # and the ms that all the CPU left on its node costs.

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        request, snapshot = request.cut_short(snapshot.now_ms), shortlisted(request, snapshot)
        queues, limit_ms = _Queues(request, snapshot), delay_limit_ms(request, margin_ms(request, snapshot))
        least_ms = math.inf
        plans = []
        for plan in self._plans(request, snapshot, queues):
            plans.append(plan)
            if not plan.is_complete:
                continue
            routing = routing_of(snapshot, plan.request).with_routes(plan.routing.routes)
            if delay.estimate_delay(request, plan.request.dag, plan.instances, routing).total_ms > limit_ms:
                continue
            least_ms = min(least_ms, self._slow_packet_ms(plan, queues))
            # A request that is being repaired has been promised already, so any plan is better than none.
            if least_ms <= delay_limit_ms(request, 0.0) or request.id in snapshot.admitted:
                return proposal(plan, {"slow_packet_ms": least_ms})
        if least_ms == math.inf:  # The commit check, or the dead end, gives the reason.
            return proposal(max(reversed(plans), key=lambda plan: plan.is_complete))
        detail = f"a slow packet would take {least_ms:g} ms, and the budget is {request.budget_ms:g} ms"
        return Rejection(Reason.RISK, detail, trace={"slow_packet_ms": least_ms})

    def _plans(self, request: Request, snapshot: Snapshot, queues: "_Queues") -> Iterator[PartialPlacement]:
        """One for each order, cheapest first. Then again with the present delays in full, and free CPU."""
        orders = [request, *(reordered(request, [swap]) for swap in allowed_swaps(request, snapshot))]
        hosts = [host for kind in dict.fromkeys(request.vnfs.values()) for host in snapshot.candidates(kind)]
        stays = [queues.stay(host, _REACH_SHARE * request.budget_ms) for host in hosts]
        size = min(snapshot.sizes(request).values()) if queues.links else 0
        waits = {hop: queues.wait(hop, [size], _REACH_SHARE * request.budget_ms) for hop in queues.links}
        for cold, cpu_price in ((self.cold, self.cpu_price), (1.0, 0.0)):
            prices_ms = {}
            for host, stay in zip(hosts, stays, strict=True):
                node, cpu = snapshot.nodes[host.node], host.cpu_increment()
                prices_ms[host.id] = (
                    self.weight * stay.mean_ms
                    + cold * (host.waiting_ms + host.activation_ms)
                    + cpu_price * (cpu and cpu / max(cpu, node.cpu_capacity - node.cpu_reserved))
                )
            view = _with_waiting(
                snapshot,
                {
                    hop: self.weight * waits[hop].mean_ms + cold * link.waiting_ms
                    for hop, link in queues.links.items()
                },
            )
            plans = [
                advance(PartialPlacement(order, view, (), prices_ms), look_ahead(order, view, prices_ms))
                for order in orders
            ]
            yield from sorted(plans, key=lambda plan: plan.delay_ms)

    def _slow_packet_ms(self, plan: PartialPlacement, queues: "_Queues") -> float:
        request, dag, uses = plan.request, plan.request.dag, Counter(plan.placement.values())
        routes, waits = plan.routing.routes, queues.waits(plan)
        view = _with_waiting(plan.snapshot, {hop: self.admit * wait.mean_ms for hop, wait in waits.items()})
        routing = routing_of(view, request).with_routes(routes)
        departures: dict[str, delay.Departure] = {}
        stays, hosts = {}, {}
        for vnf, host in plan.instances.items():
            reach_ms, _ = delay.arrival(
                delay.inputs_of(request, dag, vnf, departures), vnf, host.node, routing
            )
            stay = stays[vnf] = queues.stay(host, reach_ms, uses[host.id])
            departures[vnf] = vnf, host.node, reach_ms + stay.mean_ms
            hosts[vnf] = host._replace(
                waiting_ms=0.0, activation_ms=0.0, service_ms=self.admit * stay.mean_ms
            )
        # A VNF takes on the variance of the worst segment into it, and a sink that of the last one too.
        on_route = {
            ends: sum(waits[hop].variance for hop in pairwise(route) if hop in waits)
            for ends, route in routes.items()
        }
        variances = {vnf: stay.variance for vnf, stay in stays.items()}
        for vnf in variances if waits else ():
            variances[vnf] += on_route.get((vnf, None), 0.0) + max(
                on_route[source, vnf] for source in dag.predecessors[vnf] or [None]
            )
        sigma_ms = math.sqrt(dag.longest_path(variances))
        spare_ms = (self.sigmas if request.packets > 1 else self.single_sigmas) * sigma_ms
        # The slowest queue spreads a burst out, so a packet waits for its burst only once.
        spare_ms += _LONG_BURST * max(stay.burst_ms for stay in (*stays.values(), *waits.values()))
        return delay.estimate_delay(request, dag, hosts, routing).total_ms + self.admit * spare_ms


def _with_waiting(snapshot: Snapshot, waiting_ms: Mapping[Hop, float]) -> Snapshot:
    if not isinstance(links := snapshot.links, LimitedLinks):
        return snapshot
    return replace(snapshot, links=links.changed(waiting_ms=[waiting_ms.get(hop, 0.0) for hop in links]))


class _Queues:
    """The instances and links as a request would find them, under the rates committed to others."""

    def __init__(self, request: Request, snapshot: Snapshot) -> None:
        self._request, self._now_ms = request, snapshot.now_ms
        self._flows: dict[str, list[tuple[Request, float]]] = {}  # By instance, with their packets a ms.
        self._crossing: dict[Hop, list[tuple[Request, float, int]]] = {}  # By link, with their bytes too.
        self.links = limited_states(snapshot.links)
        for key, (commitment, packets_left, _) in snapshot.admitted.items():
            rate = min(commitment.request.rate_pps / 1000, packets_left / _LASTING_MS)
            for host in commitment.placement.values() if key != request.id else ():
                self._flows.setdefault(host, []).append((commitment.request, rate))
            for source, _, route in commitment.segments if self.links and key != request.id else ():
                for hop in pairwise(route):
                    self._crossing.setdefault(hop, []).append(
                        (commitment.request, rate, commitment.bytes_from(source))
                    )

    def stay(self, host: InstanceState, reach_ms: float, uses: int = 1) -> _Stay:
        """Waiting and service, for packets that reach the instance `reach_ms` after they were sent."""
        counted = host.background_jobs + _PRIOR_JOBS * min(1.0, host.jobs / host.workers)
        background = counted / (self._now_ms + _PRIOR_JOBS * (host.service_ms / host.workers))
        is_paced = self._request.spacing == "constant"
        return self._stay(host, self._flows.get(host.id, ()), background, reach_ms, uses, is_paced)

    def waits(self, plan: PartialPlacement) -> dict[Hop, _Stay]:
        """At each link of a plan. A flow does not wait for itself after a link that is at least as slow."""
        if not self.links:
            return {}
        sizes, crossed = plan.snapshot.sizes(plan.request), dict[Hop, list[int]]()
        spaced, slowest_ms = dict[Hop, bool](), dict[str | None, float]()
        for (source, target), route in plan.routing.routes.items():
            ms = slowest_ms[source] if source else 0.0
            for hop in filter(self.links.__contains__, pairwise(route)):
                own_ms = transmission_ms(sizes[source], self.links[hop].bandwidth_mbps)
                spaced[hop], ms = hop not in crossed and own_ms <= ms, max(ms, own_ms)
                crossed.setdefault(hop, []).append(sizes[source])
            slowest_ms.setdefault(target, ms)
        return {
            hop: self.wait(hop, own, _REACH_SHARE * plan.request.budget_ms, spaced[hop])
            for hop, own in crossed.items()
        }

    def wait(self, hop: Hop, sizes: Sequence[int], reach_ms: float, is_spaced: bool = False) -> _Stay:
        """At a link that the request crosses with packets of these sizes. Its service is their sending."""
        link, request, flows = self.links[hop], self._request, self._crossing.get(hop, [])
        background_bytes = (
            link.background_mbps / rate_mbps(link.background_pps, 1) if link.background_pps else PACKET_BYTES
        )
        background = link.background_mbps / rate_mbps(1000, background_bytes or 1)
        own_rate = request.rate_pps / 1000 if request.packets > 1 else _TINY
        mix = [
            (background, background_bytes),
            *(each[1:] for each in flows),
            *((own_rate, size) for size in sizes),
        ]
        packets, mean, square = (sum(rate * size**power for rate, size in mix) for power in range(3))
        service_ms = transmission_ms(mean / packets, link.bandwidth_mbps)
        cv = math.sqrt(max(0.0, square * packets / mean**2 - 1))
        host = InstanceState("", "", "", True, 0, service_ms, link.waiting_ms, 0.0, 0.0, 0.0, service_cv=cv)
        is_paced = is_spaced or request.spacing == "constant"
        stay = self._stay(host, [each[:2] for each in flows], background, reach_ms, len(sizes), is_paced)
        # The packet's own size is known.
        return _Stay(
            stay.mean_ms - service_ms, max(0.0, stay.variance - (cv * service_ms) ** 2), stay.burst_ms
        )

    def _stay(
        self,
        host: InstanceState,
        others: Sequence[tuple[Request, float]],
        background: float,
        reach_ms: float,
        uses: int,
        is_paced: bool,
    ) -> _Stay:
        request, gap_ms = self._request, host.service_ms / host.workers
        own_rate = uses * request.rate_pps / 1000 if request.packets > 1 else 0.0
        flows = [*others, (request, own_rate)]
        use = (background + sum(rate for _, rate in flows)) * gap_ms
        bunching = sum(rate * _ahead(flow, gap_ms) for flow, rate in flows) * gap_ms
        paced = own_rate * gap_ms if is_paced else 0.0
        cv2, skew = service_shape(host.distribution, host.service_cv)

        # The settled wait is Pollaczek and Khinchine's, with Sakasegawa's factor for several workers.
        waits = max(_TINY, min(1.0, use) ** (math.sqrt(2 * host.workers + 2) - 2))
        residual_ms = waits * max(0.0, (use * (1 + cv2) - paced) / 2 + bunching) * gap_ms
        settled_ms = residual_ms / (1 - use) if use < 1 else math.inf
        # A short request is over before the queue has settled. This keeps the wait finite at any load.
        span_ms = reach_ms + sending_ms(request, request.packets)
        wander = 2 * residual_ms * span_ms
        built_ms = _MEAN_SIGMAS * math.sqrt(wander) + max(0.0, use - 1) * span_ms
        # The first few packets may be late, so the present queue and cold start have that long to drain.
        grace_ms = reach_ms + sending_ms(request, request.late_allowed + 1)
        left_ms = max(0.0, host.waiting_ms + host.activation_ms - max(0.0, 1 - use) * grace_ms)
        wait_ms = max(left_ms, min(settled_ms, built_ms))

        # The settled wait's variance is Takács's, with a burst as one long job.
        job_ms = (2 / 3 * skew + 2 * bunching / max(use, _TINY)) * gap_ms
        variance = min(wander, wait_ms * (wait_ms * (2 / waits - 1) + job_ms))
        variance += cv2 * (host.service_ms**2 + min(left_ms, host.waiting_ms) * gap_ms)
        burst_ms = _ahead(request, gap_ms) ** 2 / (request.ahead_in_burst or 1.0) * gap_ms
        return _Stay(wait_ms + host.service_ms, variance, burst_ms)


def _ahead(flow: Request, gap_ms: float) -> float:
    """The packets of its burst that one finds ahead of it, which are few if the instance keeps up."""
    if flow.spacing != "bursty":
        return 0.0
    return min(flow.ahead_in_burst * gap_ms / (gap_ms + flow.burst_gap_ms), (flow.packets - 1) / 2)
