"""Move packets through queues and links, one event at a time."""

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import count, pairwise
from typing import Any

from ...orchestrator import Commitment, Infrastructure, Reading, Segment
from ...topologies import Topology
from ...vnfs.draws import background_times_ms, send_times_ms
from ..backend import Reached, Report
from ..rows import EventRow, PacketRow, VisitRow
from .station import HeldStation, Job, JobKey, Station


def segment_delay_ms(segment: Segment, topology: Topology) -> float:
    return sum((topology.link_delay_ms(a, b) for a, b in pairwise(segment.route)), 0.0)


class _Flow:
    def __init__(self, commitment: Commitment, stations: Mapping[str, Station], topology: Topology) -> None:
        self.request = commitment.request.id
        self.stations = {vnf: stations[key] for vnf, key in commitment.placement.items()}
        self.draws = {vnf: each.service.packets(self.request, vnf) for vnf, each in self.stations.items()}
        self.legs: dict[str | None, list[tuple[str | None, float]]] = {}
        for segment in commitment.segments:
            self.legs.setdefault(segment.source, []).append(
                (segment.target, segment_delay_ms(segment, topology))
            )
        self.copies_needed = Counter(segment.target for segment in commitment.segments)
        self.copies: dict[tuple[int, str | None], int] = {}
        self.sent_ms: dict[int, float] = {}  # Of the packets under way.


