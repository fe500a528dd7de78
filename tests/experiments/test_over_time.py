"""A study's revenue, its results over time, and its figure of delivered against CPU held."""

import numpy as np
import pandas as pd
import pytest

from rqsafe.experiments import run_study
from rqsafe.experiments.design.over_time import mean_intervals
from rqsafe.report import write_report

STUDY = """
scenarios: [flows]
topologies: [polska]
policies: [latency-aware, greedy-cpu]
seeds: 1-2
set: {workload.requests: 20, workload.packets: 3, metrics.warm_up_ms: %d}
records: %s
"""


def study(folder, warm_up_ms=200, records=False, out="out"):
    (folder / "study.yaml").write_text(STUDY % (warm_up_ms, records))
    return run_study(folder / "study.yaml", folder / out, jobs=1)


def test_the_intervals_add_up_to_the_means_with_records_without_and_resumed(tmp_path):
    result = study(tmp_path)
    table, runs = result.tables["intervals"], result.tables["runs"]
    for policy, own in table.groupby("policy"):
        seeds = runs[runs["policy"] == policy]
        for key in ("arrivals", "delivered", "revenue", "cost"):
            assert own[key].sum() == pytest.approx(seeds[key].mean(), abs=1e-4)
        pooled = seeds["revenue"].sum() / seeds["cost"].sum()
        assert own["revenue_cost_ratio"].iloc[-1] == pytest.approx(pooled, abs=1e-5)
    assert (runs["arrivals"] + runs["warm_up_requests"] == 20).all()
    assert any("leave out each run's warm-up" in note for note in result.summary["notes"])
    assert {"revenue", "cost", "revenue_cost_ratio"} <= set(result.tables["paired"]["metric"])
    resumed = study(tmp_path)
    assert resumed.summary["resumed"] == 4
    for other in (resumed, study(tmp_path, records=True, out="kept")):
        pd.testing.assert_frame_equal(other.tables["intervals"], table)
    page = write_report(result.folder).read_text(encoding="utf-8")
    assert all(
        title in page for title in ("Results over time", "Delivered against CPU held", "Revenue to cost")
    )
    points = pd.read_csv(result.folder / "figures" / "cpu-held.csv", index_col="line")
    assert dict(points["cpu_held_mean"]) == pytest.approx(
        dict(runs.groupby("policy")["cpu_held_mean"].mean())
    )


def test_a_study_whose_warm_up_leaves_nothing_says_so(tmp_path):
    result = study(tmp_path, warm_up_ms=10**6)
    assert "intervals" not in result.tables
    assert "In 4 of the runs, all requests arrived in the warm-up" in result.summary["notes"][-1]


def test_seeds_of_unlike_lengths_meet_on_the_longer_intervals():
    runs = pd.DataFrame({"policy": "p", "run": ["short", "long"], "interval_ms": [500.0, 1000.0]})
    intervals = {
        "short": np.array([(250, 500, 1, 1, 1, 1, 8, 1, 2, 0.5), (500, 1000, 2, 2, 0, 1, 2, 1, 2, 0.5)]),
        "long": np.array([(0, 1000, 5, 5, 5, 1, 11, 4, 4, 1), (1000, 1500, 2, 1, 1, 1, 6, 2, 8, 0.5)]),
    }
    table = mean_intervals(runs, ["policy"], intervals)
    keys = ["from_ms", "n", "arrivals", "delivered_ratio", "cpu_held_mean", "revenue", "revenue_cost_ratio"]
    assert table[keys].to_numpy().tolist() == [[0, 2, 4, 0.75, 8, 3, 0.75], [1000, 1, 1, 0.5, 6, 1, 0.5]]
    assert table.loc[0, ["cpu_held_mean_low", "cpu_held_mean_high"]].tolist() == [4, 11]
    assert np.isnan(table.loc[1, "cpu_held_mean_low"])
