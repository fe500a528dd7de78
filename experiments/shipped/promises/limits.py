"""Read off each policy's curve what it delivers within a limit of broken promises."""

import math
from typing import Any, NamedTuple

import numpy as np

from rqsafe.common.intervals import RESAMPLES, Interval, resamples
from rqsafe.experiments.design.tables import Frame, with_broken
from rqsafe.testbed.records.metrics import COST_MEANS

FIGURES = ("accepted_ratio", "delivered_ratio", "broken_promise_ratio", *COST_MEANS)
_SUMS = ["runs", "arrivals", "accepted", "delivered", "broken", *COST_MEANS]


class BestPoint(NamedTuple):
    settings: tuple[float, ...]  # The one that it is at, or the two that it lies between, or none.
    # By name: the figure, and then its value in each resample. The resamples depend only on the number of
    # seeds, so differences between policies are paired.
    samples: dict[str, Any]


def best_point(runs: Frame, limit: float) -> BestPoint:
    """The highest point within the limit, given one policy's runs with their `setting` in the sweep's order.

    The curve is straight between two settings, as if some runs had the one and the rest the other. So no
    policy gains from a setting that happens to lie just within the limit. The point is chosen in hindsight,
    and again in each resample of the seeds, so that the intervals include the luck of that choice.
    """
    runs = with_broken(runs).assign(runs=1)
    settings, seeds = runs["setting"].unique(), runs["seed"].nunique()
    by_seed = np.stack([runs[runs["setting"] == each].groupby("seed")[_SUMS].sum() for each in settings], 1)
    drawn = resamples(seeds, RESAMPLES * (seeds > 1))
    sums = np.tensordot(np.vstack([np.ones(seeds), drawn]), by_seed.astype(float), 1)
    slack = limit * sums[..., _SUMS.index("accepted")] - sums[..., _SUMS.index("broken")]
    crosses = slack[:, :-1] * slack[:, 1:] < 0
    share = slack[:, :-1] / np.where(crosses, slack[:, :-1] - slack[:, 1:], 1)
    points = np.concatenate([sums, sums[:, :-1] + share[..., None] * np.diff(sums, axis=1)], axis=1)
    is_within = np.concatenate([slack >= 0, crosses], axis=1)
    delivered = np.where(is_within, points[..., _SUMS.index("delivered")], 0)
    best, is_found = delivered.argmax(axis=1), delivered.max(axis=1) > 0
    point = dict(zip(_SUMS, points[np.arange(len(best)), best].T, strict=True))
    count, accepted = (np.where(is_found, point[name], math.nan) for name in ("runs", "accepted"))
    # Without a point, the policy keeps to the limit only by rejecting everything.
    samples = {
        f"{name}_ratio": is_found * point[name] / point["arrivals"] for name in ("accepted", "delivered")
    }
    samples["broken_promise_ratio"] = point["broken"] / accepted
    samples |= {name: point[name] / count for name in COST_MEANS}
    first = best[0] % len(settings)
    at = settings[first : first + 1 + (best[0] >= len(settings))]
    return BestPoint(tuple(at) if is_found[0] else (), samples)


def interval_of(samples: Any, seeds: int) -> Interval:
    figure, resampled = float(samples[0]), samples[1:][np.isfinite(samples[1:])]
    if math.isnan(figure) or not len(resampled):
        return Interval(seeds, figure, math.nan, math.nan)
    return Interval(seeds, figure, *np.quantile(resampled, (0.025, 0.975)).tolist())
