"""What a run's page shows of its records, gathered in one pass over each file."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.records.frames import Frame, frames
from rqsafe.testbed.records.reader import Run
from rqsafe.testbed.records.rows import CostRow, EventRow, IntervalRow, PacketRow, RequestRow, TelemetryRow

from .account import DAMAGE_ERRORS

OUTCOMES = ("delivered", "broken promise", "unfinished", "rejected", "sent nothing")
DELIVERED, BROKEN, UNFINISHED, REJECTED, SENT_NOTHING = OUTCOMES

_POINTS_IN_TIME = 400  # A chart over time has no more points than this.
_COST_STEPS = 2000  # Up to so many changes of the cost are each drawn.
_DISTURBANCES = ("link_down", "node_down", "instance_down", "surge", "instance_died")
_MAX_DISTURBANCES = 50  # More marks would hide the chart.
_LEAST_SPAN_MS = 1e-6  # The sample at time 0 needs some weight, in case it is the only one.


class PacketSummary(NamedTuple):
    """The first three are arrays over the packets that arrived."""

    delays_ms: Any
    first_delays_ms: Any
    budget_use: Any
    lost: int
    shown: Frame  # The chosen requests' first, slowest and first lost packets, each with its `role`.
    until_ms: float  # When the last one arrived or, if it was lost, was sent.


class LoadHistory(NamedTuple):
    series: Frame  # By time_ms.
    nodes: Frame  # By node: means over time, and the peak.
    samples: int


class CostHistory(NamedTuple):
    steps: Frame  # By time_ms, from the beginning of the summary's window to its end.
    is_averaged: bool  # Whether there were too many to draw each.


def read_requests(run: Run) -> Frame:
    """In the order of arrival, each with its `outcome`."""
    parts = [*frames(run, RequestRow)]
    if not run.complete:
        parts.append(_unrecorded(run, {name for part in parts for name in part["request"]}))
    table = pd.concat([part for part in parts if len(part)] or parts[:1])
    table = table.astype({"request": object, "reason": object, "family": object})
    # Release 0.1.0 counted no such outcome, and its folders keep their figures.
    sent_nothing = (table["packets_sent"] == 0) & ("sent_nothing" in run.summary)
    cases = [~table["accepted"], table["reason"] == "interrupted", table["delivered"], sent_nothing]
    table["outcome"] = np.select(cases, [REJECTED, UNFINISHED, DELIVERED, SENT_NOTHING], BROKEN)
    return table.drop_duplicates("request").sort_values("number", ignore_index=True)


def _unrecorded(run: Run, recorded: Collection[str]) -> Frame:
    """A killed run has a trace, but no row, for each request that was still active."""
    blank = RequestRow("", 0.0, 0.0, False, "", None, False, 0.0, 0, "", False, 0, None, 0, 0, 0, None, None)
    keys = ("request", "arrival_ms", "budget_ms", "accepted", "predicted_ms", "family")
    try:
        rows = [
            blank._replace(
                number=number, reason=trace.get("reason", "interrupted"), **{k: trace[k] for k in keys}
            )
            for number, trace in enumerate(run.traces())
            if trace["request"] not in recorded
        ]
        times = [name for name in RequestRow._fields if name.endswith("_ms")]
        return pd.DataFrame(rows, columns=RequestRow._fields).astype(dict.fromkeys(times, float))
    except RunFolderError:
        raise
    except DAMAGE_ERRORS as error:
        raise RunFolderError(f"{run.folder / 'traces.jsonl'}: a trace is damaged") from error


def after_warm_up(run: Run, requests: Frame) -> Frame:
    """The requests that the metrics count. They are told by their number, since their times are rounded."""
    try:
        left_out, warm_up_ms = int(run.summary.get("warm_up_requests", 0)), run.summary.get("warm_up_ms", 0)
        # A killed run's summary is older than its rows.
        return requests[
            requests["number"] >= left_out if run.complete else requests["arrival_ms"] >= warm_up_ms
        ]
    except DAMAGE_ERRORS as error:
        raise RunFolderError(f"{run.folder / 'summary.json'} is damaged: {error}") from error


def read_intervals(run: Run) -> Frame | None:
    """None for a run that has none, or has not recorded them."""
    table = pd.concat(frames(run, IntervalRow)) if run.summary.get("interval_ms") else ()
    return table if len(table) else None


def read_packets(run: Run, requests: Frame, chosen: Collection[str]) -> PacketSummary:
    """The figures are of the requests after the warm-up. Any request may be chosen."""
    early = requests["request"].drop(after_warm_up(run, requests).index)
    budgets_ms = requests.set_index("request")["budget_ms"]
    delays, firsts, uses, lost, shown, until_ms = [], [], [], 0, [], 0.0
    for part in frames(run, PacketRow):
        counted = part[~part["request"].isin(early)] if len(early) else part
        arrived = counted[counted["delay_ms"].notna()]
        lost += len(counted) - len(arrived)
        until_ms = (part["sent_ms"] + part["delay_ms"].fillna(0)).to_numpy().max(initial=until_ms)
        delays.append(arrived["delay_ms"].to_numpy("float32"))
        firsts.append(delays[-1][arrived["seq"] == 0])
        uses.append(delays[-1] / budgets_ms.reindex(arrived["request"].astype(object)).to_numpy("float32"))
        shown.append(
            _notable_packets(part[part["request"].isin(chosen)].astype({"request": object, "loss": object}))
        )
    join = np.concatenate
    notable = _notable_packets(pd.concat(shown))
    return PacketSummary(join(delays), join(firsts), join(uses), lost, notable, until_ms)


def _notable_packets(packets: Frame) -> Frame:
    """Each request's slowest, first and first lost packet."""
    in_turn, is_lost = packets.sort_values("seq"), packets.sort_values("seq")["delay_ms"].isna()
    roles = {
        "slowest": in_turn[~is_lost].sort_values("delay_ms", ascending=False, kind="stable"),
        "first": in_turn,
        "first lost": in_turn[is_lost],
    }
    found = pd.concat(each.drop_duplicates("request").assign(role=role) for role, each in roles.items())
    return found.drop_duplicates(["request", "seq"]).reset_index(drop=True)


