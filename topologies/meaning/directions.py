"""The figures of each direction of a link, from all the records that list it."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal

from rqsafe.common.text import examples
from rqsafe.topologies.network import LINK_QUEUE_LIMIT, Arc, Link, unlike_directions

from .attributes import LARGEST_VALUE, ONE_WAY, QUEUE_LIMIT, Attributes
from .listing import Listing

Bandwidths = tuple[float, float]  # Of one record: from its source to its target, and back.
UNLIMITED = (math.inf, math.inf)


def link_arcs(
    listing: Listing,
    records: Sequence[Attributes],
    links: Sequence[Link],
    bandwidths: Sequence[Bandwidths] | None,
    notes: list[str],
) -> list[Arc]:
    """The arcs that the network needs beside `links`, which has one link for each record."""
    uses = Counter(frozenset(link[:2]) for link in links)
    if bandwidths is None and not _may_differ(listing, records, links):
        pairs = len(uses)
        _note(notes, len(links) - pairs, "parallel links are merged into the fastest of their pair")
        _note(notes, pairs * bool(listing.directed), "links are used both ways, though the file is directed")
        return []

    listed: defaultdict[tuple[str, str], list[Arc]] = defaultdict(list)
    implied: defaultdict[tuple[str, str], list[Arc]] = defaultdict(list)  # They count if none is listed.
    one_sided = 0
    for record, (a, b, delay_ms), (there, back) in zip(
        records, links, bandwidths or [UNLIMITED] * len(links), strict=True
    ):
        if bandwidths is None and uses[frozenset((a, b))] == 1:  # A plain link, which needs no arcs.
            one_sided += listing.is_directed(record.directed)
            continue
        limit = record.count(QUEUE_LIMIT) if listing.has_arcs else None
        limit = LINK_QUEUE_LIMIT if limit is None else limit
        listed[a, b].append(Arc(a, b, delay_ms, there, limit))
        if not (listing.has_arcs and (record.text(ONE_WAY) or "").lower() in ("true", "1")):
            side = implied if listing.is_directed(record.directed) else listed
            side[b, a].append(Arc(b, a, delay_ms, back, limit))
    parallel = implied | listed
    arcs = {ends: _merged(each) for ends, each in parallel.items()}

    _note_parallel([each for each in parallel.values() if len(each) > 1], notes)
    if listing.directed:
        one_sided += len(implied.keys() - listed.keys())
        _note(notes, one_sided, "links are listed one way only, and serve both")
    unlike = [(arcs[a, b], arcs.get((b, a))) for a, b in unlike_directions(arcs)]
    taken = ", since a link that is listed both ways is taken as directed" if listing.directed is None else ""
    for figure, name in (("delay_ms", "delay"), ("bandwidth_mbps", "bandwidth")):
        count = sum(
            back is not None and getattr(arc, figure) != getattr(back, figure) for arc, back in unlike
        )
        _note(notes, count, f"links have another {name} in each direction, and each keeps its own{taken}")
    notes += one_way_notes([arc for arc, back in unlike if back is None])
    return list(arcs.values())


def one_way_notes(lone: Sequence[Arc]) -> list[str]:
    names = [f"{arc.source} to {arc.target}" for arc in lone]
    return [f"{len(names):,} one-way links have no link back ({examples(names)})"] if names else []


def _may_differ(listing: Listing, records: Sequence[Attributes], links: Sequence[Link]) -> bool:
    """Whether the two directions of any link have different delays. Most files are spared the arcs."""
    if listing.directed is False and not any(each.directed for each in records):
        return False
    fastest: dict[tuple[str, str], float] = {}
    for record, (a, b, delay_ms) in zip(records, links, strict=True):
        for ends in ((a, b),) if listing.is_directed(record.directed) else ((a, b), (b, a)):
            if delay_ms < fastest.get(ends, math.inf):
                fastest[ends] = delay_ms
    return any(fastest.get((b, a), delay_ms) != delay_ms for (a, b), delay_ms in fastest.items())


def _bundle(parallel: Sequence[Arc]) -> list[Arc]:
    """Those with the least delay. They act as one link, but a slower one would not deliver as soon."""
    least_ms = min(arc.delay_ms for arc in parallel)
    return [arc for arc in parallel if arc.delay_ms == least_ms]


def _known_mbps(arcs: Sequence[Arc]) -> list[float]:
    return [arc.bandwidth_mbps for arc in arcs if arc.bandwidth_mbps < math.inf]


def _merged(parallel: Sequence[Arc]) -> Arc:
    if len(parallel) == 1:
        return parallel[0]
    bundle = _bundle(parallel)
    known = _known_mbps(bundle)
    total = float(sum(Decimal(str(mbps)) for mbps in known))  # In decimals, as the file has them.
    return bundle[0]._replace(bandwidth_mbps=min(total, LARGEST_VALUE) if known else math.inf)


def _note_parallel(groups: Sequence[Sequence[Arc]], notes: list[str]) -> None:
    """`groups` has the arcs of each direction that is listed more than once."""
    pairs: defaultdict[str, set[frozenset[str]]] = defaultdict(set)
    for group in groups:
        bundle, pair = _bundle(group), frozenset(group[0][:2])
        known = len(_known_mbps(bundle))
        if known > 1:
            pairs["of equal delay, which become one link with the sum of their capacities"].add(pair)
        if 0 < known < len(bundle):
            pairs["of which some have no capacity, and add none"].add(pair)
        if len(bundle) < len(group) or not known:
            pairs["of which only the fastest count"].add(pair)
    notes += [f"{len(each)} pairs of nodes have parallel links {what}" for what, each in pairs.items()]


def _note(notes: list[str], count: int, text: str) -> None:
    if count:
        notes.append(f"{count} {text}")
