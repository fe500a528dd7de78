"""The time that a packet will spend in one queue, at a given moment from now.

The constants marked as fitted come from simulated rows of queues under many kinds of senders and services.
"""

import math
from typing import Any, NamedTuple

from rqsafe.common.jit import inner

from .risk import tail

# Fitted. A burst counts as half a batch at a queue whose service takes the first share of the burst's gap,
# and for a packet of that very burst, the second.
_BATCH_GAP, _OWN_BATCH_GAP = 0.65, 1.9
_MEMORY_CHUNKS = 3.0  # Fitted. A long queue lasts for so many of the chunks of work that cause it, or longer.
# The fuller a link, the longer its queues last, and the more a burst acts on it as one batch. So for a burst,
# the sending time is multiplied by this over the link's idle share.
_BURST_IDLE = 0.5
# About 2 / pi. With it, a backlog that is just used up on average leaves sigma / sqrt(2 pi) of waiting, which
# is the mean of the positive part of a normal variable.
_HALF_NORMAL = 0.64
# A queue is full at its limit of whole services and what is left of the running one, taken as this share.
_RUNNING_SHARE = 0.25
_FAR_SIGMAS = 12.0  # A queue's limit that is this far above the mean is never reached.
_HIGH_SIGMAS = 2.0  # A wait this far above the mean cannot be longer than a link's full queue.
_LEAST_WAITING_SHARE = 1e-6  # It is divided by.
TINY = 1e-12


class Delay(NamedTuple):
    """The distribution of a delay. The first three fields are cumulants, in powers of ms. All five add up."""

    mean: float
    variance: float
    third: float
    memory: float  # The variance, times the ms for which a long queue lasts.
    loss: float  # The chance of a full queue.


class Load(NamedTuple):
    """As in LOAD."""

    packets: float
    work: float
    spread: float
    skewed: float


@inner
def fixed(ms: float) -> Delay:
    return Delay(ms, 0.0, 0.0, 0.0, 0.0)


@inner
def then(one: Delay, other: Delay) -> Delay:
    a, b, c, d, e = other
    return Delay(one.mean + a, one.variance + b, one.third + c, one.memory + d, one.loss + e)


@inner
def less(whole: Delay, part: Delay) -> Delay:
    mean, variance = max(0.0, whole.mean - part.mean), max(0.0, whole.variance - part.variance)
    return Delay(
        mean, variance, max(0.0, whole.third - part.third), max(0.0, whole.memory - part.memory), 0.0
    )


@inner
def scaled(delay: Delay, factor: float) -> Delay:
    mean, variance, third, memory, loss = delay
    square = factor * factor
    return Delay(mean * factor, variance * square, third * square * factor, memory * square, loss)


@inner
def plus(load: Load, other: Load, share: float) -> Load:
    a, b, c, d = other
    return Load(
        load.packets + share * a, load.work + share * b, load.spread + share * c, load.skewed + share * d
    )


@inner
def jobs(queue: Any, rate: float, gap_ms: float, ahead: float, repeats_ms: float) -> Load:
    """Of a sender whose jobs have so many `ahead` in their batch, and each follow `repeats_ms` of its own."""
    square = gap_ms * (gap_ms + 2 * repeats_ms)
    cube = gap_ms * (gap_ms * gap_ms + 3 * repeats_ms * (gap_ms + repeats_ms))
    third = queue.third + 6 * ahead * (queue.second + ahead)
    return Load(rate, rate * gap_ms, rate * (queue.second + 2 * ahead) * square, rate * third * cube)


@inner
def ahead_in_batch(flow: Any, queue: Any, gap_ms: float) -> float:
    """A burst is a batch only as far as it outruns the queue."""
    felt_ms = gap_ms * _BURST_IDLE / queue.idle if queue.is_link else gap_ms
    return _outrun(felt_ms, _BATCH_GAP * flow.burst_gap_ms) * float(flow.ahead_in_burst)


@inner
def own_burst(flow: Any, gap_ms: float) -> Delay:
    """The wait behind the earlier packets of the same burst. Their number is geometric in a long flow."""
    each_ms, ahead = gap_ms * _outrun(gap_ms, _OWN_BATCH_GAP * flow.burst_gap_ms), flow.ahead_in_burst
    geometric = ahead * (1 + ahead)
    spread = min(geometric, max(0.0, flow.packets * flow.packets - 1) / 12)
    return scaled(
        Delay(ahead, spread, spread * spread / (geometric + TINY) * (1 + 2 * ahead), 0.0, 0.0), each_ms
    )


@inner
def _outrun(gap_ms: float, half_ms: float) -> float:
    return gap_ms * gap_ms / (gap_ms * gap_ms + half_ms * half_ms)


