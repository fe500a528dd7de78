"""RQ-SAFE's segments over links that have a bandwidth, compiled.

It lays them as `LinkRouting` does, and a test holds the two equal.
"""

import math
from typing import Any

from rqsafe.common.jit import inner, optional
from rqsafe.orchestrator.links.arrays import NO_ARC
from rqsafe.orchestrator.links.search import EVERYWHERE, search
from rqsafe.orchestrator.model.bandwidth import has_room

from .inputs import NONE, PlacementInput, PlacementState, chosen


@optional
def bound_stage(given: PlacementInput, state: PlacementState, vnf: int) -> None:
    """Write into each vertex what a VNF would get there, if its segments did not compete for links."""
    arcs, vertices, heap, row = given.arcs, given.vertices, given.heap, given.segments[vnf]
    for vertex in vertices:
        vertex.start_ms = vertex.path_ms = vertex.egress_ms = 0.0
    for column in range(len(row)):
        segment, is_egress = row[column], column == len(row) - 1
        other, ready_ms = _other_end(given, state, vnf, column)
        if other != NONE and is_egress:
            _bound_egress(given, other, segment)
        elif other != NONE:
            detours = given.weights[0].detours > 0
            search(arcs, vertices, heap, other, EVERYWHERE, segment.size_bytes, segment.mbps, detours, False)
            for vertex in vertices:
                vertex.path_ms = max(vertex.path_ms, vertex.delay_ms)
                vertex.start_ms = max(vertex.start_ms, ready_ms + vertex.delay_ms)


@inner
def _bound_egress(given: PlacementInput, egress: int, segment: Any) -> None:
    """The delays are the same at each stage, unless the size changes or the plan fills a link.

    So they are kept in `known_ms`. In the last vertex, which is no node, that field has their size.
    """
    vertices, is_filled = given.vertices, False
    for arc in given.arcs:
        is_filled |= arc.planned_mbps > 0 and not has_room(arc, segment.mbps, arc.planned_mbps)
    if is_filled or vertices[-1].known_ms != segment.size_bytes:
        search(
            given.arcs, vertices, given.heap, egress, EVERYWHERE, segment.size_bytes, segment.mbps, True, True
        )
        for vertex in vertices:
            vertex.known_ms = vertex.delay_ms
        vertices[-1].known_ms = 0.0 if is_filled else segment.size_bytes
    for vertex in vertices:
        vertex.egress_ms = vertex.known_ms


@optional
def lay_stage(given: PlacementInput, state: PlacementState, vnf: int, node: int, keep: bool) -> None:
    """Lay the segments of a VNF on this node one after another, and write what they really get.

    Unless they are to `keep` their bandwidth, the links are as before afterwards.
    """
    arcs, vertices, heap, row = given.arcs, given.vertices, given.heap, given.segments[vnf]
    here, detours = vertices[node], given.weights[0].detours > 0
    here.start_ms = here.path_ms = 0.0
    for column in range(len(row) if given.steps[vnf].is_sink else len(row) - 1):
        segment, is_egress = row[column], column == len(row) - 1
        other, ready_ms = _other_end(given, state, vnf, column)
        segment.delay_ms = 0.0
        if other != NONE:
            source, target = (node, other) if is_egress else (other, node)
            search(arcs, vertices, heap, source, target, segment.size_bytes, segment.mbps, detours, False)
            segment.delay_ms, number = vertices[target].delay_ms, vertices[target].via
            while number != NO_ARC and segment.delay_ms < math.inf:
                arcs[number].planned_mbps += segment.mbps
                number = vertices[arcs[number].source].via
            if is_egress:
                here.egress_ms = segment.delay_ms
            else:
                here.path_ms = max(here.path_ms, segment.delay_ms)
                here.start_ms = max(here.start_ms, ready_ms + segment.delay_ms)
    for arc in arcs:
        arc.planned_mbps = arc.kept_mbps = arc.planned_mbps if keep else arc.kept_mbps


@optional
def clear_links(given: PlacementInput) -> None:
    for arc in given.arcs:
        arc.planned_mbps = arc.kept_mbps = 0.0


@inner
def _other_end(given: PlacementInput, state: PlacementState, vnf: int, column: int) -> tuple[int, float]:
    """The node that a segment of this VNF comes from or leads to, and when a packet leaves on an input."""
    if column < given.inputs.shape[1] and given.inputs[vnf, column] != NONE:
        before = chosen(state, given.inputs[vnf, column])
        return given.locations[int(before.instance)].node, before.finish_ms
    return given.segments[vnf, column].end, 0.0
