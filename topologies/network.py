"""The plain values that a network consists of. The readers make them, and a `Topology` is built of them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

KM_PER_MS = 200.0  # The speed of light in fibre, about two thirds of that in a vacuum.
LINK_QUEUE_LIMIT = 1000


class TopologyError(ValueError):
    """A network that cannot be found or read."""


class Link(NamedTuple):
    """Two neighbours. Where the directions have unlike delays, this is the lesser."""

    a: str
    b: str
    delay_ms: float


class Arc(NamedTuple):
    """One direction of a link."""

    source: str
    target: str
    delay_ms: float
    bandwidth_mbps: float = math.inf
    queue_limit: int = LINK_QUEUE_LIMIT  # Packets that may wait, beside the one that is being sent.


class Demand(NamedTuple):
    source: str
    target: str
    volume: float


class TopologyData(NamedTuple):
    """The arguments of `Topology`, under the same names."""

    nodes: Sequence[str]
    links: Sequence[Link]
    demands: Sequence[Demand]
    positions: Mapping[str, tuple[float, float]]
    node_cpu: Mapping[str, float]
    node_ids: Mapping[str, str]
    assumptions: Sequence[str]
    arcs: Sequence[Arc] = ()


def unlike_directions(arcs: Mapping[tuple[str, str], Arc]) -> list[tuple[str, str]]:
    """The ends of each link whose directions differ in any figure, or that has only one."""
    return [
        (a, b)
        for (a, b), arc in arcs.items()
        if (back := arcs.get((b, a))) is None or (arc[2:] != back[2:] and str(a) < str(b))
    ]


def connected_components(nodes: Sequence[str], links: Iterable[Link]) -> list[list[str]]:
    """The largest comes first, and each is in the order of `nodes`."""
    # Every run needs this, and importing NetworkX or SciPy for it would add over 0.1 s to the start.
    neighbours: dict[str, list[str]] = {node: [] for node in nodes}
    for a, b, _ in links:
        neighbours[a].append(b)
        neighbours[b].append(a)
    root_of: dict[str, str] = {}
    components: dict[str, list[str]] = {}
    for node in nodes:
        waiting = [node]
        while waiting:
            if (reached := waiting.pop()) not in root_of:
                root_of[reached] = node
                waiting += neighbours[reached]
        components.setdefault(root_of[node], []).append(node)
    return sorted(components.values(), key=len, reverse=True)
