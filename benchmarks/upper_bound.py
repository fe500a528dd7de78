"""How much any policy could deliver, if each request had the whole network to itself.

Each path through a request's DAG gets the instances that give it the least network delay. All of them are
warm and idle, and CPU is free. A packet then waits only for the packets of its own flow. Other traffic can
only add to that, so no policy that leaves a request on one plan does better. One that moves a request could
spread a burst over several instances, so its bound has no waiting at all.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rqsafe.orchestrator import Request
from rqsafe.orchestrator.model.orders import apply_swaps, legal_swaps
from rqsafe.orchestrator.model.resources import VnfType
from rqsafe.orchestrator.policies.exact import disjoint_swaps
from rqsafe.orchestrator.policies.guard.compiled.arrays import covering_paths
from rqsafe.scenarios import Scenario

DRAWS = 200  # Of each request's whole flow. Their noise favours the bound, which picks the best.


def chances(scenario: Scenario, draws: int = DRAWS) -> list[tuple[float, float]]:
    """For each request, the best chance of a delivery on one plan, and with moves."""
    rng = np.random.default_rng(scenario.seed)
    return [
        tuple(np.max([*_by_order(request, scenario, rng, draws)], axis=0)) for request in scenario.requests()
    ]


def most_delivered(chances: Sequence[float], limit: float) -> float:
    """The expected share, if the likeliest requests are accepted until the share `limit` of them breaks.

    The last may be accepted in part. A policy does not see the draws to come, so it cannot choose better.
    """
    delivered = spare = 0.0
    for chance in sorted(chances, reverse=True):
        need = 1 - chance - limit
        part = 1.0 if need <= spare else spare / need
        delivered, spare = delivered + part * chance, max(0.0, spare - need)
    return delivered / len(chances)


def _by_order(request: Request, scenario: Scenario, rng: Any, draws: int) -> Iterator[list[float]]:
    size, types = (draws, request.packets), scenario.vnf_types
    gaps_ms = _gaps(request, rng, size) * 1000 / request.rate_pps
    sent_ms = gaps_ms.cumsum(axis=1)
    services_ms = {vnf: _services(types[kind], rng, size) for vnf, kind in request.vnfs.items()}
    for swaps in disjoint_swaps(legal_swaps(request, scenario.infrastructure.swap_rules)):
        is_late = np.zeros((2, *size), bool)
        for path in covering_paths(apply_swaps(request.dag, swaps)):
            left_ms = sent_ms
            for vnf in path:
                # This is Lindley's recursion, for all packets at once.
                done_ms = services_ms[vnf].cumsum(axis=1)
                left_ms = done_ms + np.maximum.accumulate(left_ms - done_ms + services_ms[vnf], axis=1)
            delays_ms = np.array([left_ms - sent_ms, sum(services_ms[vnf] for vnf in path)])
            is_late |= delays_ms + _least_network_ms(request, path, scenario) > request.budget_ms
        yield (is_late.sum(axis=2) <= request.late_allowed).mean(axis=1).tolist()


def _least_network_ms(request: Request, path: Sequence[str], scenario: Scenario) -> float:
    def between(a: str | None, b: str | None) -> float:
        return 0.0 if a is None or b is None else scenario.infrastructure.topology.delay_ms(a, b)

    reached: dict[str | None, float] = {request.ingress: 0.0}
    instances = scenario.infrastructure.instances.values()
    stops = [[each.node for each in instances if each.type.name == request.vnfs[vnf]] for vnf in path]
    for nodes in (*stops, [request.egress]):
        reached = {b: min((ms + between(a, b) for a, ms in reached.items()), default=math.inf) for b in nodes}
    return reached[request.egress]


def _gaps(request: Request, rng: Any, size: tuple[int, int]) -> Any:
    if request.spacing == "constant":
        return np.ones(size)
    length, short = request.ahead_in_burst + 1, 1 / request.burst_factor
    return rng.exponential(size=size) * np.where(
        rng.random(size) < 1 / length, length - (length - 1) * short, short
    )


def _services(kind: VnfType, rng: Any, size: tuple[int, int]) -> Any:
    if kind.workers > 1 or kind.distribution not in ("gamma", "lognormal"):
        raise ValueError("the bound is for instances with one worker, and gamma or lognormal service times")
    if kind.distribution == "lognormal":
        variance = math.log1p(kind.service_cv**2)
        return kind.service_ms * rng.lognormal(-variance / 2, math.sqrt(variance), size)
    return kind.service_ms * rng.gamma(kind.service_cv**-2, kind.service_cv**2, size)
