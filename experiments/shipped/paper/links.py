"""Where reordering pays: the factorial on short and on long links, under both readings of the fallback."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from rqsafe.experiments.design.charts import Bars
from rqsafe.experiments.design.overrides import every_type
from rqsafe.experiments.design.part import Part, difference
from rqsafe.experiments.design.study_design import Findings
from rqsafe.experiments.design.tables import Frame, contrast, means

from .coupling import SWAPPABLE, factorial_variants, interaction
from .same_requests import count_left_out, on_same_requests

# What tells a variant that sees no queues to fall back: the commit check, or its own estimate.
_READINGS = {"check": True, "own estimate": False}
_SHOWN = ("accepted_ratio", "delivered_ratio")
# The paper's accepted shares. With one retained order, its order-budget table gives the first and the third.
_PAPER = {"neither": 0.5376, "order only": 0.5369, "queue only": 0.5453, "coupled": 0.5829}


def _cells(runs: Frame, requests: Frame) -> Iterator[tuple[dict[str, str], Frame]]:
    """Each network and reading, with its runs as those of a factorial of its own."""
    for topology, own in runs.groupby("topology", sort=False):
        for reading in _READINGS:
            names = {f"{variant}, {reading}": variant for variant in _PAPER}
            cell = own.assign(variant=own["variant"].map(names)).dropna(subset="variant")
            yield {"topology": topology, "fallback": reading}, on_same_requests(cell, requests)


def _effects(cell: Frame, metric: str) -> dict[str, Frame]:
    return {
        "reordering, queues unseen": difference(cell, metric, "order only", "neither"),
        "reordering, queues seen": difference(cell, metric, "coupled", "queue only"),
        "interaction": interaction(cell, metric),
    }


def _analyse(runs: Frame, requests: Frame, findings: Findings) -> list[dict[str, Any]]:
    study, cells = runs["study"].iloc[0], list(_cells(runs, requests))
    theirs = pd.DataFrame(
        {"topology": "the paper", "fallback": "", "variant": variant, "metric": "accepted_ratio", "n": 12}
        | {"mean": share, "low": math.nan, "high": math.nan}
        for variant, share in _PAPER.items()
    )
    ours = [
        means(cell.assign(**labels), [*labels, "variant"]).assign(left_out=count_left_out(cell))
        for labels, cell in cells
    ]
    findings.tables[study] = levels = pd.concat([*ours, theirs], ignore_index=True)
    findings.tables[f"{study}-effects"] = effects = pd.DataFrame(
        labels | {"effect": effect, "metric": metric} | contrast(values)
        for labels, cell in cells
        for metric in _SHOWN
        for effect, values in _effects(cell, metric).items()
    )
    for name, table, group, title in (
        (study, levels, "variant", "The factorial, by network and by what drives the fallback"),
        (f"{study}-effects", effects, "effect", "What reordering gains, in points"),
    ):
        named = table.assign(cell=(table["topology"] + ", " + table["fallback"]).str.removesuffix(", "))
        findings.charts[name] = Bars(named, "cell", _SHOWN, title, group)
    return []


LINKS_PART = Part(
    {
        f"{variant}, {reading}": overrides
        for reading, setting in _READINGS.items()
        for variant, overrides in factorial_variants(setting).items()
    },
    _analyse,
    overrides=SWAPPABLE,
    topologies={"germany50": "germany50", "Aarnet": "topozoo/Aarnet"},
)
# A second regime, nearer to the paper's replay of a snapshot: more candidates, and requests that all come
# before the backlogs drain. It is not fitted, and its arrivals are too close to be emulated.
SNAPSHOT_PART = replace(
    LINKS_PART,
    overrides=(
        *SWAPPABLE,
        *every_type("workers: 8"),
        "topology.cpu=[200, 300]",
        "pool={warm: 5, cold: 0, spread: true, backlog: [8, 36]}",
        "workload.arrivals_per_s=100000",
        "workload.budget_factor=0.6",
        "workload.queue_allowance_ms=4",
        "workload.budget_sigma=0.4",
    ),
)
