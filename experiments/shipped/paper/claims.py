"""Judge the paper's claims. Each says that a mean of paired differences lies in a region.

It holds if our interval is inside the region, does not hold if it is outside, and is otherwise unclear.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from rqsafe.common.intervals import Interval, interval

_FEWEST_UNITS = 6  # With fewer pairs, even all having one sign is not significant at the 5% level.
_SCALES = {"pp": 100.0, "%": 100.0, "ms": 1.0}  # pp is percentage points.


class Region(NamedTuple):
    """An open interval."""

    low: float
    high: float

    def __str__(self) -> str:
        if self.low == -self.high:
            return f"within {self.high:g} of 0"
        return f"above {self.low:g}" if math.isinf(self.high) else f"below {self.high:g}"


def above(low: float) -> Region:
    return Region(low, math.inf)


def below(high: float) -> Region:
    return Region(-math.inf, high)


def within(margin: float) -> Region:
    return Region(-margin, margin)


HIGHER, LOWER = above(0), below(0)
# What counts as "comparable": the paper's own intervals lie inside these.
# The first is in percentage points, and the second in ms.
SAME_RATIO, SAME_DELAY = within(3), within(1)


def verdict(ours: Interval, region: Region) -> str:
    if ours.n < _FEWEST_UNITS:
        return "unclear"
    if region.low < ours.low and ours.high < region.high:
        return "holds"
    return "doesn't hold" if ours.high <= region.low or ours.low >= region.high else "unclear"


def claim(
    text: str, paper: float | None, unit: str, values: Iterable[float], region: Region
) -> dict[str, Any]:
    """One row of the table of claims.

    `paper` is the paper's own figure in `unit`, if it gives one. `values` are ours, one for each workload and
    seed, with ratios from 0 to 1.
    """
    ours = interval(value * _SCALES[unit] for value in values)
    return {
        "claim": text,
        "unit": unit,
        "holds_if": str(region),
        "paper": paper,
        "ours": ours.mean,
        "low": ours.low,
        "high": ours.high,
        "n": ours.n,
        "verdict": verdict(ours, region),
    }
