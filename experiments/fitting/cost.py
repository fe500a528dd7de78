"""Tune RQ-SAFE's cost by a coordinate search, on seeds and networks that no shipped study judges."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from rqsafe.experiments.design.overrides import cost_overrides, every_type
from rqsafe.experiments.execution.jobs import Cell
from rqsafe.orchestrator import RqSafeCost
from rqsafe.orchestrator.model.settings import UNTUNED_COST

from .runs import OnProgress, Runs, Summary

SEEDS = (1, 2, 3, 4)
NETWORKS = ("nobel-germany", "topozoo/Dfn", "cost266", "nobel-us")  # Two of short links, and two of long.
_ROOMY = "topology.cpu=[16, 24]"
# Four kinds of flows and four of single packets. `w1` to `w4` are fitted with the result, so they stay out.
_WORKLOADS = {
    "long flows": ("flows", ()),
    "long flows, heavy load": ("flows", ("workload.load=1.5",)),
    "long flows, slow starts": ("flows", (*every_type("cold_start_ms: 150"), "workload.requests=40")),
    "short flows, scarce CPU": ("germany50", ()),
    "single packets": ("action-rich", (_ROOMY,)),
    "single packets, scarce CPU": ("high-concurrency", ()),
    "single packets, slow starts": (
        "action-rich",
        (_ROOMY, *every_type("cold_start_ms: 80"), "pool.cold=3"),
    ),
    "single packets, no starts": ("action-rich", (_ROOMY, "pool.cold=0", "workload.budget_sigma=0.4")),
}

# Only the ratios of the weights matter, so `path` stays at 1.
_SEARCHED = (
    *("start_share", "egress_share", "cpu", "waiting", "exposure", "reuse", "scale_ms"),
    *("service", "hotspot", "scarcity", "concentration"),
)
_START = UNTUNED_COST._replace(amortise=True, start_share=0.5, egress_share=0.25)
_REACH = 8  # No value ends further than this factor from its start, so every term stays in the cost.
_LEAST_GAIN = 0.001  # A step must gain a tenth of a point, or the search would follow noise.
_SCORED = ("accepted_ratio", "delivered_ratio")

_Shares = dict[str, dict[str, float]]  # By workload and metric.


class Tuning(NamedTuple):
    cost: RqSafeCost
    before: _Shares  # With the untuned cost.
    after: _Shares


def tune_cost(
    scenarios: Sequence[str] = (),
    *,
    seeds: Sequence[int] | None = None,
    jobs: int | None = None,
    on_progress: OnProgress = lambda step, share: None,
) -> Tuning:
    """Halve or double one value at a time for as long as that gains, until no value does.

    `scenarios` replace our own workloads and networks.
    """
    runs, seeds = Runs(jobs, on_progress), seeds or SEEDS
    cells = [Cell({"workload": name}, name, seed) for name in scenarios for seed in seeds] or _cells(seeds)

    def summaries(step: str, costs: Sequence[RqSafeCost]) -> list[list[Summary]]:
        return runs.summaries(step, [[_with_cost(cell, cost) for cell in cells] for cost in costs])

    cost, unchanged, turn = _START, 0, 0
    while unchanged < len(_SEARCHED):
        name = _SEARCHED[turn % len(_SEARCHED)]
        tried = [cost, *_neighbours(cost, name)]
        step = f"round {turn // len(_SEARCHED) + 1}, {name} {getattr(cost, name):g}"
        scores = [_score(each) for each in summaries(step, tried)]
        if max(scores) > scores[0] + _LEAST_GAIN:
            cost, unchanged = tried[scores.index(max(scores))], 0
        else:
            unchanged, turn = unchanged + 1, turn + 1
    before, after = (_by_workload(cells, each) for each in summaries("result", [UNTUNED_COST, cost]))
    return Tuning(cost, before, after)


def _cells(seeds: Sequence[int]) -> list[Cell]:
    # Each network has requests of its own, which gives more independent samples.
    return [
        Cell({"workload": name}, source, seed, topology=network, overrides=(*overrides, f"salt={network}"))
        for name, (source, overrides) in _WORKLOADS.items()
        for network in NETWORKS
        for seed in seeds
    ]


def _with_cost(cell: Cell, cost: RqSafeCost) -> Cell:
    return replace(cell, policy="rq-safe", overrides=(*cell.overrides, *cost_overrides(cost)))


def _neighbours(cost: RqSafeCost, name: str) -> list[RqSafeCost]:
    start, value = getattr(_START, name), getattr(cost, name)
    highest = 1.0 if name.endswith("_share") else start * _REACH
    return [
        cost._replace(**{name: each}) for each in (value / 2, value * 2) if start / _REACH <= each <= highest
    ]


def _score(summaries: Sequence[Summary]) -> float:
    """The paper counts accepted requests. Delivery alone would reward a cost that rejects by accident."""
    return fmean(each[metric] for each in summaries for metric in _SCORED)


def _by_workload(cells: Sequence[Cell], summaries: Sequence[Summary]) -> _Shares:
    groups: dict[str, list[Summary]] = {}
    for cell, summary in zip(cells, summaries, strict=True):
        groups.setdefault(cell.labels["workload"], []).append(summary)
    return {
        name: {metric: fmean(each[metric] for each in own) for metric in _SCORED}
        for name, own in groups.items()
    }
