"""The shifted gamma distribution with three given cumulants, by Wilson and Hilferty's cube root.

A decision needs hundreds of these, so a closed form stands in for SciPy's exact function.
"""

import math

from rqsafe.orchestrator.model.constants import TOLERANCE

_Z_95 = 1.6449  # The normal distribution's 95th percentile.
_MIN_SKEW = 0.01  # It is divided by.
_MAX_SKEW = 2.5  # Past this, the fit moves the tail's weight out beyond the quantiles that matter.


def tail(limit: float, mean: float, variance: float, third: float) -> float:
    """The chance of a value above the limit."""
    if variance < TOLERANCE:
        return float(mean > limit + math.sqrt(TOLERANCE))
    skew = _skew(variance, third)
    base = 1 + skew * (limit - mean) / (2 * math.sqrt(variance))
    return 1.0 if base <= 0 else math.erfc((6 / skew * (math.cbrt(base) - 1) + skew / 6) / math.sqrt(2)) / 2


def quantile_95(mean: float, variance: float, third: float) -> float:
    skew = _skew(variance, third)
    return mean + 2 / skew * ((1 + skew * _Z_95 / 6 - skew**2 / 36) ** 3 - 1) * math.sqrt(variance)


def _skew(variance: float, third: float) -> float:
    return min(_MAX_SKEW, max(_MIN_SKEW, third / (math.pow(variance, 1.5) + TOLERANCE)))
