"""Call a policy's review, carry its actions out, and stop the instances that it has given up."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from rqsafe.orchestrator import Commitment, Move, Rejection, Start, Stop
from rqsafe.orchestrator.decision import Outcome
from rqsafe.orchestrator.model.actions import Action, name_of
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.orchestrator.state.tables import Readings
from rqsafe.scenarios import Scenario
from rqsafe.scenarios.sections.events import Timeline

from .backend import Backend, install
from .flow import Flow
from .moves import Moves
from .records.metrics import Metrics
from .records.rows import ActionRow, EventRow
from .records.writer import Recorder

# A lifetime may outlast the last packet by far. Reviews are then at least this part of the silence apart.
_SILENT_REVIEWS = 1000
_LEAST_POLL_MS = 0.1


class Reviews:
    """`flows` has the requests that still have packets, and `holders` the others.

    `on_change` is told when an instance has started or stopped.
    """

    def __init__(
        self,
        scenario: Scenario,
        orchestrator: Orchestrator,
        backend: Backend,
        writer: Recorder,
        metrics: Metrics,
        moves: Moves,
        flows: Mapping[str, Flow],
        holders: Mapping[str, Flow],
        on_change: Callable[[float], None],
    ) -> None:
        self._orchestrator, self._backend, self._writer, self._metrics = (
            orchestrator,
            backend,
            writer,
            metrics,
        )
        self._moves, self._flows, self._holders, self._on_change = moves, flows, holders, on_change
        self._instances, self._interval_ms = scenario.infrastructure.instances, scenario.settings.review_ms
        self._surges = scenario.timeline.surges
        self._is_on = orchestrator.has_review
        self._review_ms = self._interval_ms if self._is_on else math.inf
        self._polls_ms: dict[str, float] = {}  # When to look again whether a deserted instance is empty.
        self._diverted: set[str] = set()
        self._diverted_ms: dict[str, float] = {}  # The latest change, which a control delay may put ahead.
        self._silent_from_ms = math.inf

    def follow(self, timeline: Timeline, now_ms: float) -> None:
        """A new surge may bring the first background jobs to an instance that has been stopped."""
        for key in sorted(self._diverted.intersection(timeline.surges).difference(self._surges)):
            if not self._instances[key].background_pps:
                self._writer.write(EventRow(max(now_ms, self._diverted_ms[key]), "background_diverted", key))
        self._surges = timeline.surges

    def next_ms(self) -> float:
        if not self._is_on:
            return math.inf
        deserted = self._orchestrator.deserted_instances()
        return min([self._review_ms, *(self._polls_ms.get(key, 0.0) for key in deserted)])

    def fall_silent(self, now_ms: float) -> None:
        """The last packet has ended. From now on the back end's clock may lag behind the run's."""
        self._silent_from_ms = now_ms

    def act(self, now_ms: float) -> None:
        if self._review_ms <= now_ms:
            for action in self._orchestrator.review(now_ms, self._readings()):
                self._carry_out(action, max(now_ms, self._backend.now_ms()))
            now_ms = max(now_ms, self._backend.now_ms())
            after_ms = max(
                self._review_ms, now_ms + max(0.0, now_ms - self._silent_from_ms) / _SILENT_REVIEWS
            )
            self._review_ms = (math.floor(after_ms / self._interval_ms + 1e-9) + 1) * self._interval_ms
        for key in self._orchestrator.deserted_instances():
            if self._polls_ms.get(key, 0.0) <= now_ms:
                self._stop_if_empty(key, now_ms)

    def note_started(self, instance_ids: tuple[str, ...], now_ms: float) -> None:
        """A warm instance that runs again gets its background load back."""
        for key in instance_ids:
            self._polls_ms.pop(key, None)
            if key in self._diverted:
                self._divert(key, False, now_ms)

    def _readings(self) -> Readings:
        readings = self._backend.readings()
        if self._silent_from_ms < math.inf:
            return Readings(readings.numbers, np.zeros_like(readings.rows))
        return readings

    def _carry_out(self, action: Action, now_ms: float) -> None:
        kind, subject = name_of(action)
        flow = (self._flows.get(subject) or self._holders.get(subject)) if isinstance(action, Move) else None
        if flow is None or flow.halted_by:
            unsent = None
        else:
            unsent = self._moves.unsent(flow) if subject in self._flows else 0

        def activate(keys: tuple[str, ...]) -> float | Rejection:
            started = install(self._backend.start_instances, keys)
            return started if isinstance(started, Rejection) else max(started, now_ms)

        def redeploy(plan: Commitment) -> float | Rejection:
            """A request that has nothing left to send needs no rules."""
            return install(self._backend.redeploy, plan) if unsent else activate(plan.started)

        readings = self._readings()
        outcome = self._orchestrator.act(action, unsent, now_ms, readings, redeploy, activate)
        refusal, is_done = outcome.refusal, outcome.commit_ms is not None
        result = "done" if is_done else "refused" if refusal else "unchanged"
        cause = (str(refusal.reason), refusal.detail) if refusal else ("", "")
        self._writer.write(row := ActionRow(now_ms, kind, subject, result, *cause))
        self._metrics.add_action(row)
        if flow and outcome.decision:
            self._follow_move(flow, outcome, readings)
        elif outcome.commit_ms is not None and isinstance(action, Stop):
            self._writer.write(EventRow(now_ms, "instance_draining", subject))
        elif outcome.commit_ms is not None and isinstance(action, Start):
            if outcome.started:
                self._writer.write(EventRow(outcome.commit_ms, "instance_started", subject))
            self.note_started((subject,), now_ms)
            self._on_change(now_ms)

    def _follow_move(self, flow: Flow, outcome: Outcome, readings: Readings) -> None:
        decision, request_id, old = outcome.decision, flow.row.request, len(flow.plans) - 1
        assert decision is not None
        self._moves.follow(flow, decision)
        result = "refused" if outcome.refusal else "kept" if outcome.commit_ms is None else "moved"
        self._moves.record(flow, decision, readings, "review", "", result)
        # No back end will report that a plan without packets has emptied.
        if result == "moved" and (request_id in self._holders or not flow.plans[old].request.packets):
            flow.draining.discard(old)
            self._orchestrator.plan_emptied(request_id, old, decision.snapshot.now_ms)

    def _stop_if_empty(self, key: str, now_ms: float) -> None:
        instance, reading = self._instances[key], self._readings().get(key)
        # Only a warm instance can have background jobs, and one may be on its way when they are diverted.
        must_divert = instance.warm and key not in self._diverted
        if must_divert:
            self._divert(key, True, now_ms)
        if (must_divert and reading and reading.background_jobs) or (reading and reading.jobs):
            self._polls_ms[key] = now_ms + max(_LEAST_POLL_MS, instance.type.service_ms)
            return
        self._polls_ms.pop(key, None)
        self._orchestrator.drained(key)
        self._backend.stop_instance(key)
        self._writer.write(EventRow(now_ms, "instance_stopped", key))
        self._on_change(now_ms)

    def _divert(self, key: str, is_diverted: bool, now_ms: float) -> None:
        (self._diverted.add if is_diverted else self._diverted.remove)(key)
        self._diverted_ms[key] = now_ms = max(now_ms, self._diverted_ms.get(key, 0.0))
        self._backend.divert_background(key, is_diverted, now_ms)
        if self._instances[key].background_pps or key in self._surges:
            event = "background_diverted" if is_diverted else "background_resumed"
            self._writer.write(EventRow(now_ms, event, key))
