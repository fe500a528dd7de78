"""Long stretches without a request's packet, in which background jobs would go on filling the disk."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rqsafe.scenarios import Scenario
from rqsafe.testbed.errors import PrerequisiteError

from .rows import Block, EventRow, PacketColumns, Row, VisitRow

QUIET_MS = 2000.0  # Farther than this from any request or packet is a lull.
RECORDED_JOBS = 1_000_000  # The first so many background jobs are recorded in any case. They take 60 MB.

_MOST_HELD = 100_000
_SPANS_KEPT = 10_000  # A back end hands its jobs over long before so many more requests have come.
_MOST_JOBS_BEFORE_THE_FIRST = 20_000_000
_LONGEST_REAL_WAIT_MS = 600_000.0
_REQUEST, _FINISH = map(VisitRow._fields.index, ("request", "finish_ms"))

_Write = Callable[[Row | Block], None]
_Jobs = VisitRow | EventRow | Block


def require_timely_start(scenario: Scenario, time_scale: float = 0.0) -> None:
    """A trace whose clock starts at midnight would spend hours on an empty network.

    A run that follows the wall clock gives its `time_scale`.
    """
    if scenario.has_time_origin or scenario.is_generated or not scenario.request_count:
        return
    first_ms = next(scenario.requests()).arrival_ms
    infrastructure = scenario.infrastructure
    link_pps = sum(infrastructure.cross_traffic.rates_pps)
    jobs = (
        first_ms / 1000 * (link_pps + sum(each.background_pps for each in infrastructure.instances.values()))
    )
    is_long_wait = first_ms * time_scale > _LONGEST_REAL_WAIT_MS
    if is_long_wait or jobs > _MOST_JOBS_BEFORE_THE_FIRST:
        cost = "wait for it" if is_long_wait else f"serve {jobs:,.0f} background jobs"
        cost += " and packets" if link_pps and not is_long_wait else ""
        raise PrerequisiteError(
            f"the first request arrives after {first_ms / 60_000:,.0f} minutes, and the run would first "
            f"{cost}; to count the times from that request, set time_origin=first_arrival, "
            "and to keep them, set time_origin=zero"
        )


class _Traffic:
    """The spans of time that are near a request or a packet, in order."""

    def __init__(self) -> None:
        self.starts_ms, self.ends_ms = [-math.inf], [QUIET_MS]

    def add(self, start_ms: float, end_ms: float) -> None:
        while self.ends_ms and start_ms <= self.ends_ms[-1]:
            start_ms, end_ms = min(start_ms, self.starts_ms.pop()), max(end_ms, self.ends_ms.pop())
        self.starts_ms.append(start_ms)
        self.ends_ms.append(end_ms)
        if len(self.ends_ms) > 2 * _SPANS_KEPT:
            del self.starts_ms[:-_SPANS_KEPT], self.ends_ms[:-_SPANS_KEPT]

    def covers(self, times_ms: NDArray[Any]) -> NDArray[Any]:
        """For times in ascending order."""
        first, last = (bisect_left(self.ends_ms, times_ms[index]) for index in (0, -1))
        starts_ms = np.array([*self.starts_ms[first : last + 1], math.inf])
        return starts_ms[np.searchsorted(self.ends_ms[first : last + 1], times_ms)] <= times_ms


class _JobFilter:
    """For the rows of one file. Those after the latest traffic are held, since more traffic may follow.

    What it keeps depends on model times alone, and not on when the back end hands rows over.
    """

    def __init__(self, write: _Write, traffic: _Traffic, allowance: float) -> None:
        self.left_out = 0
        self._write, self._traffic, self._allowance = write, traffic, allowance
        self._held: deque[_Jobs] = deque()
        self._held_count = 0

    def add(self, jobs: _Jobs) -> None:
        if not self._held and self._allowance >= _count(jobs):
            self._allowance -= np.count_nonzero(_is_background(jobs))
            self._write(jobs)
            return
        self._held.append(jobs)
        self._held_count += _count(jobs)
        self.release()

    def release(self) -> None:
        held, until_ms = self._held, self._traffic.ends_ms[-1]
        while held and (
            _times_ms(held[0])[-1] <= until_ms or self._held_count - _count(held[0]) >= _MOST_HELD
        ):
            jobs = held.popleft()
            self._held_count -= _count(jobs)
            is_background = _is_background(jobs)
            kept = ~is_background | (is_background.cumsum() <= self._allowance)
            kept |= self._traffic.covers(_times_ms(jobs))
            self._allowance -= int(is_background.sum())
            self.left_out += int((~kept).sum())
            if kept.all():
                self._write(jobs)
            elif isinstance(jobs, Block) and kept.any():
                self._write(jobs._replace(values=jobs.values[kept]))


class Lulls:
    """Passes rows on to `write`, less the background jobs of lulls once enough jobs are on record."""

    def __init__(self, write: _Write, *, record_all: bool) -> None:
        self._write, self._traffic = write, _Traffic()
        allowance = math.inf if record_all else RECORDED_JOBS
        self._visits, self._drops = (_JobFilter(write, self._traffic, allowance) for _ in range(2))

    @property
    def left_out(self) -> int:
        return self._visits.left_out + self._drops.left_out

    def is_lull(self, now_ms: float) -> bool:
        return now_ms > self._traffic.ends_ms[-1]

    def note_traffic(self, from_ms: float, until_ms: float) -> None:
        """A request has come, or a packet was under way, between these times."""
        traffic = self._traffic
        if traffic.starts_ms[-1] <= from_ms - QUIET_MS <= traffic.ends_ms[-1] >= until_ms:  # Nearly always.
            traffic.ends_ms[-1] = max(traffic.ends_ms[-1], until_ms + QUIET_MS)
            return
        traffic.add(from_ms - QUIET_MS, until_ms + QUIET_MS)
        self._visits.release()
        self._drops.release()

    def note_packets(self, packets: PacketColumns) -> None:
        """They stand in the order in which they ended."""
        from_ms, sent_ms, delay_ms = min(packets.sent_ms), packets.sent_ms[-1], packets.delays_ms[-1]
        if delay_ms is not None and sent_ms + delay_ms - from_ms < QUIET_MS:  # No lull can lie between them.
            self.note_traffic(from_ms, sent_ms + delay_ms)
            return
        for each in packets.rows():
            self.note_traffic(each.sent_ms, each.sent_ms + (each.delay_ms or 0.0))

    def close(self, now_ms: float) -> None:
        self.note_traffic(now_ms, math.inf)

    def write(self, row: Row | Block) -> None:
        if isinstance(row, VisitRow) or (isinstance(row, Block) and row.kind is VisitRow):
            self._visits.add(row)
        elif isinstance(row, EventRow) and row.event == "job_dropped" and not row.detail:
            self._drops.add(row)
        else:
            self._write(row)


def _is_background(jobs: _Jobs) -> NDArray[Any]:
    if isinstance(jobs, Block):
        return np.asarray(jobs.values[:, _REQUEST] == jobs.labels.index(""))
    return np.array([isinstance(jobs, EventRow) or not jobs.request])


def _times_ms(jobs: _Jobs) -> NDArray[Any]:
    if isinstance(jobs, Block):
        return np.asarray(jobs.values[:, _FINISH])
    return np.array([jobs.finish_ms if isinstance(jobs, VisitRow) else jobs.time_ms])


def _count(jobs: _Jobs) -> int:
    return len(jobs.values) if isinstance(jobs, Block) else 1