@inner
def wait(load: Load, work: Delay, ahead_ms: float, paced: float, waits: float) -> Delay:
    """For a packet that arrives `ahead_ms` from now, when `work` is in the queue.

    The mean is that of a coordinate transformation, as road traffic models use it. Soon it is today's
    backlog less what has drained, and far ahead it is the M/G/1 mean. It is finite in overload too.
    `paced` is the spread of the packet's own flow, if that is evenly spaced and so cannot bunch up against
    itself. With several workers, the share `waits` of those wait that would with one.
    """
    # In an M/G/1 queue, the wait's second moment is 2 * mean**2 + mean * chunk_ms (Takács).
    chunk_ms = 2 / 3 * (load.skewed / load.spread if load.spread > 0 else work.third / (work.variance + TINY))
    spread = max(0.0, load.spread - paced)
    left_ms = work.mean - (1 - load.work) * ahead_ms
    root_ms = math.sqrt(left_ms * left_ms + 2 * waits * spread * ahead_ms + _HALF_NORMAL * work.variance)
    mean = (left_ms + root_ms) / 2

    # The second and third moments of a settled queue with this mean; the third is exact for M/M/1.
    # The wait cannot vary more than that, nor more than all the work that has come by then.
    long_ms = mean / waits
    square = mean * (2 * long_ms + chunk_ms)
    cube = mean * (6 * long_ms * (long_ms + chunk_ms) + 1.5 * chunk_ms * chunk_ms)
    variance = _lesser(max(0.0, square - mean * mean), work.variance + spread * ahead_ms)
    third = _lesser(
        cube - mean * (3 * square - 2 * mean * mean), work.variance * chunk_ms + load.skewed * ahead_ms
    )
    memory_ms = min(ahead_ms, 2 * long_ms * long_ms / (spread + TINY) + _MEMORY_CHUNKS * chunk_ms)
    return Delay(mean, variance, third, variance * memory_ms, 0.0)


@inner
def at_instance(queue: Any, load: Load, ahead_ms: float, paced: float, is_now: bool) -> Delay:
    """Waiting and service. Without `is_now`, the present queue and cold start are left out."""
    waiting_ms, activation_ms = is_now * queue.waiting_ms, is_now * queue.activation_ms
    gap_ms, second, waits = queue.gap_ms, queue.second, 1.0
    if queue.workers > 1:  # This is Sakasegawa's approximation.
        waits = max(_LEAST_WAITING_SHARE, math.pow(min(1.0, load.work), math.sqrt(2 * queue.workers + 2) - 2))
    work_ms, variance = waiting_ms + activation_ms, waiting_ms * gap_ms * (second - 1)
    if waiting_ms > 0 and activation_ms == 0:
        # The job in service has only its residual time left, which is taken as one mean service at most.
        work_ms = max(0.0, work_ms + gap_ms * (min(second, 2.0) / 2 - 1))
    work = Delay(work_ms, variance, variance * gap_ms * queue.third / second, 0.0, 0.0)
    delay, loss = wait(load, work, ahead_ms, paced, waits), 0.0
    # A cold start makes a packet wait, but takes no place in the queue.
    full_ms = (queue.limit + _RUNNING_SHARE) * gap_ms + max(0.0, activation_ms - ahead_ms)
    if full_ms < delay.mean + _FAR_SIGMAS * math.sqrt(delay.variance):
        most = 1.0 if work_ms > (1 - load.work) * ahead_ms else load.work * waits
        loss = min(tail(full_ms, delay.mean, delay.variance, delay.third), most)
    return then(
        delay, scaled(Delay(1.0, second - 1, queue.third - 3 * second + 2, 0.0, loss), queue.service_ms)
    )


@inner
def limited(queue: Any, step: Any, load: Load, delay: Delay, burst: Delay, left_ms: float) -> Delay:
    """A link's wait under its limit, which counts packets. `left_ms` is what has not drained of its queue."""
    packet_ms = load.work / load.packets if load.work > 0 else step.sending_ms
    full_ms, met = max(queue.limit, _RUNNING_SHARE) * packet_ms, then(delay, burst)
    loss = tail(max(queue.limit - step.copies, _RUNNING_SHARE) * packet_ms, met.mean, met.variance, met.third)
    if load.work > 0 and left_ms < full_ms:
        # A queue without a limit stays above it for long, but this one loses only the excess.
        loss *= min(1.0, (abs(1 - load.work) + load.spread / 2 / full_ms) / max(1.0, load.work))
    most_ms, high_ms = max(full_ms, queue.waiting_ms), delay.mean + _HIGH_SIGMAS * math.sqrt(delay.variance)
    return then(scaled(delay, most_ms / max(most_ms, high_ms)), Delay(0.0, 0.0, 0.0, 0.0, loss))


@inner
def _lesser(one: float, other: float) -> float:
    """A smooth minimum."""
    return one * other / (one + other + TINY)
