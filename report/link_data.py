"""What a run's page shows of its links, from one pass over their telemetry."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.records.frames import Frame, frames
from rqsafe.testbed.records.reader import Run
from rqsafe.testbed.records.rows import DECIMALS, FILES, EventRow, LinkTelemetryRow

from .run_data import whole_samples

_FULLEST = 10
_MOST_SPANS = 100
_PACKETS_A_SPAN = 20  # The counters have whole packets, so a shorter span would show little but noise.
_COUNTERS = ("packets_sent", "bytes_sent", "packets_dropped")
_PACKETS, _BYTES, _DROPS, _RESERVED = range(4)  # The last is the reserved Mbit/s, integrated over time.


class LinkHistory(NamedTuple):
    """Loads and reservations are shares of the bandwidth."""

    links: Frame  # Each direction that has a bandwidth, with its figures over the whole time.
    fullest: Frame  # Some of those rows, each with its `load_peak` too.
    edges_ms: Any  # Of the spans of time.
    load: Any  # These three have a row for each of the fullest, and a column for each span.
    reserved: Any
    dropped: Any


class _Samples(NamedTuple):
    """A row for each time, and a column for each link."""

    times_ms: Any
    totals: Any  # From time 0, with a third axis for the four sums.
    reserved_mbps: Any
    waiting_ms: Any


def read_links(run: Run, from_ms: float, until_ms: float) -> LinkHistory | None:
    """Over the samples that just enclose these times and the drops of requests. None without bandwidth.

    Later samples only follow lifetimes to their ends. Nothing is sent then, not even background traffic.
    """
    if not run.summary.get("limited_links"):
        return None
    links = pd.DataFrame(run.scenario.infrastructure.topology.limited_arcs)
    bandwidth_mbps = links["bandwidth_mbps"].to_numpy(float)
    drops_ms = (part["time_ms"][part["event"] == "packet_dropped"] for part in frames(run, EventRow))
    until_ms = max(each.to_numpy().max(initial=until_ms) for each in drops_ms)
    marks_ms = np.linspace(from_ms, until_ms, _MOST_SPANS + 1)[1:] - 10.0**-DECIMALS
    kept = {-1: (0.0, np.zeros((len(links), 4)))}  # By how many marks it has passed: a time and its totals.
    peaks, warm_up_ms = np.zeros((2, len(links))), run.scenario.warm_up_ms
    for samples in _samples(run, links):
        passed = np.searchsorted(marks_ms, samples.times_ms, side="right")
        for time_ms, totals, count in zip(samples.times_ms, samples.totals, passed, strict=True):
            if time_ms < from_ms:
                kept[-1] = time_ms, totals.copy()
            elif count and count not in kept and time_ms > kept[-1][0]:
                kept[count] = time_ms, totals.copy()
        counted = np.array([samples.reserved_mbps, samples.waiting_ms])[:, samples.times_ms >= warm_up_ms]
        peaks = np.maximum(peaks, counted.max(axis=1, initial=0.0))
    times_ms, totals = map(np.array, zip(*kept.values(), strict=True))
    whole = totals[-1] - totals[0]
    load, reserved = _shares(whole, bandwidth_mbps, times_ms[-1] - times_ms[0] or np.inf)
    links = links.assign(
        load=load,
        reserved=reserved,
        reserved_peak=peaks[0] / bandwidth_mbps,
        waiting_peak_ms=peaks[1],
        sent=whole[:, _PACKETS].astype(int),
        dropped=whole[:, _DROPS].astype(int),
    )
    shown = _fullest(links)
    packet_ms = 8 * whole[shown, _BYTES] / whole[shown, _PACKETS].clip(1) / (1000 * bandwidth_mbps[shown])
    edges = _edges(times_ms, _PACKETS_A_SPAN * packet_ms.max(initial=0.0))
    spans = np.diff(totals[edges][:, shown], axis=0)
    load, reserved = _shares(spans, bandwidth_mbps[shown], np.diff(times_ms[edges])[:, None])
    fullest = links.iloc[shown].assign(load_peak=load.max(axis=0, initial=0.0))
    return LinkHistory(links, fullest, times_ms[edges], load.T, reserved.T, spans[..., _DROPS].T)


def _samples(run: Run, links: Frame) -> Iterator[_Samples]:
    """A reservation holds until the next sample. A link that is down has no rows, and keeps its counts."""
    hops = pd.MultiIndex.from_frame(links[["source", "target"]])
    last_ms, last_totals, last_mbps = 0.0, np.zeros((len(hops), 4)), np.zeros(len(hops))
    for part in whole_samples(run, LinkTelemetryRow):
        columns = hops.get_indexer(pd.MultiIndex.from_frame(part[["source", "target"]]))
        if (columns < 0).any():
            source, target = part[["source", "target"]].to_numpy()[columns.argmin()]
            raise RunFolderError(
                f"{run.folder / FILES[LinkTelemetryRow]}: the run's scenario has no link with a bandwidth "
                f"from {source!r} to {target!r}"
            )
        times_ms, rows = np.unique(part["time_ms"], return_inverse=True)
        read = np.zeros((len(times_ms), len(hops), 5))
        read[rows, columns] = part[[*_COUNTERS, "reserved_mbps", "waiting_ms"]].to_numpy(float)
        reserved_mbps, waiting_ms = read[..., 3], read[..., 4]
        counts = np.maximum(np.maximum.accumulate(read[..., :3]), last_totals[:, :3])
        held = np.vstack([last_mbps, reserved_mbps[:-1]]) * np.diff(times_ms, prepend=last_ms)[:, None]
        totals = np.dstack([counts, last_totals[:, _RESERVED] + held.cumsum(axis=0)])
        last_ms, last_totals, last_mbps = times_ms[-1], totals[-1], reserved_mbps[-1]
        yield _Samples(times_ms, totals, reserved_mbps, waiting_ms)


def _shares(sums: Any, bandwidth_mbps: Any, span_ms: Any) -> tuple[Any, Any]:
    """The load and the reserved share. A packet counts whole from its first bit, which could pass 100%."""
    room = bandwidth_mbps * span_ms
    return np.minimum(1.0, 8 * sums[..., _BYTES] / 1000 / room), sums[..., _RESERVED] / room


def _fullest(links: Frame) -> list[int]:
    """Of the links in use, by their load or reserved share. Those that dropped most are always among them."""
    fullness = links[["load", "reserved"]].max(axis=1)[links["sent"] + links["reserved_peak"] > 0]
    by_drops = links["dropped"][links["dropped"] > 0].nlargest(_FULLEST // 2).index
    chosen = [*dict.fromkeys([*by_drops, *fullness.nlargest(_FULLEST).index])][:_FULLEST]
    return sorted(chosen, key=lambda row: -fullness.get(row, 0.0))


def _edges(times_ms: Any, least_ms: float) -> list[int]:
    """The first time, the last, and those between that leave no span shorter than this."""
    edges = [0]
    for index, time_ms in enumerate(times_ms[1:-1], 1):
        if min(time_ms - times_ms[edges[-1]], times_ms[-1] - time_ms) >= least_ms:
            edges.append(index)
    return [*edges, len(times_ms) - 1] if len(times_ms) > 1 else edges
