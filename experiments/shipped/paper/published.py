"""The runs that the paper reports: five methods on three Zoo networks, four workloads and three seeds."""

from pathlib import Path

import pandas as pd

from rqsafe.experiments.design.tables import Frame

# The figures that `rqsafe fit` aims at. A claim that uses one is marked as fitted.
FITTED_TOPOLOGY, FITTED_POLICIES = "Aarnet", ("rq-safe", "latency-aware", "greedy-cpu")
FITTED_METRICS = ("accepted_ratio", "planned_queue_ms_mean", "planned_budget_use_mean")

_AS_MS = {"queue_ms": "planned_queue_ms_mean", "decision_ms": "decision_ms_mean"}
_AS_RATIOS = {
    "success_percent": "accepted_ratio",
    "qos_percent": "qos_ratio",
    "budget_percent": "planned_budget_use_mean",
}


def published_runs() -> Frame:
    """A row for each of the paper's 180 runs, with the names and units of our own table of runs."""
    runs = pd.read_csv(Path(__file__).with_name("published_runs.csv"), comment="#")
    runs[list(_AS_RATIOS)] /= 100
    return runs.rename(columns=_AS_MS | _AS_RATIOS)
