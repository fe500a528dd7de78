"""The run loop, the same for both back ends: admit arrivals, follow packets, end requests."""

import heapq
import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count, islice
from typing import Any

from rqsafe.common.garbage import collecting_rarely
from rqsafe.orchestrator import Commitment, Policy, Rejection, Request, Snapshot
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.scenarios import Scenario
from rqsafe.scenarios.sections.events import Timeline

from .accounts import Account, Accounts
from .backend import Backend, Emptied, Reached, Report, install
from .flow import DELETED, Flow, count_packets, first_row
from .interrupts import interrupts_postponed
from .moves import Moves
from .records.lulls import Lulls
from .records.metrics import Metrics, Stopwatch
from .records.rows import Block, EventRow, PacketColumns, PacketRow
from .records.telemetry import InstanceSampler, LinkSampler
from .records.writer import Recorder
from .repair import Repairs
from .reviews import Reviews
from .snapshots import RecordedOrchestrator

_TICK_S = 0.1
_INTERRUPT_PATIENCE_S = 2.0  # A step that takes longer is taken to hang.
_REPORTS_AT_A_TIME = 64  # Then the loop looks at the wall clock again.
_LULL_SAMPLES = 20  # In a lull, samples of telemetry are this part of its length apart.
_MAY_CHANGE_WHAT_IS_DUE = (Emptied, EventRow, Block)  # Much wall time may have passed before a block.
_REQUESTS_AT_A_TIME = 128


def in_batches(requests: Iterator[Request]) -> Iterator[Request]:
    """Making them in a row is several times as fast as between decisions."""
    while batch := list(islice(requests, _REQUESTS_AT_A_TIME)):
        yield from batch


