"""A study's results over time: each interval's mean over seeds, for each policy and condition."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rqsafe.common.intervals import resamples
from rqsafe.testbed.records.rows import IntervalRow

from .tables import Frame

_COLUMN = {name: number for number, name in enumerate(IntervalRow._fields)}
_SUMS = ("arrivals", "accepted", "delivered", "revenue", "cost")
_HELD = ("instances_mean", "cpu_held_mean")
_KEYS = (*_SUMS, *_HELD, "span_s")  # What is held counts times its seconds.
# What is counted, and of what.
_RATIOS = {
    "arrivals_per_s": ("arrivals", "span_s"),
    "accepted_ratio": ("accepted", "arrivals"),
    "delivered_ratio": ("delivered", "arrivals"),
    **{name: (name, "span_s") for name in _HELD},
    "revenue_cost_ratio": ("revenue", "cost"),
}
_RESAMPLES = 999  # Fewer than for a mean, since there are many intervals.
_INTERVALS_AT_ONCE = 500  # This bounds the memory that resampling takes.


def mean_intervals(runs: Frame, by: Sequence[str], intervals: Mapping[str, Any]) -> Frame:
    """`intervals` has an array of each run's rows, by the key in the column `run`."""
    tables = []
    timed = runs[runs["interval_ms"].notna()]
    for key, group in timed.groupby(list(by), sort=False, dropna=False):
        length_ms = group["interval_ms"].max()
        table = _means([intervals[name] for name in group["run"]], length_ms)
        tables.append(pd.DataFrame(dict(zip(by, key, strict=True)) | table))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _means(seeds: Sequence[Any], length_ms: float) -> dict[str, Any]:
    """Seeds differ in their length, and so may their intervals. Shorter ones fit whole into the longest."""
    places = [((rows[:, 0] + rows[:, 1]) / 2 / length_ms + 1e-9).astype(int) for rows in seeds]
    numbers = np.unique(np.concatenate(places))
    sums = np.zeros((len(seeds), len(numbers), len(_KEYS)))
    is_there = np.zeros(sums.shape[:2], bool)
    for seed, (rows, own) in enumerate(zip(seeds, places, strict=True)):
        span_s = (rows[:, 1] - rows[:, 0]) / 1000
        columns = [rows[:, _COLUMN[name]] * (span_s if name in _HELD else 1) for name in (*_SUMS, *_HELD)]
        np.add.at(sums[seed], at := numbers.searchsorted(own), np.column_stack([*columns, span_s]))
        is_there[seed, at] = True
    table = {"from_ms": numbers * length_ms, "until_ms": (numbers + 1) * length_ms, "n": is_there.sum(axis=0)}
    by_key = dict(zip(_KEYS, sums.transpose(2, 0, 1), strict=True))
    table |= {name: by_key[name].mean(axis=0) for name in _SUMS}
    by_key |= {name: by_key[name].cumsum(axis=1) for name in ("revenue", "cost")}
    for name, (part, whole) in _RATIOS.items():
        figures = _pooled(by_key[part], by_key[whole])
        table |= dict(zip((name, f"{name}_low", f"{name}_high"), figures, strict=True))
    return table


def _pooled(parts: Any, wholes: Any) -> Any:
    """For each column, the ratio of the sums over seeds, and the ends of its bootstrap interval."""
    count, figures = len(parts), np.full((3, parts.shape[1]), np.nan)
    np.divide(parts.sum(axis=0), wholes.sum(axis=0), out=figures[0], where=wholes.any(axis=0))
    draws = resamples(count, _RESAMPLES)
    several = np.flatnonzero(np.count_nonzero(wholes, axis=0) > 1)
    for start in range(0, len(several), _INTERVALS_AT_ONCE):
        columns = several[start : start + _INTERVALS_AT_ONCE]
        with np.errstate(invalid="ignore", divide="ignore"):  # A resample may have no ratio.
            ratios = (draws @ parts[:, columns]) / (draws @ wholes[:, columns])
        figures[1:, columns] = np.nanquantile(ratios, (0.025, 0.975), axis=0)
    return figures
