"""Tests of paired differences, from SciPy. Resampling is seeded, so a table repeats."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import stats

from rqsafe.common.intervals import RESAMPLES, finite


def paired_tests(differences: Iterable[float]) -> dict[str, float]:
    """Two-sided p-values for a mean difference of zero."""
    sample = finite(differences)
    if len(sample) < 2 or not sample.any():
        return dict.fromkeys(("sign_flip_p", "wilcoxon_p"), 1.0 if len(sample) > 1 else math.nan)

    def flip(values: Any) -> float:
        result = stats.permutation_test(
            (values,), np.mean, permutation_type="samples", n_resamples=RESAMPLES, rng=0
        )
        return float(result.pvalue)

    # Wilcoxon's test is the sign-flip test of the signed ranks. SciPy's own takes seconds on small ties.
    moved = sample[sample != 0]
    ranks = np.sign(moved) * stats.rankdata(np.abs(moved))
    wilcoxon = (
        float(stats.wilcoxon(moved).pvalue) if len(moved) > 13 else flip(ranks) if len(moved) > 1 else 1.0
    )
    return {"sign_flip_p": flip(sample), "wilcoxon_p": wilcoxon}
