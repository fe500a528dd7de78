"""One VNF instance: frames and orders in, frames and reports out. It does no I/O of its own."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .background import BackgroundArrivals
from .control import (
    Activate,
    CapturedFrame,
    Deactivate,
    DivertBackground,
    DroppedJob,
    EndBackground,
    FinishedJob,
    FollowTimeline,
    ForgetHops,
    InstanceReport,
    JoinedJob,
    LostJob,
    ServeHop,
    SetUpInstance,
    VnfOrder,
)
from .draws import background_sources
from .functions import Function, make_functions
from .merge import Merger
from .own import FunctionError
from .packet import FrameError, Packet, decode, encode, stamped
from .queue import NativeQueue, Queue, VnfJob


class _ServedHop(NamedTuple):
    order: ServeHop
    draw_key: int  # Names the sequence from which its packets' service times are drawn.


class VnfInstance:
    """`clock` gives wall time in ns, and `send` puts a frame on the link. `own` is a user's function."""

    def __init__(
        self,
        setup: SetUpInstance,
        clock: Callable[[], int],
        send: Callable[[bytes], None],
        own: Function | None = None,
    ) -> None:
        self._setup, self._clock, self._send = setup, clock, send
        self._epoch_ns, self._ns_per_ms, self._lead_ns = setup.epoch_ns, setup.ns_per_ms, setup.lead_ns
        self._function = own or make_functions()[setup.function]
        self._has_failed = self._is_diverted = False
        self._times, self._own_key = setup.times, setup.times.own_jobs()
        self._queue = (
            NativeQueue(setup.queue_limit, self._work)
            if setup.is_native
            else Queue(setup.workers, setup.queue_limit, self._work, setup.cpu_share)
        )
        self._merger = Merger()
        self._hops: dict[tuple[int, int], _ServedHop] = {}  # By service path and incoming service index.
        self._begin_report()
        self._own_jobs = 0  # Those of the backlog and the background, which belong to no request.
        self._down_from_ns = self._down_until_ns = -math.inf  # The latest outage that has begun.
        self._background = BackgroundArrivals()
        self._follow(setup.timeline)
        if setup.warm:
            self._queue.ready_ns = self._epoch_ns
        for _ in range(setup.backlog):
            self._add_own_job(self._epoch_ns)

    def obey(self, order: VnfOrder) -> None:
        match order:
            case ServeHop():
                hop = _ServedHop(order, self._times.packets(order.request, order.vnf))
                self._hops |= {(order.spi, si): hop for si in order.incoming}
            case ForgetHops(spi):
                self._hops = {key: hop for key, hop in self._hops.items() if hop.order.spi != spi}
                self._merger.forget(spi)
            case Activate(ready_ns):
                self._queue.ready_ns = ready_ns
            case Deactivate():
                self._queue.ready_ns = math.inf
            case DivertBackground(is_diverted):
                self.admit_background()
                self._is_diverted = is_diverted
            case EndBackground():
                self._background.follow(())
            case FollowTimeline():
                self._follow(order)

    def take(self, frame: bytes, at_ns: int) -> None:
        """Queue the packet in a frame, once all its copies are here."""
        try:
            copy = decode(frame)
        except FrameError:
            self._discarded["malformed"] += 1
            return
        served = self._hops.get((copy.spi, copy.si))
        if served is None:
            self._discarded["unknown path"] += 1
            return
        hop, draw_key = served
        if self._setup.capture:
            self._frames.append(CapturedFrame(at_ns, frame))
        if (packet := self._merger.add(copy, hop.incoming)) is None:
            return
        self._add_background(at_ns)  # Background jobs that were due earlier go first.
        service_ns = self._service_ns(draw_key, packet.seq)
        self._joined.append(JoinedJob(hop.request, packet.seq, hop.vnf))
        self._enqueue(
            VnfJob(hop.request, packet.seq, hop.vnf, at_ns, service_ns, packet, hop.outgoing, hop.frame_bytes)
        )

    def release(self) -> None:
        """Send on the jobs whose service is over, begin an outage that is due, and start the next jobs."""
        self._queue.burn()
        down_ns = self._outages_ns[0][0]
        until_ns = min(self._clock() + self._lead_ns, down_ns)
        for job, start_ns, frames, loss, cpu_ns in self._queue.finish(until_ns):
            finish_ns = self._clock()
            for frame in frames:
                self._send(stamped(frame, finish_ns) if job.frame_bytes else frame)
            self._finished.append(
                FinishedJob(job.request, job.seq, job.vnf, job.arrive_ns, start_ns, finish_ns, loss, cpu_ns)
            )
        if self._clock() >= down_ns:
            self._down_from_ns, self._down_until_ns = self._outages_ns.popleft()
            self._lost += [LostJob(job.request, job.seq) for job in self._queue.clear(down_ns)]
        self._queue.start(self._clock)

    def count_overflow(self, frames: int) -> None:
        if frames:
            self._discarded["receive buffer full"] += frames

    def admit_background(self) -> None:
        self._add_background(self._clock())

    def next_due_ns(self) -> float:
        """When `release` or `admit_background` next has something to do."""
        queue = self._queue
        finish_ns = queue.next_finish_ns() - self._lead_ns
        return min(finish_ns, queue.next_start_ns(), self._background_ns, self._outages_ns[0][0])

    def should_report(self) -> bool:
        """Discarded frames alone can wait for the heartbeat, so that garbage causes no flood of reports."""
        if self._finished or self._dropped or self._lost:
            return True
        if self._setup.is_native and self._queue.next_start_ns() < math.inf:
            return False  # A report now would hold the job up. One follows its service.
        if self._joined or self._frames:
            return True
        return self._failure is not None or self._reported_load != (self._queue.jobs, self._queue.busy)

    def report(self) -> InstanceReport:
        if self._merger.evicted:
            self._discarded["merge buffer full"], self._merger.evicted = self._merger.evicted, 0
        report = InstanceReport(
            self._clock(),
            self._queue.jobs,
            self._queue.busy,
            self._own_jobs - self._setup.backlog,
            time.process_time_ns(),
            self._joined,
            self._dropped,
            self._lost,
            self._finished,
            self._failure,
            self._discarded,
            self._frames,
        )
        self._begin_report()
        return report

    def _begin_report(self) -> None:
        self._reported_load = self._queue.jobs, self._queue.busy
        self._joined: list[JoinedJob] = []
        self._dropped: list[DroppedJob] = []
        self._lost: list[LostJob] = []
        self._finished: list[FinishedJob] = []
        self._failure: str | None = None
        self._discarded: defaultdict[str, int] = defaultdict(int)
        self._frames: list[CapturedFrame] = []

    def _follow(self, timeline: FollowTimeline) -> None:
        # The last outage never comes, so there is always a next one to look at.
        spans_ms = (*timeline.outages, (math.inf, math.inf))
        spans_ns = [[self._epoch_ns + ms * self._ns_per_ms for ms in span] for span in spans_ms]
        self._outages_ns = deque(span for span in spans_ns if span[0] > self._down_from_ns)
        # The new timeline may give the current outage another end.
        self._down_until_ns = next((end for start, end in spans_ns if start == self._down_from_ns), -math.inf)
        seed, key, rate_pps = self._times.seed, self._times.instance, self._setup.background_pps
        self._background.follow(background_sources(seed, key, rate_pps, timeline.surges))

    def _work(self, job: VnfJob) -> tuple[Sequence[bytes], str]:
        try:
            message = self._function(job.packet.message)
        except FrameError:
            return (), "malformed"
        except FunctionError as error:
            if not self._has_failed:
                self._has_failed, self._failure = True, str(error)
            return (), "function_failed"
        if message is None:
            return (), "filtered"
        copies = (job.packet._replace(si=si, message=message) for si in job.outgoing)
        return [encode(copy, job.frame_bytes) for copy in copies], ""

    def _enqueue(self, job: VnfJob) -> None:
        if job.arrive_ns < self._down_until_ns:
            self._lost.append(LostJob(job.request, job.seq))
        elif self._queue.offer(job):
            self._queue.start(self._clock)
        else:
            self._dropped.append(DroppedJob(job.request, job.seq, job.arrive_ns))

    def _add_background(self, until_ns: int) -> None:
        while self._background_ns <= until_ns:
            self._add_own_job(int(self._background_ns))
            self._background.advance()

    def _add_own_job(self, at_ns: int) -> None:
        """The function works on a probe's message, but nothing is sent on."""
        seq = self._own_jobs
        self._own_jobs += 1
        if self._is_diverted:
            return
        service_ns = self._service_ns(self._own_key, seq)
        message = self._setup.payloads.message(self._times.seed, "", seq)
        self._enqueue(VnfJob("", seq, "", at_ns, service_ns, Packet(0, 0, 0, 0, message)))

    @property
    def _background_ns(self) -> float:
        return self._epoch_ns + self._background.next_ms * self._ns_per_ms

    def _service_ns(self, draw_key: int, seq: int) -> int:
        return 0 if self._setup.is_native else round(self._times.draw_ms(draw_key, seq) * self._ns_per_ms)
