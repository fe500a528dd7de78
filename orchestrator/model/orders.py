"""Order actions: the local swaps that a request allows."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

from .dag import Dag, Edge, shared_dag
from .request import Request
from .resources import SwapRules, VnfType


def conflict(one: VnfType, other: VnfType) -> str:
    """Why two types would give another result in the other order; empty if they commute."""
    if one.stateful and other.stateful:
        return "both are stateful"
    for first, second in ((one, other), (other, one)):
        if first.drops and second.stateful:
            return f"{first.name} drops packets that the state of {second.name} would see"
        for thing in first.writes:
            if thing in (*second.reads, *second.writes):
                verb = "reads" if thing in second.reads else "writes"
                return f"{first.name} writes {thing!r}, which {second.name} {verb}"
    return ""


def legal_swaps(request: Request, rules: SwapRules) -> list[Edge]:
    """The edges whose two VNFs may change places.

    Both need exactly one predecessor and one successor, which leaves out sources, forks, merges and
    sinks. The shape of the whole request selects the rule family.
    """
    return list(_legal_swaps(request.dag, tuple(request.vnfs.values()), rules))


@lru_cache(maxsize=512)
def _legal_swaps(dag: Dag, kinds: tuple[str, ...], rules: SwapRules) -> tuple[Edge, ...]:
    types = dict(zip(dag.vnfs, kinds, strict=True))
    pairs = rules.linear if dag.is_linear else rules.branch

    def is_serial(vnf: str) -> bool:
        return len(dag.predecessors[vnf]) == len(dag.successors[vnf]) == 1

    def commute(first: str, second: str) -> bool:
        return (first, second) in pairs or (second, first) in pairs

    return tuple(
        (before, after)
        for before, after in dag.edges
        if is_serial(before) and is_serial(after) and commute(types[before], types[after])
    )


def apply_swaps(dag: Dag, swaps: Sequence[Edge]) -> Dag:
    """Exchange disjoint pairs. Each edge keeps its place in the list, so merges keep their payload."""
    if not swaps:
        return dag
    other = dict(swaps) | {after: before for before, after in swaps}
    return shared_dag(dag.vnfs, tuple([(other.get(a, a), other.get(b, b)) for a, b in dag.edges]))


def reordered(request: Request, swaps: Sequence[Edge]) -> Request:
    """The request as if it had asked for this order, so that a search can place it in that order."""
    return replace(request, edges=apply_swaps(request.dag, swaps).edges)


def legal_order(request: Request, edges: Iterable[Edge], rules: SwapRules) -> Dag | None:
    """The DAG with these edges, if legal and disjoint swaps lead to it from the base order."""
    # This is nearly always so, and spares building two sets.
    if edges is request.edges or edges is request.dag.edges:
        return request.dag
    try:
        proposed = frozenset(map(tuple, edges))
    except TypeError:
        return None
    return _reached(request.dag, proposed, tuple(legal_swaps(request, rules)))


@lru_cache(maxsize=512)
def _reached(base: Dag, proposed: frozenset[object], legal: tuple[Edge, ...]) -> Dag | None:
    swaps = [(before, after) for before, after in legal if (after, before) in proposed]
    if len({vnf for swap in swaps for vnf in swap}) < 2 * len(swaps):
        return None
    dag = apply_swaps(base, swaps)
    return dag if proposed == set(dag.edges) else None
