"""One decision's search: price the instances and links, find plans, and judge each by its risk."""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from rqsafe.orchestrator.admission import delay_limit_ms, margin_ms
from rqsafe.orchestrator.model.bandwidth import Hop
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.cpu import fits
from rqsafe.orchestrator.model.dag import Dag, Edge
from rqsafe.orchestrator.model.delay import Instances, estimate_delay, finish_ms
from rqsafe.orchestrator.model.plan import Ends, Estimate, Route
from rqsafe.orchestrator.model.resources import InstanceState
from rqsafe.orchestrator.policies.partial import PartialPlacement, Prices
from rqsafe.orchestrator.state.snapshot import Snapshot, routing_of

from .constants import (
    BEAM_WIDTH,
    CPU_PRICE_MS,
    HARM_PRICE,
    LEAST_SIGMA_SHARE,
    PACE,
    SLOWEST_PACE,
    TAIL_SIGMAS,
)
from .forecast import Forecast, Forecaster
from .protection import Protection
from .queueing import Delay
from .risk import covering_paths
from .search import beam, best_order


class JudgedPlan(NamedTuple):
    dag: Dag
    swaps: list[Edge]
    instances: Instances
    routes: Mapping[Ends, Route]  # Only where links have a bandwidth.
    estimate: Estimate  # As the commit check will have it.
    passes_check: bool
    forecast: Forecast
    harms: Mapping[str, float]  # The risk that it adds to each admitted request.
    exposure: float  # Its own risk and the harm to others, in shares of what is allowed.

    @property
    def placement(self) -> dict[str, str]:
        return {vnf: instance.id for vnf, instance in self.instances.items()}

    @property
    def shortfall(self) -> tuple[bool, float]:
        """Lower is better."""
        return not self.passes_check, self.exposure

    @property
    def is_safe(self) -> bool:
        return self.passes_check and self.exposure <= 1