class RunLoop:
    """About ten times a second, the records are flushed and `on_tick` is called."""

    def __init__(
        self,
        scenario: Scenario,
        policy: Policy,
        backend: Backend,
        writer: Recorder,
        metrics: Metrics,
        on_tick: Callable[[], None] = lambda: None,
    ) -> None:
        self.orchestrator = (
            RecordedOrchestrator(scenario, policy, writer.write_call)
            if writer.keeps_snapshots
            else Orchestrator(scenario.infrastructure, policy, scenario.settings)
        )
        self._scenario = scenario
        self._backend = backend
        self._writer = writer
        self._metrics = metrics
        self.flows: dict[str, Flow] = {}
        self.holders: dict[str, Flow] = {}  # Their packets have ended, and their lifetimes have not.
        self._lulls = Lulls(writer.write, record_all=scenario.record_lulls or not writer.keeps_telemetry)
        parts = scenario, self.orchestrator, backend, writer, metrics
        moves = Moves(backend, writer, self._note_plan)
        self._repairs = Repairs(*parts, self.flows, moves)
        self._reviews = Reviews(*parts, moves, self.flows, self.holders, self._note_cost)
        self._accounts = Accounts(writer, metrics)
        # Another policy may change its trace later. And with real packets, no turn of the loop may take long.
        # Many audits in a row would outlast the patience of Ctrl-C.
        is_ours = type(policy).__module__.startswith("rqsafe.")
        self._may_defer = is_ours and not writer.keeps_snapshots and not scenario.settings.audit
        self._stop_if_interrupted: Callable[[], None] = lambda: None
        self._on_tick = on_tick
        self._numbers = count()
        self._deadlines: list[tuple[float, str]] = []
        self._active_ms = self._tick_s = 0.0
        self._sample_ms = 0.0 if writer.keeps_telemetry else math.inf
        self._had_activity = False
        topology = scenario.infrastructure.topology
        self._instances = InstanceSampler(scenario.infrastructure)
        self._links = LinkSampler(topology, scenario.telemetry_ms) if topology.limited_arcs else None
        if self._links:
            metrics.follow_links([arc.bandwidth_mbps for arc in topology.limited_arcs])
        self._note_cost(0.0)

    @collecting_rarely()
    def run(self) -> None:
        """The scenario's own requests, to the end."""
        with self.stopping_between_steps():
            try:
                for request in in_batches(self._scenario.requests()):
                    self.advance(request.arrival_ms)
                    self.admit(request)
                self.finish()
            finally:
                self.close()

    @contextmanager
    def stopping_between_steps(self) -> Iterator[None]:
        """Ctrl-C waits for the step under way, so that the records and the summary agree."""
        with interrupts_postponed(_INTERRUPT_PATIENCE_S) as self._stop_if_interrupted:
            yield

    def advance(self, until_ms: float, patience_s: float | None = None) -> None:
        """Let time pass. Without a limit, that is until no request is active.

        A live run, which cannot know when the next request comes, gives a patience in wall time.
        """
        give_up_s = math.inf if patience_s is None else time.monotonic() + patience_s
        interval_ms, self._had_activity = self._scenario.telemetry_ms, False
        while until_ms < math.inf or self.flows:
            if (now_s := time.monotonic()) > give_up_s:
                return
            if now_s >= self._tick_s:
                self._stop_if_interrupted()
                self._tick_s = time.monotonic() + _TICK_S
                self._write_held_back()
                self._writer.flush()
                self._on_tick()
            deadline_ms = self._deadlines[0][0] if self._deadlines else math.inf
            idle_stop_ms = self.orchestrator.next_idle_stop_ms()
            due_ms = min(
                self._sample_ms, idle_stop_ms, self._repairs.next_ms(), deadline_ms, self._reviews.next_ms()
            )
            if self._take_reports(min(until_ms, due_ms)):
                continue
            now_ms = self._backend.now_ms()
            # Background jobs alone are no activity.
            if self._had_activity and not self._lulls.is_lull(now_ms):
                self._active_ms = now_ms
            self._had_activity = False
            self._stop_idle(now_ms)
            if self._repairs.next_ms() <= now_ms:
                self._repairs.act(now_ms)
            elif deadline_ms <= now_ms:
                self._expire(now_ms)
            elif self._reviews.next_ms() <= now_ms:
                self._reviews.act(now_ms)
            elif until_ms <= now_ms and (patience_s is None or self._sample_ms > now_ms):
                return
            elif self._sample_ms <= now_ms:
                self._sample(now_ms)
                # Sample sparsely through a long silence, or a long lull between requests.
                looks_back = self.flows or patience_s is not None
                lull_ms = (now_ms - self._active_ms if looks_back else until_ms - now_ms) / _LULL_SAMPLES
                next_ms = max(self._sample_ms, now_ms + lull_ms)
                self._sample_ms = (round(next_ms / interval_ms) + 1) * interval_ms

    def finish(self) -> None:
        self.advance(math.inf)
        self._accounts.settle()
        self._sample(now_ms := self._backend.now_ms(), is_last=True)
        for report in self._backend.drain():
            self._handle(report)
        # Nothing is sent any more, so the last lifetimes need not be waited out.
        self._reviews.fall_silent(now_ms)
        until_ms = self._metrics.cost.until_ms
        while self.holders or self._reviews.next_ms() < until_ms < math.inf:
            self._stop_if_interrupted()
            deadline_ms = self._deadlines[0][0] if self._deadlines else math.inf
            change_ms = min(deadline_ms, self.orchestrator.next_idle_stop_ms())
            now_ms = max(now_ms, min(change_ms, self._reviews.next_ms()))
            self._stop_idle(now_ms)
            while self._deadlines and self._deadlines[0][0] <= now_ms:
                self._expire(now_ms)
            self._reviews.act(now_ms)
            if change_ms <= now_ms:
                self._sample(now_ms, is_last=not self.holders)
        # A run may end before the window of its cost does. Until then, idle instances would go on stopping.
        while (stop_ms := self.orchestrator.next_idle_stop_ms()) < until_ms:
            self.orchestrator.stop_idle_instances(stop_ms)
            self._note_cost(stop_ms)
        self._note_cost(until_ms if until_ms < math.inf else now_ms)

    def close(self) -> None:
        """Give each request that is still active its row."""
        self._write_held_back()
        self._note_cost(self._backend.now_ms())
        self._lulls.close(self._backend.now_ms())
        if self._lulls.left_out and not self._metrics.counts["jobs_unrecorded"]:
            logging.getLogger("rqsafe").warning(
                f"note: {self._lulls.left_out:,} background jobs in long lulls are not on record; "
                "to keep them, set record_lulls=true"
            )
        self._metrics.counts["jobs_unrecorded"] = self._lulls.left_out
        while self.flows:
            self._write_end(self.flows.popitem()[1])

    def view(self) -> Snapshot:
        return self.orchestrator.policy_view(self._backend.now_ms(), self._backend.readings())

    def delete(self, request_id: str) -> None:
        """Stop its traffic and free its CPU and bandwidth now. Its packets under way are still followed."""
        if holder := self.holders.get(request_id):
            holder.is_deleted = True
            self._end_lifetime(request_id, self._backend.now_ms(), "request_deleted")
        if (flow := self.flows.get(request_id)) is None or flow.is_deleted:
            return
        flow.is_deleted = True
        self.orchestrator.cancel(request_id)
        self._note_release(request_id, now_ms := self._backend.now_ms())
        self._writer.write(EventRow(now_ms, "request_deleted", request_id))
        if not flow.halted_by:
            flow.halted_by = DELETED
            flow.draining.add(len(flow.plans) - 1)
            self._backend.halt(request_id)

    def follow(self, timeline: Timeline) -> None:
        """Take a timeline that differs from the one before only in the future."""
        self._backend.follow(timeline)
        self._repairs.follow(timeline)
        self._reviews.follow(timeline, self._backend.now_ms())

    def admit(self, request: Request, *, at_once: bool = False) -> dict[str, Any]:
        """Decide, deploy and record a request. If that is to be done `at_once`, this gives its trace."""
        now_ms = self._active_ms = self._backend.now_ms()
        if self._sample_ms < math.inf:
            interval_ms = self._scenario.telemetry_ms
            self._sample_ms = min(self._sample_ms, (now_ms // interval_ms + 1) * interval_ms)
        self._lulls.note_traffic(now_ms, now_ms)
        self._writer.write_request(request)
        readings = self._backend.readings()
        stopwatch = Stopwatch()

        def deploy(commitment: Commitment) -> float | Rejection:
            began_s = time.perf_counter()
            installed = install(self._backend.deploy, commitment)
            stopwatch.leave_out(time.perf_counter() - began_s)  # The network's time is not the decision's.
            return installed

        decision = self.orchestrator.admit(request, now_ms, readings, deploy, stopwatch.lap)
        row = first_row(decision, next(self._numbers), sum(stopwatch.stages_ms.values()))
        self._metrics.add_decision(row)
        self._metrics.cost.expect(request)
        if self._links and readings.links is not None:
            self._metrics.add_link_load(readings.links)
        self._accounts.add(
            Account(decision, row, stopwatch.stages_ms, readings, self.orchestrator.reserved_cpu())
        )
        traces = self._accounts.settle() if at_once or not self._may_defer else []
        trace = traces[-1] if traces else {}
        commitment, commit_ms = decision.commitment, decision.commit_ms
        if commitment is None or commit_ms is None:
            self._note_cost(now_ms)
            self._writer.write(row)
            return trace
        self.flows[request.id] = Flow(row, [commitment], commit_ms, request.packets, row.budget_ms)
        self._note_plan(commitment, now_ms, commit_ms)
        if request.end_ms < math.inf:
            heapq.heappush(self._deadlines, (request.end_ms, request.id))
        return trace

    def _expire(self, now_ms: float) -> None:
        """End the request whose duration or lifetime is the next to be over."""
        request_id = heapq.heappop(self._deadlines)[1]
        if request_id in self.holders:
            self._end_lifetime(request_id, now_ms, "request_expired")
        else:
            self.delete(request_id)

    def _end_lifetime(self, request_id: str, now_ms: float, event: str) -> None:
        del self.holders[request_id]
        self.orchestrator.end(request_id, now_ms)
        self._note_release(request_id, now_ms)
        self._writer.write(EventRow(now_ms, event, request_id))

    def _stop_idle(self, now_ms: float) -> None:
        for instance_id in self.orchestrator.stop_idle_instances(now_ms):
            self._backend.stop_instance(instance_id)
            self._writer.write(EventRow(now_ms, "instance_stopped", instance_id))
            self._note_cost(now_ms)

    def _note_plan(self, plan: Commitment, now_ms: float, commit_ms: float) -> None:
        self._note_cost(now_ms)
        self._metrics.note_plan(plan, now_ms)
        for instance_id in plan.started:
            self._writer.write(EventRow(commit_ms, "instance_started", instance_id, plan.request.id))
        self._reviews.note_started(plan.started, commit_ms)

    def _note_release(self, request_id: str, now_ms: float) -> None:
        self._note_cost(now_ms)
        self._metrics.note_release(request_id, now_ms)

    def _note_cost(self, now_ms: float) -> None:
        """It must follow every change to what the ledger holds."""
        if row := self._metrics.cost.note(now_ms, self.orchestrator.held()):
            self._writer.write(row)
        if self._links:
            self._metrics.note_reserved(self.orchestrator.reserved_mbps())

    def _take_reports(self, until_ms: float) -> bool:
        """Take reports until one may have changed what is due next. False if there was none."""
        for taken in range(_REPORTS_AT_A_TIME):
            if (report := self._backend.next_report(until_ms)) is None:
                return taken > 0
            self._handle(report)
            # When a block of rows comes depends on the wall clock, so it must not decide when we sample.
            self._had_activity |= not isinstance(report, Block)
            if isinstance(report, _MAY_CHANGE_WHAT_IS_DUE) or not self.flows:
                break
        return True

    def _handle(self, report: Report) -> None:
        if isinstance(report, PacketColumns):
            self._follow_packets(report)
        elif isinstance(report, Reached):
            self.orchestrator.first_packets_reached(report.vnfs)
        elif isinstance(report, PacketRow):
            self._follow_packets(PacketColumns.of([report]))
        elif isinstance(report, Emptied):
            if flow := self.flows.get(report.request):
                self._repairs.plan_emptied(flow, report.plan)
                self._end_if_over(flow)
        else:
            self._lulls.write(report)
            if isinstance(report, EventRow):
                self._metrics.counts["jobs_dropped"] += report.event == "job_dropped"
                self._repairs.notice(report)

    def _follow_packets(self, packets: PacketColumns) -> None:
        self._writer.write_packets(packets)
        self._lulls.note_packets(packets)
        late, whole = count_packets(self.flows, packets)
        self.orchestrator.packets_ended(packets.requests, packets.seqs, packets.delays_ms, late)
        self._metrics.add_packets(packets)
        for flow in whole:  # A halted flow is over when its last plan has emptied, which is reported apart.
            self._end_if_over(flow)

    def _end_if_over(self, flow: Flow) -> None:
        if flow.is_over:
            request_id = flow.row.request
            self._write_end(self.flows.pop(request_id))
            self._backend.retire(request_id)
            if flow.plans[0].request.lifetime_ms is not None and not flow.halted_by:
                self.holders[request_id] = flow
            else:
                self.orchestrator.end(request_id, now_ms := self._backend.now_ms())
                self._note_release(request_id, now_ms)

    def _write_held_back(self) -> None:
        self._accounts.settle()
        for block in self._backend.held_back():
            self._lulls.write(block)
        for block in self._instances.held_back():
            self._writer.write(block)

    def _write_end(self, flow: Flow) -> None:
        row = flow.final_row()
        self._writer.write(row)
        self._metrics.add_end(row)
        self._repairs.flow_ended(flow)

    def _sample(self, now_ms: float, *, is_last: bool = False) -> None:
        if not (self._writer.keeps_telemetry or (self._links and is_last)):
            return
        readings = self._backend.readings()
        for block in self._instances.add(now_ms, self.orchestrator.tables(now_ms, readings), readings):
            self._writer.write(block)
        if self._links and (is_last or now_ms >= self._links.next_ms):
            topology, reserved_mbps = self.orchestrator.topology, self.orchestrator.reserved_mbps()
            self._writer.write(self._links.block(now_ms, topology, reserved_mbps, readings))
            if readings.links is not None:
                self._metrics.note_link_drops(readings.links)
