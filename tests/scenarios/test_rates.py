"""Arrivals follow their rates. Each statistical check is also shown to refuse a rate that is wrong."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from arrival_checks import LEVEL, assert_repeats_without_its_files, fits, has_note, load_workload, times_ms
from helpers import line
from scipy import stats

from rqsafe.scenarios import ScenarioError, demand_files, load_scenario

COORD_SIM = """time,node,inter_arrival_mean,cap
0,pop1,1,5
0,pop0,2,5
500,pop0,None,5
1000,pop0,0.5,5
1000,pop2,4,5
"""
# The ids are not the nodes' positions.
NETWORK = """graph [ node [ id 2 label "a" ] node [ id 0 label "b" ] node [ id 1 label "c" ]
  edge [ source 2 target 0 delay 1 ] edge [ source 0 target 1 delay 1 ] ]"""


@pytest.fixture
def load(tmp_path):
    return partial(load_workload, tmp_path)


def counts_in(scenario, end_ms, bins, nodes=(None,)):
    requests = list(scenario.requests())
    assert requests[-1].arrival_ms < end_ms
    times = ([each.arrival_ms for each in requests if node in (None, each.ingress)] for node in nodes)
    return np.array([np.histogram(each, bins, (0, end_ms))[0] for each in times])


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


def test_a_markov_process_has_its_mean_its_two_rates_and_its_stays(load):
    rates = {"markov": {"busy_ms": 200, "quiet_ms": 600, "low": 0.1}}
    gaps = np.diff(times_ms(load(rates=rates, arrivals_per_s=25, requests=8000)))

    def gap_law(mean_per_s, busy_ms, quiet_ms, low):
        """The distribution of a gap, from the matrices of the process."""
        shares = np.array([busy_ms, quiet_ms]) / (busy_ms + quiet_ms)
        per_ms = np.array([1, low]) * mean_per_s / 1000 / (shares @ [1, low])
        changes = np.array([[-1 / busy_ms, 1 / busy_ms], [1 / quiet_ms, -1 / quiet_ms]])
        values, vectors = np.linalg.eig(changes - np.diag(per_ms))
        weights = (shares * per_ms / (shares @ per_ms)) @ vectors * np.linalg.solve(vectors, [1, 1])
        return lambda gap_ms: 1 - np.exp(np.outer(gap_ms, values)) @ weights

    assert stats.kstest(gaps, gap_law(25, 200, 600, 0.1)).pvalue > LEVEL
    for wrong in ((28, 200, 600, 0.1), (25, 600, 200, 0.1), (25, 200, 600, 0.2), (25, 20, 60, 0.1)):
        assert stats.kstest(gaps, gap_law(*wrong)).pvalue < LEVEL


@pytest.mark.parametrize(("by_ingress", "least", "most"), [(False, 0.6, 1), (True, -0.25, 0.25)])
def test_the_ingresses_burst_together_or_each_on_its_own(load, by_ingress, least, most):
    rates = {"markov": {"busy_ms": 100, "quiet_ms": 200, "low": 0, "by_ingress": by_ingress}}
    a, b = counts_in(load(rates=rates, arrivals_per_s=100, duration_ms=20_000), 20_000, 200, "ab")
    assert least < np.corrcoef(a, b)[0, 1] < most


def test_coord_sims_trace_plays_whole_at_the_nodes_with_its_ids(load, tmp_path, monkeypatch):
    monkeypatch.setattr(demand_files, "_PART_ROWS", 2)
    scenario = load({"t.csv": COORD_SIM, "n.gml": NETWORK}, topology={"name": "n.gml"}, rates="t.csv")
    counts, expected = counts_in(scenario, 1500, 3, "bca"), np.array([[250, 0, 1000], [500] * 3, [0, 0, 125]])
    assert fits(counts, expected)
    assert not fits(counts, 1.15 * expected)
    assert all(each.ingress != each.egress for each in scenario.requests())
    assert has_note(scenario, "pop0 is b")
    assert has_note(scenario, "'cap' has no effect")
    assert_repeats_without_its_files(scenario, tmp_path)


def test_the_gaps_within_a_step_are_exponential(load):
    gaps = np.diff(times_ms(load(rates=[[0, 500]], load=2, requests=2000)))
    assert stats.kstest(gaps, "expon", (0, 1)).pvalue > LEVEL > stats.kstest(gaps, "expon", (0, 1.2)).pvalue


def test_an_ingress_sends_where_its_demands_go(load):
    topology = {"demands": [["a", "b", 3], ["a", "c", 1], ["b", "a", 9], ["c", "a", 9]]}
    egresses = [each.egress for each in load(topology=topology, rates=[[0, "a", 9]], requests=800).requests()]
    counts = [egresses.count(node) for node in "abc"]
    assert fits(counts, [0, 600, 200])
    assert not fits(counts, [0, 400, 400])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [100, 0, 300, 0, 0, 0]),
        ({"duration_ms": 6000}, [100, 0, 300, 300, 300, 300]),
        ({"duration_ms": 6000, "overrides": ["workload.rates.repeat=true"]}, [100, 0, 300] * 2),
        ({"duration_ms": 1500, "load": 3}, [300, 0, 0, 0, 0, 0]),
    ],
)
def test_what_follows_the_end_of_a_trace(load, tmp_path, keys, expected):
    scenario = load(rates={"values": [100, 0, 300]}, **keys)
    assert fits(counts_in(scenario, 6000, 6), expected)
    assert_repeats_without_its_files(scenario, tmp_path)


def test_a_last_rate_of_zero_ends_the_arrivals_before_their_number_is_reached(load):
    scenario = load(rates=[50, 0], requests=10**6)
    assert 25 < scenario.request_count == len(times_ms(scenario)) < 80


@pytest.mark.parametrize(
    "rates",
    [
        [[2000, "b", 30], [0, "A", 10], [0, "b", 5], [2000, "a", 0]],
        [
            {"at_s": at, "ingress": node, "arrivals_per_s": rate}
            for at, node, rate in [(0, "a", 10), (0, "b", 5), (2, "a", 0), (2, "b", 30)]
        ],
        "time_s,node,rate\n0,a,10\n0,b,5\n2,a,0\n2,b,30\n",
        "Time (s);Ingress;Requests per min\n0;a;600,0\n0;b;300\n2;a;0\n2;b;1800\n",
        "time,node,inter_arrival_mean\n0,pop0,100\n0,pop1,200\n2000,pop0,None\n2000,pop1,33.333333333333333\n",
        "timestamp,a,b\n2024-03-01T10:00:00Z,10,5\n2024-03-01T10:00:02Z,0,30\n",
        "0 a 10\n0 b 5\n2000 a 0\n2000 b 30\n",
    ],
)
def test_every_form_of_a_trace_means_the_same(load, rates):
    expected = list(load(rates=[[0, "a", 10], [0, "b", 5], [2000, "a", 0], [2000, "b", 30]]).requests())
    scenario = load({"t.csv": rates}, rates="t.csv") if isinstance(rates, str) else load(rates=rates)
    assert list(scenario.requests()) == expected
    assert 3500 < expected[-1].arrival_ms < 4000


def test_the_long_form_names_columns_and_units(load):
    rates = {"file": "t.csv", "columns": {"time": "slot", "rate": "n"}, "units": {"time": "s", "rate": "min"}}
    scenario = load({"t.csv": "n,slot\n600,0\n1200,1\n"}, rates=rates)
    assert list(scenario.requests()) == list(load(rates=[10, 20]).requests())


def test_a_trace_from_an_option_lifts_only_a_shipped_scenarios_count(load):
    trace = "workload.rates=[200, 200]"
    assert load_scenario("flows", overrides=[trace]).request_count > 300
    assert load_scenario("flows", overrides=[trace, "workload.requests=7"]).request_count == 7
    assert load_scenario("flows", overrides=["workload.rates=daily"]).request_count == 100
    own = load(requests=9, overrides=[trace])
    assert own.request_count == 9
    assert has_note(own, "for all, set workload.requests=null")
    assert load(requests=9, overrides=[trace, "workload.requests=null"]).request_count > 300


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ([0, 0], "every rate is 0"),
        ([5, -1], "greater than or equal to 0"),
        ([5, [10, 5]], "give every rate a time"),
        ([[0, "x", 5]], "unknown node 'x'"),
        ([1e12], "requests would arrive"),
        ({"daily": {}, "markov": {}}, "not 'daily' and 'markov'"),
        ({"daily": {}, "step_ms": 5}, "does not go with 'daily'"),
        ({"markov": {"busy_ms": 1e-6, "quiet_ms": 1e-6}}, "let its steps last longer"),
        ("time,node,inter_arrival_mean\n0,pop7,5\n", "t.csv:2: 'pop7' means the node with the id 7"),
        ("time,inter_arrival_mean\n0,5\n9,0\n", "t.csv:3: inter_arrival_mean: write a time above 0"),
        ("time,rate\n0,many\n", "t.csv:2: rate: write a number from 0 up, not 'many'"),
        ("time,count\n0,5\n", "workload.rates.columns.rate"),
        ("time,rate\n-5,5\n", "time_origin=first_arrival"),
    ],
)
def test_rates_that_cannot_be_played_are_refused(load, rates, message):
    with pytest.raises(ScenarioError, match=re.escape(message)):
        load({"t.csv": rates}, rates="t.csv") if isinstance(rates, str) else load(rates=rates)
