"""Where to draw each node, also in a network that has few coordinates or none."""

import math
from collections import Counter
from typing import Any

import numpy as np

_PIVOTS = 50  # A large network is laid out by each node's hop counts to so many others.
_REFINED_UP_TO, _REFINEMENTS = 300, 200  # Nodes, and steps. A step takes time in the square of the nodes.
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # Turning by this fills a spiral evenly.
_LEAST_LONGITUDE_SCALE = 0.3  # So that a network near a pole does not shrink to a line.


def node_positions(topology: Any) -> tuple[Any, str]:
    """Points within the unit square, with north up, and a note where they are not the network's own."""
    nodes, known = topology.nodes, topology.positions
    links = np.array([[topology.numbers[end] for end in link[:2]] for link in topology.links], int).reshape(
        -1, 2
    )
    if len(set(known.values())) > 1 and 2 * len(known) >= len(nodes):
        points = np.array([known.get(node, (np.nan, np.nan)) for node in nodes], float)
        points = _beside_neighbours(_projected(points), links)
        missing = len(nodes) - len(known)
        note = f"Nodes without coordinates ({missing}) stand beside their neighbours." if missing else ""
    else:
        points, note = (
            _by_hops(len(nodes), links),
            "The nodes have no coordinates, so their links place them.",
        )
    return _in_unit_square(_spread_out(_in_unit_square(points))), note


def _projected(points: Any) -> Any:
    """Shorten degrees of longitude, as the globe does. Whole numbers are pixels, and stay as they are."""
    known = points[~np.isnan(points[:, 0])]
    if (np.abs(known) <= (360, 90)).all() and (known % 1).any():
        return points * (max(_LEAST_LONGITUDE_SCALE, math.cos(math.radians(known[:, 1].mean()))), 1)
    return points


def _beside_neighbours(points: Any, links: Any) -> Any:
    """Put each node without a position at the mean of its placed neighbours, working outwards."""
    ends, others = np.concatenate([links, links[:, ::-1]]).T
    while (ready := np.isnan(points[ends, 0]) & ~np.isnan(points[others, 0])).any():
        placed, index = np.unique(ends[ready], return_inverse=True)
        sums = [np.bincount(index, points[others[ready], axis]) for axis in (0, 1)]
        points[placed] = np.column_stack(sums) / np.bincount(index)[:, None]
    return np.where(np.isnan(points), np.nanmin(points, axis=0), points)


def _by_hops(count: int, links: Any) -> Any:
    """Place nodes so that their distances follow their hop counts.

    This is pivot multidimensional scaling (Brandes and Pich), refined by stress majorization if it is small.
    """
    # NetworkX's spring and Kamada-Kawai layouts take 200 times as long or more on a thousand nodes.
    from scipy.sparse import coo_matrix, csgraph

    if count < 3:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[:count]
    is_small = count <= _REFINED_UP_TO
    pivots = np.linspace(0, count - 1, count if is_small else _PIVOTS).round().astype(int)
    graph = coo_matrix((np.ones(len(links)), links.T), shape=(count, count)).tocsr()
    hops = csgraph.dijkstra(graph, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centred = hops**2 - (hops**2).mean(axis=0)
    axes, sizes, _ = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True), full_matrices=False)
    points = _spread_out(_in_unit_square(axes[:, :2] * np.sqrt(sizes[:2])))
    if is_small:
        weights = (1 - np.eye(count)) / (hops + np.eye(count)) ** 2
        solve = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
        for _ in range(_REFINEMENTS):
            pulls = weights * hops / np.linalg.norm(points[:, None] - points, axis=2).clip(min=1e-9)
            points = solve @ (pulls.sum(axis=1, keepdims=True) * points - pulls @ points)
    return points


def _in_unit_square(points: Any) -> Any:
    return (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)


def _spread_out(points: Any) -> Any:
    """Move nodes that share a place onto a spiral around it, so that each can be seen."""
    seen: Counter[tuple[float, ...]] = Counter()
    step = 0.15 / math.sqrt(max(len(points), 25))  # A small share of the usual gap between nodes.
    for number, place in enumerate(map(tuple, points.round(4).tolist())):
        turn = seen[place]
        seen[place] += 1
        angle = turn * _GOLDEN_ANGLE
        points[number] += step * math.sqrt(turn) * np.array([math.cos(angle), math.sin(angle)])
    return points
