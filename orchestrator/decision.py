"""All that the orchestrator knows of one decision. Rows, metrics and traces are made from this."""

from types import MappingProxyType
from typing import NamedTuple

from .model.delay import Instances
from .model.plan import Commitment, Plan, Rejection
from .model.request import Request
from .state.snapshot import Snapshot


class Decision(NamedTuple):
    request: Request
    snapshot: Snapshot  # What the commit check saw.
    proposal: Plan | Rejection  # What the policy answered.
    outcome: Commitment | Rejection
    instances: Instances = MappingProxyType({})  # Of a plan that passed.
    unfalsified_ms: float | None = None  # That plan's delay with the true waiting estimates.
    commit_ms: float | None = None  # When its rules were in. None if nothing was committed.

    @property
    def commitment(self) -> Commitment | None:
        return self.outcome if isinstance(self.outcome, Commitment) else None

    @property
    def reason(self) -> str:
        """Empty if the plan passed."""
        return str(self.outcome.reason) if isinstance(self.outcome, Rejection) else ""

    @property
    def predicted_ms(self) -> float | None:
        """A rejection has one too, if its best plan was complete."""
        outcome = self.outcome
        return outcome.predicted_ms if isinstance(outcome, Rejection) else outcome.estimate.total_ms

    @property
    def predicted_queue_ms(self) -> float | None:
        outcome = self.outcome
        return outcome.predicted_queue_ms if isinstance(outcome, Rejection) else outcome.estimate.waiting_ms


class Outcome(NamedTuple):
    """What became of one action of a review."""

    refusal: Rejection | None = None
    commit_ms: float | None = None  # None if nothing has changed.
    started: tuple[str, ...] = ()  # The cold instances that it starts, if it is committed.
    decision: Decision | None = None  # Of a move.
