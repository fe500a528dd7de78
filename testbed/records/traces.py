"""A decision as a line of `traces.jsonl` or `replans.jsonl`."""

import heapq
import math
from itertools import pairwise
from typing import Any

from rqsafe.orchestrator import Commitment, Plan, Reason, Rejection, Request, Segment, Snapshot
from rqsafe.orchestrator.admission import margin_ms
from rqsafe.orchestrator.decision import Decision
from rqsafe.orchestrator.model.bandwidth import Hop, has_room, link_demand, rate_mbps, transmission_ms

# Only some traces have these keys. Readers trust them, so a policy's own account may not supply them.
_RESERVED = {"reason", "detail", "edges", "placement", "nodes", "started", "segments", "audit", "outcome"}
_RESERVED |= {"reserved_links", "full_links"}
_FULL_LINKS_NAMED = 5


def trace_of(decision: Decision) -> dict[str, Any]:
    """The request, the commit check's result and the policy's own account, as JSON data."""
    request, outcome = decision.request, decision.outcome
    trace: dict[str, Any] = {
        "request": request.id,
        "arrival_ms": request.arrival_ms,
        "budget_ms": request.budget_ms,
        "family": request.family,
        "qos_class": request.qos_class,
        "priority": request.priority,
        "ingress": request.ingress,
        "egress": request.egress,
        "packets": request.packets,
        "rate_pps": request.rate_pps,
        "spacing": request.spacing,
        "classifier": request.classifier and str(request.classifier),
        "vnfs": dict(request.vnfs.items()),
        "base_edges": request.edges,
        "margin_ms": margin_ms(request, decision.snapshot),
        "checked": isinstance(decision.proposal, Plan),
        "accepted": not isinstance(outcome, Rejection),
    }
    if request.end_ms < math.inf:
        trace |= {"duration_ms": request.duration_ms, "lifetime_ms": request.lifetime_ms}
    if request.spacing == "bursty":
        trace |= {"burst_packets": request.burst_packets, "burst_factor": request.burst_factor}
    if has_limits := bool(decision.snapshot.topology.limited_arcs):
        trace["packet_bytes"] = request.packet_bytes
    predicted = {"predicted_ms": decision.predicted_ms, "predicted_queue_ms": decision.predicted_queue_ms}
    if isinstance(outcome, Rejection):
        trace |= {"reason": outcome.reason, "detail": outcome.detail, **predicted}
        if has_limits and outcome.reason == Reason.BANDWIDTH:
            trace["full_links"] = _full_links(request, decision.snapshot)
    else:
        trace |= {
            **predicted,
            "unfalsified_ms": decision.unfalsified_ms,
            "predicted": outcome.estimate._asdict(),
            "edges": outcome.dag.edges,
            "placement": dict(outcome.placement.items()),
            "nodes": {vnf: instance.node for vnf, instance in decision.instances.items()},
            "waiting_ms": {vnf: instance.waiting_ms for vnf, instance in decision.instances.items()},
            "started": outcome.started,
            "segments": [{"source": a, "target": b, "route": route} for a, b, route in outcome.segments],
        }
        if has_limits or outcome.sizes or getattr(decision.proposal, "routes", None):
            for shown, segment in zip(trace["segments"], outcome.segments, strict=True):
                shown |= _on_links(segment, outcome, decision.snapshot)
        if has_limits:
            trace["reserved_links"] = _links(outcome, decision.snapshot)
    for key, value in decision.proposal.trace.items():
        if key not in _RESERVED:
            trace.setdefault(key, value)
    return trace


def _on_links(segment: Segment, plan: Commitment, snapshot: Snapshot) -> dict[str, Any]:
    """A segment's size and predicted time. For a detour, also what the shortest path had to offer."""
    size, route = plan.bytes_from(segment.source), segment.route
    facts: dict[str, Any] = {"bytes": size, **_times(route, size, snapshot)}
    if (shortest := snapshot.topology.route(route[0], route[-1])) != route:
        mbps, others = rate_mbps(plan.request.rate_pps, size), link_demand(plan)
        for hop in pairwise(route):
            others[hop] -= mbps
        full = [
            _free(hop, snapshot, others.get(hop, 0.0))
            for hop in pairwise(shortest)
            if not has_room(snapshot.links[hop], mbps, others.get(hop, 0.0))
        ]
        facts["shortest"] = {"route": shortest, **_times(shortest, size, snapshot), "full": full}
    return facts


def _times(route: tuple[str, ...], size: int, snapshot: Snapshot) -> dict[str, float]:
    links = [snapshot.links[hop] for hop in pairwise(route)]
    return {
        "travel_ms": snapshot.topology.route_delay_ms(route),
        "sending_ms": math.fsum(transmission_ms(size, link.bandwidth_mbps) for link in links),
        "waiting_ms": math.fsum(link.waiting_ms for link in links),
    }


def _free(hop: Hop, snapshot: Snapshot, planned_mbps: float = 0.0) -> dict[str, Any]:
    link = snapshot.links[hop]
    free_mbps = max(0.0, link.bandwidth_mbps - link.reserved_mbps - planned_mbps)
    return {"source": hop[0], "target": hop[1], "bandwidth_mbps": link.bandwidth_mbps, "free_mbps": free_mbps}


def _full_links(request: Request, snapshot: Snapshot) -> dict[str, Any]:
    """The links without room for the request's largest packets, and those of them nearest to its way."""
    topology, mbps = snapshot.topology, rate_mbps(request.rate_pps, max(snapshot.sizes(request).values()))
    full = [arc[:2] for arc in topology.limited_arcs if not has_room(snapshot.links[arc[:2]], mbps, 0.0)]

    def way_ms(hop: Hop) -> float:
        before_ms = topology.delay_ms(request.ingress, hop[0]) if request.ingress else 0.0
        after_ms = topology.delay_column(request.egress)[topology.numbers[hop[1]]] if request.egress else 0.0
        return float(before_ms + topology.link_delay_ms(*hop) + after_ms)

    nearest = [_free(hop, snapshot) for hop in heapq.nsmallest(_FULL_LINKS_NAMED, full, way_ms)]
    return {"mbps": mbps, "count": len(full), "nearest": nearest}


def _links(plan: Commitment, snapshot: Snapshot) -> list[dict[str, Any]]:
    """The links with a bandwidth that a plan crosses: what it takes of each, and the state before that."""
    shown = ("bandwidth_mbps", "reserved_mbps", "waiting_ms")
    return [
        {"source": a, "target": b, "mbps": mbps} | {name: getattr(link, name) for name in shown}
        for (a, b), mbps in link_demand(plan).items()
        if (link := snapshot.links[a, b]).bandwidth_mbps < math.inf
    ]
