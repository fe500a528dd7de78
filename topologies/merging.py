"""Reduce the links and arcs that a network is given to one link for each pair of neighbours."""

from collections.abc import Iterable

from .network import Arc, Link, TopologyError

Arcs = dict[tuple[str, str], Arc]  # By source and target.


def merge_links(links: Iterable[Link], arcs: Iterable[Arc]) -> tuple[tuple[Link, ...], Arcs]:
    """The links, and the arcs of those pairs that a link alone cannot describe.

    A link with arcs keeps the order of ends in which it was first given, whichever direction is faster, and
    a one-way link points its way. A network that is saved and read again thus lists its arcs as before.
    """
    own = _fastest_arcs(arcs)
    with_arcs = set(map(frozenset, own))
    merged: dict[frozenset[str], Link] = {}
    for link in links:
        pair = frozenset((link.a, link.b))
        if len(pair) == 2 and (
            pair not in merged or (link.delay_ms < merged[pair].delay_ms and pair not in with_arcs)
        ):
            merged[pair] = link
    needed = {}
    for (a, b), arc in own.items():
        back, pair = own.get((b, a)), frozenset((a, b))
        ends = merged[pair][:2] if back and pair in merged else (a, b)
        merged[pair] = Link(*ends, min(arc.delay_ms, (back or arc).delay_ms))
        if (arc, back) != (Arc(a, b, arc.delay_ms), Arc(b, a, arc.delay_ms)):
            needed[a, b] = arc
    return tuple(merged.values()), needed


def _fastest_arcs(arcs: Iterable[Arc]) -> Arcs:
    """Of parallel arcs with the same delay, the one with the most bandwidth is kept."""
    fastest: Arcs = {}
    for arc in arcs:
        if not arc.bandwidth_mbps > 0 or not arc.queue_limit >= 0:
            raise TopologyError(
                f"the link from {arc.source!r} to {arc.target!r} needs a bandwidth above 0, "
                "and a queue limit of 0 or more"
            )
        if arc.source != arc.target:
            best = fastest.setdefault((arc.source, arc.target), arc)
            if (arc.delay_ms, -arc.bandwidth_mbps) < (best.delay_ms, -best.bandwidth_mbps):
                fastest[arc.source, arc.target] = arc
    return fastest
