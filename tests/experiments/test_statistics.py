"""Intervals, tests and verdicts, on samples whose answer is known."""

import math

import numpy as np
import pandas as pd
import pytest

from rqsafe.common.intervals import interval
from rqsafe.experiments.design.seeds import parse_seeds
from rqsafe.experiments.design.statistics import paired_tests
from rqsafe.experiments.design.tables import METRICS, paired
from rqsafe.experiments.shipped.paper.claims import HIGHER, claim, within
from rqsafe.experiments.shipped.paper.coupling import interaction


def test_the_interval_agrees_with_the_normal_one():
    sample = np.random.default_rng(1).normal(5, 2, 400)
    half = 1.96 * sample.std() / 20
    assert interval(sample)[1:] == pytest.approx(
        [sample.mean(), sample.mean() - half, sample.mean() + half], abs=0.01
    )


def test_small_and_flat_samples():
    assert interval([2, 2, math.nan]) == (2, 2, 2, 2)
    assert math.isnan(interval([2]).low)
    assert paired_tests([0, 0, 0]) == {"sign_flip_p": 1, "wilcoxon_p": 1}


def test_twelve_gains_have_the_least_possible_p():
    assert list(paired_tests(range(1, 13)).values()) == pytest.approx([2 / 2**12] * 2)


@pytest.mark.parametrize(("gains", "expected"), [(3, 2 * 7 / 2**4), (13, 2 * 110 / 2**14)])
def test_one_great_loss_outweighs_the_gains_in_size_but_not_in_rank(gains, expected):
    """Of the subsets of the ranks 1 to 4, 7 add up to 4 or less. Of those of 1 to 14, 110 to 14 or less."""
    tests = paired_tests([*range(1, gains + 1), -1000])
    assert (tests["sign_flip_p"] > 0.95, tests["wilcoxon_p"]) == (True, pytest.approx(expected))


@pytest.mark.parametrize(
    ("values", "region", "verdict"),
    [
        ([1, 2, 3], HIGHER, "holds"),
        ([-1, -2, -3], HIGHER, "doesn't hold"),
        ([0, 0, 0], HIGHER, "doesn't hold"),
        ([-2, 1, 3], HIGHER, "unclear"),
        ([5], HIGHER, "unclear"),
        ([-0.2, 0.1, 0.3], within(1), "holds"),
        ([0.2, 1, 2], within(1), "unclear"),
        ([2, 3, 4], within(1), "doesn't hold"),
    ],
)
def test_verdicts(values, region, verdict):
    assert claim("", None, "ms", values * 2, region)["verdict"] == verdict


def test_differences_are_paired_by_unit_not_by_position():
    rows = [("a", 1, 10), ("a", 2, 50), ("a", 3, 99), ("b", 2, 51), ("b", 1, 11)]
    runs = pd.DataFrame({"policy": p, "seed": s} | dict.fromkeys(METRICS, value) for p, s, value in rows)
    assert paired(runs, "policy", "a", ["seed"]).loc[0, ["n", "mean", "low", "high"]].tolist() == [2, 1, 1, 1]


def test_the_interaction_is_signed_so_that_more_is_better():
    values = {"neither": 10, "order only": 11, "queue only": 14, "coupled": 18}
    runs = pd.DataFrame(
        {"workload": "w", "seed": 1, "variant": v} | dict.fromkeys(METRICS, x) for v, x in values.items()
    )
    assert [interaction(runs, metric).item() for metric in ("accepted_ratio", "peak_cpu")] == [3, -3]


def test_seeds():
    assert parse_seeds("7, 1-3 2,9..10") == [7, 1, 2, 3, 9, 10]
    for bad in ("", "3-1", "-1", "a", "0-999999999"):
        with pytest.raises(ValueError, match="seeds"):
            parse_seeds(bad)
