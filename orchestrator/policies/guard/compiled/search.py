"""Find a cheap plan: by dynamic programming on prices in ms, and then by changing one choice at a time."""

import math
from typing import Any, NamedTuple

from rqsafe.common.jit import inner, record
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.cpu import fits, memory_fits

from .arrays import NONE, QueueNetwork
from .forecast import harm, meet, own_risk
from .loads import enter, leave
from .queueing import TINY

inner(fits)
inner(memory_fits)

# A VNF's candidates are those from `first` to `end`. `memory` is what its type holds.
STAGE = record("first end chosen best", "memory finish_ms")
# An instance for one VNF. `cost` has its prices and its harm, and is infinite without room for it. `tail_ms`
# is its part in a slow packet's delay, and `rest_ms` the least that can follow it.
CANDIDATE = record("instance node site", "stay_ms price cost tail_ms price_ms rest_ms")
# The VNFs at a segment's ends, with NONE for the sender or the receiver. Those into a VNF stand together,
# and before those out of it.
SEGMENT = record("source target")
ORDER = record("first_step steps first_segment end_segment")

# Before there is a plan, a packet is taken to use this share of its budget, but no more than so many times
# its bare service.
_PACE, _SLOWEST_PACE = 0.6, 5.0
TAIL_SIGMAS = 2.0  # A slow packet is this many standard deviations above the mean.
_LEAST_SIGMA_SHARE = 0.01  # Of the budget, so that a price stays finite.
# In each start of the search, a cost of 1 is worth so many standard deviations of the delay.
EXCHANGES = (0.7, 8.0)
_UNSAFE, _REFUSED = 1e3, 1e9  # The cost of going past the limit of risk, and of failing the commit check.
_SWEEPS = 3
_MOST_STEPS = 2_000_000  # That all changes of choices may forecast. Only a huge DAG comes near this.


class SearchInput(NamedTuple):
    stages: Any
    orders: Any
    segments: Any
    pool: Any  # The instance of each candidate.
    candidates: Any
    instances: Any
    locations: Any
    withheld: Any
    nodes: Any
    free_memory: Any  # By node, and empty where none has a limit.
    site_delays_ms: Any
    from_ingress: Any  # The delay to each node; empty without an ingress.
    from_egress: Any


@inner
def probe(net: QueueNetwork, travel_ms: float) -> tuple[float, float, float]:
    """The mean, variance and harm if the newcomer had only the last step. A loss counts as the budget."""
    flow, step = net.flows[-1], net.steps[-1]
    flow.first, flow.steps = len(net.steps) - 1, 1
    enter(net)
    delay = meet(net, len(net.flows) - 1, step, 1, net.terms[0].span_ms / 2, travel_ms)
    queue = net.queues[step.queue]
    if queue.harm == NONE or queue.is_link:  # At a link, it depends on the size.
        queue.harm = harm(net) if step.next_user != NONE else 0.0
    leave(net)
    return delay.mean + delay.loss * flow.budget_ms, delay.variance, queue.harm


@inner
def price(net: QueueNetwork, given: SearchInput) -> float:
    """Fill the candidates in. It returns a guess at the standard deviation of the delay."""
    terms, tuning, flow, count = net.terms[0], net.tuning[0], net.flows[-1], len(given.stages)
    service_ms = mean_cpu = variance = 0.0
    for stage in given.stages:
        stage.chosen = NONE
        service_ms += given.instances[given.pool[stage.first]].service_ms
        mean_cpu += given.instances[given.pool[stage.first]].start_cpu / count
    for vnf, stage in enumerate(given.stages):
        travel_ms = min(_PACE * flow.budget_ms, _SLOWEST_PACE * service_ms) * vnf / count
        least, any_runs = math.inf, False
        for index in range(stage.first, stage.end):
            each, number = given.candidates[index], given.pool[index]
            instance, place = given.instances[number], given.locations[number]
            each.instance, each.node, each.site, each.cost = number, place.node, place.site, math.inf
            if given.withheld[number] or not _has_room(given, vnf, index):
                continue
            net.steps[-1].queue = at = terms.first_instance + number
            reach_ms = travel_ms + _between_ms(given, NONE, index)
            each.tail_ms, each.rest_ms, added = probe(net, reach_ms if reach_ms < math.inf else 0.0)
            each.stay_ms = instance.waiting_ms + instance.activation_ms + instance.service_ms
            queue, node = net.queues[at], given.nodes[place.node]
            cpu = instance.reuse_cpu if instance.running else instance.start_cpu
            held = 0.0 if queue.is_kept else max(0.0, 1 - queue.used_ms / (terms.span_ms + TINY))
            each.price = tuning.holding * held * instance.start_cpu / (
                mean_cpu + TINY
            ) + tuning.scarcity * cpu / max(cpu, node.cpu_capacity - node.cpu_reserved, TOLERANCE)
            each.cost = each.price + added / terms.limit
            least, any_runs = min(least, each.rest_ms), any_runs or instance.running
        variance += least if least < math.inf else 0.0
        for index in range(stage.first, stage.end if any_runs and not terms.starts else 0):
            if not given.instances[given.pool[index]].running:
                given.candidates[index].cost = math.inf
    # Variances add up along a path, but their root does not. So the root is taken as linear around the guess.
    sigma_ms = math.sqrt(variance) + _LEAST_SIGMA_SHARE * min(flow.budget_ms, 100 * service_ms)
    for each in given.candidates:
        each.tail_ms += TAIL_SIGMAS / (2 * sigma_ms) * each.rest_ms
    return sigma_ms


