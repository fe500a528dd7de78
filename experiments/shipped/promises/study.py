"""The study's tables and charts."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from rqsafe.experiments.design.charts import Bars, Curves
from rqsafe.experiments.design.curves import curve_points
from rqsafe.experiments.design.study_design import Design, Findings
from rqsafe.experiments.design.tables import Frame, means, paired
from rqsafe.testbed.records.metrics import COST_MEANS

from .findings import AT_DEFAULTS, Finding, of_curves
from .limits import FIGURES, best_point, interval_of
from .parts import GUARD, PARTS, SEEDS, TRAFFIC, UNITS, cells_of

STUDY_NAMES = ("guard", *(f"guard-{part}" for part in PARTS))


def guard_design(name: str, seeds: Sequence[int] | None) -> Design:
    parts = [part for part in PARTS if name in ("guard", f"guard-{part}")]
    return Design(name, [cell for part in parts for cell in cells_of(part, seeds or SEEDS)], _analyse)


def _analyse(runs: Frame, requests: Frame) -> Findings:
    results, found = Findings(), list[Finding]()
    if len(unswept := runs[runs["part"] != "curves"]):
        results.tables["means"] = means(unswept, ["part", "workload", "variant"])
        results.tables["cells"] = means(unswept, ["part", *UNITS[:3], "variant"], FIGURES)
        results.tables["paired"] = paired(unswept, "variant", GUARD, UNITS[1:], ["part", "workload"])
    for part, own in runs.groupby("part", sort=False):
        # Policies are compared only on requests that all of them have run.
        whole = own[own.groupby([*UNITS])["variant"].transform("size") == len(PARTS[part].variants)]
        if whole.empty:
            results.notes.append(f"Too many runs failed to compare the policies in '{part}'.")
        elif part == "curves":
            found += _add_curves(results, whole)
        elif part in AT_DEFAULTS:
            found += AT_DEFAULTS[part](whole)
        if part != "curves":
            group = "load" if part == "loads" else "workload"
            table = means(own, [group, "variant"], FIGURES)
            results.charts[part] = Bars(table, "variant", FIGURES, f"{GUARD}: {part}, by {group}", group)
    if found:
        rows = [{"finding": text, **figure._asdict()} for text, figure, _ in found]
        results.tables = {"findings": pd.DataFrame(rows), **results.tables}
    if targets := list(_released_targets(found)):
        results.tables["targets"] = pd.DataFrame(targets)
    return results


def _add_curves(results: Findings, runs: Frame) -> list[Finding]:
    variants = runs["variant"].map(PARTS["curves"].variants.__getitem__)
    runs = runs.assign(
        traffic=[TRAFFIC[name].name for name in runs["workload"]],
        policy=[each.policy for each in variants],
        setting=[each.setting for each in variants],
    )
    points = results.tables["curves"] = curve_points(runs, ["traffic", "policy", "setting"])
    points = points.assign(setting=points["setting"].map("{:g}".format))
    for x, name in zip(("broken_promise_ratio", *COST_MEANS), ("", "-instances", "-cpu"), strict=True):
        title = f"Delivered against {'the cost' if name else 'broken promises'}, by each policy's caution"
        results.charts[f"curves{name}"] = Curves(
            points, x, "delivered_ratio", "policy", "setting", title, "traffic"
        )
    rows, found = [], list[Finding]()
    for workload, own in runs.groupby("workload", sort=False):
        traffic, seeds = TRAFFIC[workload], own["seed"].nunique()
        best = {name: best_point(each, traffic.limit) for name, each in own.groupby("policy", sort=False)}
        found += of_curves(workload, best, seeds)
        for policy, (settings, samples) in best.items():
            setting = " to ".join(f"{each:g}" for each in settings) or "none"
            row = {
                "traffic": traffic.name,
                "limit": traffic.limit,
                "policy": policy,
                "setting": setting,
                "n": seeds,
            }
            for metric in FIGURES:
                _, *figures = interval_of(samples[metric], seeds)
                row |= zip((metric, f"{metric}_low", f"{metric}_high"), figures, strict=True)
            rows.append(row)
    results.tables["limits"] = pd.DataFrame(rows)
    results.notes.append(
        "The best point within a limit of broken promises is chosen in hindsight, for all policies alike."
    )
    return found


def _released_targets(found: Sequence[Finding]) -> Iterator[dict[str, Any]]:
    """Programs written for release 0.1.0 read this table. Nothing prints or shows it."""
    for text, figure, goal in found:
        if goal:
            side, bound = goal
            verdict = (
                "met" if (figure.mean >= bound if side == "at least" else figure.mean <= bound) else "missed"
            )
            yield {"target": text, "goal": f"{side} {bound:g}", **figure._asdict(), "verdict": verdict}
