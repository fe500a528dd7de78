"""The delay that a flow's packets will meet, the risk that it is not delivered, and its harm to others."""

import math
from typing import Any, NamedTuple

from rqsafe.common.jit import inner

from .arrays import ADDED, NONE, PHASES, QueueNetwork
from .loads import enter, gap_at, lay_loads, leave, load_at, sending_ms, share_in, through_spacer
from .queueing import (
    TINY,
    Delay,
    Load,
    ahead_in_batch,
    at_instance,
    fixed,
    jobs,
    less,
    limited,
    own_burst,
    plus,
    scaled,
    then,
    wait,
)
from .risk import broken_chance, quantile_95, tail

# Fitted, as the constants of the queues are. A packet's own burst is counted apart, so only this share of its
# flow's bunching meets it at a queue.
_OWN_BUNCHING = 0.45
_BULK = 0.8  # A sum of waits has a longer tail than a gamma fit, and this share of its variance makes up.
_NEARLY_FULL = 0.9  # Above this utilisation, the flow's end is forecast too.
_SHORTEST_HORIZON_MS = 20.0  # Even a single packet disturbs the others for this long.
_RELIEF_MS = 1000.0  # It takes this long for moves and ending flows to relieve a queue. An overload stays.
_LEAST_IDLE = 0.05  # A backlog is taken to drain with at least this share of a queue's capacity.
_NEGLIGIBLE_PACKETS = 0.002  # Fewer additional late packets than this, on average, are no harm.


class Forecast(NamedTuple):
    late: float  # The chance for one packet, as if its paths were independent.
    cluster: float  # So many packets are late together, on average.
    # The parts of the slowest path's 95th percentile. That of the instances is yet to be stretched.
    network_ms: float
    instances_ms: float
    links_ms: float


@inner
def _horizon_ms(net: QueueNetwork) -> float:
    return float(max(net.terms[0].span_ms, _SHORTEST_HORIZON_MS))


@inner
def meet(net: QueueNetwork, number: int, step: Any, phase: int, sent_ms: float, travel_ms: float) -> Delay:
    """The time at a step, for a flow's packet that leaves `sent_ms` from now. A link's is without sending.

    The newcomer meets the present queue. For an admitted flow that will pass, and `room_ms` counts it.
    """
    flow, queue, is_new = net.flows[number], net.queues[step.queue], number == len(net.flows) - 1
    if is_new:
        ahead_ms = sent_ms + travel_ms
        own_share = added_share = sent_ms / (ahead_ms + TINY)
    else:
        ahead_ms = _horizon_ms(net)
        own_share, added_share = share_in(net, flow, queue, phase), net.terms[0].span_ms / ahead_ms
    load = plus(load_at(net, step.queue, phase), load_at(net, step.queue, ADDED), added_share)
    gap_ms, is_now = gap_at(queue, step), is_new and net.terms[0].drains != 0
    pace = own_share * flow.rate * flow.is_paced
    paced = pace * (gap_ms + step.repeats_ms) * (gap_ms + step.repeats_ms)
    undrained = fixed((queue.waiting_ms + queue.activation_ms) * (is_new and not is_now))
    own = own_share * (_OWN_BUNCHING - 1)
    if flow.ahead_in_burst > 0:
        load = plus(load, _bunching(flow, queue, gap_ms, step.repeats_ms), own)
    if not queue.is_link:
        return then(at_instance(queue, load, ahead_ms, paced, is_now), undrained)
    delay = wait(load, fixed(queue.waiting_ms * is_now), ahead_ms, paced, 1.0)
    if step.spacer != NONE:
        # Packets that come through the same earlier link have waited for each other there. So the wait that
        # they alone would cause is taken off, which is exact for equal links in a row.
        through, is_first = through_spacer(net, step, phase, added_share), step.repeats_ms == 0
        through = plus(through, _bunching(flow, net.queues[step.spacer], step.spaced_ms, 0.0), own * is_first)
        delay = less(delay, wait(through, fixed(0.0), ahead_ms, pace * step.spaced_ms**2 * is_first, 1.0))
    burst = less(own_burst(flow, step.sending_ms), own_burst(flow, step.spaced_ms))
    left_ms = queue.waiting_ms * is_now - max(0.0, 1 - load.work) * ahead_ms
    return then(limited(queue, step, load, delay, burst, left_ms), undrained)


