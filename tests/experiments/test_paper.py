"""The paper's own rows, and how its claims are judged."""

import pytest

from rqsafe.experiments.shipped.paper.published import published_runs

# The paper's summary table: accepted (%), queue (ms), budget use (%) and decision time (ms).
SUMMARY = {
    "rq-safe": (74.6, 22.0, 77.8, 654.6),
    "gnn-dag": (74.9, 21.8, 77.3, 616.0),
    "latency-aware": (64.1, 38.5, 93.7, 154.3),
    "drl-ddqn": (56.6, 23.1, 97.5, 293.4),
    "greedy-cpu": (51.4, 31.9, 101.9, 149.8),
}


@pytest.mark.parametrize("method", SUMMARY)
def test_the_published_rows_give_the_papers_summary(method):
    runs = published_runs().query("variant == @method")
    assert len(runs.drop_duplicates(["topology", "workload", "seed"])) == len(runs) == 36
    assert runs["arrivals"].sum() == runs["result_rows"].sum() == 2412
    levels = runs[["accepted_ratio", "planned_queue_ms_mean", "planned_budget_use_mean", "decision_ms_mean"]]
    assert list(levels.mean() * [100, 1, 100, 1]) == pytest.approx(SUMMARY[method], abs=0.06)
