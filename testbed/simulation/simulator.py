"""Move packets through queues and links, one event at a time."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import count, filterfalse
from typing import Any

from ...orchestrator import Commitment, Reading
from ...scenarios import Scenario
from ...vnfs.draws import background_times_ms, send_times_ms
from ..backend import Emptied, Reached, Report
from ..rows import EventRow, PacketRow, VisitRow
from .course import Course
from .station import HeldStation, Job, JobKey, Station

Sends = Iterator[tuple[int, float]]  # Each packet's seq and time.


class Simulator:
    """A back end. With `held_orders`, each instance serves just the given jobs, in that order.

    Held orders leave out what outages took, so the outages themselves are then left out too.
    """

    def __init__(
        self,
        scenario: Scenario,
        held_orders: Mapping[str, Sequence[JobKey]] | None = None,
        *,
        report_visits: bool = True,
    ) -> None:
        seed, window_ms, timeline = scenario.draw_seed, scenario.settings.cpu_window_ms, scenario.timeline
        self._report_visits = report_visits
        self._topology = scenario.infrastructure.topology
        self._link_outages = timeline.link_outages if held_orders is None else {}
        self._is_held = held_orders is not None
        self._seed = seed
        self._now_ms = 0.0
        self._events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._tiebreak = count()
        self._reports: deque[Report] = deque()
        self._courses: dict[str, list[Course]] = {}
        self._background_until_ms = math.inf
        self._stations: dict[str, Station] = {}
        for key, instance in scenario.infrastructure.instances.items():
            station = self._stations[key] = (
                Station(instance, seed, window_ms)
                if held_orders is None
                else HeldStation(instance, seed, window_ms, held_orders.get(key, ()))
            )
            for start_ms, end_ms in timeline.instance_outages.get(key, ()) if held_orders is None else ():
                self._at(start_ms, self._fail, station, end_ms)
            for _ in range(instance.backlog):
                self._add_own_job(station)
            surges = timeline.surges.get(key, ())
            self._await_background(station, background_times_ms(seed, key, instance.background_pps, surges))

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
            key: Reading(
                each.jobs, each.window.share(self._now_ms), 0.0, each.own_jobs - each.instance.backlog
            )
            for key, each in self._stations.items()
        }

    def deploy(self, commitment: Commitment) -> float:
        request, now_ms = commitment.request, self._now_ms
        times = send_times_ms(
            self._seed, request.id, now_ms, request.packets, request.rate_pps, request.spacing
        )
        self.schedule(commitment, now_ms, enumerate(times))
        return now_ms

    def schedule(
        self,
        commitment: Commitment,
        commit_ms: float,
        sends: Iterable[tuple[int, float]],
        closed_ms: float | None = None,
    ) -> None:
        """Add a request's next plan: activate its cold instances at `commit_ms`, and send in turn.

        After `closed_ms`, its rules go as soon as no packet is under way.
        """
        courses = self._courses.setdefault(commitment.request.id, [])
        courses.append(Course(commitment, len(courses), self._stations, self._topology, self._link_outages))
        for key in commitment.started:
            self._at(commit_ms, self._activate, self._stations[key])
        self._await_send(courses[-1], iter(sends))
        if closed_ms is not None:
            self._at(math.nextafter(closed_ms, math.inf), self._close, courses[-1])

    def unsent(self, request_id: str) -> int:
        return self._courses[request_id][-1].unsent

    def redeploy(self, commitment: Commitment) -> float:
        self.halt(commitment.request.id)
        self.schedule(commitment, self._now_ms, ())
        *_, old, new = self._courses[commitment.request.id]
        old.successor = new
        return self._now_ms

    def halt(self, request_id: str) -> None:
        self._close(self._courses[request_id][-1])

    def retire(self, request_id: str) -> None:
        for course in self._courses.pop(request_id):
            course.has_rules = False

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

    def _fail(self, station: Station, until_ms: float) -> None:
        def is_in_service(event: tuple[Any, ...]) -> bool:
            return bool(event[2] == self._finish and event[3][0] is station)

        jobs = [*(event[3][1] for event in filter(is_in_service, self._events)), *station.clear()]
        self._events[:] = filterfalse(is_in_service, self._events)
        heapq.heapify(self._events)
        station.is_down = True
        station.window.update(self._now_ms, 0)
        for job in jobs:
            if courses := self._courses.get(job.request):
                self._lose(courses[job.plan], job.seq, "outage")
        if math.isfinite(until_ms):
            self._at(until_ms, setattr, station, "is_down", False)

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
        if not station.is_down:
            self._enqueue(station, Job("", seq, "", self._now_ms, service_ms))

    def _await_send(self, course: Course, sends: Sends) -> None:
        if send := next(sends, None):
            self._at(send[1], self._send, course, send[0], sends)

    def _send(self, course: Course, seq: int, sends: Sends) -> None:
        while course.successor:
            course = course.successor
        if not course.is_closed:
            course.unsent -= 1
            course.is_closed = not course.unsent and not self._is_held
            course.sent_ms[seq] = self._now_ms
            self._forward(course, seq, None)
            self._await_send(course, sends)

    def _forward(self, course: Course, seq: int, source: str | None) -> None:
        for leg in course.legs[source]:
            if leg.outages and (cut_ms := leg.cut_ms(self._now_ms)) is not None:
                self._at(cut_ms, self._lose, course, seq, "outage")
            else:
                self._at(self._now_ms + leg.delay_ms, self._arrive, course, seq, leg.target)

    def _arrive(self, course: Course, seq: int, vnf: str | None) -> None:
        if not course.has_rules:
            return  # A copy of a lost packet, whose plan has gone since.
        copies = course.copies.pop((seq, vnf), 0) + 1
        if copies < course.copies_needed[vnf]:
            course.copies[seq, vnf] = copies
            return
        if vnf is None:
            self._end(course, seq, self._now_ms - course.sent_ms[seq], "")
            return
        if seq == 0:
            self._reports.append(Reached(course.request, vnf))
        station = course.stations[vnf]
        service_ms = station.service.draw_ms(course.draws[vnf], seq)
        if station.is_down:
            self._lose(course, seq, "outage")
        elif not self._enqueue(
            station, Job(course.request, seq, vnf, self._now_ms, service_ms, course.number)
        ):
            self._lose(course, seq, "queue_full")

    def _lose(self, course: Course, seq: int, loss: str) -> None:
        if seq in course.sent_ms:  # Another copy may have been lost before.
            self._end(course, seq, None, loss)

    def _end(self, course: Course, seq: int, delay_ms: float | None, loss: str) -> None:
        sent_ms = course.sent_ms.pop(seq)
        self._reports.append(PacketRow(course.request, seq, sent_ms, delay_ms, loss, None, course.number))
        self._report_if_empty(course)

    def _close(self, course: Course) -> None:
        course.is_closed = True
        self._report_if_empty(course)

    def _report_if_empty(self, course: Course) -> None:
        if course.is_closed and not course.sent_ms:
            course.has_rules = False
            self._reports.append(Emptied(course.request, course.number))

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
        if courses := self._courses.get(job.request):
            self._forward(courses[job.plan], job.seq, job.vnf)
        self._serve(station)
