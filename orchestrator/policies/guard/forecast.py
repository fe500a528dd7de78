"""The load that each instance will carry, and the delay that a plan's packets will meet in all queues."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from rqsafe.orchestrator.model.dag import Dag
from rqsafe.orchestrator.model.delay import Departure, Instances, arrival, inputs_of, network_ms
from rqsafe.orchestrator.model.plan import Ends, Route
from rqsafe.orchestrator.model.request import Request, sending_ms
from rqsafe.orchestrator.model.resources import InstanceState
from rqsafe.orchestrator.model.routing import Routing
from rqsafe.orchestrator.state.snapshot import Admitted, Snapshot, routing_of

from .constants import LASTING_MS
from .links import Crossing, Crossings, LinkQueues, LinkTraffic, flattened
from .queueing import (
    Delay,
    Load,
    emptied,
    flow_load,
    lasting_share,
    less,
    own_burst,
    scaled,
    sojourn,
    total,
    utilisation_of,
)
from .risk import (
    PathDelay,
    Percentile,
    broken_between,
    late_allowed,
    late_burst_size,
    late_chance,
    slowest_p95,
)

# A flow is forecast at two moments. Each has its time as a share of the flow's duration, and the share of
# the packets that it stands for. The early one meets today's queues, and the late one the lasting load.
_MOMENTS = ((0.03, 0.1), (0.6, 0.9))
_NEARLY_FULL = 0.9  # Above this utilisation, the flow's end is forecast too.


class Forecast(NamedTuple):
    risk: float  # That the request would not be delivered.
    p95: Percentile
    sigma_ms: float
    arrivals_ms: Mapping[str, float]  # At each VNF, on average.
    crossings: Sequence[Crossing]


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
    return own_burst(request, max(instance.service_ms / instance.workers for instance in instances))


def link_burst_delay(request: Request, crossings: Sequence[Crossing], burst: Delay) -> Delay:
    """What links add to that `burst`, and the wait behind copies of the packet. Both count once too."""
    slowest_ms = max(each.sending_ms for each in crossings)
    copies_ms = max(sum(each.copies_ms) for each in crossings)
    return total([less(own_burst(request, slowest_ms, at_link=True), burst), Delay(copies_ms)])


def path_delay(
    network_ms: float, at_instances: Delay, at_links: Sequence[Delay], stretch: float
) -> PathDelay:
    whole = total([at_instances, scaled(total(at_links), 1 / stretch)]) if at_links else at_instances
    return PathDelay(network_ms, whole, at_instances)


class Forecaster:
    """For one new request. `load` is that of all others, and `stretch` the learned correction."""

    def __init__(
        self,
        request: Request,
        snapshot: Snapshot,
        load: Mapping[str, Load],
        links: LinkQueues,
        stretch: float,
    ) -> None:
        self.request, self.snapshot, self.load, self.stretch = request, snapshot, load, stretch
        self.links = links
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

    def at_link(self, crossing: Crossing, sent_ms: float, travel_ms: float, own: LinkTraffic) -> Delay:
        """The same at a link, but without sending. `own` is the traffic of the whole plan."""
        ahead_ms = sent_ms + travel_ms
        share = sent_ms / ahead_ms if sent_ms else 0.0
        delay = self.links.wait(self.request, crossing, ahead_ms, own, share, now=self._drains)
        return delay if self._drains else total([delay, Delay(self.links.states[crossing.hop].waiting_ms)])

    def forecast(
        self, dag: Dag, paths: Sequence[Sequence[str]], instances: Instances, routes: Mapping[Ends, Route]
    ) -> Forecast:
        request, links = self.request, self.links
        routing = routing_of(links.idle, request, dag).with_routes(routes)
        crossings = links.crossings(routes, self.snapshot.sizes(request, dag)) if routes else {}
        own = links.traffic_of(request, flattened(crossings))
        fixed = [
            (
                network_ms(request, path, instances, routing),
                burst_delay(request, [instances[vnf] for vnf in path]),
            )
            for path in paths
        ]
        uses = Counter(instance.id for instance in instances.values())

        def at(sent_ms: float) -> tuple[float, list[PathDelay], dict[str, float]]:
            delays, waits, arrivals_ms = self._follow(dag, instances, uses, sent_ms, routing, crossings, own)
            whole = []
            for path, (ms, burst) in zip(paths, fixed, strict=True):
                at_links = flattened(waits, path)
                at_links += [link_burst_delay(request, flattened(crossings, path), burst)] if at_links else []
                at_instances = total([burst, *(delays[vnf] for vnf in path)])
                whole.append(path_delay(ms, at_instances, at_links, self.stretch))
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
        busy = [links.utilisation(hop, own) for _, hop in own] + [
            utilisation_of(instance, self.load[instance.id].plus(Load(uses[instance.id] * rate)))
            for instance in instances.values()
        ]
        if request.packets > 1 and max(busy) > _NEARLY_FULL:
            risk = max(risk, at(sending_ms(request, request.packets - request.late_allowed))[0])
        sigma_ms = math.sqrt(max(path.delay.variance for path in whole))
        return Forecast(risk, slowest_p95(whole, self.stretch), sigma_ms, arrivals_ms, flattened(crossings))

    def _follow(
        self,
        dag: Dag,
        instances: Instances,
        uses: Mapping[str, int],
        sent_ms: float,
        routing: Routing,
        crossings: Crossings,
        own: LinkTraffic,
    ) -> tuple[dict[str, Delay], dict[Ends, list[Delay]], dict[str, float]]:
        """One packet's time at each VNF, its waits in each segment, and its mean arrival at each VNF."""
        waits: defaultdict[Ends, list[Delay]] = defaultdict(list)

        def cross(departure: Departure, target: str | None) -> Departure:
            """As if the packet left later by all its waiting."""
            source, node, ms = departure
            for crossing in crossings.get((source, target), ()):
                waits[source, target].append(
                    wait := self.at_link(crossing, sent_ms, ms + crossing.reach_ms, own)
                )
                ms += wait.mean
            return source, node, ms

        delays: dict[str, Delay] = {}
        arrivals_ms: dict[str, float] = {}
        departures: dict[str, Departure] = {}
        for vnf in dag.order:
            instance = instances[vnf]
            inputs = [cross(each, vnf) for each in inputs_of(self.request, dag, vnf, departures)]
            arrivals_ms[vnf] = arrival_ms = arrival(inputs, vnf, instance.node, routing)[0]
            delays[vnf] = self.at_instance(instance, sent_ms, arrival_ms, uses[instance.id])
            departures[vnf] = vnf, instance.node, arrival_ms + delays[vnf].mean
        for sink in dag.sinks:
            cross(departures[sink], None)
        return delays, waits, arrivals_ms
