"""The compiled engine behind the back ends' interface."""

import logging
import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from rqsafe.common.jit import Stock
from rqsafe.orchestrator import Commitment
from rqsafe.orchestrator.model.bandwidth import Hop
from rqsafe.orchestrator.state.tables import LINK_READING, READING, Readings
from rqsafe.scenarios import Scenario
from rqsafe.scenarios.sections.events import Span, Timeline
from rqsafe.testbed.backend import Emptied, Reached, Report
from rqsafe.testbed.records.rows import Block, CrossingRow, EventRow, PacketColumns, VisitRow, link_drop
from rqsafe.vnfs.draws import Distribution, background_sources, cross_traffic_key, own_service_key

from . import engine
from .legs import Legs, Ranks
from .service_paths import ServicePath, ServicePaths
from .world import ENDING, LAST, NONE, SAMPLE, EventType, Loss, Memory, Notification

JobKey = tuple[str, int, str]  # The request, seq and VNF; of a background job, just the seq.
Orders = Mapping[str | Hop, Sequence[JobKey]]  # By instance or link. A link has segments in place of VNFs.

_VISITS_A_BLOCK = 16384
_NOTIFICATIONS_AT_A_TIME = 256
_FIRST_NOTE_PACKETS = 100_000_000
_REACHED, _DROPPED, _EMPTIED, _LINK_DROPPED = map(int, Notification)
_LOSSES = [each.name.lower() if each else "" for each in Loss]
_ENDING_FIELDS = ENDING.names or ()
_READINGS = Stock(READING)
_SEND = int(EventType.SEND)


