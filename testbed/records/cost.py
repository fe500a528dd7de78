"""What a run costs: the instances, CPU and bandwidth that the ledger holds, integrated over time."""

import math
from array import array
from collections.abc import Iterable

import numpy as np

from rqsafe.orchestrator import Request
from rqsafe.orchestrator.model.request import sending_ms

from .rows import CostRow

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


def due_ms(request: Request) -> float:
    """When it would be over if it were accepted, and its last packet took the whole budget."""
    if request.lifetime_ms is not None or request.classifier:
        return request.end_ms
    return min(request.end_ms, request.arrival_ms + sending_ms(request, request.packets) + request.budget_ms)


class Cost:
    """The window runs from the first arrival until every request is due, whether it was accepted or not.

    It thus depends on the requests alone, so all policies are charged for the same span of time.
    """

    def __init__(self) -> None:
        self.until_ms = 0.0
        self._from_ms = math.inf
        self._known_ms = 0.0
        self._held: tuple[int, float] | None = None
        self._rows = array("d")  # The fields of each CostRow in turn.
        self._bandwidth = array("d")  # Likewise a time, and the two figures of `note_bandwidth`.

    def expect(self, request: Request) -> None:
        self._from_ms = min(self._from_ms, request.arrival_ms)
        self.until_ms = max(self.until_ms, due_ms(request))

    def cut_short(self, requests: Iterable[Request], now_ms: float) -> None:
        """A live run learns how long its requests lasted only when it stops."""
        self.until_ms = min(now_ms, max(map(due_ms, requests), default=0.0))

    def note(self, now_ms: float, held: tuple[int, float]) -> CostRow | None:
        """Take the instances and the CPU that are held from now on, and give a row if they have changed."""
        if now_ms > self._known_ms:
            self._known_ms = now_ms
        if held == self._held:
            return None
        self._held = held
        self._rows.extend(row := CostRow(self._known_ms, *held))
        return row

    def note_bandwidth(self, reserved_mbps: float, fullest_share: float) -> None:
        """Take what is held from the time of the latest `note`: on all links, and of the fullest one."""
        if self._bandwidth[-2:].tolist() != [reserved_mbps, fullest_share]:
            self._bandwidth.extend((self._known_ms, reserved_mbps, fullest_share))

    def figures(self) -> dict[str, float | None]:
        """Of an unfinished run, they cover the window as far as it has come."""
        if not self._rows:
            return dict.fromkeys(_KEYS)
        until_ms = min(self.until_ms, self._known_ms)
        from_ms = min(self._from_ms, until_ms)
        means, peaks, totals = _over(self._rows, from_ms, until_ms)
        values = (*means.tolist(), int(peaks[0]), peaks.item(1), *totals.tolist(), from_ms, until_ms)
        figures = dict(zip(_KEYS, values, strict=True))
        if self._bandwidth:
            means, peaks, _ = _over(self._bandwidth, from_ms, until_ms)
            figures.update(zip(_BANDWIDTH_KEYS, (*means.tolist(), *peaks.tolist()), strict=True))
        return figures

    def so_far(self, now_ms: float) -> dict[str, float]:
        """What is held now, and the integrals since time 0. Unlike those of the window, they never fall."""
        _, held, spans_ms = _steps(self._rows, 0.0, max(now_ms, self._known_ms))
        instance_ms, cpu_held_ms = (spans_ms * held).sum(axis=1).tolist()
        now = {"instances": int(held[0, -1]), "cpu_held": held.item(1, -1)}
        return now | {"instance_ms_total": instance_ms, "cpu_held_ms_total": cpu_held_ms}


def _over(rows: "array[float]", from_ms: float, until_ms: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The means, the peaks and the integrals of both figures."""
    times_ms, held, spans_ms = _steps(rows, from_ms, until_ms)
    totals = (spans_ms * held).sum(axis=1)
    if until_ms <= from_ms:
        last = held[:, times_ms <= from_ms][:, -1]
        return last, last, totals
    peaks = held[:, spans_ms > 0].max(axis=1)
    return (
        np.minimum(totals / (until_ms - from_ms), peaks),
        peaks,
        totals,
    )  # Rounding must not lift a mean over.


def _steps(
    rows: "array[float]", from_ms: float, until_ms: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """When each step began, its two figures as two rows, and how long it lasted in this span."""
    columns = np.array(rows).reshape(-1, len(CostRow._fields)).T
    return columns[0], columns[1:], np.diff(columns[0].clip(from_ms, until_ms), append=until_ms)
