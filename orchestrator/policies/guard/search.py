"""Find good plans under given costs of the instances: combine swaps, then search a beam."""

import math
from collections.abc import Mapping
from dataclasses import replace
from operator import itemgetter
from types import MappingProxyType
from typing import NamedTuple

from rqsafe.orchestrator.admission import margin_ms
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.dag import Edge
from rqsafe.orchestrator.model.orders import apply_swaps, legal_swaps
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.policies.partial import Walk, least_remaining_ms
from rqsafe.orchestrator.state.snapshot import Snapshot


class _Rank(NamedTuple):
    excess_ms: float
    bound_ms: float
    sum_ms: float  # It ranks the branches that do not set the bound.


def with_costs(snapshot: Snapshot, costs_ms: Mapping[str, float]) -> Snapshot:
    """A snapshot of just these instances, each taking as long as it costs."""
    states = {
        key: snapshot.instances[key]._replace(waiting_ms=cost_ms, activation_ms=0.0, service_ms=0.0)
        for key, cost_ms in costs_ms.items()
    }
    return replace(snapshot, instances=MappingProxyType(states))


def best_order(request: Request, snapshot: Snapshot, most_swaps: float) -> tuple[Request, list[Edge]]:
    """Take the swaps in the order of their gain, each if it is disjoint from those taken and still gains."""

    def with_swaps(swaps: list[Edge]) -> tuple[float, Request]:
        order = replace(request, edges=apply_swaps(request.dag, swaps).edges)
        return _least_ms(order, snapshot), order

    swaps = legal_swaps(request, snapshot.swap_rules) if snapshot.settings.order_aware else []
    alone = {swap: with_swaps([swap]) for swap in swaps}
    best_ms, best, chosen = _least_ms(request, snapshot) if swaps else 0.0, request, list[Edge]()
    for swap in sorted((swap for swap in swaps if alone[swap][0] < best_ms), key=lambda swap: alone[swap][0]):
        if len(chosen) < most_swaps and not any(set(swap) & set(other) for other in chosen):
            delay_ms, order = with_swaps([*chosen, swap]) if chosen else alone[swap]
            if delay_ms < best_ms - TOLERANCE:
                best_ms, best, chosen = delay_ms, order, [*chosen, swap]
    return best, chosen


def beam(
    request: Request, priced: Snapshot, checked: Snapshot, width: int, *, look_ahead: bool
) -> list[Walk]:
    """The cheapest complete walks that were found, or one that is stuck.

    The commit check counts each queue and cold start in full, however soon they would be over. So a step
    after which the delay in `checked` must exceed the budget comes last, whatever it costs in `priced`.
    """
    remaining_ms = least_remaining_ms(request, priced) if look_ahead else {}
    unchecked_ms = least_remaining_ms(request, checked) if look_ahead else {}
    limit_ms = request.budget_ms - margin_ms(request, checked) + TOLERANCE
    kept = [(_Rank(0.0, 0.0, 0.0), Walk(request, priced), dict[str, float]())]
    for vnf in request.dag.order:
        steps = []
        for rank, walk, finishes_ms in kept:
            start_ms = max(map(finishes_ms.__getitem__, request.dag.predecessors[vnf]), default=0.0)
            for option in walk.options():
                key = option.host.id
                end_ms = option.finish_ms + remaining_ms.get((vnf, key), 0.0)
                finish_ms = start_ms + option.path_ms + checked.instances[key].waiting_ms
                excess_ms = max(rank.excess_ms, finish_ms + unchecked_ms.get((vnf, key), 0.0) - limit_ms)
                new = _Rank(round(excess_ms, 9), round(max(rank.bound_ms, end_ms), 9), rank.sum_ms + end_ms)
                steps.append((new, walk, option, finishes_ms, finish_ms))
        if not steps:
            return [kept[0][1]]
        steps.sort(key=itemgetter(0))
        kept = [(rank, walk.take(option), done | {vnf: ms}) for rank, walk, option, done, ms in steps[:width]]
    return [walk for _, walk, _ in kept]


def _least_ms(request: Request, snapshot: Snapshot) -> float:
    remaining_ms = least_remaining_ms(request, snapshot)
    return max(
        min(
            (
                snapshot.topology.delay_ms(request.ingress or host.node, host.node)
                + host.waiting_ms
                + remaining_ms[vnf, host.id]
                for host in snapshot.candidates(request.vnfs[vnf])
            ),
            default=math.inf,
        )
        for vnf in request.dag.sources
    )
