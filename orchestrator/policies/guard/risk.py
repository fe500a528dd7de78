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

_EXACT_UP_TO = 30  # With more late packets allowed, a gamma fit replaces the exact sum.
_LATE_IN_A_BURST = 3.0  # The packets of a bursty sender that are late together, even at a short queue.


class PathDelay(NamedTuple):
    """One path through a plan's DAG."""

    network_ms: float  # Without waiting.
    delay: Delay  # In all its queues. The links' part is divided by the stretch, which is not for them.
    at_instances: Delay


class Percentile(NamedTuple):
    """The parts of a 95th percentile. The instances' part is yet to be stretched."""

    network_ms: float
    instances_ms: float
    links_ms: float  # What waiting at links adds.

    def total_ms(self, stretch: float) -> float:
        return self.network_ms + self.links_ms + stretch * self.instances_ms


def covering_paths(dag: Dag) -> list[tuple[str, ...]]:
    """The longest path through each edge. All paths could be exponentially many."""
    steps = dict.fromkeys(dag.vnfs, 1.0)
    before, after = dag.longest_before(steps), dag.longest_after(steps)
    paths: list[tuple[str, ...]] = [(vnf,) for vnf in dag.sources if not dag.successors[vnf]]
    covered: set[tuple[str, str]] = set()
    for edge in dag.edges:
        if edge not in covered:
            path = list(edge)
            while earlier := dag.predecessors[path[0]]:
                path.insert(0, max(earlier, key=before.__getitem__))
            while later := dag.successors[path[-1]]:
                path.append(max(later, key=after.__getitem__))
            covered.update(pairwise(path))
            paths.append(tuple(path))
    return paths


def late_chance(paths: Iterable[PathDelay], budget_ms: float, stretch: float) -> float:
    """Of one packet, as if the paths were independent. `stretch` scales the time at instances."""
    in_time = 1.0
    for network_ms, delay, _ in paths:
        over = tail((budget_ms - network_ms) / stretch, delay.mean, delay.variance, delay.third)
        in_time *= (1 - over) * max(0.0, 1 - delay.loss)
    return 1 - in_time


def slowest_p95(paths: Iterable[PathDelay], stretch: float) -> Percentile:
    network_ms, whole_ms, own = max(
        ((ms, quantile_95(*delay[:3]), own) for ms, delay, own in paths), key=lambda each: each[0] + each[1]
    )
    instances_ms = quantile_95(*own[:3])
    return Percentile(network_ms, instances_ms, stretch * max(0.0, whole_ms - instances_ms))


def late_burst_size(request: Request, paths: Sequence[PathDelay]) -> float:
    """How many packets are late together, on average: those that are sent while one long queue lasts."""
    memory_ms = max(path.delay.memory / (path.delay.variance + TOLERANCE) for path in paths)
    return (_LATE_IN_A_BURST if request.spacing == "bursty" else 1.0) + memory_ms * request.rate_pps / 1000


def broken_chance(late: float, packets: int, allowed: int, burst_size: float) -> float:
    """That more than `allowed` are late, if bursts of geometric size come at random (Polya-Aeppli)."""
    if late >= 1 or allowed < 0:
        return 1.0
    burst_size = min(burst_size, (packets + 1) / 2)
    expected = -packets * math.log1p(-late)
    if allowed > _EXACT_UP_TO:  # The half is a continuity correction.
        return tail(
            allowed + 0.5,
            expected,
            expected * (2 * burst_size - 1),
            expected * (6 * burst_size * (burst_size - 1) + 1),
        )
    bursts, more = expected / burst_size, 1 - 1 / burst_size
    earlier, chance = 0.0, math.exp(-bursts)
    kept = chance
    for count in range(allowed):
        weighted = (bursts / burst_size + 2 * more * count) * chance - more**2 * (count - 1) * earlier
        earlier, chance = chance, weighted / (count + 1)
        kept += chance
    return max(0.0, 1 - kept)


def broken_between(late: float, packets: int, allowed: float, burst_size: float) -> float:
    """Between the chances for the whole numbers around `allowed`."""
    whole, part = divmod(max(allowed, -1.0), 1)
    chance = broken_chance(late, packets, int(whole), burst_size)
    return (
        chance + part * (broken_chance(late, packets, int(whole) + 1, burst_size) - chance)
        if part
        else chance
    )


def late_allowed(request: Request, now_ms: float) -> float:
    """How many packets may be late, on average. A random sender may send fewer, and be allowed one less."""
    if request.spacing == "constant" or request.end_ms == math.inf or not request.late_allowed:
        return request.late_allowed
    gaps = (request.end_ms - max(now_ms, request.arrival_ms)) * request.rate_pps / 1000
    needed_gaps = request.late_allowed * 100 / (100 - DELIVERED_PERCENT) - 1
    return request.late_allowed - NormalDist(gaps, math.sqrt(gaps)).cdf(needed_gaps - 0.5)
