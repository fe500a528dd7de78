"""The emulated network behind the back ends' interface: plans become orders, and reports become rows."""

import math
import time
from array import array
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial

from rqsafe.controller.rules import service_index
from rqsafe.orchestrator import Commitment, Segment
from rqsafe.orchestrator.model.plan import links_of
from rqsafe.orchestrator.state.tables import Readings
from rqsafe.scenarios import Scenario
from rqsafe.scenarios.sections.events import Timeline
from rqsafe.testbed.backend import Emptied, Reached, Report
from rqsafe.testbed.errors import DeployError
from rqsafe.testbed.records.rows import Block, CrossingRow, EventRow, RuleRow, VisitRow, link_drop
from rqsafe.topologies import Topology
from rqsafe.vnfs.control import CapturedFrame, DivertBackground, ForgetHops, InstanceReport, ServeHop

from .control.classifier import ClassifierRules
from .control.parts import Parts
from .control.server import Presence
from .protocol.controller import RuleCounter
from .protocol.link_emulator import (
    LINK_EMULATOR,
    EndCrossTraffic,
    FrameRefused,
    FramesSent,
    FrameWaits,
    LinkReport,
    UnwatchPath,
)
from .protocol.probe import (
    PROBE,
    CarryTraffic,
    ClosePath,
    ForgetPath,
    PacketArrived,
    PacketSent,
    PathClosed,
    PathEnds,
    ProbeReport,
    SendProbes,
    TimerLateness,
)
from .protocol.wiring import probe_interface
from .queued_links import QueuedLinks
from .tracking import InstalledPath, PacketTracker

_SEND_LEAD_NS = 500_000  # For the order to reach the probe, so that the first packet leaves at the commit.
_LOSS_GRACE_NS = 2 * 10**9  # How much longer than its longest segment a packet may go unseen.
_SWEEP_INTERVAL_NS = 100_000_000  # Between searches for silent instances, lost packets and failed links.
_DRAIN_S = 10.0  # For the queues to empty after the last request.


