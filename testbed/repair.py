"""Detect outages and surges, and have the orchestrator move the requests that they affect."""

import heapq
import math
from collections.abc import Mapping
from enum import Enum, auto
from functools import partial
from itertools import count

from rqsafe.orchestrator import Commitment
from rqsafe.orchestrator.model.plan import links_of
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.scenarios import Scenario
from rqsafe.scenarios.sections.events import Incident, Timeline

from .backend import Backend, install
from .flow import Flow
from .moves import Moves
from .records.metrics import Metrics
from .records.rows import EventRow, RepairRow
from .records.writer import Recorder

_SURGE_CHECK_MS = 25.0  # While a surge lasts, the plans that it touches are checked this often.
_REAL_FAULTS = ("instance_died", "instance_stale")


class _Step(Enum):
    """What is due of an incident. The orchestrator learns of its start and its end `detection_ms` late."""

    BEGINS = auto()
    ENDS = auto()
    DETECTED = auto()
    END_DETECTED = auto()
    FAULT_FOUND = auto()  # A real fault in the emulation, which no scenario has scheduled.
    SURGE_CHECK = auto()


class Repairs:
    def __init__(
        self,
        scenario: Scenario,
        orchestrator: Orchestrator,
        backend: Backend,
        writer: Recorder,
        metrics: Metrics,
        flows: Mapping[str, Flow],
        moves: Moves,
    ) -> None:
        self._orchestrator, self._backend, self._flows = orchestrator, backend, flows
        self._writer, self._metrics, self._moves = writer, metrics, moves
        self._instances = scenario.infrastructure.instances
        self._agenda: list[tuple[float, int, _Step, Incident]] = []
        self._tiebreak = count()
        self._outages: list[Incident] = []  # As far as the orchestrator knows.
        self._rows: dict[str, dict[int, RepairRow]] = {}  # By request and plan, until its losses are known.
        self._detection_ms = scenario.settings.detection_ms
        self._incidents: set[Incident] = set()
        self.follow(scenario.timeline)

    def follow(self, timeline: Timeline) -> None:
        """It may have more incidents than the one before, and another end for an outage."""
        known, self._incidents = self._incidents, set(timeline.incidents)
        outdated = {each[:3]: each for each in known - self._incidents}
        for incident in timeline.incidents:
            if old := outdated.get(incident[:3]):
                self._outages = [incident if each == old else each for each in self._outages]
                kept = (entry for entry in self._agenda if entry[2:] != (_Step.ENDS, old))
                self._agenda = sorted((*entry[:3], incident) if entry[3] == old else entry for entry in kept)
            elif incident not in known:
                self._at(incident.start_ms, _Step.BEGINS, incident)
            if incident not in known:
                self._at(incident.end_ms, _Step.ENDS, incident)

    def next_ms(self) -> float:
        return self._agenda[0][0] if self._agenda else math.inf

    def notice(self, event: EventRow) -> None:
        """A real fault of an emulated instance. The back end has already stopped offering it."""
        if event.event in _REAL_FAULTS:
            incident = Incident("instance", event.subject, event.time_ms, math.inf)
            self._at(
                event.time_ms, _Step.FAULT_FOUND, incident._replace(instances=frozenset([event.subject]))
            )

    def act(self, now_ms: float) -> None:
        """Take in all that is due before planning anything, so that no new plan meets a known outage."""
        causes = []
        while self.next_ms() <= now_ms:
            time_ms, _, step, incident = heapq.heappop(self._agenda)
            is_surge = incident.kind == "surge"
            # An outage that is over before it could be detected is never known.
            is_noticed = is_surge or incident.end_ms > incident.start_ms + self._detection_ms
            match step:
                case _Step.BEGINS:
                    self._writer.write(EventRow(time_ms, incident.event, incident.subject))
                    if is_noticed:
                        self._at(
                            time_ms + self._detection_ms,
                            _Step.SURGE_CHECK if is_surge else _Step.DETECTED,
                            incident,
                        )
                case _Step.ENDS:
                    self._writer.write(EventRow(time_ms, incident.end_event, incident.subject))
                    if is_noticed and not is_surge:
                        self._at(time_ms + self._detection_ms, _Step.END_DETECTED, incident)
                case _Step.DETECTED if is_noticed:
                    self._outages.append(incident)
                    causes.append(incident)
                case _Step.END_DETECTED:
                    self._outages.remove(incident)
                case _Step.FAULT_FOUND:
                    causes.append(incident)
                case _Step.SURGE_CHECK if time_ms <= incident.end_ms + self._detection_ms:
                    self._at(now_ms + _SURGE_CHECK_MS, step, incident)
                    causes.append(incident)
        self._orchestrator.set_failures(
            {ends for outage in self._outages for ends in outage.links},
            {key for outage in self._outages for key in outage.instances},
        )
        causes.sort(key=lambda incident: incident.kind == "surge")
        for flow in sorted(self._flows.values(), key=lambda flow: -flow.plans[0].request.priority):
            cause = next((each for each in causes if self._touches(each, flow.plans[-1])), None)
            if cause and self._moves.unsent(flow) and not flow.halted_by:
                self._repair(flow, cause)

    def plan_emptied(self, flow: Flow, plan: int) -> None:
        flow.draining.discard(plan)
        self._orchestrator.plan_emptied(flow.row.request, plan, self._backend.now_ms())

    def flow_ended(self, flow: Flow) -> None:
        for plan in sorted(flow.draining):
            self.plan_emptied(flow, plan)
        for plan, row in self._rows.pop(flow.row.request, {}).items():
            self._writer.write(row := row._replace(packets_lost=flow.lost_by_plan[plan]))
            self._metrics.add_repair(row)

    def _at(self, time_ms: float, step: _Step, incident: Incident) -> None:
        if math.isfinite(time_ms):
            heapq.heappush(self._agenda, (time_ms, next(self._tiebreak), step, incident))

    def _repair(self, flow: Flow, cause: Incident) -> None:
        """After an outage a request moves or ends. In a surge it may also stay, as its path still works."""
        request_id, number = flow.row.request, len(flow.plans) - 1
        readings, now_ms = self._backend.readings(), self._backend.now_ms()
        if cause.kind == "surge" and self._orchestrator.is_within_budget(request_id, now_ms, readings):
            return
        redeploy = partial(install, self._backend.redeploy)
        decision = self._orchestrator.move(request_id, self._moves.unsent(flow), now_ms, readings, redeploy)
        commit_ms, reason = decision.commit_ms, decision.reason
        repair_ms = None if commit_ms is None else commit_ms - max(cause.start_ms, flow.planned_ms)
        self._moves.follow(flow, decision)
        outcome = (
            "moved" if commit_ms is not None else "ended" if reason and cause.kind != "surge" else "kept"
        )
        if outcome == "ended":
            flow.draining.add(number)
            flow.halted_by = cause.event
            self._backend.halt(request_id)
        rows = self._rows.setdefault(request_id, {})
        if outcome == "kept" and number in rows:
            return  # A long surge would repeat this at every check.
        rows[number] = RepairRow(
            request_id, cause.event, cause.subject, cause.start_ms, outcome, reason, repair_ms, number, 0
        )
        self._moves.record(flow, decision, readings, cause.event, cause.subject, outcome)

    def _touches(self, incident: Incident, plan: Commitment) -> bool:
        used = {name for key in plan.placement.values() for name in (key, self._instances[key].original)}
        return not incident.instances.isdisjoint(used) or not incident.links.isdisjoint(links_of(plan))
