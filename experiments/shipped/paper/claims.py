"""Judge the paper's claims. Each says that a mean of paired differences lies in a region.

It holds if our interval is inside the region, does not hold if it is outside, and is otherwise unclear.
A claim that our runs cannot test is marked as fitted or as not comparable instead.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from scipy import stats

from rqsafe.common.intervals import Interval, finite, interval

HOLDS, FAILS, UNCLEAR = "holds", "doesn't hold", "unclear"
FITTED = "fitted"  # The workloads were fitted to a figure that is in it.
NOT_COMPARABLE = "not comparable"  # It is about decision time, and only parts of our code are compiled.

_SIMILAR_SIZE = 2  # Within this factor, an effect is of the paper's size.
_ERROR_RATE = 0.05
_FEWEST_UNITS = 6  # With fewer pairs, even all having one sign is not significant at the 5% level.
_SCALES = {"pp": 100.0, "%": 100.0, "ms": 1.0}  # pp is percentage points.


class Region(NamedTuple):
    """An open interval."""

    low: float
    high: float

    def __str__(self) -> str:
        if self.low == -self.high:
            return f"within {self.high:g} of 0"
        if math.isfinite(self.high - self.low):
            return f"between {self.low:g} and {self.high:g}"
        return f"above {self.low:g}" if math.isinf(self.high) else f"below {self.high:g}"


def above(low: float) -> Region:
    return Region(low, math.inf)


def below(high: float) -> Region:
    return Region(-math.inf, high)


def within(margin: float) -> Region:
    return Region(-margin, margin)


def about(figure: float) -> Region:
    return Region(figure / _SIMILAR_SIZE, figure * _SIMILAR_SIZE)


HIGHER, LOWER = above(0), below(0)
# What counts as "comparable": the paper's own intervals lie inside these.
# The first is in percentage points, and the second in ms.
SAME_RATIO, SAME_DELAY = within(3), within(1)


def verdict(ours: Interval, region: Region) -> str:
    if ours.n < _FEWEST_UNITS:
        return UNCLEAR
    if region.low < ours.low and ours.high < region.high:
        return HOLDS
    return FAILS if ours.high <= region.low or ours.low >= region.high else UNCLEAR


def claim(
    text: str,
    paper: float | None,
    unit: str,
    values: Iterable[float],
    region: Region,
    *,
    status: str | None = None,
    left_out: int | None = None,
    cross_check: tuple[str, Iterable[float]] | None = None,
) -> dict[str, Any]:
    """One row of the table of claims.

    `paper` is the paper's own figure in `unit`, if it gives one. `values` are ours, one for each workload and
    seed, with ratios from 0 to 1. `status` takes the verdict's place, and `left_out` counts the requests that
    the values omit. `cross_check` names another way to measure, and gives its values. If they lead to
    another verdict, the claim is unclear.
    """
    sample = finite(values) * _SCALES[unit]
    ours, remarks = interval(sample), []
    outcome = verdict(ours, region)
    has_size = outcome == HOLDS and region in (HIGHER, LOWER) and status != NOT_COMPARABLE
    if has_size and paper and not 1 / _SIMILAR_SIZE <= (size := ours.mean / paper) <= _SIMILAR_SIZE:
        remarks.append(f"{size:.2g} times the paper's size")
    if cross_check:
        other = interval(finite(cross_check[1]) * _SCALES[unit])
        remarks.append(f"{cross_check[0]}: {other.mean:+z.2f}")
        outcome = outcome if verdict(other, region) == outcome else UNCLEAR
    if status == FITTED and outcome == FAILS:
        remarks.append("outside its region even so")
    if left_out:
        remarks.append(f"{left_out:,} requests left out")
    return {
        "claim": text,
        "unit": unit,
        "holds_if": str(region),
        "paper": paper,
        "ours": ours.mean,
        "low": ours.low,
        "high": ours.high,
        "n": ours.n,
        "verdict": status or outcome,
        "edge_p": _edge_p(sample, region),
        "left_out": left_out or 0,
        "remark": "; ".join(remarks),
    }


def _edge_p(sample: Any, region: Region) -> float:
    """The two-sided p-value of a t-test for a mean on the region's nearest edge."""
    if len(sample) < 2:
        return math.nan
    if sample.min() == sample.max():
        return 0.0
    edge = min(region, key=lambda each: abs(each - sample.mean()))
    return float(stats.ttest_1samp(sample, edge).pvalue)


def allow_for_many(claims: Sequence[dict[str, Any]]) -> None:
    """Remark on each verdict that does not survive Bonferroni's correction for all the tested claims."""
    tested = [each for each in claims if each["verdict"] in (HOLDS, FAILS, UNCLEAR)]
    for each in tested:
        if each["verdict"] != UNCLEAR and each["edge_p"] * len(tested) > _ERROR_RATE:
            remark = f"unclear if corrected for {len(tested)} tests"
            each["remark"] = "; ".join(filter(None, (each["remark"], remark)))