@inner
def search(net: QueueNetwork, given: SearchInput, sigma_ms: float) -> int:
    """The best order that was found, with each stage's `best` and the order's steps, or NONE."""
    lowest, best_order = math.inf, NONE
    for start in range(len(EXCHANGES) + 1 if net.terms[0].searches else 1):
        if start < len(EXCHANGES):
            for each in given.candidates:
                each.price_ms = each.tail_ms + EXCHANGES[start] * sigma_ms * each.cost
        elif lowest >= _REFUSED:  # The commit check counts each queue and cold start in full.
            for each in given.candidates:
                each.price_ms = each.stay_ms if each.cost < math.inf else math.inf
        else:
            break
        for order in range(len(given.orders)):
            is_whole = _cheapest(given, order, net.terms[0].searches)
            cost = _cost(net, given, order, lowest) if is_whole else math.inf
            if cost < lowest:
                lowest, best_order = cost, order
                for stage in given.stages:
                    stage.best = stage.chosen
    if best_order == NONE:
        return NONE
    for stage in given.stages:
        stage.chosen = stage.best
    trials = _MOST_STEPS // given.orders[0].steps
    for _ in range(_SWEEPS * net.terms[0].searches):
        before = lowest
        for vnf, stage in enumerate(given.stages):
            for index in range(stage.first, stage.end):
                if (
                    trials > 0
                    and index != stage.best
                    and given.candidates[index].cost < lowest
                    and _has_room(given, vnf, index)
                ):
                    stage.chosen, trials = index, trials - 1
                    cost = _cost(net, given, best_order, lowest)
                    if cost < lowest - TOLERANCE:
                        lowest, stage.best = cost, index
            stage.chosen = stage.best
        for order in range(len(given.orders)):
            cost = _cost(net, given, order, lowest) if order != best_order else math.inf
            if cost < lowest - TOLERANCE:
                lowest, best_order = cost, order
        if lowest == before:
            break
    _lay(net, given, best_order)
    return best_order


@inner
def _cheapest(given: SearchInput, order: int, looks_ahead: int) -> bool:
    """Choose each VNF's candidate by `price_ms`, with the least that can follow. False if one finds none."""
    first, end = given.orders[order].first_segment, given.orders[order].end_segment
    for each in given.candidates:
        each.rest_ms = 0.0
    for stage in given.stages:
        stage.chosen = NONE
    for position in range(end - 1, first - 1 if looks_ahead else end, -1):
        source, target = given.segments[position].source, given.segments[position].target
        for index in range(given.stages[source].first, given.stages[source].end if source != NONE else 0):
            least_ms = _between_ms(given, index, NONE) if target == NONE else math.inf
            for other in range(given.stages[target].first, given.stages[target].end if target != NONE else 0):
                after = given.candidates[other]
                least_ms = min(least_ms, _between_ms(given, index, other) + after.price_ms + after.rest_ms)
            given.candidates[index].rest_ms = max(given.candidates[index].rest_ms, least_ms)
    while given.segments[first].target != NONE:
        vnf = given.segments[first].target
        stage, lowest_ms, last = given.stages[vnf], math.inf, first
        while given.segments[last].target == vnf:
            last += 1
        for index in range(stage.first, stage.end):
            each, finish_ms = given.candidates[index], 0.0
            for position in range(first, last):
                finish_ms = max(
                    finish_ms, _arrival_ms(given, given.segments[position].source, index) + each.price_ms
                )
            if finish_ms + each.rest_ms < lowest_ms and _has_room(given, vnf, index):
                lowest_ms, stage.chosen, stage.finish_ms = finish_ms + each.rest_ms, index, finish_ms
        if stage.chosen == NONE:
            return False
        first = last
    return True


