"""Long stretches without a request's packet, in which background jobs would go on filling the disk."""

import math
from collections import deque
from collections.abc import Callable

from ..scenarios import Scenario
from .errors import PrerequisiteError
from .rows import Block, EventRow, Row, VisitRow

QUIET_MS = 2000.0  # Farther than this from any packet is a lull.
RECORDED_JOBS = 1_000_000  # So many jobs of a run's lulls are recorded, which take about 60 MB.

_RECENT_JOBS = 100_000
_MOST_JOBS_BEFORE_THE_FIRST = 20_000_000
_LONGEST_REAL_WAIT_MS = 600_000.0
_REQUEST, _FINISH = map(VisitRow._fields.index, ("request", "finish_ms"))

_Jobs = VisitRow | EventRow | Block


def require_timely_start(scenario: Scenario, *, in_real_time: bool) -> None:
    """A trace whose clock starts at midnight would spend hours on an empty network."""
    if scenario.has_time_origin or scenario.is_generated or not scenario.request_count:
        return
    first_ms = next(scenario.requests()).arrival_ms
    jobs = first_ms / 1000 * sum(each.background_pps for each in scenario.infrastructure.instances.values())
    if jobs > _MOST_JOBS_BEFORE_THE_FIRST or (in_real_time and first_ms > _LONGEST_REAL_WAIT_MS):
        cost = "wait that long" if in_real_time else f"simulate {jobs:,.0f} background jobs"
        raise PrerequisiteError(
            f"the first request arrives after {first_ms / 60_000:,.0f} minutes, and the run would first "
            f"{cost}; to count the times from that request, set time_origin=first_arrival, "
            "and to keep them, set time_origin=zero"
        )


class Lulls:
    """Passes rows on to `write`, less the background jobs of lulls once enough of those are on record.

    The latest of them are held back, since a packet may come and find them in its queue.
    """

    def __init__(self, write: Callable[[Row | Block], None], *, record_all: bool) -> None:
        self.left_out = 0
        self._write = write
        self._allowance = math.inf if record_all else RECORDED_JOBS
        self._from_ms = QUIET_MS
        self._recent: deque[_Jobs] = deque()
        self._held = self._left_out_before = 0

    def is_lull(self, now_ms: float) -> bool:
        return now_ms > self._from_ms

    def hear_traffic(self, from_ms: float, until_ms: float) -> None:
        """A request has come, or a packet was under way, between these times."""
        if self._recent:
            self.end(from_ms)
        if until_ms + QUIET_MS > self._from_ms:
            self._from_ms = until_ms + QUIET_MS

    def end(self, time_ms: float) -> None:
        """Write what was held back of the time just before, and say how much was not."""
        while self._recent and _time_ms(self._recent[0]) < time_ms - QUIET_MS:
            self._forget()
        while self._recent:
            self._write(self._recent.popleft())
        if count := self.left_out - self._left_out_before:
            detail = f"{count} background jobs after {self._from_ms:.0f} ms are not on record"
            self._write(EventRow(time_ms, "lull_ended", "", detail))
        self._held, self._left_out_before = 0, self.left_out

    def write(self, row: Row | Block) -> None:
        if (
            isinstance(row, Block)
            and row.kind is VisitRow
            and len(row.values)
            and _time_ms(row) > self._from_ms
        ):
            values = row.values
            is_quiet = (values[:, _REQUEST] == row.labels.index("")) & (values[:, _FINISH] > self._from_ms)
            if self._allowance <= 0 and is_quiet.any():
                self._write(row._replace(values=values[~is_quiet]))
                self._hold(row._replace(values=values[is_quiet]))
                return
            self._allowance -= int(is_quiet.sum())
        elif isinstance(row, VisitRow | EventRow) and _is_background(row) and _time_ms(row) > self._from_ms:
            if self._allowance <= 0:
                self._hold(row)
                return
            self._allowance -= 1
        self._write(row)

    def _hold(self, jobs: _Jobs) -> None:
        self._recent.append(jobs)
        self._held += _count(jobs)
        while self._held > _RECENT_JOBS:
            self._forget()

    def _forget(self) -> None:
        count = _count(self._recent.popleft())
        self._held -= count
        self.left_out += count


def _is_background(row: VisitRow | EventRow) -> bool:
    return not row.request if isinstance(row, VisitRow) else row.event == "job_dropped" and not row.detail


def _time_ms(jobs: _Jobs) -> float:
    """Of the last of them."""
    if isinstance(jobs, Block):
        return float(jobs.values[-1, _FINISH])
    return jobs.finish_ms if isinstance(jobs, VisitRow) else jobs.time_ms


def _count(jobs: _Jobs) -> int:
    return len(jobs.values) if isinstance(jobs, Block) else 1
