"""The FIFO queue and the workers of one instance. The caller supplies the wall time."""

import heapq
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

from .packet import Packet


class VnfJob(NamedTuple):
    request: str  # Empty, as is `vnf`, for backlog and background jobs.
    seq: int
    vnf: str
    arrive_ns: int
    service_ns: int
    packet: Packet
    outgoing: Sequence[int] = ()  # The service index of each copy to send.
    frame_bytes: int = 0  # To which each is padded.


class JobInService(NamedTuple):
    job: VnfJob
    start_ns: int
    frames: Sequence[bytes]  # To send when the service is over.
    loss: str  # Why the packet goes no further, or empty.
    cpu_ns: int = 0  # Only a native service counts it.


_BURN_NS = 100_000  # CPU is burnt in slices this short, so that frames and orders are read in between.

Work = Callable[[VnfJob], tuple[Sequence[bytes], str]]  # Gives the `frames` and the `loss` of a job.


class Queue:
    """A worker does a job's real work at once, and is then held until the drawn service time is over.

    That time counts from when the worker and the job were both ready. Counting from when this process
    woke up would add every late wake-up to all the jobs behind.

    With a `cpu_share`, a job must also burn that share of its service time in real CPU before it leaves.
    """

    def __init__(self, workers: int, limit: int, work: Work, cpu_share: float = 0.0) -> None:
        self.ready_ns: float = math.inf  # When the cold start is over. No job starts before.
        self._workers, self._limit, self._work = workers, limit, work
        self._waiting: deque[VnfJob] = deque()
        self._serving: list[tuple[float, int, JobInService]] = []  # A heap, by end and then by number.
        self._idle_since_ns: deque[float] = deque()  # Of each free worker that has had a job.
        self._numbers = count()
        self._cpu_share = cpu_share
        self._cpu_owed_ns: dict[int, float] = {}  # By the job's number.
        self._credited_ns = 0  # The process's CPU time that has already been counted towards a job.

    @property
    def busy(self) -> int:
        return len(self._serving)

    @property
    def jobs(self) -> int:
        return len(self._waiting) + len(self._serving)

    def offer(self, job: VnfJob) -> bool:
        """Put the job in line, unless the queue is full."""
        free = self._workers - self.busy if job.arrive_ns >= self.ready_ns else 0
        if len(self._waiting) >= self._limit + free:
            return False
        self._waiting.append(job)
        return True

    def start(self, clock: Callable[[], int]) -> None:
        while self._waiting and self.busy < self._workers and (now_ns := clock()) >= self.ready_ns:
            job = self._waiting.popleft()
            # A worker that never had a job has always been free.
            all_used = self.busy + len(self._idle_since_ns) == self._workers
            begin_ns = max(job.arrive_ns, self.ready_ns, self._idle_since_ns.popleft() if all_used else 0)
            number = next(self._numbers)
            if self._cpu_share:
                self._credited_ns = self._credited_ns if self._cpu_owed_ns else time.process_time_ns()
                self._cpu_owed_ns[number] = job.service_ns * self._cpu_share
            service = JobInService(job, now_ns, *self._work(job))
            heapq.heappush(self._serving, (begin_ns + job.service_ns, number, service))

    def burn(self) -> None:
        """Use the CPU for a moment, for the job that is due first."""
        if not self._cpu_owed_ns:
            return
        index = self._serving.index(min(each for each in self._serving if each[1] in self._cpu_owed_ns))
        end_ns, number, service = self._serving[index]
        until_ns = time.process_time_ns() + _BURN_NS
        while (used_ns := time.process_time_ns()) < until_ns:
            pass
        self._cpu_owed_ns[number] -= used_ns - self._credited_ns
        self._credited_ns = used_ns
        if self._cpu_owed_ns[number] <= 0:
            del self._cpu_owed_ns[number]
            self._serving[index] = max(end_ns, time.monotonic_ns()), number, service
            heapq.heapify(self._serving)

    def finish(self, until_ns: float) -> Iterator[JobInService]:
        while (
            self._serving and self._serving[0][0] <= until_ns and self._serving[0][1] not in self._cpu_owed_ns
        ):
            end_ns, _, service = heapq.heappop(self._serving)
            self._idle_since_ns.append(end_ns)
            yield service

    def clear(self, now_ns: float) -> list[VnfJob]:
        """Give up every job, waiting or in service."""
        jobs = [*(service.job for _, _, service in self._serving), *self._waiting]
        self._idle_since_ns += [now_ns] * self.busy
        self._serving.clear()
        self._cpu_owed_ns.clear()
        self._waiting.clear()
        return jobs

    def next_start_ns(self) -> float:
        return self.ready_ns if self._waiting and self.busy < self._workers else math.inf

    def next_finish_ns(self) -> float:
        """It is 0 while there is CPU to burn, so that the caller does not sleep."""
        return 0 if self._cpu_owed_ns else self._serving[0][0] if self._serving else math.inf


class NativeQueue(Queue):
    """One worker, whose service is over when its work is. Frames that come meanwhile wait in the kernel."""

    def __init__(self, limit: int, work: Work) -> None:
        super().__init__(1, limit, work)
        self._free_ns = 0  # When the last service ended.

    def offer(self, job: VnfJob) -> bool:
        was_busy = job.arrive_ns < self._free_ns
        return not (was_busy and len(self._waiting) >= self._limit) and super().offer(job)

    def start(self, clock: Callable[[], int]) -> None:
        """Nothing starts before `burn`, so that all frames which have come are in line first."""

    def burn(self) -> None:
        if self._waiting and (start_ns := time.monotonic_ns()) >= self.ready_ns:
            job, before_ns = self._waiting.popleft(), time.process_time_ns()
            frames, loss = self._work(job)
            service = JobInService(job, start_ns, frames, loss, time.process_time_ns() - before_ns)
            self._free_ns = time.monotonic_ns()
            self._idle_since_ns.clear()
            self._serving.append((self._free_ns, 0, service))
