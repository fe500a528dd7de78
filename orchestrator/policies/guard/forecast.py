"""The load that each instance will carry, and the delay that a plan's packets will meet under it."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from rqsafe.orchestrator.model.dag import Dag
from rqsafe.orchestrator.model.delay import Departure, Instances, arrival, inputs_of, network_ms
from rqsafe.orchestrator.model.request import Request, sending_ms
from rqsafe.orchestrator.model.resources import InstanceState
from rqsafe.orchestrator.model.routing import Routing
from rqsafe.orchestrator.state.snapshot import Admitted, Snapshot

from .constants import LASTING_MS
from .queueing import Delay, Load, emptied, flow_load, own_burst, sojourn, total, utilisation_of
from .risk import PathDelay, broken_between, late_allowed, late_burst_size, late_chance, slowest_p95

# A flow is forecast at two moments. Each has its time as a share of the flow's duration, and the share of
# the packets that it stands for. The early one meets today's queues, and the late one the lasting load.
_MOMENTS = ((0.03, 0.1), (0.6, 0.9))
_NEARLY_FULL = 0.9  # Above this utilisation, the flow's end is forecast too.


class Forecast(NamedTuple):
    risk: float  # That the request would not be delivered.
    network_ms: float  # These two make up the 95th percentile, before any stretch.
    instances_ms: float
    sigma_ms: float
    arrivals_ms: Mapping[str, float]  # At each VNF, on average.


def lasting_share(request: Request, packets: int, horizon_ms: float) -> float:
    """The share of its rate that a flow counts with. Its first packet is in the snapshot already."""
    return min(1.0, sending_ms(request, packets) / horizon_ms)


def is_short(request: Request) -> bool:
    """Such a flow acts on a queue as one batch of work, and not as a rate."""
    return sending_ms(request, request.expected_packets) < LASTING_MS


def with_flows(load: Mapping[str, Load], flows: Iterable[Admitted], snapshot: Snapshot) -> dict[str, Load]:
    result, rates = dict(load), defaultdict[str, float](float)
    for commitment, packets_left, _ in flows:
        request = commitment.request
        if share := lasting_share(request, packets_left, LASTING_MS):
            for key in commitment.placement.values():
                if request.spacing != "bursty":
                    rates[key] += share * request.rate_pps / 1000
                elif instance := snapshot.instances.get(key):
                    result[key] = result[key].plus(
                        flow_load(instance, request.spacing, request.rate_pps, share)
                    )
    return result | {key: result[key].plus(Load(rate)) for key, rate in rates.items() if key in result}


def burst_delay(request: Request, instances: Sequence[InstanceState]) -> Delay:
    """The wait behind the flow's own burst. It counts once on a path, as the slowest instance spreads it."""
    if request.spacing != "bursty" or request.packets == 1:
        return Delay()
    return own_burst(
        max(instances, key=lambda instance: instance.service_ms / instance.workers),
        request.rate_pps,
        request.packets,
    )


class Forecaster:
    """For one new request. `load` is that of all others, and `stretch` the learned correction."""

    def __init__(
        self, request: Request, snapshot: Snapshot, load: Mapping[str, Load], stretch: float
    ) -> None:
        self.request, self.snapshot, self.load, self.stretch = request, snapshot, load, stretch
        self.routing = Routing(snapshot.topology)
        span_ms = sending_ms(request, request.packets)
        self.moments = [(at * span_ms, share) for at, share in _MOMENTS] if span_ms else [(0.0, 1.0)]
        self._drains = "draining" not in snapshot.settings.without

    def at_instance(self, instance: InstanceState, sent_ms: float, travel_ms: float, uses: int = 1) -> Delay:
        """For the packet that leaves `sent_ms` from now, behind those that its own flow has sent by then."""
        request, ahead_ms = self.request, sent_ms + travel_ms
        own = flow_load(
            instance, request.spacing, request.rate_pps, uses * sent_ms / ahead_ms if sent_ms else 0.0
        )
        paced_rate = own.rate if request.spacing == "constant" else 0.0
        if not self._drains:
            delay = sojourn(emptied(instance), self.load[instance.id].plus(own), ahead_ms, paced_rate)
            return delay._replace(mean=delay.mean + instance.waiting_ms + instance.activation_ms)
        return sojourn(instance, self.load[instance.id].plus(own), ahead_ms, paced_rate)

    def forecast(self, dag: Dag, paths: Sequence[Sequence[str]], instances: Instances) -> Forecast:
        request = self.request
        fixed = [
            (
                network_ms(request, path, instances, self.routing),
                burst_delay(request, [instances[vnf] for vnf in path]),
            )
            for path in paths
        ]
        uses = Counter(instance.id for instance in instances.values())

        def at(sent_ms: float) -> tuple[float, list[PathDelay], dict[str, float]]:
            delays, arrivals_ms = self._follow(dag, instances, uses, sent_ms)
            whole = [
                PathDelay(ms, total([burst, *(delays[vnf] for vnf in path)]))
                for path, (ms, burst) in zip(paths, fixed, strict=True)
            ]
            return late_chance(whole, request.budget_ms, self.stretch), whole, arrivals_ms

        late, rate = 0.0, request.rate_pps / 1000
        for sent_ms, share in self.moments:
            chance, whole, arrivals_ms = at(sent_ms)
            late += share * chance
        # Packets that overflow a queue during a cold start use up the allowance of late ones.
        dropped = max(
            min(request.packets, rate * instance.activation_ms) - instance.queue_limit
            for instance in instances.values()
        )
        allowed = late_allowed(request, self.snapshot.now_ms) - max(0, int(dropped))
        risk = broken_between(late, request.packets, allowed, late_burst_size(request, whole))
        # A queue that keeps growing makes every packet from some point on late.
        if request.packets > 1 and any(
            utilisation_of(instance, self.load[instance.id].plus(Load(uses[instance.id] * rate)))
            > _NEARLY_FULL
            for instance in instances.values()
        ):
            risk = max(risk, at(sending_ms(request, request.packets - request.late_allowed))[0])
        sigma_ms = math.sqrt(max(path.delay.variance for path in whole))
        return Forecast(risk, *slowest_p95(whole), sigma_ms, arrivals_ms)

    def _follow(
        self, dag: Dag, instances: Instances, uses: Mapping[str, int], sent_ms: float
    ) -> tuple[dict[str, Delay], dict[str, float]]:
        """One packet's time at each VNF, and when it gets there on average."""
        delays: dict[str, Delay] = {}
        arrivals_ms: dict[str, float] = {}
        departures: dict[str, Departure] = {}
        for vnf in dag.order:
            instance = instances[vnf]
            inputs = inputs_of(self.request, dag, vnf, departures)
            arrivals_ms[vnf] = arrival_ms = arrival(inputs, vnf, instance.node, self.routing)[0]
            delays[vnf] = self.at_instance(instance, sent_ms, arrival_ms, uses[instance.id])
            departures[vnf] = vnf, instance.node, arrival_ms + delays[vnf].mean
        return delays, arrivals_ms
