"""A run's records, indexed for validation."""

from bisect import bisect_right, insort
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

from rqsafe.orchestrator import Classifier, Commitment, Dag, Estimate, Reason, Request, Segment
from rqsafe.orchestrator.model.bandwidth import Hop, transmission_ms
from rqsafe.orchestrator.model.constants import BURST_FACTOR, BURST_PACKETS, PACKET_BYTES
from rqsafe.scenarios import Scenario
from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.profile import NativeProfile
from rqsafe.testbed.records.reader import Run
from rqsafe.testbed.records.rows import DECIMALS, CrossingRow, EventRow, PacketRow, VisitRow

PacketKey = tuple[str, int]  # The request and the packet's number.
SegmentTimes = dict[str | None, list[tuple[str | None, float]]]  # By target: each source and delay.

RESOLUTION_MS = 10.0**-DECIMALS  # Of a time in the records.
ROUNDING_MS = 2 * RESOLUTION_MS  # Of the difference between two.


@dataclass(frozen=True)
class Deployed:
    commitment: Commitment
    commit_ms: float
    segments_ms: SegmentTimes  # The links' delays alone.
    waiting_ms: dict[str, float]  # As predicted for each VNF.
    telemetry_age_ms: float


class Evidence:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.profile = _profile(run)
        self.scenario = self.profile.model_of(run.scenario) if self.profile else run.scenario
        self.segment_ms = self.profile.segment_ms if self.profile else 0.0
        self.plans: dict[str, list[Deployed]] = {}  # A request's first plan, and those of its moves.
        self.failed_installs: list[str] = []
        self.halted: dict[str, float] = {}  # When a request was ended early.
        for file, traces in (("traces.jsonl", run.traces()), ("replans.jsonl", run.replans())):
            for trace in traces:
                try:
                    self._take(trace)
                except (KeyError, TypeError, ValueError) as error:
                    raise RunFolderError(
                        f"{run.folder / file}: the plan of {trace['request']!r} is damaged, "
                        f"or does not fit scenario.yaml: {error}"
                    ) from error
        self._activations_ms: dict[str, list[float]] = defaultdict(list)
        self.starts: list[EventRow] = []  # Those that a review asked for, and no plan.
        self.diversions: list[EventRow] = []  # Of background load, and their ends.
        self._stops_ms: dict[str, list[float]] = defaultdict(list)
        for event in run.events():
            if event.event == "instance_stopped":
                insort(self._stops_ms[event.subject], event.time_ms)
            elif event.event == "request_deleted":
                self.halted.setdefault(event.subject, event.time_ms)
            elif event.event == "instance_started" and not event.detail:
                self.starts.append(self._about_an_instance(event))
                insort(self._activations_ms[event.subject], event.time_ms)
            elif event.event in ("background_diverted", "background_resumed"):
                self.diversions.append(self._about_an_instance(event))
        for plan in chain.from_iterable(self.plans.values()):
            for key in plan.commitment.started:
                insort(self._activations_ms[key], plan.commit_ms)
        self.packets: dict[PacketKey, PacketRow] = {}
        self.repeated_packets: list[PacketKey] = []
        for packet in run.packets():
            if packet[:2] in self.packets:
                self.repeated_packets.append(packet[:2])
            self.packets[packet[:2]] = packet
        self.visits = list(run.visits())
        self.visits_by_packet: dict[PacketKey, list[VisitRow]] = defaultdict(list)
        for visit in self.visits:
            self._require_instance(visit.instance, "visits.csv")
            if visit.request:
                self.visits_by_packet[visit[:2]].append(visit)
        self.end_ms = max((visit.finish_ms for visit in self.visits), default=0.0)
        self.crossings: dict[PacketKey, list[CrossingRow]] = {}
        self.link_orders: dict[Hop, list[CrossingRow]] = {}  # As each link sent them, background included.
        self.link_drops = Counter[Hop]()  # Of all packets, background included, until `counted_ms`.
        self.counted_ms = 0.0
        if self.scenario.infrastructure.topology.limited_arcs:
            self._read_links()

    @property
    def can_be_replayed(self) -> bool:
        """The simulator knows neither the sizes of ordinary packets, nor their replies."""
        ordinary = {key for key, (plan, *_) in self.plans.items() if plan.commitment.request.classifier}
        has_limits = self.scenario.infrastructure.topology.limited_arcs
        return not (has_limits and any(request in ordinary for request, _ in self.packets))

    def _about_an_instance(self, event: EventRow) -> EventRow:
        self._require_instance(event.subject, "events.csv")
        return event

    def _require_instance(self, key: str, file: str) -> None:
        try:
            self.scenario.infrastructure.instances[key]
        except KeyError:
            raise RunFolderError(
                f"{self.run.folder / file}: the instance {key!r} is not in scenario.yaml"
            ) from None

    def _read_links(self) -> None:
        limited = {arc[:2] for arc in self.scenario.infrastructure.topology.limited_arcs}
        for row in self.run.crossings():
            if (row.source, row.target) not in limited:
                raise RunFolderError(
                    f"{self.run.folder / 'crossings.csv'}: scenario.yaml has no link with a bandwidth "
                    f"from {row.source!r} to {row.target!r}"
                )
            self.link_orders.setdefault((row.source, row.target), []).append(row)
            if row.request:
                self.crossings.setdefault(row[:2], []).append(row)
                self.end_ms = max(self.end_ms, row.finish_ms)
        for rows in self.link_orders.values():
            rows.sort(key=lambda row: row.start_ms)
        drops_ms = (event.time_ms for event in self.run.events() if event.event == "packet_dropped")
        self.end_ms = max([self.end_ms, *drops_ms])
        # Later samples may be of lifetimes that the run did not wait out.
        for sample in self.run.link_telemetry():
            if sample.time_ms <= self.end_ms:
                self.link_drops[sample.source, sample.target] = sample.packets_dropped
                self.counted_ms = sample.time_ms

    def _take(self, trace: dict[str, Any]) -> None:
        request, outcome = trace["request"], trace.get("outcome")
        if trace.get("reason") == Reason.INSTALL_FAILED:
            self.failed_installs.append(f"request {request!r} was not installed: {trace.get('detail')}")
        if outcome == "ended":
            self.halted[request] = float(trace["decided_ms"])
        elif trace["accepted"] and outcome != "kept":
            self.plans.setdefault(request, []).append(_deployed(trace, self.scenario))

    def plan_number(self, key: PacketKey) -> int:
        """A packet that a kill left without a row is taken to be on its request's last plan."""
        packet = self.packets.get(key)
        return packet.plan if packet else len(self.plans.get(key[0], ())) - 1

    def plan_of(self, key: PacketKey) -> Deployed | None:
        plans, number = self.plans.get(key[0], ()), self.plan_number(key)
        return plans[number] if 0 <= number < len(plans) else None

    def delayed_restarts(self) -> Iterator[tuple[str, float]]:
        """Each stopped instance whose next start waited for the control delay, and since when.

        A move can send it jobs meanwhile. No other stop matters, since no plan uses the instance.
        """
        delay_ms = self.scenario.settings.control_delay_ms
        for key, stops_ms in self._stops_ms.items():
            for start_ms in self._activations_ms[key]:
                if before := bisect_right(stops_ms, start_ms):
                    since_ms = max(stops_ms[before - 1], start_ms - delay_ms)
                    if since_ms < start_ms:
                        yield key, since_ms

    def servable_ms(self, visit: VisitRow) -> float:
        """When the job had arrived and its instance was activated."""
        activations_ms = self._activations_ms[visit.instance]
        if not (before := bisect_right(activations_ms, visit.start_ms)):
            return visit.arrive_ms
        cold_start_ms = self.scenario.infrastructure.instances[visit.instance].type.cold_start_ms
        return max(visit.arrive_ms, activations_ms[before - 1] + cold_start_ms)

    def segments_ms(self, packet: PacketRow) -> SegmentTimes:
        """The model's time on each segment, and the time for which this packet really waited at its links."""
        plan, arcs = self.plans[packet.request][packet.plan], self.scenario.infrastructure.topology.arcs
        if packet[:2] not in self.crossings:
            return plan.segments_ms
        queued_ms: dict[tuple[str | None, str | None], float] = defaultdict(float)
        ends = dict(enumerate(segment[:2] for segment in plan.commitment.segments))
        for row in self.crossings[packet[:2]]:
            if row.segment in ends:
                sending_ms = transmission_ms(row.packet_bytes, arcs[row.source, row.target].bandwidth_mbps)
                queued_ms[ends[row.segment]] += row.start_ms - row.arrive_ms + sending_ms
        return {
            target: [(source, ms + queued_ms[source, target]) for source, ms in inputs]
            for target, inputs in plan.segments_ms.items()
        }

    def visits_of(self, packet: PacketRow) -> dict[str, VisitRow] | None:
        """The visits of a packet that arrived, by VNF, if each is on record."""
        plan = self.plan_of(packet[:2])
        by_vnf = {visit.vnf: visit for visit in self.visits_by_packet.get(packet[:2], ())}
        whole = plan and packet.delay_ms is not None and by_vnf.keys() == plan.commitment.placement.keys()
        return by_vnf if whole else None


