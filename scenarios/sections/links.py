"""The bandwidth of a scenario's links, and the background traffic on them."""

import math
import random
from collections import Counter
from itertools import pairwise, permutations
from statistics import fmean
from typing import Any

from rqsafe.orchestrator.model.bandwidth import Hop, rate_mbps
from rqsafe.orchestrator.model.resources import CrossTraffic
from rqsafe.scenarios.spec.schema import Problem, TopologySpec
from rqsafe.topologies import Arc, Topology
from rqsafe.topologies.network import LINK_QUEUE_LIMIT

_MOST_PAIRS = 10_000  # Of a network without demands, so many pairs of nodes stand for all.
_MANY_PPS = 1e6  # With more background packets than this, a simulation is slower than real time.


def with_bandwidth(spec: TopologySpec, topology: Topology, seed: int, notes: list[str]) -> Topology:
    """Give the links that have no bandwidth or queue limit of their own those of the section."""
    has_limit = spec.queue_limit != LINK_QUEUE_LIMIT
    if isinstance(spec.bandwidth_mbps, tuple) or has_limit:
        topology = topology.with_arcs(_filled_in(spec, arc, seed) for arc in topology.arcs.values())
    arcs, own_limits = topology.limited_arcs, [link.queue_limit is not None for link in spec.links]
    if (has_limit or any(own_limits)) and not arcs:
        notes.append("no link has a bandwidth_mbps, so no packet waits at one, and queue_limit is not used")
    elif has_limit and own_limits and all(own_limits):
        notes.append("every link has a queue_limit of its own, so topology.queue_limit is not used")
    # A saved scenario lists the values that were drawn, and repeating it needs no note.
    if isinstance(spec.bandwidth_mbps, tuple) and arcs and not drawn_links(spec, topology, seed):
        notes.append("every link has a bandwidth_mbps of its own, so topology.bandwidth_mbps is not used")
    return topology


def drawn_links(spec: TopologySpec, topology: Topology, seed: int) -> set[Hop]:
    """The arcs whose bandwidth is the one that the section gives them with this seed."""
    return {arc[:2] for arc in topology.limited_arcs if arc.bandwidth_mbps == _drawn_mbps(spec, arc, seed)}


def _filled_in(spec: TopologySpec, arc: Arc, seed: int) -> Arc:
    # Listed links have got the section's queue limit already, where they have none.
    if spec.name and arc.queue_limit == LINK_QUEUE_LIMIT:
        arc = arc._replace(queue_limit=spec.queue_limit)
    return arc if arc.bandwidth_mbps < math.inf else arc._replace(bandwidth_mbps=_drawn_mbps(spec, arc, seed))


def _drawn_mbps(spec: TopologySpec, arc: Arc, seed: int) -> float:
    """Both directions of a link get the same draw."""
    if not isinstance(spec.bandwidth_mbps, tuple):
        return math.inf
    low, high = spec.bandwidth_mbps
    drawn = random.Random(f"{seed}/bandwidth/{sorted(arc[:2])}").uniform(low, high)
    return min(max(float(f"{drawn:.4g}"), low), high)


def sends_both_ways(spec: TopologySpec, topology: Topology) -> bool:
    """Many of SNDlib's matrices have no directions, and list each pair of nodes once."""
    if spec.background_both_ways is not None:
        return spec.background_both_ways
    pairs = {demand[:2] for demand in topology.demands}
    return bool(pairs) and not spec.demands and pairs.isdisjoint((b, a) for a, b in pairs)


def saved_links(topology: Topology) -> list[dict[str, Any]]:
    """As a scenario lists them. A link whose directions differ becomes two that are one-way."""
    saved = []
    for a, b, _ in topology.links:
        arcs = topology.directions(a, b)
        is_two_way = len(arcs) == 2 and arcs[0][2:] == arcs[1][2:]
        for arc in arcs[:1] if is_two_way else arcs:
            figures = {"between": [arc.source, arc.target], "delay_ms": arc.delay_ms}
            own = {
                key: value
                for key, usual in Arc._field_defaults.items()
                if (value := getattr(arc, key)) != usual
            }
            saved.append(figures | own | ({} if is_two_way else {"one_way": True}))
    return saved


def resolve_cross_traffic(
    spec: TopologySpec, topology: Topology, seed: int, notes: list[str]
) -> CrossTraffic:
    """Route the demands along shortest paths, scaled so that the fullest link has the section's load.

    Only routes that cross a link with a bandwidth are kept, since the others delay nothing.
    """
    if not spec.background_load:
        return CrossTraffic()
    at = ("topology", "background_load")
    bandwidths = {arc[:2]: arc.bandwidth_mbps for arc in topology.limited_arcs}
    if not bandwidths:
        raise Problem(
            at, "a load is a share of a link's bandwidth, and no link has one; set topology.bandwidth_mbps"
        )
    volumes, on_link = {}, dict.fromkeys(bandwidths, 0.0)
    for ends, volume in _volumes(spec, topology, seed, notes).items():
        route = topology.route(*ends) if topology.delay_ms(*ends) < math.inf else ()
        for hop in bandwidths.keys() & pairwise(route):
            volumes[route] = volume
            on_link[hop] += volume
    if not volumes:
        raise Problem(at, "the shortest path of no demand crosses a link with a bandwidth_mbps")
    fullest = max(on_link[hop] / mbps for hop, mbps in bandwidths.items())
    pps_per_volume = spec.background_load / fullest / rate_mbps(1.0, fmean(spec.background_bytes))
    rates_pps = tuple(volume * pps_per_volume for volume in volumes.values())
    if sum(rates_pps) > _MANY_PPS:
        notes.append(
            f"topology.background_load means {sum(rates_pps):,.0f} packets a second, and each is simulated; "
            "for a quicker run, lower the bandwidths or raise topology.background_bytes"
        )
    return CrossTraffic(tuple(volumes), rates_pps, spec.background_bytes)


def _volumes(spec: TopologySpec, topology: Topology, seed: int, notes: list[str]) -> dict[Hop, float]:
    """By source and target."""
    listed = Counter[Hop]()
    for source, target, volume in topology.demands:
        listed.update({(source, target): volume} if volume > 0 else {})
    if listed and not sends_both_ways(spec, topology):
        return dict(listed)
    if listed:
        if spec.background_both_ways is None:
            notes.append(
                "the demands list each pair of nodes once, so the background traffic flows both ways; "
                "to follow them as listed, set topology.background_both_ways=false"
            )
        return {**listed, **{(b, a): volume for (a, b), volume in listed.items() if (b, a) not in listed}}
    nodes = topology.main_component()
    if len(nodes) * (len(nodes) - 1) <= _MOST_PAIRS:
        notes.append(
            "the network has no demands, so the background traffic is equal between all pairs of nodes"
        )
        return dict.fromkeys(permutations(nodes, 2), 1.0)
    notes.append(
        f"the network has no demands, so {_MOST_PAIRS:,} random pairs of nodes send the background traffic"
    )
    rng = random.Random(f"{seed}/background")
    return dict(Counter((a, b) for a, b in (rng.sample(nodes, 2) for _ in range(_MOST_PAIRS))))
