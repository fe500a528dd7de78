"""Arrivals follow their rates. Each statistical check is also shown to refuse a rate that is wrong."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import line, write_scenario
from scipy import stats

from rqsafe.scenarios import load_scenario

LEVEL = 1e-3


@pytest.fixture
def load(tmp_path):
    def load(overrides=(), topology=None, **workload):
        sections = {"topology": topology or line("a", "b", "c"), "instances": [], "workload": workload}
        return load_scenario(write_scenario(tmp_path, **sections), overrides=overrides)

    return load


def times_ms(scenario, ingress=None):
    return np.array([each.arrival_ms for each in scenario.requests() if ingress in (None, each.ingress)])


def fits(counts, expected):
    """A chi-squared test of Poisson counts, which holds their total to account too."""
    counts, expected = np.ravel(counts), np.ravel(expected)
    return stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), len(counts)) > LEVEL


def daily_counts(total, peak_share, low, bins=10):
    middles = (np.arange(100 * bins) + 0.5) / (100 * bins)
    heights = low + (1 - low) * np.cos(np.pi * (middles - peak_share)) ** 2
    return total * heights.reshape(bins, -1).sum(axis=1) / heights.sum()


def test_a_daily_curve_has_its_mean_its_peak_and_its_trough(load):
    rates = {"daily": {"period_s": 2, "peak_at_ms": 500, "low": 0.2}}
    times = times_ms(load(rates=rates, arrivals_per_s=500, load=2, duration_ms=6000))
    counts = np.histogram(times % 2000, 10, (0, 2000))[0]
    assert fits(counts, daily_counts(6000, 0.25, 0.2))
    for wrong in ((6600, 0.25, 0.2), (6000, 0.3, 0.2), (6000, 0.25, 0.35)):
        assert not fits(counts, daily_counts(*wrong))


def test_an_ingress_may_have_a_day_of_its_own(load):
    topology = line("a", "b", "c") | {"demands": [["a", "b", 3], ["b", "a", 1]]}
    rates = {"daily": {"period_ms": 1000, "low": 0.1, "by_ingress": {"B": {"peak_at_ms": 0}}}}
    scenario = load(topology=topology, rates=rates, arrivals_per_s=4000, duration_ms=1000)
    a, b = (np.histogram(times_ms(scenario, node), 10, (0, 1000))[0] for node in "ab")
    assert fits(a, daily_counts(3000, 0.5, 0.1))
    assert fits(b, daily_counts(1000, 0, 0.1))
    assert not fits(b, daily_counts(1000, 0.5, 0.1))


def test_a_duration_cuts_off_the_same_steady_arrivals(load):
    whole, cut = list(load(requests=200).requests()), load(duration_ms=3000)
    assert list(cut.requests()) == [each for each in whole if each.arrival_ms < 3000]
    assert 64 < cut.request_count == len(list(cut.requests())) < 200
    assert load(duration_ms=3000, requests=5).request_count == 5


@pytest.mark.parametrize("curve", ["daily", "markov"])
def test_a_curve_changes_only_the_times(load, curve):
    steady, curved = list(load().requests()), list(load(rates={curve: {}}).requests())
    assert len(curved) == 64
    assert steady != curved
    assert [replace(each, arrival_ms=0) for each in steady] == [
        replace(each, arrival_ms=0) for each in curved
    ]
