"""The calls from Python into the guard's compiled code."""

from typing import Any

from rqsafe.common.jit import by_reference, direct, inner

from .arrays import NONE, QueueNetwork
from .background import count_background
from .forecast import judge, survey
from .search import TAIL_SIGMAS, SearchInput, checked_ms, own_cost, price, probe, search


@direct
def look(network: QueueNetwork, instances: Any, counters: Any) -> float:
    """Take the instances' state in, and give the sum of the admitted flows' risks."""
    net = by_reference(network)
    queues = net.queues[net.terms[0].first_instance :]
    for number, queue in enumerate(queues):
        instance = instances[number]
        queue.service_ms, queue.gap_ms = instance.service_ms, instance.service_ms / queue.workers
        queue.waiting_ms, queue.activation_ms = instance.waiting_ms, instance.activation_ms
    count_background(net.terms[0].now_ms, instances, counters, queues)
    return survey(net)


@direct
def plan(network: QueueNetwork, choices: SearchInput) -> tuple[int, float, float, bool]:
    """Search, and judge the plan. Gives the order, the guess of `price`, the cost, and if it passes."""
    net, given = by_reference(network), by_reference(choices)
    sigma_ms = price(net, given)
    order = search(net, given, sigma_ms)
    if order == NONE:
        return order, sigma_ms, 0.0, False
    cost = _judged_cost(net)
    for stage in given.stages:
        cost += given.candidates[stage.best].price
    return order, sigma_ms, cost, checked_ms(given, order) <= net.terms[0].check_ms


@direct
def judge_steps(network: QueueNetwork) -> float:
    """Judge the plan with all the steps after the admitted flows'. Its cost lacks the instances' prices."""
    net = by_reference(network)
    flow, cost = net.flows[-1], 0.0
    flow.first = net.terms[0].first_own_step
    flow.steps = len(net.steps) - flow.first
    for step in net.steps[flow.first :]:
        if step.sending_ms > 0 and not step.is_repeat:
            cost += _link_price(net, step)
    return cost + _judged_cost(net)


@inner
def _judged_cost(net: QueueNetwork) -> float:
    judge(net)
    return float(own_cost(net) + net.flows[-1].harm / net.terms[0].limit)


@inner
def _link_price(net: QueueNetwork, step: Any) -> float:
    return float(net.tuning[0].bandwidth * net.flows[-1].rate * step.sending_ms / net.queues[step.queue].idle)


@direct
def price_links(
    network: QueueNetwork, sending_ms: Any, sigma_ms: float, exchange_ms: float, prices_ms: Any
) -> None:
    """As an instance's price in ms. A cost of 1 is worth `exchange_ms`."""
    net = by_reference(network)
    step = net.steps[-1]
    for number in range(net.terms[0].first_instance):
        if sending_ms[number] > 0:
            step.queue, step.sending_ms = number, sending_ms[number]
            mean_ms, variance, harm = probe(net, sigma_ms)
            tail_ms = TAIL_SIGMAS * ((sigma_ms * sigma_ms + variance) ** 0.5 - sigma_ms)
            cost = harm / net.terms[0].limit + _link_price(net, step)
            prices_ms[number] = mean_ms + tail_ms + exchange_ms * cost
    step.sending_ms = 0.0
