"""Generate requests of the seven families, between the ends of the demands."""

import random
from collections.abc import Iterator, Mapping
from itertools import accumulate, count, islice
from statistics import fmean

from rqsafe.orchestrator import Request
from rqsafe.orchestrator.model.dag import shared_dag
from rqsafe.orchestrator.model.orders import legal_swaps
from rqsafe.orchestrator.model.resources import SwapRules, VnfType
from rqsafe.scenarios.spec.notation import Shape
from rqsafe.scenarios.spec.schema import LARGEST_AMOUNT, WorkloadSpec
from rqsafe.topologies import Topology

from .demand import DemandData, EndsOverTime, arrivals
from .ends import EndsDraw
from .families import FAMILIES
from .rates import RequestArrival

# An unloaded request is allowed this share of the network's mean delay for each VNF on its longest path.
_DETOUR_SHARE = 0.5
_SAMPLED_NODES = 32  # That mean is taken from about so many nodes, which keeps a large network quick.
_LEAST_BUDGET_MS = 0.01  # Budgets are rounded to two decimals, and must be above 0.


def usable_shapes(spec: WorkloadSpec) -> dict[str, list[Shape]]:
    """By family, for the families that can be drawn. `swappable` keeps shapes with a built-in swap."""

    def is_usable(shape: Shape) -> bool:
        request = Request(id="", budget_ms=0, vnfs=shape.vnfs, edges=shape.edges)
        return not spec.swappable or bool(legal_swaps(request, SwapRules()))

    shapes = {name: list(filter(is_usable, FAMILIES[name].shapes)) for name in spec.families}
    return {name: usable for name, usable in shapes.items() if usable and spec.families[name]}


def count_requests(
    spec: WorkloadSpec, data: DemandData, seed: int, topology: Topology, types: Mapping[str, VnfType]
) -> int:
    if (timed := arrivals(spec, data, seed, topology)) is not None:
        return sum(1 for _ in islice(timed, spec.requests))
    if spec.duration_ms is None and spec.requests is not None:
        return spec.requests
    # The gaps of a steady Poisson process come last among each request's draws.
    return sum(1 for _ in generate_requests(spec, data, seed, topology, types))


def generate_requests(
    spec: WorkloadSpec, data: DemandData, seed: int, topology: Topology, types: Mapping[str, VnfType]
) -> Iterator[Request]:
    """Each request has a random seed of its own, so `load` and `requests` change nothing else about it."""
    nodes = topology.main_component()
    usual_ends, own_ends = EndsDraw(nodes, topology.demands), EndsOverTime(data, seed, topology)
    sampled = nodes[:: max(1, len(nodes) // _SAMPLED_NODES)]
    detour_ms = _DETOUR_SHARE * fmean(fmean(topology.delays_from(node).values()) for node in sampled)

    def with_delays(shape: Shape) -> tuple[Shape, float, float]:
        """The shape, its delay without queues, and its allowance for queues."""
        dag = shared_dag(tuple(shape.vnfs), shape.edges)
        cost_ms = {vnf: types[kind].service_ms + detour_ms for vnf, kind in shape.vnfs.items()}
        return (
            shape,
            dag.longest_path(cost_ms),
            dag.longest_path(dict.fromkeys(dag.vnfs, spec.queue_allowance_ms)),
        )

    shapes = {name: list(map(with_delays, own)) for name, own in usable_shapes(spec).items()}
    names, weights = list(shapes), list(accumulate(spec.families[name] for name in shapes))
    gaps, rng = 0.0, random.Random()  # `gaps` is the time so far, counted in mean gaps between arrivals.
    timed = arrivals(spec, data, seed, topology)
    for number in islice(count(1), spec.requests):
        steady = RequestArrival(round(gaps * 1000 / (spec.arrivals_per_s * spec.load), 4))
        arrival = steady if timed is None else next(timed, None)
        if arrival is None or (spec.duration_ms and arrival.time_ms >= spec.duration_ms):
            return
        rng.seed(f"{seed}/workload/{number}")
        name = rng.choices(names, cum_weights=weights)[0]
        family = FAMILIES[name]
        shape, unloaded_ms, allowance_ms = rng.choice(shapes[name])
        usual = usual_ends.pair(rng)  # It is always drawn, so that the draws after it stay the same.
        ingress, egress = own_ends.of(number, arrival) or usual
        if spec.endpoints:
            unloaded_ms += topology.delay_ms(ingress, egress)
        budget_ms = unloaded_ms * rng.uniform(*family.slack) * spec.budget_factor + allowance_ms
        yield Request(
            id=f"r{number}",
            arrival_ms=arrival.time_ms,
            budget_ms=max(_LEAST_BUDGET_MS, round(budget_ms * _budget_scatter(spec, seed, number), 2)),
            vnfs=shape.vnfs,
            edges=shape.edges,
            ingress=ingress if spec.endpoints else None,
            egress=egress if spec.endpoints else None,
            packets=spec.packets[0] + int(rng.random() * (spec.packets[1] - spec.packets[0] + 1)),
            rate_pps=float(f"{rng.uniform(*spec.rate_pps):.6g}"),
            spacing=spec.spacing,
            burst_packets=spec.burst_packets,
            burst_factor=spec.burst_factor,
            qos_class=family.qos_class,
            priority=family.priority,
            family=name,
            lifetime_ms=_lifetime_ms(spec, seed, number),
            packet_bytes=_packet_bytes(spec, seed, number),
        )
        gaps += rng.expovariate(1.0)


def _budget_scatter(spec: WorkloadSpec, seed: int, number: int) -> float:
    """A lognormal factor with a median of 1. It has a seed of its own, so that it changes no other draw."""
    if not spec.budget_sigma:
        return 1.0
    return random.Random(f"{seed}/budget/{number}").lognormvariate(0.0, spec.budget_sigma)


def _lifetime_ms(spec: WorkloadSpec, seed: int, number: int) -> float | None:
    """It has a seed of its own, so that lifetimes change no other draw."""
    if spec.lifetime_ms is None:
        return None
    drawn = random.Random(f"{seed}/lifetime/{number}").expovariate(1.0)
    return min(round(drawn * spec.lifetime_ms, 4), LARGEST_AMOUNT)


def _packet_bytes(spec: WorkloadSpec, seed: int, number: int) -> int:
    """It has a seed of its own, so that sizes change no other draw."""
    low, high = spec.packet_bytes
    return low if low == high else random.Random(f"{seed}/bytes/{number}").randint(low, high)
