"""The emulated network behind the back ends' interface."""

import math
import time
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from rqsafe.controller.rules import service_index, steering_rules
from rqsafe.orchestrator import Commitment, Segment
from rqsafe.orchestrator.model.plan import links_of
from rqsafe.orchestrator.state.tables import Readings
from rqsafe.scenarios import Scenario
from rqsafe.scenarios.sections.events import Timeline
from rqsafe.testbed.backend import Emptied, Reached, Report
from rqsafe.testbed.errors import DeployError
from rqsafe.testbed.records.rows import Block, EventRow, RuleRow, VisitRow
from rqsafe.topologies import Topology
from rqsafe.vnfs.channel import Note

from .control.agents import Crew
from .control.classifier import Gates
from .control.server import Hub
from .control.steering import Counters, Steering
from .control.vnf_manager import Fleet
from .protocol.wiring import Wiring, probe_interface
from .timing.clock import Clock
from .tracking import Flow, Path

_SEND_LEAD_NS = 500_000  # For the order to reach the sender, so that the first packet leaves at the commit.
_LOSS_GRACE_NS = 2 * 10**9
_SWEEP_NS = 100_000_000
_DRAIN_S = 10.0


class Parts(NamedTuple):
    hub: Hub
    wiring: Wiring
    clock: Clock
    crew: Crew
    steering: Steering
    fleet: Fleet


