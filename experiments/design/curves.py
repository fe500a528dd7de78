"""The points of a curve of delivered against broken promises or CPU held: one for each policy and setting."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rqsafe.common.intervals import Interval, interval, resamples
from rqsafe.testbed.records.metrics import COST_MEANS

from .tables import Frame, with_broken

# What is counted, and of what.
_RATIOS = {
    "accepted_ratio": ("accepted", "arrivals"),
    "delivered_ratio": ("delivered", "arrivals"),
    "broken_promise_ratio": ("broken", "accepted"),
}
_COUNTS = ["arrivals", "accepted", "delivered", "broken"]


def curve_points(runs: Frame, by: Sequence[str]) -> Frame:
    """A row for each group of runs, with the columns that `Curves` takes, and the cost.

    The ratios are pooled over the requests. In a mean of the runs' own ratios, a run that accepts nothing
    would count as one that keeps all its promises. A group that accepts nothing has no such ratio here.
    Runs with the same seed share their random draws, so the intervals resample whole seeds.
    """
    runs = with_broken(runs)
    rows = []
    for key, group in runs.groupby(list(by), sort=False, dropna=False):
        seeds = group.groupby("seed", sort=False)
        counts = seeds[_COUNTS].sum().astype(np.float64)
        found = {name: _pooled(counts[list(pair)]) for name, pair in _RATIOS.items()}
        found |= {name: interval(seeds[name].mean()) for name in COST_MEANS}
        row = dict(zip(by, key, strict=True)) | {"n": len(counts), "accepted": int(counts["accepted"].sum())}
        for name, (_, mean, low, high) in found.items():
            row |= {name: mean, f"{name}_low": low, f"{name}_high": high}
        rows.append(row)
    return pd.DataFrame(rows)


def _pooled(pairs: Frame) -> Interval:
    """The sum of the first column over that of the second, with its percentile-bootstrap interval."""
    values = pairs.to_numpy()
    count, (part, whole) = len(values), values.sum(axis=0).tolist()
    if np.count_nonzero(values[:, 1]) < 2:
        return Interval(count, part / whole if whole else math.nan, math.nan, math.nan)
    # SciPy's bootstrap would give no interval at all if one resample had no ratio.
    sums = resamples(count) @ values
    sums = sums[sums[:, 1] > 0]
    return Interval(count, part / whole, *np.quantile(sums[:, 0] / sums[:, 1], (0.025, 0.975)).tolist())