def read_rows_of(run: Run, kind: Any, packets: Frame) -> Frame:
    """The visits or the crossings of these packets."""
    keys, names = packets[["request", "seq"]], set(packets["request"])
    return pd.concat(
        part[part["request"].isin(names)]
        .astype(dict.fromkeys(part.select_dtypes("category"), object))
        .merge(keys)
        for part in frames(run, kind)
    )


def read_disturbances(run: Run, from_ms: float) -> list[float]:
    """When outages and surges began."""
    parts = (part["time_ms"][part["event"].isin(_DISTURBANCES)] for part in frames(run, EventRow))
    return sorted({time_ms for part in parts for time_ms in part if time_ms >= from_ms})[:_MAX_DISTURBANCES]


def read_cost(run: Run) -> CostHistory | None:
    """None for a run that has not recorded it."""
    if run.summary.get("instances_mean") is None:
        return None
    try:
        from_ms, until_ms = float(run.summary["cost_from_ms"]), float(run.summary["cost_until_ms"])
    except DAMAGE_ERRORS as error:
        raise RunFolderError(f"{run.folder / 'summary.json'} is damaged: {error}") from error
    steps = pd.concat(frames(run, CostRow))
    steps = steps[steps["time_ms"] < until_ms].assign(time_ms=lambda rows: rows["time_ms"].clip(from_ms))
    steps = steps.drop_duplicates("time_ms", keep="last").set_index("time_ms").astype(float)
    if steps.empty or until_ms <= from_ms:
        return CostHistory(steps[:0], False)
    edges_ms = np.append(steps.index, until_ms)
    if is_averaged := len(steps) > _COST_STEPS:
        totals = steps.mul(np.diff(edges_ms), axis=0).cumsum()
        even_ms = np.linspace(from_ms, until_ms, _POINTS_IN_TIME + 1)
        sums = {key: np.diff(np.interp(even_ms, edges_ms, [0, *totals[key]])) for key in totals}
        steps, edges_ms = pd.DataFrame(sums, even_ms[:-1]).div(np.diff(even_ms), axis=0), even_ms
    return CostHistory(steps.reindex(edges_ms, method="ffill"), is_averaged)


