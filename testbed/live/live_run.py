"""What can be done to a live run, and asked of it. One thread calls all of this."""

import math
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import orjson

from rqsafe.orchestrator import Request
from rqsafe.scenarios import Scenario
from rqsafe.scenarios.scenario import SCENARIO_FILE
from rqsafe.scenarios.sections.events import with_node_names
from rqsafe.scenarios.sections.requests import RequestMaker, node_names
from rqsafe.scenarios.spec.schema import EventSpec, Problem, RequestSpec
from rqsafe.testbed.emulation.prerequisites import require_steerable
from rqsafe.testbed.errors import PrerequisiteError
from rqsafe.testbed.flow import Flow
from rqsafe.testbed.records.folder import replace_file
from rqsafe.testbed.records.traces import trace_of
from rqsafe.testbed.records.writer import rewrite_workload, to_json
from rqsafe.testbed.runner import OpenRun
from rqsafe.topologies import Topology

from .command_queue import Refusal
from .views import Json, decision_view, progress_view, state_view

_PATIENCE_S = 0.05  # A simulation that cannot keep up falls behind, and still answers.
_EVENT_LEAD_S = 0.05  # For an event to reach the links and instances before its time.
_LEAST_LEAD_MS = 0.001  # Two events never share a time, so their order is that of their calls.


@dataclass(slots=True)
class _Entry:
    request: Request
    packed_trace: bytes
    flow: Flow | None  # The run loop keeps it up to date. It stays here after its end.
    topology: Topology  # With the links that were up at its arrival.
    deleted_ms: float | None = None

    @property
    def trace(self) -> Json:
        trace: Json = orjson.loads(zlib.decompress(self.packed_trace))
        return trace


