"""The one writer of shared state: it asks the policy, checks the plan, and commits all or nothing."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .admission import Checked, check_plan, margin_ms
from .model.delay import estimate_delay
from .model.plan import Commitment, Plan, Rejection
from .model.request import Request
from .model.resources import Infrastructure, InstanceState
from .model.settings import Settings
from .policies.interface import Policy, ask, tell
from .state.ledger import Ledger
from .state.snapshot import Snapshot, no_lap
from .state.tables import Reading

# A policy's account may not pass for what only some decisions have.
_OUR_KEYS = {"reason", "detail", "edges", "placement", "nodes", "started", "segments", "audit", "outcome"}


@dataclass(frozen=True)
class Decision:
    request: Request
    outcome: Commitment | Rejection
    snapshot: Snapshot  # What the commit check saw.
    proposal: Plan | Rejection
    unfalsified_ms: float | None = None  # The committed plan's delay with the true waiting estimates.
    hosts: Mapping[str, InstanceState] = field(default_factory=dict)  # Of the committed plan, by VNF.

    def trace(self) -> dict[str, Any]:
        """The request, the policy's own account, the commit check and the result, as JSON data."""
        request, outcome = self.request, self.outcome
        own: dict[str, Any] = {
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
            "margin_ms": margin_ms(request, self.snapshot),
            "checked": isinstance(self.proposal, Plan),
            "accepted": isinstance(outcome, Commitment),
        }
        if request.end_ms < math.inf:
            own |= {"duration_ms": request.duration_ms, "lifetime_ms": request.lifetime_ms}
        if isinstance(outcome, Rejection):
            own |= {
                "reason": outcome.reason,
                "detail": outcome.detail,
                "predicted_ms": outcome.predicted_ms,
                "predicted_queue_ms": outcome.predicted_queue_ms,
            }
        else:
            hosts = self.hosts
            own |= {
                "predicted_ms": outcome.estimate.total_ms,
                "predicted_queue_ms": outcome.estimate.waiting_ms,
                "unfalsified_ms": self.unfalsified_ms,
                "predicted": outcome.estimate._asdict(),
                "edges": outcome.dag.edges,
                "placement": dict(outcome.placement),
                "nodes": {vnf: host.node for vnf, host in hosts.items()},
                "waiting_ms": {vnf: host.waiting_ms for vnf, host in hosts.items()},
                "started": outcome.started,
                "segments": [{"source": a, "target": b, "route": route} for a, b, route in outcome.segments],
            }
        for key, value in self.proposal.trace.items():
            if key not in _OUR_KEYS:
                own.setdefault(key, value)
        return own


class Orchestrator:
    def __init__(self, infrastructure: Infrastructure, policy: Policy, settings: Settings) -> None:
        self.ledger = Ledger(infrastructure, settings)
        self._policy = policy
        self._settings = settings

    def decide(
        self,
        request: Request,
        now_ms: float,
        readings: Mapping[str, Reading],
        lap: Callable[[str], None] = no_lap,
    ) -> Decision:
        """Accept and commit the request, or reject it and change nothing. `lap` hears of each stage's end."""
        if self.ledger.is_active(request.id):
            raise ValueError(f"request {request.id!r} is already active")
        true = self.ledger.snapshot(now_ms, readings, lap=lap)
        decision, checked = self._consider(request, true)
        if checked:
            self.ledger.commit(checked, now_ms)
        lap("check")
        return decision

    def preview(self, request: Request, now_ms: float, readings: Mapping[str, Reading]) -> Decision:
        """What `decide` would answer now. Nothing changes."""
        return self._consider(request, self.ledger.snapshot(now_ms, readings), is_preview=True)[0]

    def view(self, now_ms: float, readings: Mapping[str, Reading]) -> Snapshot:
        """What a policy would be shown now."""
        return self._visible(self.ledger.snapshot(now_ms, readings).as_estimated())

    def reconsider(
        self, request: Request, now_ms: float, readings: Mapping[str, Reading]
    ) -> tuple[Decision, Checked | None]:
        """Plan an active request again, and change nothing: the caller commits once the rules are in."""
        return self._consider(request, self.ledger.snapshot(now_ms, readings, moving=request.id))

    def packet_ended(self, request_id: str, seq: int, delay_ms: float | None, late: bool) -> None:
        self.ledger.packet_ended(request_id, seq, late)
        tell(self._policy, request_id, delay_ms)

    def _visible(self, snapshot: Snapshot) -> Snapshot:
        return snapshot if self._settings.queue_aware else snapshot.without_queues()

    def _consider(
        self, request: Request, true: Snapshot, is_preview: bool = False
    ) -> tuple[Decision, Checked | None]:
        snapshot = true.as_estimated()
        visible = self._visible(snapshot)
        true.lap("snapshot")
        proposal = ask(self._policy, request, visible.as_preview() if is_preview else visible)
        true.lap("placement")
        if isinstance(proposal, Rejection):
            return Decision(request, proposal, snapshot, proposal), None
        result = check_plan(request, proposal, snapshot, self.ledger.started_by(request.id))
        if isinstance(result, Rejection):
            return Decision(request, result, snapshot, proposal), None
        commitment, true_estimate = result.commitment, result.commitment.estimate
        if snapshot is not true:
            hosts = {vnf: true.instances[key] for vnf, key in commitment.placement.items()}
            true_estimate = estimate_delay(request, commitment.dag, hosts, true.topology)
        return Decision(request, commitment, snapshot, proposal, true_estimate.total_ms, result.hosts), result