def read_load(run: Run, from_ms: float = 0.0) -> LoadHistory:
    """Idle times have few samples, so each sample is weighted by the time since the one before."""
    moments, sums, peaks, last_ms, was_running = [], [], [], from_ms, False
    is_sparse = run.scenario.infrastructure.is_anywhere
    for whole in whole_samples(run, TelemetryRow):
        if (part := whole[whole["time_ms"] >= from_ms]).empty:
            continue
        nodes = part.drop_duplicates(["time_ms", "node"])
        capacity = nodes["node_cpu_capacity"].where(nodes["node_cpu_capacity"] > 0, np.inf)
        use = pd.DataFrame({key: nodes[f"node_cpu_{key}"] / capacity for key in ("reserved", "live")})
        jobs = part.groupby("time_ms")["jobs"].agg(jobs="sum", longest="max")
        cpu = use.groupby(nodes["time_ms"]).agg(["mean", "max"])
        moment = jobs.join(cpu.set_axis(["_".join(pair) for pair in cpu.columns], axis=1))
        moment["span_ms"] = np.diff(moment.index, prepend=last_ms).clip(min=_LEAST_SPAN_MS)
        last_ms, names = moment.index[-1], nodes["node"].astype(object)
        if is_sparse:
            running = part.groupby("time_ms")["running"].any()
            moment = _with_silences(moment, ~running.shift(fill_value=was_running), run.scenario.telemetry_ms)
            was_running = running.iloc[-1]
        weighted = use.assign(span_ms=1.0).mul(nodes["time_ms"].map(moment["span_ms"]), axis=0)
        moments.append(moment)
        sums.append(weighted.groupby(names).sum())
        peaks.append(use["reserved"].groupby(names).max())
    if not moments:
        return LoadHistory(pd.DataFrame(), pd.DataFrame(columns=["reserved", "live", "peak"]), 0)
    series, totals = pd.concat(moments), pd.concat(sums).groupby(level=0).sum()
    # A node has no rows while it runs no instance on demand, and then holds nothing.
    by_node = _time_averages(totals.assign(span_ms=series["span_ms"].sum()) if is_sparse else totals)
    return LoadHistory(
        _downsampled(series), by_node.assign(peak=pd.concat(peaks).groupby(level=0).max()), len(series)
    )


def _with_silences(moment: Frame, follows_idle: Frame, telemetry_ms: float) -> Frame:
    """Samples without any running instance may have no rows. Put one of zeros at the end of each such gap."""
    after = moment[follows_idle & (moment["span_ms"] > 1.5 * telemetry_ms)]
    gaps = (0 * after).assign(span_ms=after["span_ms"] - telemetry_ms).set_axis(after.index - telemetry_ms)
    moment.loc[after.index, "span_ms"] = telemetry_ms
    return pd.concat([moment, gaps]).sort_index()


def whole_samples(run: Run, kind: Any) -> Iterator[Frame]:
    """Telemetry in blocks, cut so that the rows of one moment are never in two."""
    held = None
    for part in frames(run, kind):
        if len(part):
            both = part if held is None else pd.concat([held, part], ignore_index=True)
            is_last = both["time_ms"] == both["time_ms"].iloc[-1]
            held = both[is_last]
            if not is_last.all():
                yield both[~is_last]
    if held is not None:
        yield held


def _downsampled(series: Frame) -> Frame:
    if len(series) <= _POINTS_IN_TIME:
        return series.drop(columns="span_ms")
    weighted = series.reset_index().assign(span_ms=1.0).mul(series["span_ms"].to_numpy(), axis=0)
    bins = pd.cut(series.index, _POINTS_IN_TIME, labels=False)
    return _time_averages(weighted.groupby(bins).sum()).set_index("time_ms")


def _time_averages(sums: Frame) -> Frame:
    return sums.drop(columns="span_ms").div(sums["span_ms"], axis=0)