class LiveRun:
    """`played` are requests that it submits by itself, each at its arrival."""

    def __init__(self, run: OpenRun, scenario: Scenario, played: Iterator[Request]) -> None:
        self.time_scale: float = run.facts["time_scale"]
        self._run, self._loop, self._scenario = run, run.loop, scenario
        self._is_emulated = run.facts["mode"] == "emulate"
        self._nodes = node_names(scenario.infrastructure.topology)
        self._maker = RequestMaker(scenario.vnf_types, self._nodes)
        self._entries: dict[str, _Entry] = {}
        self._new_ids = (f"r{number}" for number in count(1))
        self._played, self._next_played = played, next(played, None)
        self._began_s = time.monotonic()
        self._event_ms = self._caught_up_ms = 0.0

    def now_ms(self) -> float:
        return self._run.backend.now_ms()

    def catch_up(self) -> None:
        """Bring model time up to the wall clock."""
        until_ms = self._wall_ms()
        while (request := self._next_played) and request.arrival_ms <= until_ms:
            self._loop.advance(request.arrival_ms, _PATIENCE_S)
            if self.now_ms() < request.arrival_ms:
                return
            if request.id not in self._entries:
                self._admit(request)
            self._next_played = next(self._played, None)
        self._loop.advance(until_ms, _PATIENCE_S)
        self._caught_up_ms = min(until_ms, self.now_ms())

    def submit(self, spec: RequestSpec, has_id: bool) -> Json:
        request = self._make(spec)
        if not has_id:
            request = replace(request, id=next(key for key in self._new_ids if key not in self._entries))
        if (entry := self._entries.get(request.id)) is None:
            entry = self._admit(request)
        elif replace(request, arrival_ms=entry.request.arrival_ms) != entry.request:
            raise Refusal(
                409, f"the id {request.id!r} belongs to another request of this run; choose a new one"
            )
        return decision_view(entry.trace, entry.request, entry.topology)

    def preview(self, spec: RequestSpec) -> Json:
        request = self._make(spec)
        # Under the id of an active request, it would pass for that one's repair.
        unused = next(key for n in count() if (key := request.id + "'" * n) not in self._entries)
        decision = self._loop.orchestrator.preview(
            replace(request, id=unused), self.now_ms(), self._run.backend.readings()
        )
        trace = orjson.loads(to_json(trace_of(decision))) | {"request": request.id}
        return decision_view(trace, request, decision.snapshot.topology) | {"trace": trace}

    def read(self, request_id: str) -> Json:
        entry = self._find(request_id)
        trace = entry.trace
        return decision_view(trace, entry.request, entry.topology) | self._progress(entry) | {"trace": trace}

    def list_requests(self, state: str | None) -> Json:
        rows = ({"id": key} | self._progress(entry) for key, entry in self._entries.items())
        return {"requests": [row for row in rows if state in (None, row["state"])]}

    def delete(self, request_id: str) -> Json:
        entry = self._find(request_id)
        is_active = request_id in self._loop.flows or request_id in self._loop.holders
        if is_active and entry.flow and not entry.flow.is_deleted:
            entry.deleted_ms = self.now_ms()
            self._loop.delete(request_id)
        return {"id": request_id} | self._progress(entry)

    def state(self) -> Json:
        facts = {key: self._run.facts[key] for key in ("scenario", "mode", "policy", "time_scale")}
        clock = {"now_ms": self.now_ms(), "lag_ms": max(0.0, self._wall_ms() - self.now_ms())}
        return facts | clock | state_view(self._run, self._scenario)

    def inject(self, spec: EventSpec) -> Json:
        lead_ms = max(_LEAST_LEAD_MS, self._is_emulated * _EVENT_LEAD_S * 1000 / self.time_scale)
        at_ms = round(max(self.now_ms() + lead_ms, self._event_ms + _LEAST_LEAD_MS), 4)
        spec = with_node_names(spec, self._nodes).model_copy(update={"at_ms": at_ms})
        try:
            self._scenario = self._scenario.with_event(spec)
        except Problem as problem:
            raise Refusal(409 if problem.location[-1] == "event" else 422, str(problem)) from problem
        self._event_ms = at_ms
        self._loop.follow(self._scenario.timeline)
        replace_file(self._run.folder / SCENARIO_FILE, self._scenario.to_yaml())
        return spec.model_dump(exclude_none=True) | {"known_ms": at_ms + self._scenario.settings.detection_ms}

    def knows(self, time_ms: float) -> bool:
        """Whether the orchestrator has taken in all up to this time."""
        return self._caught_up_ms >= time_ms

    def stop(self) -> None:
        """Delete what is active, and wait for the packets under way."""
        self._loop.advance(self.now_ms(), _PATIENCE_S)  # The latest request's first packet leaves.
        for request_id in [*self._loop.flows, *self._loop.holders]:
            self.delete(request_id)
        self._run.metrics.cost.cut_short(map(self._as_it_lasted, self._entries.values()), self.now_ms())
        self._loop.finish()

    def save_durations(self) -> None:
        """So that the run's scenario.yaml deletes each request when this run did."""
        rewrite_workload(self._run.folder, map(self._as_it_lasted, self._entries.values()))

    def _as_it_lasted(self, entry: _Entry) -> Request:
        request, end_ms = entry.request, entry.deleted_ms
        # One that was rejected or lost here may be accepted in a repeat, and must end there.
        if end_ms is None and request.classifier and request.end_ms == math.inf:
            end_ms = self._caught_up_ms
        return (
            request if end_ms is None else replace(request, duration_ms=max(0.0, end_ms - request.arrival_ms))
        )

    def _wall_ms(self) -> float:
        if self._is_emulated:
            return self.now_ms()
        return round((time.monotonic() - self._began_s) * 1000 / self.time_scale, 4)

    def _make(self, spec: RequestSpec) -> Request:
        try:
            request = self._maker.make(spec.model_copy(update={"arrival_ms": self.now_ms()}))
            if self._is_emulated:
                require_steerable(request)
        except Problem as problem:
            raise Refusal(422, f"{'.'.join(map(str, problem.location))}: {problem}") from problem
        except PrerequisiteError as error:
            raise Refusal(422, str(error)) from error
        return request

    def _admit(self, request: Request) -> _Entry:
        packed_trace = zlib.compress(to_json(self._loop.admit(request, at_once=True)), 1)
        flow, topology = self._loop.flows.get(request.id), self._loop.orchestrator.topology
        entry = self._entries[request.id] = _Entry(request, packed_trace, flow, topology)
        return entry

    def _find(self, request_id: str) -> _Entry:
        if request_id not in self._entries:
            raise Refusal(404, f"this run has no request {request_id[:100]!r}")
        return self._entries[request_id]

    def _progress(self, entry: _Entry) -> dict[str, Any]:
        if entry.flow:
            return progress_view(entry.flow, is_holding=entry.request.id in self._loop.holders)
        trace = entry.trace
        figures = {
            key: trace[key] for key in ("accepted", "reason", "arrival_ms", "budget_ms", "predicted_ms")
        }
        return {"state": "rejected", **figures, "measured_ms": None, "delivered": False}
