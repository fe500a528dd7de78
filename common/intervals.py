"""A mean over runs, with its interval. Resampling is seeded, so a table repeats."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

RESAMPLES = 9999  # SciPy's default, fixed here so that a new release of it changes no table.
_RESAMPLES_AT_ONCE = 1000  # This bounds the memory that a large sample takes.
_DECIMALS = 12  # Rounding keeps the last bit of a float from passing for a difference.


class Interval(NamedTuple):
    """A mean with its 95% percentile-bootstrap interval. With fewer than two values, its ends are NaN."""

    n: int
    mean: float
    low: float
    high: float


def interval(values: Iterable[float]) -> Interval:
    from scipy import stats  # It is slow to import, and a single run does not need it.

    sample = finite(values)
    if len(sample) < 2:
        return Interval(len(sample), float(sample[0]) if len(sample) else math.nan, math.nan, math.nan)
    mean = float(sample.mean())
    if sample.min() == sample.max():
        return Interval(len(sample), mean, mean, mean)
    result = stats.bootstrap(
        (sample,), np.mean, n_resamples=RESAMPLES, method="percentile", batch=_RESAMPLES_AT_ONCE, rng=0
    )
    return Interval(len(sample), mean, *map(float, result.confidence_interval))


def resamples(size: int, count: int = RESAMPLES) -> Any:
    """For each of `count` resamples, how often it has each of so many values."""
    return np.random.default_rng(0).multinomial(size, np.full(size, 1 / size), count)


def finite(values: Iterable[float]) -> Any:
    """The values as an array, without NaN and infinity."""
    sample = np.array(list(values), dtype=float).round(_DECIMALS)
    return sample[np.isfinite(sample)]
