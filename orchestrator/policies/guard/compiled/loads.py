"""The load that the flows and the background put on each queue."""

from typing import Any

from rqsafe.common.jit import inner
from rqsafe.orchestrator.policies.guard.constants import LASTING_MS

from .arrays import ADDED, NONE, PHASES, QueueNetwork
from .queueing import TINY, Load, ahead_in_batch, jobs, plus

# Of the lesser background traffic of two links in a row, this share is taken to cross both.
_THROUGH_SHARE = 0.5


@inner
def sending_ms(flow: Any) -> float:
    """From the first to the last of the packets that are left."""
    return float(max(0.0, flow.packets - 1) / flow.rate)


@inner
def load_at(net: QueueNetwork, queue: int, phase: int) -> Load:
    load = net.loads[queue, phase]
    return Load(load.packets, load.work, load.spread, load.skewed)


@inner
def _store(net: QueueNetwork, queue: int, phase: int, load: Load) -> None:
    stored = net.loads[queue, phase]
    stored.packets, stored.work, stored.spread, stored.skewed = load


@inner
def gap_at(queue: Any, step: Any) -> float:
    return float(step.sending_ms if queue.is_link else queue.gap_ms)


@inner
def load_of(flow: Any, queue: Any, step: Any) -> Load:
    gap_ms = gap_at(queue, step)
    return jobs(queue, flow.rate, gap_ms, ahead_in_batch(flow, queue, gap_ms), step.repeats_ms)


@inner
def share_in(net: QueueNetwork, flow: Any, queue: Any, phase: int) -> float:
    """Of an admitted flow's rate. An instance, unlike a link, counts a first packet that is on its way."""
    left_ms = sending_ms(flow) + (min(flow.packets, 1.0) / flow.rate if queue.is_link else 0.0)
    share, span_ms = min(1.0, left_ms / LASTING_MS), net.terms[0].span_ms
    start, end, _ = PHASES[phase]
    if phase == 0 or left_ms >= end * span_ms:
        return float(share)
    lasts = max(0.0, left_ms / span_ms - start) / (end - start)
    return float(share * (lasts + net.tuning[0].successors * (1 - lasts)))


@inner
def lay_loads(net: QueueNetwork) -> None:
    """Of the background and the admitted flows."""
    for number, queue in enumerate(net.queues):
        queue.user, queue.standing_ms, queue.used_ms, queue.harm = NONE, queue.waiting_ms, 0.0, NONE
        for phase in range(ADDED + 1):
            _store(
                net, number, phase, jobs(queue, queue.background * (phase < ADDED), queue.gap_ms, 0.0, 0.0)
            )
    first = 0
    for number in range(len(net.flows) - 1):
        flow = net.flows[number]
        flow.first, first = first, first + flow.steps
        for index in range(flow.first, first):
            step = net.steps[index]
            if step.queue == NONE or step.is_repeat:
                continue
            queue = net.queues[step.queue]
            step.flow, step.next_user, queue.user = number, queue.user, index
            load = load_of(flow, queue, step)
            for phase in range(ADDED):
                whole = plus(load_at(net, step.queue, phase), load, share_in(net, flow, queue, phase))
                _store(net, step.queue, phase, whole)
            queue.reserved -= load.work
            queue.used_ms = max(queue.used_ms, sending_ms(flow))
            if flow.is_short:  # It acts on a queue as one batch of work.
                queue.standing_ms += max(0.0, flow.packets - 1) * (gap_at(queue, step) - step.spaced_ms)
    net.flows[-1].first = first
    # A snapshot that was built by hand may have reservations without their requests.
    for number in range(net.terms[0].first_instance):
        queue = net.queues[number]
        unknown = jobs(
            queue, max(0.0, queue.reserved) / (queue.service_ms + TINY), queue.service_ms, 0.0, 0.0
        )
        for phase in range(ADDED):
            _store(net, number, phase, plus(load_at(net, number, phase), unknown, 1.0))


@inner
def enter(net: QueueNetwork) -> None:
    """Put the newcomer on its queues, until it `leave`s."""
    flow = net.flows[-1]
    for index in range(flow.first, flow.first + flow.steps):
        step = net.steps[index]
        if step.queue != NONE and not step.is_repeat:
            queue = net.queues[step.queue]
            step.flow, step.next_user, queue.user = len(net.flows) - 1, queue.user, index
            _store(
                net, step.queue, ADDED, plus(load_at(net, step.queue, ADDED), load_of(flow, queue, step), 1.0)
            )


@inner
def leave(net: QueueNetwork) -> None:
    flow = net.flows[-1]
    for index in range(flow.first + flow.steps - 1, flow.first - 1, -1):
        step = net.steps[index]
        if step.queue != NONE and not step.is_repeat:
            net.queues[step.queue].user = step.next_user
            _store(net, step.queue, ADDED, Load(0.0, 0.0, 0.0, 0.0))


@inner
def through_spacer(net: QueueNetwork, step: Any, phase: int, added_share: float) -> Load:
    """The traffic at a step's link that comes through its spacer, as it loads the faster of the two."""
    queue, spacer = net.queues[step.queue], net.queues[step.spacer]
    rate = _THROUGH_SHARE * min(queue.background, spacer.background) * step.follows_spacer
    load, index = jobs(queue, rate, min(queue.gap_ms, spacer.gap_ms), 0.0, 0.0), queue.user
    while index != NONE:
        other = net.steps[index]
        # A spacer has carried each packet once, so it has not kept the repeats apart.
        if other.spacer == step.spacer and other.repeats_ms == 0:
            flow = net.flows[other.flow]
            share = added_share if other.flow == len(net.flows) - 1 else share_in(net, flow, queue, phase)
            ahead = ahead_in_batch(flow, spacer, other.spaced_ms)
            load = plus(load, jobs(queue, flow.rate, other.spaced_ms, ahead, 0.0), share)
        index = other.next_user
    return load
