"""Generate requests: Poisson arrivals of the seven families, between the ends of the demands."""

import random
from collections.abc import Iterator, Mapping
from itertools import accumulate
from statistics import fmean

from rqsafe.orchestrator import Dag, Request
from rqsafe.orchestrator.model.orders import legal_swaps
from rqsafe.orchestrator.model.resources import SwapRules, VnfType
from rqsafe.scenarios.spec.notation import Shape
from rqsafe.scenarios.spec.schema import LARGEST_AMOUNT, WorkloadSpec
from rqsafe.topologies import Topology

from .families import FAMILIES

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


def generate_requests(
    spec: WorkloadSpec, seed: int, topology: Topology, types: Mapping[str, VnfType]
) -> Iterator[Request]:
    """Each request has a random seed of its own, so `load` and `requests` change nothing else about it."""
    nodes = topology.main_component()
    inside = set(nodes)
    demands = [demand for demand in topology.demands if demand.source in inside and demand.target in inside]
    directed = {(demand.source, demand.target) for demand in demands}
    volumes = list(accumulate(demand.volume for demand in demands))
    sampled = nodes[:: max(1, len(nodes) // _SAMPLED_NODES)]
    detour_ms = _DETOUR_SHARE * fmean(fmean(topology.delays_from(node).values()) for node in sampled)

    def draw_ends(rng: random.Random) -> tuple[str, str]:
        if not demands:
            ingress, egress = rng.sample(nodes, 2) if len(nodes) > 1 else nodes * 2
            return ingress, egress
        ingress, egress, _ = rng.choices(demands, cum_weights=volumes)[0]
        # A pair that is listed in one direction only stands for both.
        flip = rng.random() < 0.5 and (egress, ingress) not in directed
        return (egress, ingress) if flip else (ingress, egress)

    def with_delays(shape: Shape) -> tuple[Shape, float, float]:
        """The shape, its delay without queues, and its allowance for queues."""
        dag = Dag(shape.vnfs, shape.edges)
        cost_ms = {vnf: types[kind].service_ms + detour_ms for vnf, kind in shape.vnfs.items()}
        return (
            shape,
            dag.longest_path(cost_ms),
            dag.longest_path(dict.fromkeys(dag.vnfs, spec.queue_allowance_ms)),
        )

    shapes = {name: list(map(with_delays, own)) for name, own in usable_shapes(spec).items()}
    names, weights = list(shapes), list(accumulate(spec.families[name] for name in shapes))
    gaps, rng = 0.0, random.Random()  # `gaps` is the time so far, counted in mean gaps between arrivals.
    for number in range(1, spec.requests + 1):
        rng.seed(f"{seed}/workload/{number}")
        name = rng.choices(names, cum_weights=weights)[0]
        family = FAMILIES[name]
        shape, unloaded_ms, allowance_ms = rng.choice(shapes[name])
        ingress, egress = draw_ends(rng)
        if spec.endpoints:
            unloaded_ms += topology.delay_ms(ingress, egress)
        budget_ms = unloaded_ms * rng.uniform(*family.slack) * spec.budget_factor + allowance_ms
        yield Request(
            id=f"r{number}",
            arrival_ms=round(gaps * 1000 / (spec.arrivals_per_s * spec.load), 4),
            budget_ms=max(_LEAST_BUDGET_MS, round(budget_ms * _budget_scatter(spec, seed, number), 2)),
            vnfs=shape.vnfs,
            edges=shape.edges,
            ingress=ingress if spec.endpoints else None,
            egress=egress if spec.endpoints else None,
            packets=spec.packets[0] + int(rng.random() * (spec.packets[1] - spec.packets[0] + 1)),
            rate_pps=float(f"{rng.uniform(*spec.rate_pps):.6g}"),
            spacing=spec.spacing,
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
