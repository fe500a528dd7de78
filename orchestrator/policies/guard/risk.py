"""From a delay's cumulants to the chance of a late packet, and of a broken promise."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple

from rqsafe.orchestrator.model.constants import DELIVERED_PERCENT, TOLERANCE
from rqsafe.orchestrator.model.dag import Dag
from rqsafe.orchestrator.model.request import Request

from .gamma import quantile_95, tail
from .queueing import Delay

_EXACT_UP_TO = 30
_BURST_CLUMP = 3.0


class Way(NamedTuple):
    """One way through a plan's DAG."""

    network_ms: float
    delay: Delay  # At its instances.


def covering_ways(dag: Dag) -> list[tuple[str, ...]]:
    """The longest way through each edge. All ways could be exponentially many."""
    steps = dict.fromkeys(dag.vnfs, 1.0)
    before, after = dag.longest_before(steps), dag.longest_after(steps)
    ways: list[tuple[str, ...]] = [(vnf,) for vnf in dag.sources if not dag.successors[vnf]]
    covered: set[tuple[str, str]] = set()
    for edge in dag.edges:
        if edge not in covered:
            way = list(edge)
            while earlier := dag.predecessors[way[0]]:
                way.insert(0, max(earlier, key=before.__getitem__))
            while later := dag.successors[way[-1]]:
                way.append(max(later, key=after.__getitem__))
            covered.update(pairwise(way))
            ways.append(tuple(way))
    return ways


def late_chance(ways: Iterable[Way], budget_ms: float, stretch: float) -> float:
    """Of one packet, as if the ways were independent. `stretch` scales the time at instances."""
    in_time = 1.0
    for network_ms, delay in ways:
        over = tail((budget_ms - network_ms) / stretch, delay.mean, delay.variance, delay.third)
        in_time *= (1 - over) * max(0.0, 1 - delay.loss)
    return 1 - in_time


def slowest_p95(ways: Iterable[Way]) -> tuple[float, float]:
    """The network's part and the instances' part of the highest 95th percentile."""
    return max(((network_ms, quantile_95(*delay[:3])) for network_ms, delay in ways), key=sum)


def clump_size(request: Request, ways: Sequence[Way]) -> float:
    """How many packets are late together, on average: those that are sent while one long queue lasts."""
    memory_ms = max(way.delay.memory / (way.delay.variance + TOLERANCE) for way in ways)
    return (_BURST_CLUMP if request.spacing == "bursty" else 1.0) + memory_ms * request.rate_pps / 1000


def broken_chance(late: float, packets: int, allowed: int, clump: float) -> float:
    """That more than `allowed` are late, if clumps of geometric size come at random (Polya-Aeppli)."""
    if late >= 1 or allowed < 0:
        return 1.0
    clump = min(clump, (packets + 1) / 2)
    expected = -packets * math.log1p(-late)
    if allowed > _EXACT_UP_TO:
        return tail(
            allowed + 0.5, expected, expected * (2 * clump - 1), expected * (6 * clump * (clump - 1) + 1)
        )
    clumps, more = expected / clump, 1 - 1 / clump
    earlier, chance = 0.0, math.exp(-clumps)
    kept = chance
    for count in range(allowed):
        weighted = (clumps / clump + 2 * more * count) * chance - more**2 * (count - 1) * earlier
        earlier, chance = chance, weighted / (count + 1)
        kept += chance
    return max(0.0, 1 - kept)


def broken_between(late: float, packets: int, allowed: float, clump: float) -> float:
    """Between the chances for the whole numbers around `allowed`."""
    whole, part = divmod(max(allowed, -1.0), 1)
    chance = broken_chance(late, packets, int(whole), clump)
    return chance + part * (broken_chance(late, packets, int(whole) + 1, clump) - chance) if part else chance


def late_allowed(request: Request, now_ms: float) -> float:
    """On average. A random sender may have sent too few by its end to earn the last late packet."""
    if request.spacing == "constant" or request.end_ms == math.inf or not request.late_allowed:
        return request.late_allowed
    gaps = (request.end_ms - max(now_ms, request.arrival_ms)) * request.rate_pps / 1000
    needed_gaps = request.late_allowed * 100 / (100 - DELIVERED_PERCENT) - 1
    return request.late_allowed - NormalDist(gaps, math.sqrt(gaps)).cdf(needed_gaps - 0.5)