class Planner:
    def __init__(self, forecaster: Forecaster, protection: Protection, own_limit: float) -> None:
        self.tried: list[JudgedPlan] = []
        self.stuck: PartialPlacement | None = None
        self._forecaster, self._protection, self._own_limit = forecaster, protection, own_limit
        self._request, self._snapshot = forecaster.request, forecaster.snapshot
        self._without = forecaster.snapshot.settings.without
        self._pools = {kind: self._usable(kind) for kind in self._request.vnfs.values()}
        self._instances = {instance.id: instance for pool in self._pools.values() for instance in pool}

    def plans(self) -> Iterator[JudgedPlan]:
        """In the order in which they are found. Take only as many as needed: each round costs time."""
        request, snapshot, searches = self._request, self._snapshot, "search" not in self._without
        most_swaps, width = 1 if "swaps" in self._without else math.inf, BEAM_WIDTH if searches else 1
        stays_ms = {key: finish_ms(instance) for key, instance in self._instances.items()}
        seen = set()
        for prices_ms, view in self._rounds():
            order, swaps = best_order(request, view, prices_ms, most_swaps)
            paths = covering_paths(order.dag)
            for partial in beam(order, view, prices_ms, snapshot, stays_ms, width, look_ahead=searches):
                keys = (*(option.instance.id for option in partial.chosen), *partial.routing.routes.values())
                if not partial.is_complete:
                    self.stuck = partial
                elif (keys, order.edges) not in seen:
                    seen.add((keys, order.edges))
                    self.tried.append(self._judge(partial, swaps, paths))
                    yield self.tried[-1]
            if not searches:
                return

    def _judge(self, plan: PartialPlacement, swaps: list[Edge], paths: list[tuple[str, ...]]) -> JudgedPlan:
        request, snapshot = self._request, self._snapshot
        dag, instances, routes = plan.request.dag, plan.instances, plan.routing.routes
        estimate = estimate_delay(
            request, dag, instances, routing_of(snapshot, request, dag).with_routes(routes)
        )
        passes = estimate.total_ms <= delay_limit_ms(request, margin_ms(request, snapshot))
        forecast = self._forecaster.forecast(dag, paths, instances, routes)
        exposure = forecast.risk / self._own_limit
        harms = {}
        if passes and exposure <= 1:
            harms = self._protection.harm(
                [instance.id for instance in instances.values()], forecast.crossings
            )
        exposure += sum(harms.values()) / snapshot.settings.risk
        return JudgedPlan(dag, swaps, instances, routes, estimate, passes, forecast, harms, exposure)

    def _rounds(self) -> Iterator[tuple[Prices, Snapshot]]:
        """The prices of instances and links: first to spare CPU and others, then for the safest plan."""
        request, snapshot = self._request, self._snapshot
        harms = {key: self._protection.likely_harm(key) / snapshot.settings.risk for key in self._instances}
        service_ms = {vnf: self._pools[kind][0].service_ms for vnf, kind in request.vnfs.items()}
        pace = min(PACE * request.budget_ms / request.dag.longest_path(service_ms), SLOWEST_PACE)
        arrivals_ms = {vnf: pace * ms for vnf, ms in request.dag.longest_before(service_ms).items()}
        own_ms, sigma_ms = self._own_ms(arrivals_ms, None)
        yield (
            {
                key: own_ms[key]
                + HARM_PRICE * sigma_ms * harms[key]
                + CPU_PRICE_MS * self._cpu_share(instance)
                for key, instance in self._instances.items()
            },
            self._priced_links(arrivals_ms, sigma_ms, is_first=True),
        )
        if self.tried:
            forecast = min(self.tried, key=lambda each: each.exposure).forecast
            arrivals_ms = dict(forecast.arrivals_ms)
            own_ms, sigma_ms = self._own_ms(arrivals_ms, forecast.sigma_ms)
        prices_ms = {key: own_ms[key] + sigma_ms * harms[key] for key in self._instances}
        yield prices_ms, self._priced_links(arrivals_ms, sigma_ms, is_first=False)

    def _priced_links(self, arrivals_ms: Mapping[str, float], sigma_ms: float, *, is_first: bool) -> Snapshot:
        """A view in which each link's waiting is its price, which is made up like that of an instance.

        One price serves all segments. It is first that for the smallest packets of the chain. Then it is that
        for the largest, and at least the present waiting, which the commit check counts in full.
        """
        request, forecaster, links = self._request, self._forecaster, self._forecaster.links
        if not links.states:
            return self._snapshot
        size = (min if is_first else max)(self._snapshot.sizes(request).values())
        sent_ms, travel_ms = forecaster.moments[-1][0], fmean(arrivals_ms.values())
        harm_ms = (HARM_PRICE if is_first else 1.0) * sigma_ms / self._snapshot.settings.risk

        def price_ms(hop: Hop) -> float:
            crossing = links.crossing(hop, size)
            wait = forecaster.at_link(crossing, sent_ms, travel_ms, links.traffic_of(request, [crossing]))
            tail_ms = TAIL_SIGMAS * (math.sqrt(sigma_ms**2 + wait.variance) - sigma_ms)
            own_ms = max(wait.mean + tail_ms, 0.0 if is_first else links.states[hop].waiting_ms)
            return own_ms + wait.loss * request.budget_ms + harm_ms * self._protection.likely_harm(crossing)

        return links.view(price_ms)

    def _own_ms(
        self, arrivals_ms: Mapping[str, float], sigma_ms: float | None
    ) -> tuple[dict[str, float], float]:
        """Each instance's part in the mean plus TAIL_SIGMAS standard deviations of a whole path.

        Variances add up along a path, but their root does not. So the root is taken as linear around a
        guess, which is `sigma_ms` if given. The guess that was used is returned too.
        """
        request, sent_ms = self._request, self._forecaster.moments[-1][0]
        delays: dict[str, Delay] = {}
        variances = {}
        for vnf, kind in request.vnfs.items():
            pool = self._pools[kind]
            delays |= {
                each.id: self._forecaster.at_instance(each, sent_ms, arrivals_ms[vnf]) for each in pool
            }
            variances[vnf] = min(delays[each.id].variance for each in pool)
        sigma_ms = sigma_ms or math.sqrt(request.dag.longest_path(variances))
        sigma_ms += LEAST_SIGMA_SHARE * request.budget_ms
        slope = TAIL_SIGMAS / (2 * sigma_ms)
        own_ms = {
            key: each.mean + slope * each.variance + each.loss * request.budget_ms
            for key, each in delays.items()
        }
        return own_ms, sigma_ms

    def _cpu_share(self, instance: InstanceState) -> float:
        """Of what its node has left."""
        node, cpu = self._snapshot.nodes[instance.node], instance.cpu_increment()
        return cpu / max(cpu, node.cpu_capacity - node.cpu_reserved, TOLERANCE)

    def _usable(self, kind: str) -> Sequence[InstanceState]:
        """Those with room. Where there is none, all: the search then finds the reason to give."""
        snapshot, pool = self._snapshot, self._snapshot.candidates(kind)
        fitting = [
            each
            for each in pool
            if fits(snapshot.nodes[each.node], each.cpu_increment())
            and snapshot.has_memory(each.node, snapshot.start_memory(each))
        ]
        running = [each for each in fitting if each.running] if "starts" in self._without else None
        return running or fitting or pool