class Simulator:
    """A back end. With `held_orders`, each instance serves just the given jobs, in that order."""

    def __init__(
        self,
        infrastructure: Infrastructure,
        seed: int,
        cpu_window_ms: float,
        held_orders: Mapping[str, Sequence[JobKey]] | None = None,
        *,
        report_visits: bool = True,
    ) -> None:
        self._report_visits = report_visits
        self._topology = infrastructure.topology
        self._seed = seed
        self._now_ms = 0.0
        self._events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._tiebreak = count()
        self._reports: deque[Report] = deque()
        self._flows: dict[str, _Flow] = {}
        self._background_until_ms = math.inf
        self._stations: dict[str, Station] = {}
        for key, instance in infrastructure.instances.items():
            station = self._stations[key] = (
                Station(instance, seed, cpu_window_ms)
                if held_orders is None
                else HeldStation(instance, seed, cpu_window_ms, held_orders.get(key, ()))
            )
            for _ in range(instance.backlog):
                self._add_own_job(station)
            self._await_background(station, background_times_ms(seed, key, instance.background_pps))

    def now_ms(self) -> float:
        return self._now_ms

    def next_report(self, until_ms: float) -> Report | None:
        events = self._events
        while not self._reports:
            if not events or events[0][0] > until_ms:
                if math.isfinite(until_ms):
                    self._now_ms = max(self._now_ms, until_ms)
                return None
            self._now_ms, _, action, arguments = heapq.heappop(events)
            action(*arguments)
        return self._reports.popleft()

    def readings(self) -> dict[str, Reading]:
        return {
            key: Reading(each.jobs, each.window.share(self._now_ms)) for key, each in self._stations.items()
        }

    def deploy(self, commitment: Commitment) -> float:
        request, now_ms = commitment.request, self._now_ms
        times = send_times_ms(
            self._seed, request.id, now_ms, request.packets, request.rate_pps, request.spacing
        )
        self.schedule(commitment, now_ms, enumerate(times))
        return now_ms

    def schedule(self, commitment: Commitment, commit_ms: float, sends: Iterable[tuple[int, float]]) -> None:
        """Activate the plan's cold instances at `commit_ms`, and send each (seq, time), in order of time."""
        flow = self._flows[commitment.request.id] = _Flow(commitment, self._stations, self._topology)
        for key in commitment.started:
            self._at(commit_ms, self._activate, self._stations[key])
        self._await_send(flow, iter(sends))

    def retire(self, request_id: str) -> None:
        del self._flows[request_id]

    def stop_instance(self, instance_id: str) -> None:
        self._stations[instance_id].ready_ms = math.inf

    def drain(self, background_until_ms: float = 0.0) -> Iterator[Report]:
        self._background_until_ms = background_until_ms
        while (report := self.next_report(math.inf)) is not None:
            yield report

    def _at(self, time_ms: float, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._events, (time_ms, next(self._tiebreak), action, arguments))

    def _activate(self, station: Station) -> None:
        station.ready_ms = self._now_ms + station.instance.type.cold_start_ms
        self._at(station.ready_ms, self._serve, station)

    def _await_background(self, station: Station, times_ms: Iterator[float]) -> None:
        if (time_ms := next(times_ms, None)) is not None:
            self._at(time_ms, self._background_job, station, times_ms)

    def _background_job(self, station: Station, times_ms: Iterator[float]) -> None:
        if self._now_ms <= self._background_until_ms:
            self._add_own_job(station)
            self._await_background(station, times_ms)

    def _add_own_job(self, station: Station) -> None:
        seq = station.own_jobs
        station.own_jobs += 1
        service_ms = station.service.draw_ms(station.service.own_jobs, seq)
        self._enqueue(station, Job("", seq, "", self._now_ms, service_ms))

    def _await_send(self, flow: _Flow, sends: Iterator[tuple[int, float]]) -> None:
        if send := next(sends, None):
            self._at(send[1], self._send, flow, send[0], sends)

    def _send(self, flow: _Flow, seq: int, sends: Iterator[tuple[int, float]]) -> None:
        flow.sent_ms[seq] = self._now_ms
        self._forward(flow, seq, None)
        self._await_send(flow, sends)

    def _forward(self, flow: _Flow, seq: int, source: str | None) -> None:
        for target, delay_ms in flow.legs[source]:
            self._at(self._now_ms + delay_ms, self._arrive, flow, seq, target)

    def _arrive(self, flow: _Flow, seq: int, vnf: str | None) -> None:
        if flow.request not in self._flows:
            return  # A copy of a lost packet, whose request has ended since: there is no rule for it.
        copies = flow.copies.pop((seq, vnf), 0) + 1
        if copies < flow.copies_needed[vnf]:
            flow.copies[seq, vnf] = copies
            return
        if vnf is None:
            sent_ms = flow.sent_ms.pop(seq)
            self._reports.append(PacketRow(flow.request, seq, sent_ms, self._now_ms - sent_ms))
            return
        if seq == 0:
            self._reports.append(Reached(flow.request, vnf))
        station = flow.stations[vnf]
        job = Job(flow.request, seq, vnf, self._now_ms, station.service.draw_ms(flow.draws[vnf], seq))
        if not self._enqueue(station, job) and seq in flow.sent_ms:
            self._reports.append(PacketRow(flow.request, seq, flow.sent_ms.pop(seq), None, "queue_full"))

    def _enqueue(self, station: Station, job: Job) -> bool:
        if not station.admit(job, self._now_ms):
            self._reports.append(EventRow(self._now_ms, "job_dropped", station.instance.id, job.request))
            return False
        station.jobs += 1
        self._serve(station)
        return True

    def _serve(self, station: Station) -> None:
        now_ms = self._now_ms
        while station.has_free_worker(now_ms) and (job := station.next_job()):
            station.busy += 1
            self._at(now_ms + job.service_ms, self._finish, station, job, now_ms)
        station.window.update(now_ms, station.busy)

    def _finish(self, station: Station, job: Job, start_ms: float) -> None:
        station.busy -= 1
        station.jobs -= 1
        if self._report_visits:
            self._reports.append(
                VisitRow(*job[:3], station.instance.id, job.arrive_ms, start_ms, self._now_ms)
            )
        if flow := self._flows.get(job.request):
            self._forward(flow, job.seq, job.vnf)
        self._serve(station)
