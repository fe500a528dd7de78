"""From a delay's cumulants to the chance of a late packet, and of a broken promise.

A delay is taken to have the shifted gamma distribution with its first three cumulants. Wilson and Hilferty's
cube root gives that in a closed form.
"""

import math

from rqsafe.common.jit import inner
from rqsafe.orchestrator.model.constants import TOLERANCE

_Z_95 = 1.6449  # The normal distribution's 95th percentile.
_MIN_SKEW = 0.01  # It is divided by.
_MAX_SKEW = 3.0  # Past this, the fit moves the tail's weight out beyond the quantiles that matter.
_EXACT_UP_TO = 30  # With more late packets allowed, a gamma fit replaces the exact sum.


@inner
def tail(limit: float, mean: float, variance: float, third: float) -> float:
    """The chance of a value above the limit."""
    if variance < TOLERANCE:
        return 1.0 if mean > limit + math.sqrt(TOLERANCE) else 0.0
    skew = _skew(variance, third)
    base = 1 + skew * (limit - mean) / (2 * math.sqrt(variance))
    if base <= 0:
        return 1.0
    return math.erfc((6 / skew * (math.pow(base, 1 / 3) - 1) + skew / 6) / math.sqrt(2)) / 2


@inner
def quantile_95(mean: float, variance: float, third: float) -> float:
    skew = _skew(variance, third)
    root = 1 + skew * _Z_95 / 6 - skew * skew / 36
    return mean + 2 / skew * (root * root * root - 1) * math.sqrt(variance)


@inner
def _skew(variance: float, third: float) -> float:
    return min(_MAX_SKEW, max(_MIN_SKEW, third / (variance * math.sqrt(variance) + TOLERANCE)))


@inner
def broken_chance(late: float, packets: float, allowed: float, cluster: float) -> float:
    """That more than `allowed` are late, if clusters of geometric size come at random (Polya-Aeppli).

    Between two whole numbers of `allowed`, it is between their chances.
    """
    if late >= 1 or allowed <= -1:
        return 1.0
    cluster = min(cluster, (packets + 1) / 2)
    expected = -packets * math.log1p(-late)
    if allowed > _EXACT_UP_TO:  # The half is a continuity correction.
        third = expected * (6 * cluster * (cluster - 1) + 1)
        return tail(allowed + 0.5, expected, expected * (2 * cluster - 1), third)
    clusters, more = expected / cluster, 1 - 1 / cluster
    earlier, chance, kept, count = 0.0, math.exp(-clusters), 0.0, 0.0
    while count < allowed + 1:
        kept += min(1.0, allowed + 1 - count) * chance
        weighted = (clusters / cluster + 2 * more * count) * chance - more * more * (count - 1) * earlier
        count += 1
        earlier, chance = chance, weighted / count
    return max(0.0, 1 - kept)