@inner
def _cost(net: QueueNetwork, given: SearchInput, order: int, bound: float) -> float:
    """Of the chosen candidates, in requests. It may give up with infinity once that is past the bound."""
    cost = harms = 0.0
    for stage in given.stages:
        each = given.candidates[stage.chosen]
        cost, harms = cost + each.cost, harms + each.cost - each.price
    if cost >= bound:
        return math.inf
    delay_ms = checked_ms(given, order)
    if delay_ms > net.terms[0].check_ms:
        return _REFUSED + delay_ms
    _lay(net, given, order)
    enter(net)
    exposure = own_risk(net) / net.terms[0].own_limit + harms
    leave(net)
    return float(min(_REFUSED / 2, cost + own_cost(net) + _UNSAFE * max(0.0, exposure - 1)))


@inner
def own_cost(net: QueueNetwork) -> float:
    """Of the newcomer's risk and delay."""
    flow = net.flows[-1]
    p95_ms = flow.network_ms + flow.links_ms + flow.stretch * flow.instances_ms
    return float(flow.risk / net.terms[0].own_limit + net.tuning[0].delay * p95_ms / flow.budget_ms)


@inner
def checked_ms(given: SearchInput, order: int) -> float:
    """The delay that the commit check will predict."""
    delay_ms = 0.0
    for stage in given.stages:
        stage.finish_ms = 0.0
    for position in range(given.orders[order].first_segment, given.orders[order].end_segment):
        source, target = given.segments[position].source, given.segments[position].target
        if target == NONE:
            delay_ms = max(delay_ms, _arrival_ms(given, source, NONE))
        else:
            stage = given.stages[target]
            finish_ms = _arrival_ms(given, source, stage.chosen) + given.candidates[stage.chosen].stay_ms
            stage.finish_ms = max(stage.finish_ms, finish_ms)
    return delay_ms


@inner
def _lay(net: QueueNetwork, given: SearchInput, order: int) -> None:
    """Give the newcomer the steps of this order, with the chosen candidates."""
    flow, before = net.flows[-1], NONE
    flow.first = net.terms[0].first_own_step + given.orders[order].first_step
    flow.steps = given.orders[order].steps
    for index in range(flow.first, flow.first + flow.steps):
        step = net.steps[index]
        chosen = NONE if step.vnf == NONE else given.stages[step.vnf].chosen
        step.queue = NONE if chosen == NONE else net.terms[0].first_instance + given.pool[chosen]
        step.network_ms, before = _between_ms(given, before, chosen), chosen


@inner
def _arrival_ms(given: SearchInput, source: int, candidate: int) -> float:
    if source == NONE:
        return _between_ms(given, NONE, candidate)
    return float(given.stages[source].finish_ms + _between_ms(given, given.stages[source].chosen, candidate))


@inner
def _between_ms(given: SearchInput, source: int, target: int) -> float:
    """From one candidate to another, with NONE for the sender or the receiver."""
    if source != NONE and target != NONE:
        return float(given.site_delays_ms[given.candidates[source].site, given.candidates[target].site])
    delays_ms = given.from_ingress if source == NONE else given.from_egress
    return float(delays_ms[given.candidates[max(source, target)].node]) if len(delays_ms) else 0.0


@inner
def _has_room(given: SearchInput, vnf: int, index: int) -> bool:
    """For a candidate, beside the others that are chosen."""
    node, cpu, memory = given.candidates[index].node, 0.0, 0.0
    for one, stage in enumerate(given.stages):
        chosen = index if one == vnf else stage.chosen
        if chosen == NONE or given.candidates[chosen].node != node:
            continue
        instance = given.instances[given.pool[chosen]]
        runs = instance.running
        for other in range(0 if runs else one):
            earlier = index if other == vnf else given.stages[other].chosen
            runs = runs or (earlier != NONE and given.pool[earlier] == given.pool[chosen])
        cpu += instance.reuse_cpu if runs else instance.start_cpu
        memory += 0.0 if runs else stage.memory
    has_memory = len(given.free_memory) == 0 or memory_fits(given.free_memory[node], memory)
    return has_memory and fits(given.nodes[node], cpu, 0.0, 0.0)
