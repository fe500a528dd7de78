"""The page that compares several runs. Those that differ only in their seed make one row."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd

from rqsafe.common.intervals import interval
from rqsafe.report.account import DAMAGE_ERRORS
from rqsafe.report.figures.study_figures import draw_chart
from rqsafe.report.metrics import HEADLINE, METRICS, PageTable, TableCell, side_by_side
from rqsafe.report.rendering import number, render
from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.records.metrics import (
    ACTION_METRICS,
    COST_MEANS,
    LINK_METRICS,
    REVENUE_METRICS,
    warm_up_note,
)
from rqsafe.testbed.records.reader import Run

_DRAWN = ("accepted_ratio", "delivered_ratio", "measured_ms_mean", *COST_MEANS, "reserved_mbps_mean")
_MAX_BARS = 60  # With more rows than this, the page has only tables.
_ENOUGH_SEEDS = 10
_LONGEST_VALUE = 24  # In a label, a longer value is replaced by a short hash.

_Figures = dict[str, float]


def comparison_page(runs: Sequence[Run], out: Path) -> str:
    labels = _labels([run.scenario.conditions() | _facts(run) for run in runs])
    repeats: dict[str, dict[int, list[_Figures]]] = defaultdict(lambda: defaultdict(list))
    # Release 0.1.0 recorded no cost. A row with such a run has none, or its means would cover unlike runs.
    costless = {label for run, label in zip(runs, labels, strict=True) if COST_MEANS[0] not in run.summary}
    has_cost = any(COST_MEANS[0] in run.summary for run in runs)
    has_links = any(run.summary.get("limited_links") for run in runs)
    absent = [*(() if has_cost else COST_MEANS), *(() if has_links else LINK_METRICS)]
    unpriced = {label for run, label in zip(runs, labels, strict=True) if "revenue" not in run.summary}
    absent += () if any("revenue" in run.summary for run in runs) else REVENUE_METRICS
    results = [*map(_read, runs)]
    absent += () if any(each[key] for each, _ in results for key in ACTION_METRICS) else ACTION_METRICS
    drawn = [metric for metric in _DRAWN if metric not in absent]
    rows = []
    for run, label, (figures, verdict) in zip(runs, labels, results, strict=True):
        if run.complete:
            unknown = dict.fromkeys(COST_MEANS, math.nan) if label in costless else {}
            unknown |= dict.fromkeys(REVENUE_METRICS, math.nan) if label in unpriced else {}
            repeats[label][run.scenario.seed].append(figures | unknown)
        shown = (number(figures[metric] * METRICS[metric][1]) for metric in drawn)
        rows.append([*map(TableCell, (str(run.folder), label, str(run.scenario.seed), *shown, verdict))])
    if not repeats:
        raise RunFolderError("none of these runs is complete; ask for the report of each alone")
    groups = {
        label: {
            seed: {key: fmean(one[key] for one in same) for key in HEADLINE} for seed, same in seeds.items()
        }
        for label, seeds in repeats.items()
    }
    first, *others = groups
    tables = {"comparison": ("Means over seeds", _means(groups))}
    if pairs := {label: found for label in others if (found := _differences(groups[label], groups[first]))}:
        tables["comparison-paired"] = f"Each less {first}, on the same seeds", _means(pairs, reference=first)
    tables = {name: (title, table[~table["metric"].isin(absent)]) for name, (title, table) in tables.items()}
    pictures = [
        draw_chart(out, name, table, kind="bars", title=title, level="runs of", metrics=drawn)
        for name, (title, table) in tables.items()
        if len(groups) <= _MAX_BARS
    ]
    header = ["folder", "runs of", "seed", *(METRICS[metric][0] for metric in drawn), "verdict"]
    page_tables = [
        *(side_by_side(title, table) for title, table in tables.values()),
        PageTable("Runs", header, rows),
    ]
    notes = {
        "Incomplete runs are listed, but are in no mean.": not all(run.complete for run in runs),
        "A row shows no cost if one of its runs is from release 0.1.0, which did not record it.": bool(
            costless
        ),
        "The figures leave out the requests of each run's warm-up.": any(
            run.summary.get("warm_up_requests") for run in runs
        ),
        "Some runs had no request after their warm-up, so their ratios count as 0.": any(
            warm_up_note(run.summary) for run in runs
        ),
        "Repeats of a seed count as one run, with their mean.": any(
            len(same) > 1 for seeds in repeats.values() for same in seeds.values()
        ),
        "An interval needs two seeds, and is too narrow with few; use ten or more.": any(
            len(seeds) < _ENOUGH_SEEDS for seeds in groups.values()
        ),
    }
    return render(
        "comparison.html",
        title=f"{len(runs):,} runs compared",
        lead="Runs that differ only in their seed make one row.",
        notes=[note for note, holds in notes.items() if holds],
        pictures=pictures,
        page_tables=page_tables,
    )


def _facts(run: Run) -> dict[str, Any]:
    """The conditions of a run that its summary has and its saved scenario lacks."""
    given = run.summary.get("given")
    facts = {key: run.summary.get(key) for key in ("policy", "mode", "weights")}
    facts["cpu"] = "native" if run.summary.get("cpu") == "native" else None
    return facts | (given if isinstance(given, dict) else {})


def _read(run: Run) -> tuple[_Figures, str]:
    try:
        summary: dict[str, Any] = dict.fromkeys((*COST_MEANS, *LINK_METRICS, *REVENUE_METRICS)) | run.summary
        actions = summary.get("actions", {})
        summary |= {key: actions.get(key.partition(".")[2], 0) for key in ACTION_METRICS}
        figures = {key: math.nan if summary[key] is None else float(summary[key]) for key in HEADLINE}
        verdict = str(run.summary.get("validation", {}).get("verdict", ""))
    except DAMAGE_ERRORS as error:
        raise RunFolderError(f"{run.folder / 'summary.json'} is damaged: {error}") from error
    return figures, verdict if run.complete else "incomplete"


def _labels(conditions: Sequence[Mapping[str, Any]]) -> list[str]:
    """The policy, and whatever else differs between the runs."""
    keys = dict.fromkeys(key for each in conditions for key in each if key not in ("policy", "scenario"))
    explained: list[str] = ["scenario", "policy"]

    def count(names: Sequence[str]) -> int:
        return len({repr([each.get(name) for name in names]) for each in conditions})

    # A key is named only if it tells runs apart that the keys before it do not.
    for key in keys:
        if count([*explained, key]) > count(explained):
            explained.append(key)
    start = ["scenario", "policy"] if count(["scenario"]) > 1 else ["policy"]
    return [
        ", ".join(
            [*(str(each[key]) for key in start), *(f"{key}={_short(each.get(key))}" for key in explained[2:])]
        )
        for each in conditions
    ]


def _short(value: object) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return (
        text
        if len(text) <= _LONGEST_VALUE
        else "#" + hashlib.sha256(text.encode(errors="replace")).hexdigest()[:6]
    )


def _differences(own: Mapping[int, _Figures], other: Mapping[int, _Figures]) -> dict[int, _Figures]:
    return {
        seed: {key: own[seed][key] - other[seed][key] for key in HEADLINE} for seed in own if seed in other
    }


def _means(groups: Mapping[str, Mapping[int, _Figures]], **labels: str) -> Any:
    return pd.DataFrame(
        {
            "runs of": label,
            **labels,
            "metric": key,
            **interval(each[key] for each in seeds.values())._asdict(),
        }
        for label, seeds in groups.items()
        for key in HEADLINE
    )