@inner
def _bunching(flow: Any, queue: Any, gap_ms: float, repeats_ms: float) -> Load:
    """What a flow's bursts add to its load."""
    bursty = jobs(queue, flow.rate, gap_ms, ahead_in_batch(flow, queue, gap_ms), repeats_ms)
    return plus(bursty, jobs(queue, flow.rate, gap_ms, 0.0, repeats_ms), -1.0)


@inner
def follow(net: QueueNetwork, number: int, phase: int, sent_ms: float) -> Forecast:
    """One packet of a flow, along each of its paths."""
    flow, in_time, memory_ms = net.flows[number], 1.0, 0.0
    slowest_ms, parts = -1.0, (0.0, 0.0, 0.0)
    at_instances = at_links = fixed(0.0)
    network_ms = gap_ms = link_gap_ms = copies_ms = 0.0
    for index in range(flow.first, flow.first + flow.steps):
        step = net.steps[index]
        network_ms += step.network_ms
        if step.queue != NONE:
            queue = net.queues[step.queue]
            delay = meet(net, number, step, phase, sent_ms, network_ms + at_instances.mean + at_links.mean)
            if queue.is_link:
                at_links, link_gap_ms = then(at_links, delay), max(link_gap_ms, step.sending_ms)
                copies_ms = max(copies_ms, step.copies_ms)
            else:
                at_instances, gap_ms = then(at_instances, delay), max(gap_ms, queue.gap_ms)
            continue
        # The slowest queue spreads a burst out, so a packet waits for its burst, and its copies, only once.
        burst = own_burst(flow, gap_ms)
        at_instances = then(at_instances, burst)
        at_links = then(then(at_links, fixed(copies_ms)), less(own_burst(flow, link_gap_ms), burst))
        mean, variance, third, memory, loss = then(scaled(at_instances, flow.stretch), at_links)
        in_time *= (1 - tail(flow.budget_ms - network_ms, mean, _BULK * variance, third)) * max(0.0, 1 - loss)
        memory_ms = max(memory_ms, memory / (_BULK * variance + TINY))
        whole_ms = quantile_95(mean, variance, third)
        if network_ms + whole_ms > slowest_ms:
            instances_ms = quantile_95(at_instances.mean, at_instances.variance, at_instances.third)
            slowest_ms = network_ms + whole_ms
            parts = network_ms, instances_ms, max(0.0, whole_ms - flow.stretch * instances_ms)
        at_instances = at_links = fixed(0.0)
        network_ms = gap_ms = link_gap_ms = copies_ms = 0.0
    return Forecast(
        1 - in_time, 1 + flow.ahead_in_burst + memory_ms * flow.rate, parts[0], parts[1], parts[2]
    )


@inner
def survey(net: QueueNetwork) -> float:
    """Forecast each admitted flow as things stand, and add up the risks of the promises not yet broken."""
    lay_loads(net)
    total = 0.0
    for number in range(len(net.flows) - 1):
        flow = net.flows[number]
        # No promise is left to keep once it is broken, or can no longer break.
        is_open = 0 <= flow.allowed < flow.packets
        flow.is_promised = is_open and flow.packets > 1
        if flow.is_promised:
            forecast = follow(net, number, 0, 0.0)
            flow.late, cluster, flow.network_ms, flow.instances_ms, flow.links_ms = forecast
            flow.room_ms, standing_ms = _room_ms(net, flow)
            flow.risk = broken_chance(flow.late, flow.packets, flow.allowed, cluster)
            flow.blame = _blame(flow, standing_ms)
        total += flow.risk * is_open
    return total


@inner
def _room_ms(net: QueueNetwork, flow: Any) -> tuple[float, float]:
    """What the budget leaves after the queues of this moment, and the most that stands at a path's links."""
    longest_ms = path_ms = most_ms = links_ms = 0.0
    for index in range(flow.first, flow.first + flow.steps):
        step = net.steps[index]
        path_ms += step.network_ms
        if step.queue == NONE:
            longest_ms, most_ms, path_ms, links_ms = (
                max(longest_ms, path_ms),
                max(most_ms, links_ms),
                0.0,
                0.0,
            )
        else:
            queue = net.queues[step.queue]
            path_ms += queue.standing_ms + queue.service_ms * (1 - queue.is_link)
            links_ms += queue.standing_ms * queue.is_link
    return flow.budget_ms - longest_ms, most_ms


@inner
def _blame(flow: Any, standing_ms: float) -> float:
    """The instances' share in an error of the forecast. A packet that waits at links says little of them."""
    square, links_ms = flow.instances_ms * flow.instances_ms, flow.links_ms + standing_ms
    return float((square + TINY) / (square + links_ms * links_ms + TINY))


