"""The tables and charts of a user's own study."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rqsafe.testbed.records.cost import COST_MEANS

from .charts import Bars, Curves
from .curves import curve_points
from .study_design import Findings
from .tables import Frame, means, metrics_of, paired

SETTING = "setting"  # In a study with a sweep, the column that has each run's KEY=VALUE.
UNSWEPT = "default"

_MAX_BARS = 60  # A larger grid is drawn with one bar for each policy.
_MAX_PANELS = 12  # With more, the curves are drawn over the whole grid.
_DRAWN = ("accepted_ratio", "delivered_ratio", "measured_ms_mean", *COST_MEANS)
_NOT_SWEPT = ("scenario", "topology", "policy", "orchestrator.policy")


def analyse_grid(runs: Frame, axes: Mapping[str, Sequence[Any]]) -> Findings:
    own = [key for key in ("policy", SETTING) if key in runs and "policy" in axes]  # What is compared.
    conditions = [key for key in axes if key not in ("policy", "seed")]
    factors = [*conditions, *own]
    table = means(runs, factors)
    findings = Findings({"means": table})
    if SETTING in own:
        findings.tables["paired"] = _paired_settings(runs, conditions)
        findings.notes += _idle_sweeps(runs, conditions)
    elif len(axes.get("policy", ())) > 1:
        findings.tables["paired"] = paired(runs, "policy", axes["policy"][0], ["seed"], conditions)
    varied = [key for key in factors if key == SETTING or len(axes[key]) > 1] or factors[:1]
    if swept := [key for key in varied if key not in _NOT_SWEPT]:
        _add_curves(findings, runs, [key for key in varied if key in conditions], swept[-1])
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
    return findings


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
    title = "Delivered against broken promises" + ("" if swept == SETTING else f", by {swept}")
    if others and len(points.drop_duplicates(others)) > _MAX_PANELS:
        points, others, title = curve_points(runs, [line, swept]), [], f"{title}, over the whole grid"
    names, labels = points[line], points[swept]
    if swept == SETTING:  # The legend names the key, and each point its value.
        keys, _, labels = (part for _, part in labels.str.partition("=").items())
        names = names.where(keys == UNSWEPT, names + " by " + keys.str.rpartition(".")[2])
    panels = [
        ", ".join(row[key] if key in _NOT_SWEPT else f"{key}={row[key]}" for key in others)
        for row in points.to_dict("records")
    ]
    table, panel = points.assign(line=names, label=labels, panel=panels), "panel" if others else None
    findings.charts["curves"] = Curves(
        table, "broken_promise_ratio", "delivered_ratio", "line", "label", title, panel
    )


def _bars(table: Frame, labels: list[str], title: str) -> Bars:
    names = table[labels].astype(str)
    if SETTING in labels:
        names[SETTING] = names[SETTING].str.removeprefix("orchestrator.").str.removeprefix("policy_options.")
    return Bars(table.assign(cell=names.agg(", ".join, axis=1)), "cell", _DRAWN, title)