def served_by_instance(visits: Iterable[VisitRow]) -> dict[str, list[VisitRow]]:
    """In the order of service."""
    served = defaultdict(list)
    for visit in sorted(visits, key=lambda visit: (visit.start_ms, visit.arrive_ms)):
        served[visit.instance].append(visit)
    return served


def _profile(run: Run) -> NativeProfile | None:
    rows = list(run.profile())
    try:
        return NativeProfile.restored(run.summary["profile"], rows) if "profile" in run.summary else None
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise RunFolderError(f"{run.folder / 'summary.json'}: 'profile' is damaged") from error


def _deployed(trace: dict[str, Any], scenario: Scenario) -> Deployed:
    infrastructure = scenario.infrastructure
    request = Request(
        id=trace["request"],
        vnfs=trace["vnfs"],
        budget_ms=float(trace["budget_ms"]),
        arrival_ms=float(trace["arrival_ms"]),
        packets=int(trace["packets"]),
        rate_pps=float(trace["rate_pps"]),
        spacing=trace["spacing"],
        burst_packets=float(trace.get("burst_packets", BURST_PACKETS)),
        burst_factor=float(trace.get("burst_factor", BURST_FACTOR)),
        packet_bytes=int(trace.get("packet_bytes", PACKET_BYTES)),
        classifier=Classifier() if trace.get("classifier") else None,  # Which one does not matter here.
    )
    dag = Dag(request.vnfs, map(tuple, trace["edges"]))
    placement = {vnf: infrastructure.instances[trace["placement"][vnf]].id for vnf in dag.vnfs}
    started = tuple(infrastructure.instances[key].id for key in trace["started"])
    segments = tuple(
        Segment(each["source"], each["target"], tuple(each["route"])) for each in trace["segments"]
    )
    sizes = {each["source"]: int(each.get("bytes", request.packet_bytes)) for each in trace["segments"]}
    segments_ms: SegmentTimes = {vnf: [] for vnf in (*dag.vnfs, None)}
    for segment in segments:
        segments_ms[segment.target].append(
            (segment.source, infrastructure.topology.route_delay_ms(segment.route))
        )
    for vnf, sources in dag.inputs:
        if tuple(source for source, _ in segments_ms[vnf]) != sources:
            raise ValueError("its segments do not follow its edges")
    return Deployed(
        Commitment(
            request,
            dag,
            placement,
            segments,
            Estimate(*(float(trace["predicted"][name]) for name in Estimate._fields)),
            started,
            sizes,
        ),
        float(trace["commit_ms"]),
        segments_ms,
        {vnf: float(trace["waiting_ms"][vnf]) for vnf in dag.vnfs},
        float(trace["telemetry_age_ms"]),
    )
