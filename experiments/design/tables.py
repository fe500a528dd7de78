"""Tidy tables of a study's runs: one row for each run, mean or paired difference."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from rqsafe.common.intervals import interval
from rqsafe.testbed.records.metrics import ACTION_METRICS, COST_MEANS, LINK_METRICS, MEANS, REVENUE_METRICS

from .statistics import paired_tests

METRICS = (
    "accepted_ratio",
    "delivered_ratio",
    "broken_promise_ratio",
    "recovered_ratio",
    *MEANS,
    "decision_ms_mean",
    *COST_MEANS,
)

Frame = Any  # A pandas DataFrame.


def flatten(summary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in summary.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, value


def metrics_of(runs: Frame) -> list[str]:
    """Those of links and of actions only if some run has any."""
    has_actions = runs.reindex(columns=list(ACTION_METRICS)).any(axis=None)
    further = (*LINK_METRICS, *REVENUE_METRICS, *(ACTION_METRICS if has_actions else ()))
    return [*METRICS, *(name for name in further if name in runs)]


def means(runs: Frame, by: Sequence[str], metrics: Sequence[str] = ()) -> Frame:
    rows = [
        dict(zip(by, key, strict=True)) | {"metric": metric} | interval(group[metric])._asdict()
        for key, group in runs.groupby(list(by), sort=False, dropna=False)
        for metric in metrics or metrics_of(runs)
    ]
    return pd.DataFrame(rows)


def matched(runs: Frame, factor: str, units: Sequence[str], metric: str) -> Frame:
    """A row for each unit, such as a workload and seed, and a column for each level of the factor."""
    values = runs.astype({metric: float}).groupby([*units, factor], sort=False, dropna=False)[metric].mean()
    return values.unstack(factor).reindex(columns=runs[factor].unique())


def paired(runs: Frame, factor: str, reference: Any, units: Sequence[str], by: Sequence[str] = ()) -> Frame:
    """The difference of each other level of the factor from the reference level, paired by unit."""
    rows = []
    for key, group in runs.groupby(list(by), sort=False, dropna=False) if by else [((), runs)]:
        for metric in metrics_of(runs):
            table = matched(group, factor, units, metric)
            for level in table.columns.drop(reference) if reference in table else ():
                labels = dict(zip(by, key, strict=True)) | {
                    factor: level,
                    "reference": reference,
                    "metric": metric,
                }
                rows.append(labels | contrast(table[level] - table[reference]))
    return pd.DataFrame(rows)


def contrast(differences: Any) -> dict[str, Any]:
    """The mean of paired differences, with its interval, standard deviation and p-values."""
    return interval(differences)._asdict() | {"std": differences.std()} | paired_tests(differences)


def with_broken(runs: Frame) -> Frame:
    """With the number of each run's broken promises."""
    return runs.assign(broken=runs["accepted"] - runs["delivered"] - runs["sent_nothing"])