class EmulatedNetwork:
    """`real` is the network as it was built, wrong links included.

    Events are recorded from the moment this exists, so those of the network's start are left out.
    """

    def __init__(
        self,
        parts: Parts,
        real: Topology,
        scenario: Scenario,
        limited: QueuedLinks | None,
        capture: Callable[[CapturedFrame], None] | None,
    ) -> None:
        self.reports: deque[Report] = deque()
        self.lateness_ns, self.install_ns = array("q"), array("q")  # For the summary.
        self._server, self._wiring, self._clock = parts.server, parts.wiring, parts.clock
        self._links, self._steering, self._vnfs = parts.links, parts.steering, parts.vnfs
        self._tunnels, self._tunnel_use, self._ports = parts.tunnels, parts.tunnel_use, parts.tunnels.ports
        self._classifier = ClassifierRules(self._steering, self._ports, scenario.infrastructure.topology)
        self._real, self._seed, self._capture = real, scenario.draw_seed, capture
        self._link_outages, self._limited = scenario.timeline.link_outages, limited
        self._trackers: dict[str, PacketTracker] = {}  # By request.
        self._by_spi: dict[int, tuple[PacketTracker, InstalledPath]] = {}
        self._closed: list[InstalledPath] = []  # Until their last packet has ended.
        self._next_sweep_ns = 0
        self._polled_ms = -math.inf
        parts.events.subscribe(self._event)
        self._server.reports(PROBE).subscribe(self._on_probe)
        self._vnfs.reports.subscribe(self._on_instance)
        if limited:
            self._server.reports(LINK_EMULATOR).subscribe(partial(self._on_link, limited.ends))

    def now_ms(self) -> float:
        return self._clock.now_ms()

    def next_report(self, until_ms: float) -> Report | None:
        # Poll only once after `until_ms`. If reports never stop coming, the next request must still get in.
        if not self.reports and self._polled_ms < until_ms:
            self._polled_ms = self.now_ms()
            self._poll(self._clock.wall_s(until_ms - self._polled_ms))
        return self.reports.popleft() if self.reports else None

    def held_back(self) -> Iterable[Block]:
        return ()

    def readings(self) -> Readings:
        readings = Readings.of(self._vnfs.readings())
        readings.links = self._limited.telemetry.read() if self._limited else None
        return readings

    def deploy(self, commitment: Commitment) -> float:
        began_ns = time.monotonic_ns()
        request, path = commitment.request, self._install(commitment, 0)
        try:
            classifier_spi = self._classifier.install(request) if request.classifier else None
        except DeployError:
            self._forget(commitment, path.spi)
            self._steering.remove(path.spi)
            self._vnfs.detach(commitment.started)
            raise
        self.install_ns.append(time.monotonic_ns() - began_ns)
        tracker = self._trackers[request.id] = PacketTracker([path])
        self._by_spi[path.spi] = tracker, path
        ends, capture = self._probe_ends(path), self._capture is not None
        commit_ns = time.monotonic_ns()
        if classifier_spi is not None:
            self._server.send(PROBE, CarryTraffic(ends, capture, classifier_spi))
        else:
            commit_ns += _SEND_LEAD_NS
            order = SendProbes(
                path=ends,
                capture=capture,
                seed=self._seed,
                request=request.id,
                packets=request.packets,
                rate_pps=request.rate_pps,
                spacing=request.spacing,
                bursts=(request.burst_packets, request.burst_factor),
                start_ns=commit_ns,
                ns_per_ms=self._clock.ns_per_ms,
            )
            self._server.send(PROBE, order)
        return self._activate(commitment.started, commit_ns)

    def unsent(self, request_id: str) -> int:
        return self._trackers[request_id].unsent

    def redeploy(self, commitment: Commitment) -> float:
        tracker = self._trackers[commitment.request.id]
        old, new = tracker.paths[-1], self._install(commitment, len(tracker.paths))
        tracker.paths.append(new)
        self._by_spi[new.spi] = tracker, new
        commit_ns = time.monotonic_ns()
        self._server.send(PROBE, ClosePath(old.spi, successor=self._probe_ends(new)))
        return self._activate(commitment.started, commit_ns)

    def halt(self, request_id: str) -> None:
        self._server.send(PROBE, ClosePath(self._trackers[request_id].paths[-1].spi))
        self._classifier.remove(request_id)

    def retire(self, request_id: str) -> None:
        for path in self._trackers.pop(request_id).paths:
            self._remove(path)

    def start_instances(self, instance_ids: Collection[str]) -> float:
        self._vnfs.attach(instance_ids)
        return self._activate(instance_ids, time.monotonic_ns())

    def divert_background(self, instance_id: str, is_diverted: bool, at_ms: float) -> None:
        self._vnfs.send(instance_id, DivertBackground(is_diverted))

    def stop_instance(self, instance_id: str) -> None:
        self._vnfs.deactivate(instance_id)

    def follow(self, timeline: Timeline) -> None:
        self._vnfs.follow(timeline)
        self.set_link_outages(timeline)

    def set_link_outages(self, timeline: Timeline) -> None:
        wiring, wall_ns, outages_ns = self._wiring, self._clock.wall_ns, {}
        self._link_outages = timeline.link_outages
        for near, far in wiring.directions():
            ends = frozenset(wiring.nodes_of(near, far))
            if spans := timeline.link_outages.get(ends):
                outages_ns[near] = [(wall_ns(start_ms), wall_ns(end_ms)) for start_ms, end_ms in spans]
        self._links.set_outages(outages_ns)

    def drain(self) -> Iterator[Report]:
        self._vnfs.end_background()
        self._server.send(LINK_EMULATOR, EndCrossTraffic())
        if not self._server.wait(partial(self._vnfs.are_idle, time.monotonic_ns()), _DRAIN_S):
            self._event("drain_cut", "", "jobs that were still queued have no visit on record")
        self._steering.await_removals(_DRAIN_S)
        self.reports += self._tunnel_use.rows()
        while self.reports:
            yield self.reports.popleft()

    def _poll(self, timeout_s: float) -> None:
        before_ns = time.monotonic_ns()
        self._server.poll(timeout_s)
        # A sweep should see all reports first, or it blames what is merely unread. It cannot wait for ever.
        overdue_ns = before_ns - self._next_sweep_ns
        if overdue_ns > _LOSS_GRACE_NS or (overdue_ns >= 0 and not self._server.has_unread):
            self._sweep(before_ns)
        for path in [path for path in self._closed if not path.in_flight]:
            self._closed.remove(path)
            self._remove(path)
            self.reports.append(Emptied(path.commitment.request.id, path.number))

    def _sweep(self, read_until_ns: int) -> None:
        self._next_sweep_ns = read_until_ns + _SWEEP_INTERVAL_NS
        self._vnfs.find_stale(read_until_ns)
        for tracker in self._trackers.values():
            self.reports += tracker.find_lost(read_until_ns, self._vnfs.is_up, self._had_outage)
        now_ms, outages = self.now_ms(), self._link_outages.items()
        self._classifier.avoid({ends for ends, spans in outages if any(a <= now_ms < b for a, b in spans)})

    def _had_outage(self, path: InstalledPath, since_ms: float) -> bool:
        spans = (span for ends in links_of(path.commitment) for span in self._link_outages.get(ends, ()))
        return any(start_ms <= self.now_ms() and end_ms > since_ms for start_ms, end_ms in spans)

    def _install(self, commitment: Commitment, number: int) -> InstalledPath:
        request, spi, segments = commitment.request, self._steering.new_spi(), _indexed_segments(commitment)

        def tell_instances() -> None:
            for vnf, instance_id in commitment.placement.items():
                incoming = [si for si, segment in segments if segment.target == vnf]
                outgoing = [si for si, segment in segments if segment.source == vnf]
                size = self._frame_bytes(commitment, vnf)
                self._vnfs.send(instance_id, ServeHop(spi, request.id, vnf, incoming, outgoing, size))

        self._vnfs.attach(commitment.started)
        try:
            if self._limited:
                self._limited.watch(commitment, spi)
            self._steering.install(
                spi, self._tunnels.plan_rules(commitment, spi, self._vnfs.tags), tell_instances
            )
        except DeployError:
            self._forget(commitment, spi)
            self._vnfs.detach(commitment.started)
            raise
        longest_ms = max(self._real.route_delay_ms(segment.route) for _, segment in segments)
        return InstalledPath(
            commitment, number, spi, round(longest_ms * self._clock.ns_per_ms) + _LOSS_GRACE_NS
        )

    def _frame_bytes(self, commitment: Commitment, source: str | None) -> int:
        """Where no link has a bandwidth, a size changes nothing, and frames are not padded."""
        return commitment.bytes_from(source) if self._limited else 0

    def _activate(self, instance_ids: Collection[str], commit_ns: int) -> float:
        for instance_id in instance_ids:
            self._vnfs.activate(instance_id, commit_ns)
        return self._clock.model_ms(commit_ns)

    def _probe_ends(self, path: InstalledPath) -> PathEnds:
        def interface(node: str) -> str:
            return probe_interface(self._ports.switches[node])

        segments = _indexed_segments(path.commitment)
        return PathEnds(
            path.spi,
            outgoing=[(interface(each.route[0]), si) for si, each in segments if each.source is None],
            incoming=[(interface(each.route[-1]), si) for si, each in segments if each.target is None],
            frame_bytes=self._frame_bytes(path.commitment, None),
        )

    def _remove(self, path: InstalledPath) -> None:
        if self._by_spi.pop(path.spi, None):
            self._forget(path.commitment, path.spi)
            for segment in path.commitment.segments:
                self._tunnel_use.add(segment.route, path.arrived)
            # Asking for at least one packet has the counters read even of a plan that sent none.
            self._steering.remove(path.spi, max(path.sent, 1), partial(self._report_counters, path))

    def _forget(self, commitment: Commitment, spi: int) -> None:
        self._server.send(PROBE, ForgetPath(spi))
        if self._limited:
            self._server.send(LINK_EMULATOR, UnwatchPath(spi))
        for instance_id in set(commitment.placement.values()):
            self._vnfs.send(instance_id, ForgetHops(spi))

    def _event(self, event: str, subject: str, detail: str) -> None:
        self.reports.append(EventRow(self.now_ms(), event, subject, detail))

    def _report_counters(self, path: InstalledPath, counters: Sequence[RuleCounter]) -> None:
        counted = {(switch, si): packets for switch, si, packets in counters}
        for number, segment in enumerate(path.commitment.segments):
            for node in segment.route:
                packets = counted.get((self._ports.switches[node], service_index(number)))
                if packets is not None:
                    self.reports.append(
                        RuleRow(path.commitment.request.id, number, node, packets, path.number)
                    )

    def _on_probe(self, name: str, report: ProbeReport | Presence) -> None:
        match report:
            case PacketSent(spi, seq, sent_ns) if spi in self._by_spi:
                tracker, path = self._by_spi[spi]
                self.reports += tracker.was_sent(path, seq, self._clock.model_ms(sent_ns), sent_ns)
            case PacketArrived(spi, seq, delay_ns, checksum) if spi in self._by_spi:
                tracker, _ = self._by_spi[spi]
                self.reports += tracker.end(seq, delay_ns / self._clock.ns_per_ms, checksum)
            case PathClosed(spi) if spi in self._by_spi:
                _, path = self._by_spi[spi]
                self._closed.append(path)
            case CapturedFrame() if self._capture:
                self._capture(report)
            case TimerLateness(from_ns, lateness_ns) if from_ns >= self._clock.epoch_ns:
                self.lateness_ns.extend(lateness_ns)

    def _on_link(self, ends: Mapping[str, tuple[str, str]], name: str, report: LinkReport | Presence) -> None:
        model_ms = self._clock.model_ms
        match report:
            case FrameWaits(request, seq, until_ns) if request in self._trackers:
                self._trackers[request].seen(seq, until_ns)
            case FramesSent(frames):
                for request, seq, segment, link, size, arrive_ns, start_ns, finish_ns in frames:
                    times_ms = model_ms(arrive_ns), model_ms(start_ns), model_ms(finish_ns)
                    self.reports.append(CrossingRow(request, seq, segment, *ends[link], size, *times_ms))
                    if tracker := self._trackers.get(request):
                        tracker.seen(seq, finish_ns)
            case FrameRefused(request, seq, link, at_ns):
                self.reports.append(link_drop(model_ms(at_ns), *ends[link], request))
                if tracker := self._trackers.get(request):
                    self.reports += tracker.end(seq, loss="link_queue_full")

    def _on_instance(self, instance_id: str, report: InstanceReport) -> None:
        model_ms = self._clock.model_ms
        for request, seq, vnf in report.joined:
            if (tracker := self._trackers.get(request)) and (packet := tracker.seen(seq, report.at_ns)):
                packet.queued[vnf] = instance_id
            if seq == 0:
                self.reports.append(Reached([(request, vnf)]))
        for request, seq, at_ns in report.dropped:
            self.reports.append(EventRow(model_ms(at_ns), "job_dropped", instance_id, request))
            if tracker := self._trackers.get(request):
                self.reports += tracker.end(seq, loss="queue_full")
        for request, seq in report.lost:
            if tracker := self._trackers.get(request):
                self.reports += tracker.end(seq, loss="outage")
        for request, seq, vnf, arrive_ns, start_ns, finish_ns, loss, _ in report.finished:
            times_ms = model_ms(arrive_ns), model_ms(start_ns), model_ms(finish_ns)
            self.reports.append(VisitRow(request, seq, vnf, instance_id, *times_ms))
            if (tracker := self._trackers.get(request)) and (packet := tracker.seen(seq, report.at_ns)):
                packet.queued.pop(vnf, None)
                if loss:
                    self.reports += tracker.end(seq, loss=loss)
        if report.failure is not None:
            self._event("function_failed", instance_id, report.failure)
        for cause, frames in report.discarded.items():
            self._event("frames_discarded", instance_id, f"{frames}: {cause}")
        if self._capture:
            for frame in report.frames:
                self._capture(frame)


def _indexed_segments(commitment: Commitment) -> list[tuple[int, Segment]]:
    return [(service_index(number), segment) for number, segment in enumerate(commitment.segments)]
