"""The one writer of shared state: it asks the policy, checks the plan, and commits all or nothing."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .check import check_plan, margin_ms
from .ledger import Ledger
from .plan import Commitment, Plan, Policy, Rejection
from .request import Request
from .resources import Infrastructure
from .settings import Settings
from .snapshot import Reading, Snapshot


@dataclass(frozen=True)
class Decision:
    request: Request
    outcome: Commitment | Rejection
    snapshot: Snapshot  # What the commit check saw.
    proposal: Plan | Rejection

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
            "vnfs": dict(request.vnfs),
            "base_edges": request.edges,
            "margin_ms": margin_ms(request, self.snapshot),
            "checked": isinstance(self.proposal, Plan),
            "accepted": isinstance(outcome, Commitment),
        }
        if isinstance(outcome, Rejection):
            own |= {"reason": outcome.reason, "detail": outcome.detail, "predicted_ms": outcome.predicted_ms}
        else:
            hosts = {vnf: self.snapshot.instances[key] for vnf, key in outcome.placement.items()}
            own |= {
                "predicted_ms": outcome.estimate.total_ms,
                "predicted": outcome.estimate._asdict(),
                "edges": outcome.dag.edges,
                "placement": dict(outcome.placement),
                "nodes": {vnf: host.node for vnf, host in hosts.items()},
                "waiting_ms": {vnf: host.waiting_ms for vnf, host in hosts.items()},
                "started": outcome.started,
                "segments": [segment._asdict() for segment in outcome.segments],
            }
        return own | {key: value for key, value in self.proposal.trace.items() if key not in own}


class Orchestrator:
    def __init__(self, infrastructure: Infrastructure, policy: Policy, settings: Settings) -> None:
        self.ledger = Ledger(infrastructure, settings)
        self._policy = policy
        self._settings = settings

    def decide(self, request: Request, now_ms: float, readings: Mapping[str, Reading]) -> Decision:
        """Accept and commit the request, or reject it and change nothing."""
        if self.ledger.is_active(request.id):
            raise ValueError(f"request {request.id!r} is already active")
        snapshot = self.ledger.snapshot(now_ms, readings)
        visible = snapshot if self._settings.queue_aware else snapshot.without_queues()
        proposal = self._policy.propose(request, visible)
        result = proposal if isinstance(proposal, Rejection) else check_plan(request, proposal, snapshot)
        if isinstance(result, Rejection):
            return Decision(request, result, snapshot, proposal)
        self.ledger.commit(result, now_ms)
        return Decision(request, result.commitment, snapshot, proposal)
