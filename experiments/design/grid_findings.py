"""The tables and charts of a user's own study."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rqsafe.testbed.records.metrics import COST_MEANS

from .charts import Bars, Curves, Series
from .curves import curve_points
from .over_time import mean_intervals
from .study_design import Findings
from .tables import Frame, means, metrics_of, paired

SETTING = "setting"  # In a study with a sweep, the column that has each run's KEY=VALUE.
UNSWEPT = "default"

_MAX_BARS = 60  # A larger grid is drawn with one bar for each policy.
_MAX_PANELS = 12  # With more, the curves are drawn over the whole grid.
_MAX_TIME_PANELS, _MAX_LINES = 4, 14
_OVER_TIME = ("arrivals_per_s", "delivered_ratio", "cpu_held_mean", "revenue_cost_ratio")
_DRAWN = ("accepted_ratio", "delivered_ratio", "measured_ms_mean", *COST_MEANS)
_NOT_SWEPT = ("scenario", "topology", "policy", "orchestrator.policy")


def analyse_grid(runs: Frame, axes: Mapping[str, Sequence[Any]]) -> Findings:
    own, conditions, varied = _keys(runs, axes)
    table = means(runs, [*conditions, *own])
    findings = Findings({"means": table})
    if SETTING in own:
        findings.tables["paired"] = _paired_settings(runs, conditions)
        findings.notes += _idle_sweeps(runs, conditions)
    elif len(axes.get("policy", ())) > 1:
        findings.tables["paired"] = paired(runs, "policy", axes["policy"][0], ["seed"], conditions)
    if swept := [key for key in varied if key not in _NOT_SWEPT]:
        _add_curves(findings, runs, [key for key in varied if key in conditions], swept[-1])
    elif runs[varied[-1]].nunique() > 1:
        _add_points(findings, runs, varied)
    if len(table) <= _MAX_BARS * table["metric"].nunique():
        findings.charts["means"] = _bars(table, varied, ", ".join(varied))
        if len(differences := findings.tables.get("paired", ())):
            title = f"Less {differences['reference'].iloc[0]}, on the same seeds"
            findings.charts["paired"] = _bars(differences, varied, title)
    elif own:
        # Runs with the same seed share their random draws, so they are averaged into one sample.
        metrics = metrics_of(runs)
        by_seed = runs.astype(dict.fromkeys(metrics, float)).groupby([*own, "seed"], sort=False)
        overall = findings.tables["policies"] = means(by_seed[metrics].mean().reset_index(), own)
        if len(overall) <= _MAX_BARS * len(metrics):
            findings.charts["policies"] = _bars(overall, own, "Each policy, over the whole grid")
    if idle := int((runs["accepted"] == 0).sum()):
        findings.notes.append(
            f"{idle:,} of the runs accepted nothing. Each counts as 0 in a mean of broken promises over runs."
        )
    if (early := runs["warm_up_requests"]).any():
        findings.notes.append(
            f"The metrics leave out each run's warm-up, which had {early.mean():,.1f} requests on average."
        )
    if empty := int(((runs["arrivals"] == 0) & (early > 0)).sum()):
        findings.notes.append(
            f"In {empty:,} of the runs, all requests arrived in the warm-up, so their ratios count as 0; "
            "lower metrics.warm_up_ms."
        )
    return findings


def add_over_time(
    findings: Findings, runs: Frame, intervals: Mapping[str, Any], axes: Mapping[str, Sequence[Any]]
) -> None:
    """A line for each policy, or else for each value of the last varied key, and a panel for the others."""
    own, conditions, varied = _keys(runs, axes)
    if (table := mean_intervals(runs, [*conditions, *own], intervals)).empty:
        return
    findings.tables["intervals"] = table
    lines = [key for key in varied if key in (*own, "orchestrator.policy")] or varied[-1:]
    others = [key for key in varied if key not in lines]
    table = table.assign(line=_names(table, lines), panel=_names(table, others))
    shown = table
    for column, most in (("panel", _MAX_TIME_PANELS), ("line", _MAX_LINES)):
        shown = shown[shown[column].isin(table[column].unique()[:most])]
    title = "Results over time" + (", for a part of the grid" if len(shown) < len(table) else "")
    findings.charts["intervals"] = Series(shown, _OVER_TIME, "line", title, "panel" if others else None)


def _keys(runs: Frame, axes: Mapping[str, Sequence[Any]]) -> tuple[list[str], list[str], list[str]]:
    """What is compared, under which conditions, and those of both that have several values."""
    own = [key for key in ("policy", SETTING) if key in runs and "policy" in axes]
    conditions = [key for key in axes if key not in ("policy", "seed")]
    factors = [*conditions, *own]
    return own, conditions, [key for key in factors if key == SETTING or len(axes[key]) > 1] or factors[:1]


def _names(table: Frame, keys: Sequence[str]) -> list[str]:
    """A name for each row, from its values of these keys."""

    def name(key: str, value: str) -> str:
        if key == SETTING:
            return value.removeprefix("orchestrator.").removeprefix("policy_options.")
        return value if key in _NOT_SWEPT else f"{key}={value}"

    rows = table[list(keys)].to_numpy().tolist()
    return [
        ", ".join(name(*each) for each in zip(keys, row, strict=True) if each != (SETTING, UNSWEPT))
        for row in rows
    ]


def _paired_settings(runs: Frame, conditions: Sequence[str]) -> Frame:
    """Each policy at each setting, less the first policy at its first."""
    named = runs.assign(name=(runs["policy"] + ", " + runs[SETTING]).str.removesuffix(f", {UNSWEPT}"))
    table = paired(named, "name", named["name"].iloc[0], ["seed"], conditions)
    if table.empty:
        return table
    labels = named.drop_duplicates("name").set_index("name")
    for column in (SETTING, "policy"):
        table.insert(len(conditions), column, table["name"].map(labels[column]))
    return table.drop(columns="name")


def _idle_sweeps(runs: Frame, conditions: Sequence[str]) -> Iterator[str]:
    for policy, own in runs.groupby("policy", sort=False):
        results = own.groupby([*conditions, "seed"])[["accepted", "delivered", "cpu_held_ms"]].nunique()
        if own[SETTING].nunique() > 1 and results.max(axis=None) == 1:
            key = own[SETTING].iloc[0].partition("=")[0]
            yield f"{policy} gave the same results at every value of {key}. Check that it reads this key."


def _add_curves(findings: Findings, runs: Frame, varied: Sequence[str], swept: str) -> None:
    """A line for each policy along the swept key, and a panel for each combination of the other keys."""
    line = "orchestrator.policy" if "orchestrator.policy" in varied else "policy"
    others = [key for key in varied if key not in (line, swept)]
    points = findings.tables["curves"] = curve_points(runs, [*others, line, swept])
    scope = "" if swept == SETTING else f", by {swept}"
    if others and len(points.drop_duplicates(others)) > _MAX_PANELS:
        points, others, scope = curve_points(runs, [line, swept]), [], f"{scope}, over the whole grid"
    names, labels = points[line], points[swept]
    if swept == SETTING:  # The legend names the key, and each point its value.
        keys, _, labels = (part for _, part in labels.str.partition("=").items())
        names = names.where(keys == UNSWEPT, names + " by " + keys.str.rpartition(".")[2])
    table = points.assign(line=names, label=labels, panel=_names(points, others))
    findings.charts["curves"] = _against(table, "broken_promise_ratio", f"broken promises{scope}")
    findings.charts["cpu-held"] = _against(table, "cpu_held_mean", f"CPU held{scope}")


def _add_points(findings: Findings, runs: Frame, varied: Sequence[str]) -> None:
    """With no key to draw a line along, each policy is one point. So is each scenario of a single policy."""
    line = "orchestrator.policy" if "orchestrator.policy" in varied else varied[-1]
    others, scope = [key for key in varied if key != line], ""
    if others and len(runs.drop_duplicates(others)) > _MAX_PANELS:
        others, scope = [], ", over the whole grid"
    points = curve_points(runs, [*others, line])
    table = points.assign(line=points[line], label="", panel=_names(points, others))
    findings.charts["cpu-held"] = _against(table, "cpu_held_mean", f"CPU held{scope}")


def _against(points: Frame, x: str, words: str) -> Curves:
    panel = "panel" if points["panel"].any() else None
    return Curves(points, x, "delivered_ratio", "line", "label", f"Delivered against {words}", panel)


def _bars(table: Frame, labels: list[str], title: str) -> Bars:
    names = table[labels].astype(str)
    if SETTING in labels:
        names[SETTING] = names[SETTING].str.removeprefix("orchestrator.").str.removeprefix("policy_options.")
    return Bars(table.assign(cell=names.agg(", ".join, axis=1)), "cell", _DRAWN, title)
