"""What follows a decision to move a request, whether a repair or a review asked for it."""

from collections.abc import Callable

from rqsafe.orchestrator import Commitment
from rqsafe.orchestrator.decision import Decision
from rqsafe.orchestrator.state.tables import Readings

from .backend import Backend
from .flow import Flow
from .records.traces import trace_of
from .records.writer import Recorder


class Moves:
    """`on_commit` is told of each new plan, with the times of its decision and its commit."""

    def __init__(
        self, backend: Backend, writer: Recorder, on_commit: Callable[[Commitment, float, float], None]
    ) -> None:
        self._backend, self._writer, self._on_commit = backend, writer, on_commit

    def unsent(self, flow: Flow) -> int:
        request = flow.plans[0].request
        return request.packets if request.classifier else self._backend.unsent(request.id)

    def follow(self, flow: Flow, decision: Decision) -> None:
        """If the decision was committed, its plan takes over and the old one drains."""
        if (plan := decision.commitment) is None or decision.commit_ms is None:
            return
        flow.draining.add(len(flow.plans) - 1)
        flow.plans.append(plan)
        flow.planned_ms = decision.commit_ms
        self._on_commit(plan, decision.snapshot.now_ms, decision.commit_ms)

    def record(
        self, flow: Flow, decision: Decision, readings: Readings, event: str, subject: str, outcome: str
    ) -> None:
        self._writer.write_replan(
            trace_of(decision)
            | {"event": event, "subject": subject, "decided_ms": decision.snapshot.now_ms, "outcome": outcome}
            | {"plan": len(flow.plans) - 1, "commit_ms": decision.commit_ms}
            | {"telemetry_age_ms": readings.oldest_ms(flow.plans[-1].placement.values())}
        )
