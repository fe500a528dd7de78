"""The routes with the least delay among those with room, by Dijkstra's algorithm, compiled."""

import math
from typing import Any

from rqsafe.common.heap import pop, push
from rqsafe.common.jit import compiled, inner
from rqsafe.orchestrator.model.bandwidth import has_room, transmission_ms

from .arrays import NO_ARC

EVERYWHERE = -1  # As a search's goal.

inner(has_room)
inner(transmission_ms)


@compiled
def find_tree(
    arcs: Any,
    vertices: Any,
    heap: Any,
    origin: int,
    goal: int,
    size: float,
    mbps: float,
    detours: bool,
    backwards: bool,
) -> None:
    search(arcs, vertices, heap, origin, goal, size, mbps, detours, backwards)


@inner
def search(
    arcs: Any,
    vertices: Any,
    heap: Any,
    origin: int,
    goal: int,
    size: float,
    mbps: float,
    detours: bool,
    backwards: bool,
) -> None:
    """Write each node's delay from the origin, or `backwards` to it, for packets of this size and rate.

    Without `detours`, the routes are the topology's shortest paths, and one that lacks room has an infinite
    delay. Of equally fast routes, the one that was found first is kept, as in the topology's own search.
    """
    for vertex in vertices:
        vertex.key, vertex.delay_ms, vertex.via = math.inf, math.inf, NO_ARC
    vertices[origin].key = vertices[origin].delay_ms = 0.0
    item = heap[0]
    item.time_ms, item.tiebreak, item.node = 0.0, 0, origin
    waiting, found = push(heap, 0), 0
    while waiting:
        waiting = pop(heap, waiting)
        here, following = vertices[item.node], vertices[item.node + 1]
        if item.time_ms > here.key:
            continue
        if item.node == goal:
            return
        first, end = (
            (here.first_in, following.first_in) if backwards else (here.first_out, following.first_out)
        )
        for position in range(first, end):
            number = arcs[position].incoming if backwards else position
            arc = arcs[number]
            delay_ms = math.inf
            if has_room(arc, mbps, arc.planned_mbps):
                delay_ms = here.delay_ms + crossing_ms(arc.delay_ms, arc.bandwidth_mbps, arc.waiting_ms, size)
            node, key = (
                arc.source if backwards else arc.target,
                delay_ms if detours else here.key + arc.delay_ms,
            )
            if key < vertices[node].key:
                vertices[node].key, vertices[node].delay_ms, vertices[node].via = key, delay_ms, number
                found += 1
                item.time_ms, item.tiebreak, item.node = key, found, node
                waiting = push(heap, waiting)


@inner
def crossing_ms(delay_ms: float, bandwidth_mbps: float, waiting_ms: float, size: float) -> float:
    """A packet waits, is sent, and then travels."""
    return waiting_ms + transmission_ms(size, bandwidth_mbps) + delay_ms
