"""A decision, a request's progress and the network's state, as the API gives them."""

import math
from collections.abc import Iterator
from typing import Any

from rqsafe.controller.classifier import host_address
from rqsafe.orchestrator import Request, Snapshot
from rqsafe.orchestrator.state.tables import LINK_READING, Readings
from rqsafe.scenarios import Scenario
from rqsafe.scenarios.sections.requests import request_notes
from rqsafe.testbed.flow import Flow
from rqsafe.testbed.records.rows import LinkTelemetryRow
from rqsafe.testbed.runner import OpenRun
from rqsafe.topologies import Topology

Json = dict[str, Any]
_PLAN = ("edges", "placement", "nodes", "segments", "started", "predicted", "reserved_links")
# The names in link_telemetry.csv of what a link's reading has.
_MEASURED = LinkTelemetryRow._fields[-len(LINK_READING.names or ()) :]


def decision_view(trace: Json, request: Request, topology: Topology) -> Json:
    """`topology` has the links that were up at the decision."""
    view = {
        "id": trace["request"],
        **{
            key: trace.get(key)
            for key in ("accepted", "reason", "detail", "predicted_ms", "budget_ms", "arrival_ms")
        },
        "packet_bytes": request.packet_bytes,
        "plan": {key: trace[key] for key in _PLAN if key in trace} if trace["accepted"] else None,
        "notes": request_notes([request]),
    }
    if trace["accepted"] and trace["classifier"]:
        ingress, egress = trace["ingress"], trace["egress"]
        return_ms = _finite(topology.delay_ms(egress, ingress))  # One-way links may leave no way back.
        view["traffic"] = {
            "source": host_address(topology.numbers[ingress] + 1),
            "destination": host_address(topology.numbers[egress] + 1),
            "classifier": trace["classifier"],
            "return_ms": return_ms,
            "return_route": None if return_ms is None else topology.route(egress, ingress),
        }
    return view


def progress_view(flow: Flow, *, is_holding: bool = False) -> Json:
    """One that `is_holding` has no traffic left, and keeps its CPU for the rest of its lifetime."""
    row, plan = flow.final_row(), flow.plans[-1]
    return {
        "state": "deleted" if flow.is_deleted else "ended" if flow.is_over and not is_holding else "active",
        **{key: getattr(row, key) for key in ("accepted", "arrival_ms", "budget_ms", "predicted_ms")},
        "reason": flow.halted_by or None,
        "measured_ms": row.mean_delay_ms,
        "delivered": row.delivered if flow.is_over else None,
        **{
            key: getattr(row, key)
            for key in ("max_delay_ms", "packets_sent", "packets_lost", "packets_in_budget")
        },
        "moves": row.moves,
        "placement": dict(plan.placement),
        "segments": [each._asdict() | {"bytes": plan.bytes_from(each.source)} for each in plan.segments],
    }


def state_view(run: OpenRun, scenario: Scenario) -> Json:
    orchestrator, now_ms, readings = run.loop.orchestrator, run.backend.now_ms(), run.backend.readings()
    snapshot = orchestrator.snapshot(now_ms, readings)
    nodes: dict[str, Json] = {name: node._asdict() for name, node in snapshot.nodes.items()}
    for switch, node in enumerate(nodes.values(), 1) if run.facts["mode"] == "emulate" else ():
        node["address"] = host_address(switch)
    for name, (capacity, reserved) in snapshot.memory.items():
        nodes[name] |= {"memory_capacity": capacity, "memory_reserved": reserved}
    counts = ("arrivals", "accepted", "delivered", "packets_sent", "packets_lost", "jobs_dropped")
    return {
        **{key: int(run.metrics.counts[key]) for key in counts},
        "rejections": dict(run.metrics.whole.rejections),
        "losses": dict(run.metrics.whole.losses),
        "actions": dict(run.metrics.whole.actions),
        "refusals": dict(run.metrics.whole.refusals),
        "metrics": run.metrics.headline(snapshot.now_ms),
        "cost": run.metrics.cost.so_far(snapshot.now_ms),
        "active": list(snapshot.admitted),
        "down_links": sorted(map(sorted, orchestrator.down_links())),
        "nodes": nodes,
        "instances": dict(_instances(scenario, snapshot)),
        "links": _links(scenario.infrastructure.topology, snapshot, readings),
    }


def _instances(scenario: Scenario, snapshot: Snapshot) -> Iterator[tuple[str, Json]]:
    """`pool.anywhere` adds hundreds, which are left out while they are cold and available."""
    known = scenario.infrastructure.instances
    for key in dict.fromkeys([*known, *snapshot.instances]):
        instance, state = known[key], snapshot.instance(key)
        if instance.is_listed or state is None or state.running:
            facts = {"type": instance.type.name, "node": instance.node, "available": bool(state)}
            live = {name: state and getattr(state, name) for name in ("running", "jobs", "waiting_ms")}
            yield key, facts | live | {"kept": key in snapshot.kept, "stopping": key in snapshot.stopping}


def _links(whole: Topology, snapshot: Snapshot, readings: Readings) -> list[Json]:
    """Each direction. Only one with a bandwidth is measured, and only one that is up has reservations."""
    rows = (
        [(0,) * len(_MEASURED)] * len(whole.limited_arcs)
        if readings.links is None
        else readings.links.tolist()
    )
    measured = {arc[:2]: row for arc, row in zip(whole.limited_arcs, rows, strict=True)}
    links = []
    for hop, arc in whole.arcs.items():
        state = snapshot.links.get(hop)
        links.append(
            arc._asdict()
            | {"bandwidth_mbps": _finite(arc.bandwidth_mbps), "up": state is not None}
            | {name: state and getattr(state, name) for name in ("reserved_mbps", "background_mbps")}
            | dict(zip(_MEASURED, measured.get(hop, [None] * len(_MEASURED)), strict=True))
        )
    return links


def _finite(value: float) -> float | None:
    """JSON has no infinity."""
    return value if value < math.inf else None
