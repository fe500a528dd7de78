"""A decision as a line of `traces.jsonl` or `replans.jsonl`."""

import math
from typing import Any

from rqsafe.orchestrator import Commitment, Plan, Rejection, Snapshot
from rqsafe.orchestrator.admission import margin_ms
from rqsafe.orchestrator.decision import Decision
from rqsafe.orchestrator.model.bandwidth import link_demand

# Only some traces have these keys. Readers trust them, so a policy's own account may not supply them.
_RESERVED = {"reason", "detail", "edges", "placement", "nodes", "started", "segments", "audit", "outcome"}
_RESERVED |= {"reserved_links"}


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
        "vnfs": dict(request.vnfs),
        "base_edges": request.edges,
        "margin_ms": margin_ms(request, decision.snapshot),
        "checked": isinstance(decision.proposal, Plan),
        "accepted": not isinstance(outcome, Rejection),
    }
    if request.end_ms < math.inf:
        trace |= {"duration_ms": request.duration_ms, "lifetime_ms": request.lifetime_ms}
    if has_limits := bool(decision.snapshot.topology.limited_arcs):
        trace["packet_bytes"] = request.packet_bytes
    predicted = {"predicted_ms": decision.predicted_ms, "predicted_queue_ms": decision.predicted_queue_ms}
    if isinstance(outcome, Rejection):
        trace |= {"reason": outcome.reason, "detail": outcome.detail, **predicted}
    else:
        trace |= {
            **predicted,
            "unfalsified_ms": decision.unfalsified_ms,
            "predicted": outcome.estimate._asdict(),
            "edges": outcome.dag.edges,
            "placement": dict(outcome.placement),
            "nodes": {vnf: instance.node for vnf, instance in decision.instances.items()},
            "waiting_ms": {vnf: instance.waiting_ms for vnf, instance in decision.instances.items()},
            "started": outcome.started,
            "segments": [{"source": a, "target": b, "route": route} for a, b, route in outcome.segments],
        }
        if has_limits or outcome.sizes:
            for segment in trace["segments"]:
                segment["bytes"] = outcome.bytes_from(segment["source"])
        if has_limits:
            trace["reserved_links"] = _links(outcome, decision.snapshot)
    for key, value in decision.proposal.trace.items():
        if key not in _RESERVED:
            trace.setdefault(key, value)
    return trace


def _links(plan: Commitment, snapshot: Snapshot) -> list[dict[str, Any]]:
    """The links with a bandwidth that a plan crosses: what it takes of each, and the state before that."""
    shown = ("bandwidth_mbps", "reserved_mbps", "waiting_ms")
    return [
        {"source": a, "target": b, "mbps": mbps} | {name: getattr(link, name) for name in shown}
        for (a, b), mbps in link_demand(plan).items()
        if (link := snapshot.links[a, b]).bandwidth_mbps < math.inf
    ]