class EmulatedNetwork:
    """`real` is the network as it was built, wrong links included."""

    def __init__(
        self, parts: Parts, real: Topology, scenario: Scenario, capture: Callable[[int, str], None] | None
    ) -> None:
        self.reports: deque[Report] = deque()
        self.lateness_ns, self.install_ns = array("q"), array("q")
        self._hub, self._wiring, self._clock, crew, self._steering, self._fleet = parts
        self._crew, self._ports = crew, self._wiring.ports()
        self._gates = Gates(self._steering, self._ports, scenario.infrastructure.topology)
        self._real, self._seed, self._capture = real, scenario.draw_seed, capture
        self._link_outages = scenario.timeline.link_outages
        self._flows: dict[str, Flow] = {}
        self._by_spi: dict[int, tuple[Flow, Path]] = {}
        self._closed: list[Path] = []  # Until their last packet has ended.
        self._sweep_ns = 0
        self._looked_ms = -math.inf
        crew.on_probe = self._hear_probe
        crew.on_restart = lambda node: self._event("switch_restarted", node, "")
        self._fleet.on_news = self._hear_instance
        self._fleet.on_event = self._steering.on_event = crew.realtime.on_event = self._event

    def now_ms(self) -> float:
        return self._clock.now_ms()

    def next_report(self, until_ms: float) -> Report | None:
        # One look after `until_ms` is enough; waiting for silence could keep an arrival out for ever.
        if not self.reports and self._looked_ms < until_ms:
            self._looked_ms = self.now_ms()
            self._pump(self._clock.wall_s(until_ms - self._looked_ms))
        return self.reports.popleft() if self.reports else None

    def held_back(self) -> Iterable[Block]:
        return ()

    def readings(self) -> Readings:
        return Readings.of(self._fleet.readings())

    def deploy(self, commitment: Commitment) -> float:
        began_ns = time.monotonic_ns()
        request, path = commitment.request, self._install(commitment, 0)
        try:
            gate = request.classifier and self._gates.open(request)
        except DeployError:
            self._forget(commitment, path.spi)
            self._steering.remove(path.spi)
            raise
        self.install_ns.append(time.monotonic_ns() - began_ns)
        flow = self._flows[request.id] = Flow([path])
        self._by_spi[path.spi] = flow, path
        order = {"capture": self._capture is not None, **self._probe_ends(path)}
        commit_ns = time.monotonic_ns() + (0 if gate else _SEND_LEAD_NS)
        if gate:
            self._hub.send("probe", "", "open", gate=gate, **order)
        else:
            order |= {"start_ns": commit_ns, "ns_per_ms": self._clock.ns_per_ms, "seed": self._seed}
            order |= {"packets": request.packets, "rate_pps": request.rate_pps, "spacing": request.spacing}
            self._hub.send("probe", "", "send", request=request.id, **order)
        return self._activate(commitment, commit_ns)

    def unsent(self, request_id: str) -> int:
        return self._flows[request_id].unsent

    def redeploy(self, commitment: Commitment) -> float:
        flow = self._flows[commitment.request.id]
        old, new = flow.paths[-1], self._install(commitment, len(flow.paths))
        flow.paths.append(new)
        self._by_spi[new.spi] = flow, new
        commit_ns = time.monotonic_ns()
        self._hub.send("probe", "", "close", spi=old.spi, successor=self._probe_ends(new))
        return self._activate(commitment, commit_ns)

    def halt(self, request_id: str) -> None:
        self._hub.send("probe", "", "close", spi=self._flows[request_id].paths[-1].spi, successor=None)
        self._gates.close(request_id)

    def retire(self, request_id: str) -> None:
        for path in self._flows.pop(request_id).paths:
            self._remove(path)

    def stop_instance(self, instance_id: str) -> None:
        self._fleet.deactivate(instance_id)

    def follow(self, timeline: Timeline) -> None:
        self._fleet.follow(timeline)
        self.cut_links(timeline)

    def cut_links(self, timeline: Timeline) -> None:
        wiring, clock, outages_ns = self._wiring, self._clock, {}
        self._link_outages = timeline.link_outages
        for near, far in wiring.directions():
            if spans := timeline.link_outages.get(frozenset(map(wiring.node, (near[0], far[0])))):
                outages_ns[near] = [[clock.epoch_ns + ms * clock.ns_per_ms for ms in span] for span in spans]
        self._crew.cut_links(outages_ns)

    def drain(self) -> Iterator[Report]:
        self._fleet.end_background()
        self._hub.wait(lambda: self._fleet.is_idle, _DRAIN_S)
        if not self._fleet.is_idle:
            self._event("drain_cut", "", "jobs that were still queued have no visit on record")
        self._steering.await_removals(_DRAIN_S)
        while self.reports:
            yield self.reports.popleft()

    def _pump(self, timeout_s: float) -> None:
        before_ns = time.monotonic_ns()
        self._hub.pump(timeout_s)
        overdue_ns = before_ns - self._sweep_ns
        if overdue_ns > _LOSS_GRACE_NS or (overdue_ns >= 0 and not self._hub.has_more):
            self._sweep_ns = before_ns + _SWEEP_NS
            self._fleet.find_stale(before_ns)
            for flow in self._flows.values():
                self.reports += flow.find_lost(before_ns, self._fleet.is_up, self._was_cut)
            now_ms, outages = self.now_ms(), self._link_outages.items()
            self._gates.avoid({ends for ends, spans in outages if any(a <= now_ms < b for a, b in spans)})
        for path in [path for path in self._closed if not path.under_way]:
            self._closed.remove(path)
            self._remove(path)
            self.reports.append(Emptied(path.commitment.request.id, path.number))

    def _was_cut(self, path: Path, since_ms: float) -> bool:
        spans = (span for ends in links_of(path.commitment) for span in self._link_outages.get(ends, ()))
        return any(start_ms <= self.now_ms() and end_ms > since_ms for start_ms, end_ms in spans)

    def _install(self, commitment: Commitment, number: int) -> Path:
        request, spi, legs = commitment.request, self._steering.new_spi(), _legs(commitment)

        def tell_instances() -> None:
            for vnf, key in commitment.placement.items():
                inward = [si for si, leg in legs if leg.target == vnf]
                onward = [si for si, leg in legs if leg.source == vnf]
                self._fleet.send(
                    key, "serve", spi=spi, request=request.id, vnf=vnf, inward=inward, onward=onward
                )

        try:
            self._steering.install(spi, steering_rules(commitment, spi, self._ports), tell_instances)
        except DeployError:
            self._forget(commitment, spi)
            raise
        longest_ms = max(self._real.route_delay_ms(leg.route) for _, leg in legs)
        return Path(commitment, number, spi, round(longest_ms * self._clock.ns_per_ms) + _LOSS_GRACE_NS)

    def _activate(self, commitment: Commitment, commit_ns: int) -> float:
        for key in commitment.started:
            self._fleet.activate(key, commit_ns)
        return self._clock.model_ms(commit_ns)

    def _probe_ends(self, path: Path) -> Note:
        def interface(node: str) -> str:
            return probe_interface(self._ports.switches[node])

        legs = _legs(path.commitment)
        return {
            "spi": path.spi,
            "onward": [(interface(leg.route[0]), si) for si, leg in legs if leg.source is None],
            "inward": [(interface(leg.route[-1]), si) for si, leg in legs if leg.target is None],
        }

    def _remove(self, path: Path) -> None:
        if self._by_spi.pop(path.spi, None):
            self._forget(path.commitment, path.spi)
            # The rules of an unused plan have counted nothing, and that is worth checking too.
            self._steering.remove(path.spi, max(path.sent, 1), partial(self._report_counters, path))

    def _forget(self, commitment: Commitment, spi: int) -> None:
        self._hub.send("probe", "", "forget", spi=spi)
        for key in set(commitment.placement.values()):
            self._fleet.send(key, "forget", spi=spi)

    def _event(self, event: str, subject: str, detail: str) -> None:
        self.reports.append(EventRow(self.now_ms(), event, subject, detail))

    def _report_counters(self, path: Path, counters: Counters) -> None:
        for number, segment in enumerate(path.commitment.segments):
            for node in segment.route:
                packets = counters.get((self._ports.switches[node], service_index(number)))
                if packets is not None:
                    self.reports.append(
                        RuleRow(path.commitment.request.id, number, node, packets, path.number)
                    )

    def _hear_probe(self, note: Note) -> None:
        flow, path = self._by_spi.get(note.get("spi", 0), (None, None))
        match note["is"]:
            case "sent" if flow and path:
                sent_ns = note["sent_ns"]
                self.reports += flow.was_sent(path, note["seq"], self._clock.model_ms(sent_ns), sent_ns)
            case "closed" if path:
                self._closed.append(path)
            case "arrived" if flow:
                self.reports += flow.end(
                    note["seq"], note["delay_ns"] / self._clock.ns_per_ms, note["checksum"]
                )
            case "frame" if self._capture:
                self._capture(note["at_ns"], note["frame"])
            case "ticks" if note["from_ns"] >= self._clock.epoch_ns:
                self.lateness_ns.extend(note["lateness_ns"])

    def _hear_instance(self, key: str, note: Note) -> None:
        model_ms = self._clock.model_ms
        for request, seq, vnf in note.get("joined", ()):
            if (flow := self._flows.get(request)) and (packet := flow.moved(seq, note["at_ns"])):
                packet.queued[vnf] = key
            if seq == 0:
                self.reports.append(Reached(request, vnf))
        for request, seq, _, at_ns in note.get("dropped", ()):
            self.reports.append(EventRow(model_ms(at_ns), "job_dropped", key, request))
            if flow := self._flows.get(request):
                self.reports += flow.end(seq, loss="queue_full")
        for request, seq, _ in note.get("lost", ()):
            if flow := self._flows.get(request):
                self.reports += flow.end(seq, loss="outage")
        for request, seq, vnf, *times_ns, loss in note.get("visits", ()):
            self.reports.append(VisitRow(request, seq, vnf, key, *map(model_ms, times_ns)))
            if (flow := self._flows.get(request)) and (packet := flow.moved(seq, note["at_ns"])):
                packet.queued.pop(vnf, None)
                if loss:
                    self.reports += flow.end(seq, loss=loss)
        for failure in note.get("failures", ()):
            self._event("function_failed", key, failure)
        for cause, frames in note.get("discarded", {}).items():
            self._event("frames_discarded", key, f"{frames}: {cause}")
        if self._capture:
            for at_ns, frame in note.get("frames", ()):
                self._capture(at_ns, frame)


def _legs(commitment: Commitment) -> list[tuple[int, Segment]]:
    return [(service_index(number), segment) for number, segment in enumerate(commitment.segments)]
