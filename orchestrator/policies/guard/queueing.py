"""The time that a packet will spend in one queue, at a given moment from now."""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from rqsafe.orchestrator.model.request import Request, sending_ms
from rqsafe.orchestrator.model.resources import InstanceState

from .gamma import tail

# A bursty sender's packet has this many ahead of it in its burst on average, a tenth of the mean gap apart.
_AHEAD_IN_BURST, _BURST_GAP = 4.0, 0.1
# About 2 / pi. With it, a backlog that is just used up on average leaves sigma / sqrt(2 pi) of waiting, which
# is the mean of the positive part of a normal variable.
_HALF_NORMAL = 0.64
# A queue is full at `queue_limit` whole services and what is left of the running one, taken as this share.
RUNNING_SHARE = 0.25
_FAR_SIGMAS = 12.0  # A queue's limit that is this far above the mean is never reached.
_LEAST_WAITING_SHARE = 1e-6  # It is divided by.
_TINY = 1e-12


class Delay(NamedTuple):
    """The distribution of a delay. The first three fields are cumulants, in powers of ms. All five add up."""

    mean: float = 0.0
    variance: float = 0.0
    third: float = 0.0
    memory: float = 0.0  # The variance, times the ms for which a long queue lasts.
    loss: float = 0.0  # The chance of a full queue.


class Load(NamedTuple):
    """Jobs a ms. `pairs` weighs each by the number ahead of it in its batch, and `triples` by its square."""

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


def less(whole: Delay, part: Delay) -> Delay:
    return Delay(*[max(0.0, one - other) for one, other in zip(whole, part, strict=True)])


def scaled(delay: Delay, factor: float) -> Delay:
    mean, variance, third, memory, loss = delay
    return Delay(mean * factor, variance * factor**2, third * factor**3, memory * factor**2, loss)


def lasting_share(request: Request, packets: int, horizon_ms: float) -> float:
    """The share of its rate that a flow counts with. Its first packet is in the snapshot already."""
    return min(1.0, sending_ms(request, packets) / horizon_ms)


def ahead_in_batch(spacing: str, rate_pps: float, gap_ms: float) -> float:
    """The jobs ahead of one in its batch. A burst is a batch only as far as it outruns the instance."""
    return _AHEAD_IN_BURST * gap_ms / (gap_ms + _BURST_GAP * 1000 / rate_pps) if spacing == "bursty" else 0.0


def emptied(instance: InstanceState) -> InstanceState:
    return (
        instance._replace(waiting_ms=0.0, activation_ms=0.0)
        if instance.waiting_ms or instance.activation_ms
        else instance
    )


def utilisation_of(instance: InstanceState, load: Load) -> float:
    return load.rate * instance.service_ms / instance.workers


def flow_load(instance: InstanceState, spacing: str, rate_pps: float, share: float = 1.0) -> Load:
    rate = share * rate_pps / 1000
    ahead = ahead_in_batch(spacing, rate_pps, instance.service_ms / instance.workers)
    return Load(rate, rate * ahead, rate * ahead * ahead)


def own_burst(request: Request, gap_ms: float, *, at_link: bool = False) -> Delay:
    """The wait behind the earlier packets of the same burst. Their number is geometric in a long flow."""
    if request.spacing != "bursty" or (packets := request.packets) == 1:
        return Delay()
    each_ms = gap_ms * ahead_in_batch("bursty", request.rate_pps, gap_ms) / _AHEAD_IN_BURST
    if at_link and gap_ms:  # Sending always takes equally long, so fewer packets catch up.
        each_ms *= each_ms / gap_ms
    ahead = min(_AHEAD_IN_BURST, (packets - 1) / 2)
    variance = min(ahead * (1 + ahead), (packets**2 - 1) / 12) * each_ms**2
    return Delay(ahead * each_ms, variance, variance * each_ms * (1 + 2 * ahead) * (ahead / _AHEAD_IN_BURST))


def sojourn(instance: InstanceState, load: Load, ahead_ms: float, paced_rate: float = 0.0) -> Delay:
    """Waiting and service for a packet that arrives `ahead_ms` from now.

    The mean wait is that of a coordinate transformation, as road traffic models use it. Soon it is today's
    backlog less what has drained, and far ahead it is the M/G/1 mean. It is finite in overload too.
    `paced_rate` is the packet's own flow, if that is evenly spaced and so cannot bunch up against itself.
    """
    second, third = _moments(instance.distribution, instance.service_cv)
    service_ms, gap_ms = instance.service_ms, instance.service_ms / instance.workers
    utilisation = load.rate * gap_ms
    # The variance and the third cumulant of the work that comes in one ms.
    spread = (load.rate * second + 2 * load.pairs) * gap_ms**2
    skewed = (load.rate * third + 6 * load.pairs * second + 6 * load.triples) * gap_ms**3
    # In an M/G/1 queue, the wait's second moment is 2 * mean**2 + mean * chunk_ms (Takács).
    chunk_ms = 2 / 3 * (skewed / spread if spread else gap_ms * third / second)
    spread = max(0.0, spread - paced_rate * gap_ms**2)
    # With more workers, fewer packets wait at all. This is Sakasegawa's approximation of that factor.
    waits = max(_LEAST_WAITING_SHARE, min(1.0, utilisation) ** (math.sqrt(2 * instance.workers + 2) - 2))

    # Today's backlog, and its variance, since the services in it are random.
    work_ms = instance.waiting_ms + instance.activation_ms
    work_variance = instance.waiting_ms * gap_ms * (second - 1)
    if instance.waiting_ms and not instance.activation_ms:
        # The job in service has only its residual time left, which is taken as one mean service at most.
        work_ms = max(0.0, work_ms + gap_ms * (min(second, 2.0) / 2 - 1))
    left_ms = work_ms - (1 - utilisation) * ahead_ms
    mean = (
        left_ms + math.sqrt(left_ms**2 + 2 * waits * spread * ahead_ms + _HALF_NORMAL * work_variance)
    ) / 2

    # The second and third moments of a settled queue with this mean; the third is exact for M/M/1.
    # The wait cannot vary more than that, nor more than all the work that has come by then.
    square = 2 * mean**2 / waits + mean * chunk_ms
    cube = 6 * mean**3 / waits**2 + 6 * mean**2 * chunk_ms / waits + 1.5 * mean * chunk_ms**2
    variance = _lesser(max(0.0, square - mean**2), work_variance + spread * ahead_ms)
    skew = _lesser(cube - 3 * mean * square + 2 * mean**3, work_variance * chunk_ms + skewed * ahead_ms)
    memory_ms = min(ahead_ms, 2 * mean**2 / (waits**2 * spread + _TINY) + chunk_ms)
    # A cold start makes a packet wait, but takes no place in the queue.
    full_ms = (instance.queue_limit + RUNNING_SHARE) * gap_ms + max(0.0, instance.activation_ms - ahead_ms)
    loss = 0.0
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
    """The second and third moments of a service time whose mean is 1."""
    variance = {"constant": 0.0, "exponential": 1.0}.get(distribution, cv * cv)
    second = 1 + variance
    return second, second**3 if distribution == "lognormal" else second * (1 + 2 * variance)
