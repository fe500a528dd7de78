"""Find good plans under given prices of the instances: combine swaps, then run a beam search."""

from operator import itemgetter
from typing import NamedTuple

from rqsafe.orchestrator.admission import delay_limit_ms, margin_ms
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.dag import Edge
from rqsafe.orchestrator.model.delay import arrival, inputs_of, least_delay_ms
from rqsafe.orchestrator.model.orders import reordered
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.policies.partial import (
    TIE_DIGITS,
    PartialPlacement,
    Prices,
    allowed_swaps,
    choices_of,
    remaining_of,
)
from rqsafe.orchestrator.state.snapshot import Snapshot, routing_of


class _Rank(NamedTuple):
    """Of a partial placement in the beam. Lower is better."""

    excess_ms: float  # By how much it will miss the commit check.
    bound_ms: float  # The least price that it can end with.
    sum_ms: float  # This ranks the branches that do not set the bound.


def best_order(
    request: Request, snapshot: Snapshot, prices_ms: Prices, most_swaps: float
) -> tuple[Request, list[Edge]]:
    """Take the swaps in the order of their gain, each if it is disjoint from those taken and still gains."""
    swaps = allowed_swaps(request, snapshot)
    if not swaps:
        return request, []
    choices = choices_of(request, snapshot, prices_ms)

    def with_swaps(swaps: list[Edge]) -> tuple[float, Request]:
        order = reordered(request, swaps)
        return least_delay_ms(order, choices, routing_of(snapshot, order)), order

    alone = {swap: with_swaps([swap]) for swap in swaps}
    best_ms, best, chosen = (
        least_delay_ms(request, choices, routing_of(snapshot, request)),
        request,
        list[Edge](),
    )
    for swap in sorted((swap for swap in swaps if alone[swap][0] < best_ms), key=lambda swap: alone[swap][0]):
        if len(chosen) < most_swaps and not any(set(swap) & set(other) for other in chosen):
            delay_ms, order = with_swaps([*chosen, swap]) if chosen else alone[swap]
            if delay_ms < best_ms - TOLERANCE:
                best_ms, best, chosen = delay_ms, order, [*chosen, swap]
    return best, chosen


def beam(
    request: Request,
    snapshot: Snapshot,
    prices_ms: Prices,
    checked: Snapshot,
    stays_ms: Prices,
    width: int,
    *,
    look_ahead: bool,
) -> list[PartialPlacement]:
    """The cheapest complete placements that were found, or one that is stuck.

    The commit check counts each queue and cold start in full, however soon they would be over. `stays_ms`
    has what it counts for each instance, and `checked` for each link. A step that would fail the check comes
    last, whatever its price.
    """
    priced_rest_ms = remaining_of(request, snapshot, prices_ms) if look_ahead else {}
    checked_rest_ms = remaining_of(request, checked, stays_ms) if look_ahead else {}
    routing = routing_of(checked, request)
    limit_ms = delay_limit_ms(request, margin_ms(request, snapshot))
    kept = [(_Rank(0.0, 0.0, 0.0), PartialPlacement(request, snapshot, (), prices_ms), dict[str, float]())]
    for vnf in request.dag.order:
        steps = []
        for rank, partial, finishes_ms in kept:
            # At a merge this is cautious: it pairs the latest predecessor with the longest segment.
            start_ms = max(map(finishes_ms.__getitem__, request.dag.predecessors[vnf]), default=0.0)
            nodes = (
                {each: placed.node for each, placed in partial.instances.items()}
                if routing.has_limits
                else {}
            )
            for option in partial.options():
                key = option.instance.id
                end_ms = option.finish_ms + priced_rest_ms.get((vnf, key), 0.0)
                path_ms = option.path_ms
                if routing.has_limits:
                    inputs = inputs_of(
                        request, request.dag, vnf, {each: (each, nodes[each], 0.0) for each in nodes}
                    )
                    path_ms = arrival(inputs, vnf, option.instance.node, routing)[1]
                finish_ms = start_ms + path_ms + stays_ms[key]
                excess_ms = max(rank.excess_ms, finish_ms + checked_rest_ms.get((vnf, key), 0.0) - limit_ms)
                bound_ms = max(rank.bound_ms, end_ms)
                new = _Rank(round(excess_ms, TIE_DIGITS), round(bound_ms, TIE_DIGITS), rank.sum_ms + end_ms)
                steps.append((new, partial, option, finishes_ms, finish_ms))
        if not steps:
            return [kept[0][1]]
        steps.sort(key=itemgetter(0))
        kept = [(rank, each.take(option), done | {vnf: ms}) for rank, each, option, done, ms in steps[:width]]
    return [partial for _, partial, _ in kept]
