"""`headroom`: a stateless rule that knows the rates of the flows that have been admitted."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rqsafe.orchestrator.admission import delay_limit_ms, margin_ms
from rqsafe.orchestrator.model import delay
from rqsafe.orchestrator.model.orders import reordered
from rqsafe.orchestrator.model.plan import Plan, Reason, Rejection
from rqsafe.orchestrator.model.request import Request, sending_ms
from rqsafe.orchestrator.model.resources import InstanceState
from rqsafe.orchestrator.model.routing import Routing
from rqsafe.orchestrator.policies.partial import (
    PartialPlacement,
    advance,
    allowed_swaps,
    look_ahead,
    proposal,
)
from rqsafe.orchestrator.state.snapshot import Snapshot

_LASTING_MS = 100.0  # A flow that has less time left counts with that share of its rate.
_PRIOR_JOBS = 10  # Early in a run, an instance counts as if it had been as busy as now for this many jobs.
_REACH_SHARE = 0.25  # Before there is a plan, a packet reaches an instance after this share of its budget.
_MEAN_SIGMAS = 0.6  # A queue that wanders freely from empty has about this mean, in standard deviations.
_AHEAD_IN_BURST, _BURST_GAP = 4.0, 0.1  # A bursty sender's mean packets ahead, and gap over the mean gap.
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
        request = request.cut_short(snapshot.now_ms)
        queues, limit_ms = _Queues(request, snapshot), delay_limit_ms(request, margin_ms(request, snapshot))
        least_ms = math.inf
        plans = []
        for plan in self._plans(request, snapshot, queues):
            plans.append(plan)
            if not plan.is_complete:
                continue
            routing = plan.routing
            if delay.estimate_delay(request, plan.request.dag, plan.instances, routing).total_ms > limit_ms:
                continue
            least_ms = min(least_ms, self._slow_packet_ms(plan, queues, routing))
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
        for cold, cpu_price in ((self.cold, self.cpu_price), (1.0, 0.0)):
            prices_ms = {}
            for host, stay in zip(hosts, stays, strict=True):
                node, cpu = snapshot.nodes[host.node], host.cpu_increment()
                prices_ms[host.id] = (
                    self.weight * stay.mean_ms
                    + cold * (host.waiting_ms + host.activation_ms)
                    + cpu_price * (cpu and cpu / max(cpu, node.cpu_capacity - node.cpu_reserved))
                )
            plans = [
                advance(
                    PartialPlacement(order, snapshot, (), prices_ms), look_ahead(order, snapshot, prices_ms)
                )
                for order in orders
            ]
            yield from sorted(plans, key=lambda plan: plan.delay_ms)

    def _slow_packet_ms(self, plan: PartialPlacement, queues: "_Queues", routing: Routing) -> float:
        request, dag, uses = plan.request, plan.request.dag, Counter(plan.placement.values())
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
        sigma_ms = math.sqrt(dag.longest_path({vnf: stay.variance for vnf, stay in stays.items()}))
        spare_ms = (self.sigmas if request.packets > 1 else self.single_sigmas) * sigma_ms
        # The slowest instance spreads a burst out, so a packet waits for its burst only once.
        spare_ms += _LONG_BURST * max(stay.burst_ms for stay in stays.values())
        return delay.estimate_delay(request, dag, hosts, routing).total_ms + self.admit * spare_ms


class _Queues:
    """The instances as a request would find them, under the rates that have been committed to others."""

    def __init__(self, request: Request, snapshot: Snapshot) -> None:
        self._request, self._now_ms = request, snapshot.now_ms
        self._flows: dict[str, list[tuple[Request, float]]] = {}  # By instance, with their packets a ms.
        for key, (commitment, packets_left, _) in snapshot.admitted.items():
            rate = min(commitment.request.rate_pps / 1000, packets_left / _LASTING_MS)
            for host in commitment.placement.values() if key != request.id else ():
                self._flows.setdefault(host, []).append((commitment.request, rate))

    def stay(self, host: InstanceState, reach_ms: float, uses: int = 1) -> _Stay:
        """Waiting and service, for packets that reach the instance `reach_ms` after they were sent."""
        request, gap_ms = self._request, host.service_ms / host.workers
        own_rate = uses * request.rate_pps / 1000 if request.packets > 1 else 0.0
        flows: Sequence[tuple[Request, float]] = [*self._flows.get(host.id, ()), (request, own_rate)]
        counted = host.background_jobs + _PRIOR_JOBS * min(1.0, host.jobs / host.workers)
        background = counted / (self._now_ms + _PRIOR_JOBS * gap_ms)
        use = (background + sum(rate for _, rate in flows)) * gap_ms
        bunching = sum(rate * _ahead(flow, gap_ms) for flow, rate in flows) * gap_ms
        paced = own_rate * gap_ms if request.spacing == "constant" else 0.0
        cv2 = {"constant": 0.0, "exponential": 1.0}.get(host.distribution, host.service_cv**2)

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
        skew = (1 + cv2) ** 2 if host.distribution == "lognormal" else 1 + 2 * cv2
        job_ms = (2 / 3 * skew + 2 * bunching / max(use, _TINY)) * gap_ms
        variance = min(wander, wait_ms * (wait_ms * (2 / waits - 1) + job_ms))
        variance += cv2 * (host.service_ms**2 + min(left_ms, host.waiting_ms) * gap_ms)
        burst_ms = _ahead(request, gap_ms) ** 2 / _AHEAD_IN_BURST * gap_ms
        return _Stay(wait_ms + host.service_ms, variance, burst_ms)


def _ahead(flow: Request, gap_ms: float) -> float:
    """The packets of its burst that one finds ahead of it, which are few if the instance keeps up."""
    if flow.spacing != "bursty":
        return 0.0
    return min(
        _AHEAD_IN_BURST * gap_ms / (gap_ms + _BURST_GAP * 1000 / flow.rate_pps), (flow.packets - 1) / 2
    )
