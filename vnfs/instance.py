"""One VNF instance: frames and orders in, frames and reports out. It does no I/O of its own."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .background import Background
from .channel import Note
from .draws import ServiceTimes, background_sources
from .functions import Function, make_functions
from .merge import Merger
from .own import FunctionError
from .packet import FrameError, Packet, decode, encode, probe_message
from .queue import Job, Queue


class _Stop(NamedTuple):
    """One VNF of one request that this instance serves."""

    request: str
    vnf: str
    inward: Sequence[int]
    onward: Sequence[int]
    draws: int


class VnfInstance:
    def __init__(
        self,
        setup: Note,
        clock: Callable[[], int],
        send: Callable[[bytes], None],
        own: Function | None = None,
    ) -> None:
        self._clock, self._send = clock, send
        self._epoch_ns: int = setup["epoch_ns"]
        self._ns_per_ms: float = setup["ns_per_ms"]
        self._lead_ns: int = setup["lead_ns"]  # What the first switch will add, so frames leave that early.
        self._capture: bool = setup["capture"]
        self._function = own or make_functions()[setup["function"]]
        self._has_failed = False
        self._times = ServiceTimes(
            setup["seed"], setup["id"], setup["distribution"], setup["service_ms"], setup["service_cv"]
        )
        self._queue = Queue(setup["workers"], setup["queue_limit"], self._work, setup["cpu_share"])
        self._merger = Merger()
        self._stops: dict[tuple[int, int], _Stop] = {}
        self._news: defaultdict[str, list[Any]] = defaultdict(list)
        self._discarded: Counter[str] = Counter()
        self._reported = (0, 0)
        self._own_jobs = 0
        self._backlog: int = setup["backlog"]
        self._down_from_ns = self._down_until_ns = -math.inf
        self._background = Background()
        self._steady = setup["seed"], setup["id"], setup["background_pps"]
        self._follow(setup)
        if setup["warm"]:
            self._queue.ready_ns = self._epoch_ns
        for _ in range(self._backlog):
            self._add_own_job(self._epoch_ns)

    def obey(self, note: Note) -> None:
        match note["is"]:
            case "serve":
                draws = self._times.packets(note["request"], note["vnf"])
                stop = _Stop(note["request"], note["vnf"], note["inward"], note["onward"], draws)
                self._stops |= {(note["spi"], si): stop for si in stop.inward}
            case "forget":
                self._stops = {key: stop for key, stop in self._stops.items() if key[0] != note["spi"]}
                self._merger.forget(note["spi"])
            case "activate":
                self._queue.ready_ns = note["ready_ns"]
            case "deactivate":
                self._queue.ready_ns = math.inf
            case "drain":
                self._background.follow(())
            case "follow":
                self._follow(note)

    def take(self, frame: bytes, at_ns: int) -> None:
        try:
            copy = decode(frame)
        except FrameError:
            self._discarded["malformed"] += 1
            return
        stop = self._stops.get((copy.spi, copy.si))
        if stop is None:
            self._discarded["unknown path"] += 1
            return
        if self._capture:
            self._news["frames"].append((at_ns, frame.hex()))
        if (packet := self._merger.add(copy, stop.inward)) is None:
            return
        self._add_background(at_ns)
        service_ns = self._service_ns(stop.draws, packet.seq)
        self._news["joined"].append((stop.request, packet.seq, stop.vnf))
        self._enqueue(Job(stop.request, packet.seq, stop.vnf, at_ns, service_ns, packet, stop.onward))

    def release(self) -> None:
        """Send on the jobs whose service is over, and start the next."""
        self._queue.burn()
        down_ns = self._outages_ns[0][0]
        for job, start_ns, frames, loss in self._queue.finish(min(self._clock() + self._lead_ns, down_ns)):
            finish_ns = self._clock()
            for frame in frames:
                self._send(frame)
            self._news["visits"].append((*job[:4], start_ns, finish_ns, loss))
        if self._clock() >= down_ns:
            self._down_from_ns, self._down_until_ns = self._outages_ns.popleft()
            self._news["lost"] += [job[:3] for job in self._queue.clear(down_ns)]
        self._queue.start(self._clock)

    def count_overflow(self, frames: int) -> None:
        if frames:
            self._discarded["receive buffer full"] += frames

    def admit_background(self) -> None:
        self._add_background(self._clock())

    def next_due_ns(self) -> float:
        queue = self._queue
        finish_ns = queue.next_finish_ns() - self._lead_ns
        return min(finish_ns, queue.next_start_ns(), self._background_ns, self._outages_ns[0][0])

    def has_news(self) -> bool:
        return bool(self._news) or self._reported != (self._queue.jobs, self._queue.busy)

    def report(self) -> Note:
        """The state now, and what has happened since the last report."""
        self._reported = jobs, busy = self._queue.jobs, self._queue.busy
        report: Note = {"at_ns": self._clock(), "jobs": jobs, "busy": busy, **self._news}
        report["background_jobs"] = self._own_jobs - self._backlog
        if self._merger.evicted:
            self._discarded["merge buffer full"], self._merger.evicted = self._merger.evicted, 0
        if self._discarded:
            report["discarded"], self._discarded = self._discarded, Counter()
        self._news.clear()
        return report

    def _follow(self, timeline: Note) -> None:
        spans_ms = (*timeline["outages"], (math.inf, math.inf))
        spans_ns = [[self._epoch_ns + ms * self._ns_per_ms for ms in span] for span in spans_ms]
        self._outages_ns = deque(span for span in spans_ns if span[0] > self._down_from_ns)
        self._down_until_ns = next((end for start, end in spans_ns if start == self._down_from_ns), -math.inf)
        self._background.follow(background_sources(*self._steady, timeline["surges"]))

    def _work(self, job: Job) -> tuple[Sequence[bytes], str]:
        try:
            message = self._function(job.packet.message)
        except FrameError:
            return (), "malformed"
        except FunctionError as error:
            if not self._has_failed:
                self._has_failed = True
                self._news["failures"].append(str(error))
            return (), "function_failed"
        if message is None:
            return (), "filtered"
        return [encode(job.packet._replace(si=si, message=message)) for si in job.onward], ""

    def _enqueue(self, job: Job) -> None:
        if job.arrive_ns < self._down_until_ns:
            self._news["lost"].append(job[:3])
        elif self._queue.offer(job):
            self._queue.start(self._clock)
        else:
            self._news["dropped"].append(job[:4])

    def _add_background(self, until_ns: int) -> None:
        while self._background_ns <= until_ns:
            self._add_own_job(int(self._background_ns))
            self._background.advance()

    def _add_own_job(self, at_ns: int) -> None:
        seq = self._own_jobs
        self._own_jobs += 1
        service_ns = self._service_ns(self._times.own_jobs, seq)
        self._enqueue(Job("", seq, "", at_ns, service_ns, Packet(0, 0, 0, 0, probe_message(seq))))

    @property
    def _background_ns(self) -> float:
        return self._epoch_ns + self._background.next_ms * self._ns_per_ms

    def _service_ns(self, draws: int, seq: int) -> int:
        return round(self._times.draw_ms(draws, seq) * self._ns_per_ms)