@inner
def own_risk(net: QueueNetwork) -> float:
    """Of the newcomer, which has entered. Its 95th percentile is that of its middle phase."""
    number, span_ms = len(net.flows) - 1, net.terms[0].span_ms
    flow, late, cluster = net.flows[number], 0.0, 1.0
    for phase in range(ADDED if span_ms > 0 else 1):
        start, end, moment = PHASES[phase]
        forecast = follow(net, number, phase, moment * span_ms)
        late += forecast.late * (end - start if span_ms > 0 else 1.0)
        if phase <= 1:
            _, cluster, flow.network_ms, flow.instances_ms, flow.links_ms = forecast
    flow.blame, dropped, busiest = _blame(flow, 0.0), 0.0, 0.0
    for index in range(flow.first, flow.first + flow.steps):
        at = net.steps[index].queue
        if at != NONE:
            # Packets that overflow a queue during a cold start use up the allowance of late ones.
            dropped = max(
                dropped, min(flow.packets, flow.rate * net.queues[at].activation_ms) - net.queues[at].limit
            )
            busiest = max(busiest, net.loads[at, 1].work + net.loads[at, ADDED].work)
    risk = broken_chance(late, flow.packets, flow.allowed - math.floor(dropped), cluster)
    if span_ms > 0 and busiest > _NEARLY_FULL:  # A growing queue makes every packet from some point on late.
        risk = max(risk, follow(net, number, 1, span_ms - math.ceil(flow.allowed) / flow.rate).late)
    flow.risk = risk
    return risk


@inner
def harm(net: QueueNetwork) -> float:
    """The risk that the newcomer, which has entered, adds to the others. Each gets its part as its `harm`."""
    new, total = net.flows[-1], 0.0
    for flow in net.flows:
        flow.harm = flow.work_ms = 0.0
        flow.idle = 1.0
    for index in range(new.first, new.first + new.steps * net.terms[0].protects):
        step = net.steps[index]
        if step.queue == NONE or step.is_repeat:
            continue
        queue = net.queues[step.queue]
        work_ms, user = (new.packets if new.is_short else 1.0) * gap_at(queue, step), queue.user
        while user != NONE:
            flow = net.flows[net.steps[user].flow]
            # The slowest link spreads the work out for the others.
            flow.work_ms = max(flow.work_ms, work_ms) if queue.is_link else flow.work_ms + work_ms
            flow.idle = min(flow.idle, max(_LEAST_IDLE, 1 - net.loads[step.queue, 0].work))
            number = net.steps[user].flow
            while user != NONE and net.steps[user].flow == number:  # A flow's steps stand together.
                user = net.steps[user].next_user
    for number in range(len(net.flows) - 1):
        flow = net.flows[number]
        if not (flow.is_promised and flow.work_ms > 0):
            continue
        shared = follow(net, number, 0, 0.0)
        added = min(1.0, _horizon_ms(net) / sending_ms(flow)) * max(0.0, shared.late - flow.late)
        added *= 1 - net.tuning[0].relief * min(1.0, net.terms[0].span_ms / _RELIEF_MS) * (1 - shared.late)
        if added * flow.packets > _NEGLIGIBLE_PACKETS or flow.work_ms > flow.room_ms:
            # Every packet is late that is sent while the backlog is above the room for it.
            per_ms = flow.rate / flow.idle
            allowed = flow.allowed - _at_most(per_ms * (flow.work_ms - flow.room_ms))
            after = broken_chance(flow.late + added, flow.packets, allowed, shared.cluster)
            # Short flows come in crowds, so each is charged for the whole backlog that it adds to.
            allowed = flow.allowed - (0.0 if new.is_short else _at_most(-per_ms * flow.room_ms))
            flow.harm = max(0.0, after - broken_chance(flow.late, flow.packets, allowed, shared.cluster))
            total += flow.harm
    return total


@inner
def _at_most(expected: float) -> float:
    """A Poisson count that is seldom exceeded: its mean and two standard deviations."""
    return expected + 2 * math.sqrt(expected) if expected > 0 else 0.0


@inner
def judge(net: QueueNetwork) -> None:
    """Write the newcomer's risk, and as its own `harm` the sum of that to the others."""
    enter(net)
    own_risk(net)
    total = harm(net)
    net.flows[-1].harm = total
    leave(net)
