"""What a run costs: the instances, CPU and bandwidth that the ledger holds, integrated over time."""

import math
from array import array
from collections.abc import Iterable
from typing import Any

import numpy as np

from rqsafe.orchestrator import Request
from rqsafe.orchestrator.model.request import sending_ms
from rqsafe.testbed.records.rows import CostRow

from .intervals import Intervals

COST_MEANS = ("instances_mean", "cpu_held_mean")
_KEYS = (
    *COST_MEANS,
    *("instances_peak", "cpu_held_peak"),
    *("instance_ms", "cpu_held_ms"),
    *("cost_from_ms", "cost_until_ms"),
)
_BANDWIDTH_KEYS = (
    *("reserved_mbps_mean", "link_reserved_share_mean"),
    *("reserved_mbps_peak", "link_reserved_share_peak"),
)
_MOST_STEPS = 4096  # Then those that are surely inside the window are summed up, and forgotten.


def due_ms(request: Request) -> float:
    """When it would be over if it were accepted, and its last packet took the whole budget."""
    if request.lifetime_ms is not None or request.classifier:
        return request.end_ms
    return min(request.end_ms, request.arrival_ms + sending_ms(request, request.packets) + request.budget_ms)


class _Steps:
    """Two figures that change in steps, and their integrals and peaks."""

    def __init__(self) -> None:
        self.rows = array("d")  # The time and the two figures of each step in turn.
        # Of the steps that are forgotten. The last two are of their part in the window.
        self._since_0, self._totals, self._peaks = np.zeros((3, 2))

    @property
    def are_many(self) -> bool:
        return len(self.rows) > 3 * _MOST_STEPS

    def within(self, from_ms: float, until_ms: float) -> tuple[Any, Any]:
        """The steps' edges, cut to this span, and their figures as two rows."""
        columns = np.array(self.rows).reshape(-1, 3).T
        return np.append(columns[0].clip(from_ms, until_ms), until_ms), columns[1:]

    def over(self, from_ms: float, until_ms: float) -> tuple[Any, Any, Any]:
        """The means, the peaks and the integrals in the window."""
        edges_ms, held = self.within(from_ms, until_ms)
        spans_ms = np.diff(edges_ms)
        totals = self._totals + (spans_ms * held).sum(axis=1)
        if until_ms <= from_ms:
            return (last := self.at(from_ms)), last, totals
        peaks = np.maximum(self._peaks, held[:, spans_ms > 0].max(axis=1, initial=0.0))
        # Rounding must not lift a mean over its peak.
        return np.minimum(totals / (until_ms - from_ms), peaks), peaks, totals

    def since_0(self, until_ms: float) -> Any:
        edges_ms, held = self.within(0.0, until_ms)
        return self._since_0 + (np.diff(edges_ms) * held).sum(axis=1)

    def at(self, time_ms: float) -> Any:
        return np.array(self.rows[(start := self._start_of(time_ms)) + 1 : start + 3])

    def forget(self, from_ms: float, until_ms: float) -> None:
        """All before `until_ms`, which the window will reach. It begins at `from_ms`."""
        if from_ms < until_ms:
            _, self._peaks, self._totals = self.over(from_ms, until_ms)
        self._since_0 = self.since_0(until_ms)
        del self.rows[: self._start_of(until_ms)]
        self.rows[0] = max(self.rows[0], until_ms)

    def _start_of(self, time_ms: float) -> int:
        return 3 * max(0, int(np.searchsorted(self.rows[::3], time_ms, "right")) - 1)


class Cost:
    """The window runs from the first arrival until every request is due, whether it was accepted or not.

    It thus depends on the requests alone, so all policies are charged for the same span of time. The
    requests of the warm-up have no part in it.
    """

    def __init__(self, warm_up_ms: float, intervals: Intervals) -> None:
        self.until_ms = self.known_ms = 0.0
        self.from_ms = math.inf
        self._warm_up_ms, self._intervals = warm_up_ms, intervals
        self._last: tuple[int, float] | None = None
        self._held, self._bandwidth = _Steps(), _Steps()

    def expect(self, request: Request) -> None:
        if (arrival_ms := request.arrival_ms) >= self._warm_up_ms:
            self.from_ms = min(self.from_ms, arrival_ms)
            self.until_ms = max(self.until_ms, due_ms(request))
        # A live run may yet cut the window short, but never to before an arrival.
        if self._held.are_many:
            if self.from_ms < arrival_ms:
                self._intervals.add_held(*self._held.within(self.from_ms, arrival_ms))
            self._held.forget(self.from_ms, arrival_ms)
        if self._bandwidth.are_many:
            self._bandwidth.forget(self.from_ms, arrival_ms)

    def cut_short(self, requests: Iterable[Request], now_ms: float) -> None:
        """A live run learns how long its requests lasted only when it stops."""
        counted = (each for each in requests if each.arrival_ms >= self._warm_up_ms)
        self.until_ms = min(now_ms, max(map(due_ms, counted), default=0.0))

    def note(self, now_ms: float, held: tuple[int, float]) -> CostRow | None:
        """Take the instances and the CPU that are held from now on, and give a row if they have changed."""
        if now_ms > self.known_ms:
            self.known_ms = now_ms
        if held == self._last:
            return None
        self._last = held
        self._held.rows.extend(row := CostRow(self.known_ms, *held))
        return row

    def note_bandwidth(self, reserved_mbps: float, fullest_share: float) -> None:
        """Take what is held from the time of the latest `note`: on all links, and of the fullest one."""
        if self._bandwidth.rows[-2:].tolist() != [reserved_mbps, fullest_share]:
            self._bandwidth.rows.extend((self.known_ms, reserved_mbps, fullest_share))

    def window(self, now_ms: float = 0.0) -> tuple[float, float]:
        """Of an unfinished run, as far as it has come."""
        until_ms = min(self.until_ms, max(now_ms, self.known_ms))
        return min(self.from_ms, until_ms), until_ms

    def figures(self) -> dict[str, float | None]:
        window = self.window()
        figures: dict[str, float | None] = dict.fromkeys(_KEYS)
        if self._bandwidth.rows:
            figures |= dict.fromkeys(_BANDWIDTH_KEYS)
        # Without a request after the warm-up there is no window, and nothing that could stand for one.
        if not self._held.rows or (self._warm_up_ms and self.from_ms == math.inf):
            return figures
        means, peaks, totals = self._held.over(*window)
        values = (*means.tolist(), int(peaks[0]), peaks.item(1), *totals.tolist(), *window)
        figures.update(zip(_KEYS, values, strict=True))
        if self._bandwidth.rows:
            means, peaks, _ = self._bandwidth.over(*window)
            figures.update(zip(_BANDWIDTH_KEYS, (*means.tolist(), *peaks.tolist()), strict=True))
        return figures

    def book_rest(self, now_ms: float, intervals: Intervals) -> list[float]:
        """Add the steps that are not yet in the intervals, and give what is held at the window's end."""
        from_ms, until_ms = self.window(now_ms)
        intervals.add_held(*self._held.within(from_ms, until_ms))
        return list(self._held.at(until_ms))

    def so_far(self, now_ms: float) -> dict[str, float]:
        """What is held now, and the integrals since time 0. Unlike those of the window, they never fall."""
        instance_ms, cpu_held_ms = self._held.since_0(max(now_ms, self.known_ms)).tolist()
        now = {"instances": int(self._held.rows[-2]), "cpu_held": self._held.rows[-1]}
        return now | {"instance_ms_total": instance_ms, "cpu_held_ms_total": cpu_held_ms}
