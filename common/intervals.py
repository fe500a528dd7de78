"""A mean over runs, with its interval. Resampling is seeded, so a table repeats."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

RESAMPLES = 9999


class Interval(NamedTuple):
    """A mean with its 95% percentile-bootstrap interval, which one value does not have."""

    n: int
    mean: float
    low: float
    high: float


def interval(values: Iterable[float]) -> Interval:
    from scipy import stats

    sample = finite(values)
    if len(sample) < 2:
        return Interval(len(sample), float(sample[0]) if len(sample) else math.nan, math.nan, math.nan)
    mean = float(sample.mean())
    if sample.min() == sample.max():
        return Interval(len(sample), mean, mean, mean)
    result = stats.bootstrap(
        (sample,), np.mean, n_resamples=RESAMPLES, method="percentile", batch=1000, rng=0
    )
    return Interval(len(sample), mean, *map(float, result.confidence_interval))


def finite(values: Iterable[float]) -> Any:
    # Rounding keeps the last bit of a float from passing for a difference.
    sample = np.array(list(values), dtype=float).round(12)
    return sample[np.isfinite(sample)]
