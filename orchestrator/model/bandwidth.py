"""The size of a packet along its chain, the bandwidth that a plan needs, and the one rule for a fit."""

from collections.abc import Mapping
from itertools import pairwise
from types import MappingProxyType
from typing import Any

from .dag import Dag
from .plan import Commitment, Sizes
from .request import Request

Hop = tuple[str, str]  # A link's source and target.

_MOST_BYTES = 1e12  # It keeps a long chain of growing packets finite.
_ROUNDING = 1e-12  # A share of the bandwidth, so that sums of floats do not fail a check that holds exactly.


def packet_sizes(request: Request, dag: Dag, size_ratios: Mapping[str, float]) -> Sizes:
    """In whole bytes, and at least one. At a merge, the first predecessor's size counts.

    Only the result is rounded, so that a swap never changes the size of what leaves the pair.
    """
    exact: dict[str | None, float] = {None: request.packet_bytes}
    for vnf in dag.order:
        received = exact[next(iter(dag.predecessors[vnf]), None)]
        exact[vnf] = min(received * size_ratios.get(request.vnfs[vnf], 1.0), _MOST_BYTES)
    return MappingProxyType({source: max(1, round(size)) for source, size in exact.items()})


def rate_mbps(rate_pps: float, size: float) -> float:
    return rate_pps * 8 * size / 1e6


def transmission_ms(size: float, bandwidth_mbps: float) -> float:
    """How long a link takes to send so many bytes."""
    return 8 * size / (bandwidth_mbps * 1000)


def has_room(link: Any, mbps: float, planned_mbps: float) -> bool:
    """Whether a link has room for `mbps`, beside what the plan at hand has put there already."""
    return bool(link.reserved_mbps + planned_mbps + mbps <= link.bandwidth_mbps * (1 + _ROUNDING))


def link_demand(commitment: Commitment) -> dict[Hop, float]:
    """The Mbit/s that a plan reserves in each direction of a link: once for each crossing."""
    demand: dict[Hop, float] = {}
    for source, _, route in commitment.segments:
        mbps = rate_mbps(commitment.request.rate_pps, commitment.bytes_from(source))
        for hop in pairwise(route):
            demand[hop] = demand.get(hop, 0.0) + mbps
    return demand
