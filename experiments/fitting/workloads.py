"""Fit `w1` to `w4` to the levels that the paper reports on Aarnet. Its other rows are left for the test."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from rqsafe.experiments.design.part import WORKLOADS
from rqsafe.experiments.errors import StudyError
from rqsafe.experiments.execution.jobs import Cell
from rqsafe.experiments.shipped.paper.published import (
    FITTED_METRICS,
    FITTED_POLICIES,
    FITTED_TOPOLOGY,
    published_runs,
)
from rqsafe.scenarios.spec.schema import unknown

from .runs import OnProgress, Runs

SEEDS = tuple(range(1, 25))
# A miss of this size in one level costs 1.
_TOLERANCES = {"accepted_ratio": 0.03, "planned_queue_ms_mean": 2.0, "planned_budget_use_mean": 0.05}
_MAX_EVALUATIONS = 7
# Aarnet alone cannot tell the two parts of a budget apart, so one factor scales both. The allowance at a
# factor of 1 is the paper's queue for each VNF, about 4.3 ms, times the families' usual slack of 1.75.
_ALLOWANCE_MS = 7.5


class _Parameter(NamedTuple):
    start: float
    low: float
    high: float
    step: float  # Wide enough for a slope to stand out from the noise of single decisions.
    decimals: int


_PARAMETERS = {
    "background load": _Parameter(0.7, 0.0, 0.95, 0.04, 2),
    "budget factor": _Parameter(0.75, 0.2, 2.0, 0.06, 2),
    "budget sigma": _Parameter(0.5, 0.0, 1.0, 0.08, 2),
}


class Fit(NamedTuple):
    values: dict[str, Any]  # By scenario key.
    ours: dict[str, dict[str, float]]  # By policy and metric.
    paper: dict[str, dict[str, float]]


def fit_workloads(
    workloads: Sequence[str] = (),
    *,
    seeds: Sequence[int] | None = None,
    jobs: int | None = None,
    on_progress: OnProgress = lambda step, share: None,
) -> dict[str, Fit]:
    """Least squares from a fixed start, so the result does not depend on the values that are shipped."""
    for name in workloads:
        if name not in WORKLOADS:
            raise StudyError(f"the paper has no runs of it: {unknown('workload', name, WORKLOADS)}")
    runs = Runs(jobs, on_progress)
    return {name: _fit(name, seeds or SEEDS, runs) for name in workloads or WORKLOADS}


def _fit(workload: str, seeds: Sequence[int], runs: Runs) -> Fit:
    rows = published_runs().groupby(["topology", "workload"]).get_group((FITTED_TOPOLOGY, workload))
    paper = rows.groupby("variant")[list(FITTED_METRICS)].mean().loc[list(FITTED_POLICIES)].to_numpy()
    start, low, high, step, _ = np.array([*_PARAMETERS.values()], float).T

    def levels(points: Sequence[Any]) -> Any:
        """By point, policy and metric."""
        groups = [_cells(workload, each, policy, seeds) for each in points for policy in FITTED_POLICIES]
        means = [
            [fmean(run[metric] for run in group) for metric in FITTED_METRICS]
            for group in runs.summaries(workload, groups)
        ]
        return np.reshape(means, (len(points), *paper.shape))

    def misses(points: Sequence[Any]) -> Any:
        return ((levels(points) - paper) / [_TOLERANCES[each] for each in FITTED_METRICS]).reshape(
            len(points), -1
        )

    def slopes(point: Any) -> Any:
        steps = np.where(point + step <= high, step, -step)
        here, *there = misses([point, *(point + np.diag(steps))])
        return (np.array(there) - here).T / steps

    def in_steps(offsets: Any) -> Any:
        return start + offsets * step

    # Counted in steps from the start, the search's first move is about one step long.
    found = least_squares(
        lambda offsets: misses([in_steps(offsets)])[0],
        np.zeros(len(start)),
        lambda offsets: slopes(in_steps(offsets)) * step,
        bounds=((low - start) / step, (high - start) / step),
        max_nfev=_MAX_EVALUATIONS,
        ftol=0.02,
    )
    point = in_steps(found.x)
    return Fit(_values(point), _by_name(levels([point])[0]), _by_name(paper))


def _values(point: Sequence[float]) -> dict[str, Any]:
    load, factor, sigma = (
        round(float(value), each.decimals) for value, each in zip(point, _PARAMETERS.values(), strict=True)
    )
    return {
        "pool.background_load": load,
        "workload.budget_factor": factor,
        "workload.queue_allowance_ms": round(factor * _ALLOWANCE_MS, 1),
        "workload.budget_sigma": sigma,
    }


def _cells(workload: str, point: Sequence[float], policy: str, seeds: Sequence[int]) -> list[Cell]:
    # Screening changes no acceptance here. Without it every request has a plan, as in the paper's means.
    overrides = (
        *(f"{key}={value}" for key, value in _values(point).items()),
        "orchestrator.without=screening",
    )
    return [Cell({}, workload, seed, policy, f"topozoo/{FITTED_TOPOLOGY}", overrides) for seed in seeds]


def _by_name(levels: Any) -> dict[str, dict[str, float]]:
    rows = zip(FITTED_POLICIES, levels.tolist(), strict=True)
    return {policy: dict(zip(FITTED_METRICS, row, strict=True)) for policy, row in rows}
