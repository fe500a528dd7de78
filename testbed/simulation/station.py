"""The queue and the workers of one simulated instance."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from ...orchestrator import Instance
from ...vnfs.draws import ServiceTimes
from ..busy import BusyWindow

JobKey = tuple[str, int, str]


class Job(NamedTuple):
    request: str
    seq: int
    vnf: str
    arrive_ms: float
    service_ms: float
    plan: int = 0


def service_times(instance: Instance, seed: int) -> ServiceTimes:
    kind = instance.type
    return ServiceTimes(seed, instance.id, kind.distribution, kind.service_ms, kind.service_cv)


class Station:
    """First come, first served."""

    def __init__(self, instance: Instance, seed: int, cpu_window_ms: float) -> None:
        self.instance = instance
        self.service = service_times(instance, seed)
        self.window = BusyWindow(instance.type.workers, cpu_window_ms)
        self.ready_ms = 0.0 if instance.warm else math.inf
        self.is_down = False
        self.busy = 0
        self.jobs = 0
        self.own_jobs = 0
        self._waiting: deque[Job] = deque()

    def has_free_worker(self, now_ms: float) -> bool:
        return self.busy < self.instance.type.workers and now_ms >= self.ready_ms

    def admit(self, job: Job, now_ms: float) -> bool:
        """Put the job in line, unless the queue is full."""
        if len(self._waiting) >= self.instance.type.queue_limit and not self.has_free_worker(now_ms):
            return False
        self._waiting.append(job)
        return True

    def next_job(self) -> Job | None:
        return self._waiting.popleft() if self._waiting else None

    def clear(self) -> list[Job]:
        """Give up every job, and name those that waited."""
        waiting, self._waiting = self._waiting, deque()
        self.busy = self.jobs = 0
        return list(waiting)


class HeldStation(Station):
    """Serves the given jobs in the given order, and no others."""

    def __init__(self, instance: Instance, seed: int, cpu_window_ms: float, order: Iterable[JobKey]) -> None:
        super().__init__(instance, seed, cpu_window_ms)
        self._order = deque(order)
        self._expected = set(self._order)
        self._arrived: dict[JobKey, Job] = {}

    def admit(self, job: Job, now_ms: float) -> bool:
        if job[:3] not in self._expected:
            return False
        self._arrived[job[:3]] = job
        return True

    def next_job(self) -> Job | None:
        if self._order and self._order[0] in self._arrived:
            return self._arrived.pop(self._order.popleft())
        return None