class Simulator:
    """A back end. With `fixed_orders`, each instance serves just the given jobs, in that order.

    That is for a replay. The orders lack the jobs that outages took, so outages take only the links'
    background packets. No link drops a packet on its way to an instance that has it in its order.
    A link with an order sends packets that come almost together in that order.

    Each segment takes `segment_ms` longer than its links do, as it does through real switches.
    """

    def __init__(
        self,
        scenario: Scenario,
        fixed_orders: Orders | None = None,
        *,
        report_visits: bool = True,
        segment_ms: float = 0.0,
    ) -> None:
        self._memory = memory = Memory(bool(scenario.infrastructure.topology.limited_arcs))
        self._clock = clock = memory.clock
        self._now_ms = 0.0
        self._quiet_until_ms = math.nan  # The engine has run up to this time, and has got no event since.
        self._instances, self._seed = scenario.infrastructure.instances, scenario.draw_seed
        self._control_delay_ms = scenario.settings.control_delay_ms
        self._ids: list[str] = []
        self._stations: dict[str, int] = {}  # An instance on demand gets one when it is first used.
        self._reporting: Mapping[str, int] = {}  # A copy of that, which earlier readings may keep.
        self._first_samples: dict[str, int] = {}  # By type.
        self._paired: set[str] = set()
        self._timeline = scenario.timeline
        self._reports: deque[Report] = deque()
        self._note_at = _FIRST_NOTE_PACKETS
        clock["has_fixed_order"], clock["logs_visits"] = fixed_orders is not None, report_visits
        clock["window_ms"], clock["background_until_ms"] = scenario.settings.cpu_window_ms, math.inf
        memory.reserve("visits", _VISITS_A_BLOCK // 2)
        self._ranks = ranks = self._fix_orders(fixed_orders or {})
        topology, cross_traffic = scenario.infrastructure.topology, scenario.infrastructure.cross_traffic
        self._nodes, self._arcs = topology.nodes, topology.limited_arcs
        self._no_links = np.zeros(0, LINK_READING)
        self._arc_ends = np.array([[topology.numbers[node] for node in arc[:2]] for arc in self._arcs])
        self._legs = Legs(memory, topology, ranks, segment_ms, spares_requests=fixed_orders is not None)
        self._paths = ServicePaths(memory, self._legs, self._stations, self._seed, ranks, self._paired)
        memory.reserve("crossings", _VISITS_A_BLOCK // 2 if self._arcs else 2)
        self._has_cross_traffic = bool(cross_traffic.routes)
        if self._has_cross_traffic:
            self._legs.add_cross_traffic(cross_traffic)
            clock["cross_key"] = cross_traffic_key(self._seed)
            self._schedule(0.0, EventType.CROSS_SEND, NONE, priority=0)
        for key in scenario.infrastructure.resident:
            self._add_station(key)
        self._follow(scenario.timeline, -math.inf)

    def now_ms(self) -> float:
        return self._now_ms

    def next_report(self, until_ms: float) -> Report | None:
        reports = self._reports
        while not reports:
            if self._quiet_until_ms == until_ms:
                return None
            outcome, self._now_ms, notifications, endings = engine.advance(self._memory.world, until_ms)
            self._quiet_until_ms = until_ms if outcome == engine.REACHED_TIME else math.nan
            others = self._read_notifications(notifications) if notifications else ()
            if endings:
                reports.append(self._read_endings(endings))
            reports += others  # A plan empties after its packets have ended.
            if self._has_cross_traffic:
                self._note_background()
            if outcome == engine.OUT_OF_ROOM:
                self._make_room()
            elif outcome == engine.REACHED_TIME and not reports:
                return None
            elif not reports and self._has_cross_traffic:
                # Background packets bring no reports, and the caller must get its turn all the same.
                return Block(CrossingRow, np.zeros((0, len(CrossingRow._fields))), ())
        return reports.popleft()

    def held_back(self) -> Iterator[Block]:
        if count := self._clock["visits"]:
            self._clock["visits"] = 0
            yield self._visit_block(count)
        if self._arcs and (count := self._clock["crossings"]):
            self._clock["crossings"] = 0
            yield self._crossing_block(count)

    def readings(self) -> Readings:
        rows, links = _READINGS.take(len(self._ids)), self._no_links
        if self._arcs:
            links = np.zeros(len(self._arcs), LINK_READING)
        engine.read(self._memory.world, rows, links)
        if len(self._reporting) < len(self._stations):
            self._reporting = self._stations.copy()
        return Readings(self._reporting, rows, links if self._arcs else None, are_fresh=True)

    def deploy(self, commitment: Commitment) -> float:
        commit_ms, request = self.now_ms() + self._control_delay_ms, commitment.request
        path = self._start(commitment, commit_ms, 0 if request.classifier else request.packets)
        if not request.classifier:
            self._schedule(commit_ms, _SEND, path.index)
        return commit_ms

    def replay(
        self,
        commitment: Commitment,
        commit_ms: float,
        sends: Sequence[tuple[int, float]],
        closed_ms: float | None,
    ) -> None:
        """Add a request's next plan, with each packet's seq and time.

        After `closed_ms`, its rules go as soon as no packet is under way. The background traffic on links
        lasts as long as these packets do.
        """
        self._clock["is_replay"] = 1
        path = self._start(commitment, commit_ms, len(sends), self._memory.put("sends", list(sends)))
        if sends:
            self._schedule(sends[0][1], _SEND, path.index)
        if closed_ms is not None:
            self._close(path, closed_ms)

    def unsent(self, request_id: str) -> int:
        return int(self._memory.world.paths[self._paths.by_request[request_id][0].index]["unsent"])

    def redeploy(self, commitment: Commitment) -> float:
        old = self._paths.by_request[commitment.request.id][-1]
        # A request's first packet still waits for its control delay.
        commit_ms = max(self.now_ms(), float(self._memory.world.paths[old.index]["start_ms"]))
        new = self._start(commitment, commit_ms, 0)
        self._memory.world.paths[old.index]["successor"] = new.index
        self._close(old, self.now_ms())
        return commit_ms

    def halt(self, request_id: str) -> None:
        self._close(self._paths.by_request[request_id][-1], self.now_ms(), -LAST)

    def retire(self, request_id: str) -> None:
        if self._paths.retire(request_id):
            self._reports += self.held_back()  # Its rows must get their names before the paths go.
            self._paths.sweep()

    def start_instances(self, instance_ids: Collection[str], at_ms: float | None = None) -> float:
        at_ms = self.now_ms() if at_ms is None else at_ms
        for key in instance_ids:
            self._schedule(at_ms, EventType.ACTIVATE, self._station(key))
        return at_ms

    def divert_background(self, instance_id: str, is_diverted: bool, at_ms: float) -> None:
        self._schedule(at_ms, EventType.DIVERT, self._station(instance_id), int(is_diverted))

    def replay_stop(self, instance_id: str, at_ms: float) -> None:
        self._schedule(at_ms, EventType.STOP, self._station(instance_id))

    def stop_instance(self, instance_id: str) -> None:
        self._memory.world.stations[self._stations[instance_id]]["ready_ms"] = math.inf

    def follow(self, timeline: Timeline) -> None:
        world, now_ms = self._memory.world, self.now_ms()
        events = world.events[1 : self._clock["events"] + 1]
        is_source = events["kind"] == EventType.BACKGROUND
        outdated = np.isin(events["kind"], (EventType.DOWN, EventType.UP))
        outdated[is_source] = world.sources["drawn"][events["subject"][is_source]] == 0
        kept = events[~outdated | (events["time_ms"] <= now_ms)]
        self._legs.set_outages(timeline.link_outages)
        for index in np.flatnonzero(np.isin(kept["kind"], (EventType.ARRIVE, EventType.LINK_DROP))):
            event = kept[index]
            event["time_ms"], event["kind"] = engine.arrival_or_drop(
                world.legs[event["subject"]], self._memory.world.outages, event["since_ms"]
            )
        kept.sort(order=["time_ms", "tiebreak"])  # A sorted array is a heap.
        world.events[1 : len(kept) + 1], self._clock["events"] = kept, len(kept)
        self._quiet_until_ms = math.nan
        self._follow(timeline, now_ms)

    def drain(self, background_until_ms: float = 0.0) -> Iterator[Report]:
        self._clock["background_until_ms"] = background_until_ms
        while (report := self.next_report(math.inf)) is not None:
            yield from report.rows() if isinstance(report, PacketColumns) else [report]
        yield from self.held_back()

    def _station(self, key: str) -> int:
        if key not in self._stations:
            self._add_station(key)
            self._schedule_outages(key, self.now_ms())
        return self._stations[key]

    def _add_station(self, key: str) -> None:
        memory, clock, instance = self._memory, self._clock, self._instances[key]
        kind, draws, now_ms = instance.type, own_service_key(self._seed, key), self.now_ms()
        self._stations[key] = index = len(self._ids)
        self._ids.append(key)
        if kind.paired:
            self._paired.add(key)
        change, clock["changes"] = int(clock["changes"]), clock["changes"] + 1
        memory.reserve("changes", change + 1)[change] = NONE, 0, 0.0, 0.0
        fixed = (
            kind.workers,
            kind.queue_limit,
            Distribution[kind.distribution.upper()],
            draws,
            instance.backlog,
        )
        is_down = instance.on_demand and any(start <= now_ms < end for start, end in self._outages(key))
        empty = is_down, 0, 0, 0, NONE, NONE, 0, 0, change, change
        if kind.samples_ms and kind.name not in self._first_samples:
            self._first_samples[kind.name] = memory.put("samples", np.array(kind.samples_ms).view(SAMPLE))
        samples = self._first_samples.get(kind.name, 0), len(kind.samples_ms)
        times = kind.service_ms, kind.service_cv, kind.cold_start_ms, 0.0 if instance.warm else math.inf
        memory.put(
            "stations", [(*fixed, *self._ranks.get((key, "", ""), (0, 0)), *empty, *samples, 0, *times)]
        )
        if instance.backlog:
            self._schedule(0.0, EventType.BACKLOG, index, instance.backlog, -LAST)

    def _outages(self, key: str) -> Sequence[Span]:
        outages = {} if self._clock["has_fixed_order"] else self._timeline.instance_outages
        return outages.get(self._instances[key].original, ())

    def _schedule_outages(self, key: str, after_ms: float) -> None:
        for span in self._outages(key):
            for time_ms, kind in zip(span, (EventType.DOWN, EventType.UP), strict=True):
                if after_ms < time_ms < math.inf:
                    self._schedule(time_ms, kind, self._stations[key], priority=-LAST // 2)

    def _follow(self, timeline: Timeline, after_ms: float) -> None:
        self._timeline = timeline
        self._legs.set_outages(timeline.link_outages)
        for key, index in self._stations.items():
            instance = self._instances[key]
            self._schedule_outages(key, after_ms)
            sources = background_sources(
                self._seed, key, instance.background_pps, timeline.surges.get(key, ())
            )
            for draws, start_ms, end_ms, rate_pps in sources:
                if start_ms > after_ms:
                    source = self._memory.put("sources", [(index, draws, 0, rate_pps, end_ms)])
                    self._schedule(start_ms, EventType.BACKGROUND, source, priority=0)

    def _fix_orders(self, orders: Orders) -> Ranks:
        by_hop: dict[tuple[str | Hop, str, str], dict[int, int]] = defaultdict(dict)
        for key, order in orders.items():
            for rank, (request, seq, vnf) in enumerate(dict.fromkeys(job for job in order if job[1] >= 0)):
                by_hop[key, request, vnf][seq] = rank
        spans = {}
        for hop, ranks in by_hop.items():
            first = self._memory.put("ranks", sorted(ranks.items()))
            spans[hop] = first, first + len(ranks)
        return spans

    def _start(
        self, commitment: Commitment, commit_ms: float, packets: int, next_send: int = NONE
    ) -> ServicePath:
        self.start_instances(commitment.started, commit_ms)
        for key in commitment.placement.values():  # A replay may add a plan before the one that starts it.
            self._station(key)
        return self._paths.add(commitment, commit_ms, packets, next_send)

    def _close(self, path: ServicePath, time_ms: float, priority: int = LAST) -> None:
        self._memory.world.paths[path.index]["references"] += 1
        self._schedule(time_ms, EventType.CLOSE, path.index, priority=priority)

    def _schedule(
        self, time_ms: float, kind: int, subject: int, item: int = NONE, priority: int = LAST
    ) -> None:
        self._quiet_until_ms = math.nan
        while not engine.schedule(self._memory.world, time_ms, kind, subject, item, priority):
            self._memory.reserve("events", self._clock["events"] + 2)

    def _note_background(self) -> None:
        if (packets := self._clock["cross_seq"]) >= self._note_at:
            self._note_at = 10 * packets
            logging.getLogger("rqsafe").warning(
                f"note: topology.background_load has sent {packets:,} packets in {self.now_ms() / 1000:,.0f} "
                "model seconds, and each is simulated, between requests too; for a quicker run, bring the "
                "requests closer together, lower the bandwidths or raise topology.background_bytes"
            )

    def _make_room(self) -> None:
        memory, clock = self._memory, self._clock
        if clock["visits"] + 1 >= len(memory.world.visits) or clock["crossings"] + 1 >= len(
            memory.world.crossings
        ):
            self._reports += self.held_back()
        memory.reserve("events", clock["events"] + clock["jobs"] + clock["fan_out"] + 2 * engine.SPARE)
        for name in ("notifications", "endings"):
            memory.reserve(name, clock["jobs"] + _NOTIFICATIONS_AT_A_TIME)
        for name in ("jobs", "packets", "merges", "changes", "turns"):
            memory.reserve(name, clock[name] + engine.SPARE)

    def _read_notifications(self, count: int) -> list[Report]:
        """Report the first packets, and give the other reports."""
        world, paths = self._memory.world, self._paths.by_index
        reached, others = [], list[Report]()
        for kind, subject, hop, time_ms in world.notifications[:count].tolist():
            if kind == _DROPPED:
                request = "" if hop == NONE else paths[int(world.hops[hop]["path"])].request
                others.append(EventRow(time_ms, "job_dropped", self._ids[subject], request))
                continue
            path = paths[subject]
            if kind == _REACHED:
                reached.append((path.request, self._paths.vnfs[hop]))
            elif kind == _EMPTIED:
                others.append(Emptied(path.request, path.number))
            else:
                others.append(
                    link_drop(time_ms, self._arcs[hop].source, self._arcs[hop].target, path.request)
                )
        if reached:
            self._reports.append(Reached(reached))
        return others

    def _read_endings(self, count: int) -> PacketColumns:
        endings = self._memory.world.endings[:count]
        paths, plans, seqs, losses, sent_ms, delays_ms = [endings[name].tolist() for name in _ENDING_FIELDS]
        if any(losses):
            delays_ms = [None if loss else ms for loss, ms in zip(losses, delays_ms, strict=True)]
        requests, causes = [*map(self._paths.requests.get, paths)], [*map(_LOSSES.__getitem__, losses)]
        return PacketColumns._make((requests, seqs, sent_ms, delays_ms, causes, [None] * count, plans))

    def _visit_block(self, count: int) -> Block:
        world = self._memory.world
        visits = world.visits[:count].view(np.float64).reshape(count, -1)
        hops = visits[:, 0].astype(int)
        is_seen, names = np.zeros(len(world.hops) + 1, bool), np.zeros((2, len(world.hops) + 1))
        is_seen[hops] = True  # NONE marks the last place, which no hop has.
        seen = np.flatnonzero(is_seen[:-1])
        requests = [*map(self._paths.requests.__getitem__, world.hops["path"][seen].tolist())]
        vnfs = [*map(self._paths.vnfs.__getitem__, seen.tolist())]
        labels = (*dict.fromkeys((*self._ids, "", *requests, *vnfs)),)
        numbers = dict(zip(labels, range(len(labels)), strict=True))
        names[:, NONE] = numbers[""]
        names[:, seen] = [*map(numbers.get, requests)], [*map(numbers.get, vnfs)]
        values = np.empty((count, len(VisitRow._fields)))
        values[:, 0], values[:, 1], values[:, 2] = names[0].take(hops), visits[:, 1], names[1].take(hops)
        values[:, 3:] = visits[:, 2:]
        return Block(VisitRow, values, labels)

    def _crossing_block(self, count: int) -> Block:
        rows = self._memory.world.crossings[:count].view(np.float64).reshape(count, -1)
        paths, requests = np.unique(rows[:, 0].astype(int), return_inverse=True)
        nodes, ends = np.unique(self._arc_ends[rows[:, 3].astype(int)].ravel(), return_inverse=True)
        labels = (
            *(self._paths.requests[index] for index in paths.tolist()),
            *(self._nodes[number] for number in nodes.tolist()),
        )
        columns = requests, rows[:, 1:3], ends.reshape(-1, 2) + len(paths), rows[:, 4:]
        return Block(CrossingRow, np.column_stack(columns), labels)
