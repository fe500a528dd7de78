"""Find good plans under given costs of the instances: combine swaps, then search a beam."""

import math
from collections.abc import Mapping
from dataclasses import replace
from operator import itemgetter
from types import MappingProxyType
from typing import NamedTuple

from ..check import margin_ms
from ..constants import TOLERANCE
from ..orders import apply_swaps, legal_swaps
from ..request import Edge, Request
from ..snapshot import Snapshot
from ..walk import Walk, least_remaining_ms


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
    """Add the disjoint swap that gains most, for as long as one gains."""
    best, chosen = request, list[Edge]()
    swaps = legal_swaps(request, snapshot.swap_rules) if snapshot.settings.order_aware else []
    best_ms = _least_ms(request, snapshot) if swaps else 0.0
    while swaps and len(chosen) < most_swaps:
        orders = [replace(request, edges=apply_swaps(request.dag, [*chosen, swap]).edges) for swap in swaps]
        delays_ms = [_least_ms(order, snapshot) for order in orders]
        index = delays_ms.index(min(delays_ms))
        if not delays_ms[index] < best_ms - TOLERANCE:
            break
        chosen.append(swaps[index])
        gaining = [swap for swap, ms in zip(swaps, delays_ms, strict=True) if ms < best_ms - TOLERANCE]
        swaps = [swap for swap in gaining if not set(swap) & set(chosen[-1])]
        best, best_ms = orders[index], delays_ms[index]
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
