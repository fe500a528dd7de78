"""Intervals and tests, from SciPy. Resampling is seeded, so a table repeats."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

_RESAMPLES = 9999


class Interval(NamedTuple):
    """A mean with its 95% percentile-bootstrap interval, which one value does not have."""

    n: int
    mean: float
    low: float
    high: float


def interval(values: Iterable[float]) -> Interval:
    sample = _finite(values)
    if len(sample) < 2:
        return Interval(len(sample), float(sample[0]) if len(sample) else math.nan, math.nan, math.nan)
    mean = float(sample.mean())
    if sample.min() == sample.max():
        return Interval(len(sample), mean, mean, mean)
    result = stats.bootstrap(
        (sample,), np.mean, n_resamples=_RESAMPLES, method="percentile", batch=1000, rng=0
    )
    return Interval(len(sample), mean, *map(float, result.confidence_interval))


def paired_tests(differences: Iterable[float]) -> dict[str, float]:
    """Two-sided p-values for a mean difference of zero."""
    sample = _finite(differences)
    if len(sample) < 2 or not sample.any():
        return dict.fromkeys(("sign_flip_p", "wilcoxon_p"), 1.0 if len(sample) > 1 else math.nan)

    def flip(values: Any) -> float:
        result = stats.permutation_test(
            (values,), np.mean, permutation_type="samples", n_resamples=_RESAMPLES, rng=0
        )
        return float(result.pvalue)

    # Wilcoxon's test is the sign-flip test of the signed ranks. SciPy's own takes seconds on small ties.
    moved = sample[sample != 0]
    ranks = np.sign(moved) * stats.rankdata(np.abs(moved))
    wilcoxon = (
        float(stats.wilcoxon(moved).pvalue) if len(moved) > 13 else flip(ranks) if len(moved) > 1 else 1.0
    )
    return {"sign_flip_p": flip(sample), "wilcoxon_p": wilcoxon}


def _finite(values: Iterable[float]) -> Any:
    # Rounding keeps the last bit of a float from passing for a difference.
    sample = np.array(list(values), dtype=float).round(12)
    return sample[np.isfinite(sample)]
