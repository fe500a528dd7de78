"""The part of the commit check that is about routes and bandwidth."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

from .model.bandwidth import Hop, has_room, rate_mbps
from .model.dag import Dag
from .model.delay import Instances
from .model.plan import Ends, Reason, Rejection, Route
from .model.request import Request
from .model.routing import Routing, segment_ends
from .state.snapshot import Snapshot, routing_of


def check_routes(
    request: Request, dag: Dag, instances: Instances, given: object, snapshot: Snapshot
) -> Routing | Rejection:
    """Check the routes that a plan has `given`, and lay the other segments. One may find no route."""
    routing = routing_of(snapshot, request, dag)
    if given is None:
        return routing.through(instances)
    if not isinstance(given, Mapping):
        return Rejection(
            Reason.ILLEGAL_ROUTE, "routes must be a mapping such as {(None, 'filter'): ('a', 'b')}"
        )
    nodes = {(source, target): (a, b) for source, target, a, b in segment_ends(request, dag, instances)}
    routes: dict[Ends, Route] = {}
    for ends, route in given.items():
        if ends not in nodes:
            return Rejection(
                Reason.ILLEGAL_ROUTE, f"the routes name {ends!r}, which is no segment of the plan"
            )
        if (
            isinstance(route, str)
            or not isinstance(route, Sequence)
            or not all(isinstance(n, str) for n in route)
        ):
            return Rejection(Reason.ILLEGAL_ROUTE, f"the route {_name(ends)} must be a tuple of nodes' names")
        routes[ends] = tuple(map(str, route))
        if fault := _fault(routes[ends], *nodes[ends], snapshot):
            return Rejection(Reason.ILLEGAL_ROUTE, f"the route {_name(ends)} {fault}")
    if routing.has_limits and (full := _full_link(request, dag, routes, snapshot)):
        return Rejection(Reason.BANDWIDTH, full)
    return routing.with_routes(routes).through(instances)


def why_unrouted(
    request: Request, dag: Dag, instances: Instances, routing: Routing, snapshot: Snapshot
) -> Rejection:
    """For a plan of which a segment has found no route."""
    topology, unrouted = snapshot.topology, {}
    for source, target, a, b in segment_ends(request, dag, instances):
        if topology.delay_ms(a, b) == math.inf:
            return Rejection(Reason.NO_PATH, "two nodes of the plan are not connected")
        if routing.delay_ms((source, target), a, b) == math.inf:
            unrouted[source, target] = topology.route(a, b)
    ends, shortest = next(iter(unrouted.items()))
    full = _full_link(request, dag, {**routing.routes, ends: shortest}, snapshot)
    return Rejection(Reason.BANDWIDTH, f"no route {_name(ends)} has room; on the shortest, {full}")


def _fault(route: Route, first: str, last: str, snapshot: Snapshot) -> str | None:
    if route[:1] != (first,) or route[-1] != last:
        return f"must begin at {first!r} and end at {last!r}"
    if len(set(route)) < len(route):
        return "has a loop"
    for a, b in pairwise(route):
        if (a, b) not in snapshot.topology.arcs:
            return f"goes from {a!r} to {b!r}, and no link that is up does"
    if not snapshot.settings.route_aware and route != snapshot.topology.route(first, last):
        return "is not the shortest path, and route_aware is false"
    return None


def _full_link(request: Request, dag: Dag, routes: Mapping[Ends, Route], snapshot: Snapshot) -> str | None:
    """Say which link these routes overfill, if any."""
    sizes, needed = snapshot.sizes(request, dag), dict[Hop, float]()
    for (source, _), route in routes.items():
        for hop in pairwise(route):
            needed[hop] = needed.get(hop, 0.0) + rate_mbps(request.rate_pps, sizes[source])
    for (a, b), mbps in needed.items():
        if not has_room(link := snapshot.links[a, b], mbps, 0.0):
            free = max(0.0, link.bandwidth_mbps - link.reserved_mbps)
            return f"the link from {a!r} to {b!r} has {free:g} Mbit/s free, and the plan needs {mbps:g}"
    return None


def _name(ends: Ends) -> str:
    source, target = ends
    sender = "the sender" if source is None else repr(source)
    return f"from {sender} to {'the receiver' if target is None else repr(target)}"
