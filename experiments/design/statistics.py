"""Tests of paired differences, from SciPy. Resampling is seeded, so a table repeats."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import stats

from rqsafe.common.intervals import RESAMPLES, finite

# Up to this many differences, there are fewer sign patterns than resamples, so all of them are tried.
_EXACT_UP_TO = 13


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

    nonzero = sample[sample != 0]
    if len(nonzero) > _EXACT_UP_TO:
        wilcoxon = float(stats.wilcoxon(nonzero).pvalue)
    elif len(nonzero) > 1:
        # This is Wilcoxon's test too. SciPy's own function takes seconds on a small sample with ties.
        wilcoxon = flip(np.sign(nonzero) * stats.rankdata(np.abs(nonzero)))
    else:
        wilcoxon = 1.0
    return {"sign_flip_p": flip(sample), "wilcoxon_p": wilcoxon}
