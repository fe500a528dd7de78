"""The time that a packet will spend at one instance, at a given moment from now."""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from rqsafe.orchestrator.model.resources import InstanceState

from .gamma import tail

# A bursty sender's packet has this many before it in its burst, a tenth of the mean gap apart.
_BURST_MATES, _BURST_GAP = 4.0, 0.1
_FAR_SIGMAS = 12.0
_TINY = 1e-12


class Delay(NamedTuple):
    """Each field adds up along a way. The first three are cumulants, in powers of ms."""

    mean: float = 0.0
    variance: float = 0.0
    third: float = 0.0
    memory: float = 0.0  # The variance, times the ms that a long queue takes to go.
    loss: float = 0.0  # The chance of a full queue.


class Load(NamedTuple):
    """Jobs a ms. `pairs` and `triples` weigh them by their mates in a burst, and by the square of that."""

    rate: float = 0.0
    pairs: float = 0.0
    triples: float = 0.0

    def plus(self, other: "Load") -> "Load":
        return Load(self.rate + other.rate, self.pairs + other.pairs, self.triples + other.triples)


def total(parts: Iterable[Delay]) -> Delay:
    mean = variance = third = memory = loss = 0.0
    for part in parts:
        mean += part[0]
        variance += part[1]
        third += part[2]
        memory += part[3]
        loss += part[4]
    return Delay(mean, variance, third, memory, loss)


def burst_mates(spacing: str, rate_pps: float, gap_ms: float) -> float:
    """A burst counts as one batch only where the instance is slower than the burst."""
    return _BURST_MATES * gap_ms / (gap_ms + _BURST_GAP * 1000 / rate_pps) if spacing == "bursty" else 0.0


def emptied(host: InstanceState) -> InstanceState:
    return host._replace(waiting_ms=0.0, activation_ms=0.0) if host.waiting_ms or host.activation_ms else host


def utilisation_of(host: InstanceState, load: Load) -> float:
    return load.rate * host.service_ms / host.workers


def flow_load(host: InstanceState, spacing: str, rate_pps: float, share: float = 1.0) -> Load:
    rate = share * rate_pps / 1000
    mates = burst_mates(spacing, rate_pps, host.service_ms / host.workers)
    return Load(rate, rate * mates, rate * mates * mates)


def own_burst(host: InstanceState, rate_pps: float, packets: int) -> Delay:
    """The wait behind the earlier packets of the same burst. Their number is geometric in a long flow."""
    gap_ms = host.service_ms / host.workers
    each_ms = gap_ms * burst_mates("bursty", rate_pps, gap_ms) / _BURST_MATES
    mates = min(_BURST_MATES, (packets - 1) / 2)
    variance = min(mates * (1 + mates), (packets**2 - 1) / 12) * each_ms**2
    return Delay(mates * each_ms, variance, variance * each_ms * (1 + 2 * mates) * (mates / _BURST_MATES))


def sojourn(host: InstanceState, load: Load, ahead_ms: float, paced_rate: float = 0.0) -> Delay:
    """Waiting and service for a packet that arrives `ahead_ms` from now.

    The mean wait blends a draining backlog into the M/G/1 mean: it is the settled wait of the utilisation
    that would have served all the other work by then. So it is finite in overload too.
    `paced_rate` is the packet's own flow, if that is evenly spaced and so cannot bunch up against itself.
    """
    second, third = _moments(host.distribution, host.service_cv)
    service_ms, gap_ms = host.service_ms, host.service_ms / host.workers
    utilisation = load.rate * gap_ms
    spread = (load.rate * second + 2 * load.pairs) * gap_ms**2  # The variance of the work of one ms.
    skewed = (load.rate * third + 6 * load.pairs * second + 6 * load.triples) * gap_ms**3
    chunk_ms = 2 / 3 * (skewed / spread if spread else gap_ms * third / second)
    spread = max(0.0, spread - paced_rate * gap_ms**2)
    # Sakasegawa: with more workers, fewer packets wait at all.
    waits = max(1e-6, min(1.0, utilisation) ** (math.sqrt(2 * host.workers + 2) - 2))

    work_ms, unsure = host.waiting_ms + host.activation_ms, host.waiting_ms * gap_ms * (second - 1)
    if host.waiting_ms and not host.activation_ms:  # The job in service is partly done.
        work_ms = max(0.0, work_ms + gap_ms * (min(second, 2.0) / 2 - 1))
    left_ms = work_ms - (1 - utilisation) * ahead_ms
    mean = (left_ms + math.sqrt(left_ms**2 + 2 * waits * spread * ahead_ms + 0.64 * unsure)) / 2

    # The wait is no more uncertain than in a settled queue of this mean, or than all the work by then.
    square = 2 * mean**2 / waits + mean * chunk_ms
    cube = 6 * mean**3 / waits**2 + 6 * mean**2 * chunk_ms / waits + 1.5 * mean * chunk_ms**2
    variance = _lesser(max(0.0, square - mean**2), unsure + spread * ahead_ms)
    skew = _lesser(cube - 3 * mean * square + 2 * mean**3, unsure * chunk_ms + skewed * ahead_ms)
    memory_ms = min(ahead_ms, 2 * mean**2 / (waits**2 * spread + _TINY) + chunk_ms)
    # A cold start makes a packet wait, but takes no place in the queue.
    full_ms, loss = (host.queue_limit + 0.25) * gap_ms + max(0.0, host.activation_ms - ahead_ms), 0.0
    if full_ms < mean + _FAR_SIGMAS * math.sqrt(variance):
        loss = min(tail(full_ms, mean, variance, skew), 1.0 if left_ms > 0 else utilisation * waits)
    return Delay(
        mean + service_ms,
        variance + (second - 1) * service_ms**2,
        skew + (third - 3 * second + 2) * service_ms**3,
        variance * memory_ms,
        loss,
    )


def _lesser(one: float, other: float) -> float:
    """A smooth minimum."""
    return one * other / (one + other + _TINY)


@cache
def _moments(distribution: str, cv: float) -> tuple[float, float]:
    """The second and third of a service time whose mean is 1."""
    variance = {"constant": 0.0, "exponential": 1.0}.get(distribution, cv * cv)
    second = 1 + variance
    return second, second**3 if distribution == "lognormal" else second * (1 + 2 * variance)
