"""The shipped studies of `rq-guard`: does it deliver what it accepts, and which part gives how much?"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import pandas as pd

from rqsafe.common.intervals import interval
from rqsafe.experiments.design.charts import Bars
from rqsafe.experiments.design.part import WORKLOADS
from rqsafe.experiments.design.study_design import Design, Findings
from rqsafe.experiments.design.tables import Frame, matched, means, paired
from rqsafe.experiments.execution.jobs import Cell
from rqsafe.orchestrator.policies.guard.constants import GUARD_MODULES
from rqsafe.orchestrator.policies.registry import POLICIES
from rqsafe.scenarios.sections.vnf_types import BUILT_IN_TYPES

SEEDS = tuple(range(831, 841))
TOPOLOGIES = ("germany50", "polska", "nobel-eu", "janos-us", "topozoo/Aarnet")
LOADS = (0.5, 1.0, 1.5)

_GUARD, _SAFE = "rq-guard", "rq-safe"
_POLICIES = {name: [f"orchestrator.policy={name}"] for name in POLICIES}
_PAIR = {name: _POLICIES[name] for name in (_GUARD, _SAFE)}
_MARGINS = {f"margin {ms:g} ms": [f"orchestrator.queue_error_ms={ms}"] for ms in (2, 4, 6, 8, 10)}
_REMOVALS = {f"no {name}": [*_POLICIES[_GUARD], f"orchestrator.without={name}"] for name in GUARD_MODULES}
_TRAFFIC = {
    "flows": [],
    "bursty": ["workload.spacing=bursty"],
    "heavy-tailed": [
        f"vnf_types.{name}={{distribution: lognormal, service_cv: 1.5}}" for name in BUILT_IN_TYPES
    ],
}
_METRICS = ("accepted_ratio", "delivered_ratio", "broken_promise_ratio")
_UNITS = ("workload", "topology", "load", "seed")

# Each part's workloads, topologies, loads and variants.
_Grid = tuple[Sequence[str], Sequence[str], Sequence[float], Mapping[str, Sequence[str]]]
_PARTS: dict[str, _Grid] = {
    "loads": (["flows"], TOPOLOGIES, LOADS, _PAIR | _POLICIES | _MARGINS),
    "traffic": (["bursty", "heavy-tailed"], TOPOLOGIES, [1.0], _PAIR),
    "workloads": (WORKLOADS, ["germany50"], [1.0], _PAIR),
    "parts": (["flows"], TOPOLOGIES, [1.0], {_GUARD: _POLICIES[_GUARD]} | _REMOVALS),
}
STUDY_NAMES = ("guard", *(f"guard-{part}" for part in _PARTS))


def guard_design(name: str, seeds: Sequence[int] | None) -> Design:
    parts = [part for part in _PARTS if name in ("guard", f"guard-{part}")]
    return Design(name, [cell for part in parts for cell in _cells(part, seeds or SEEDS)], _analyse)


def _cells(part: str, seeds: Sequence[int]) -> Iterator[Cell]:
    *axes, variants = _PARTS[part]
    for *point, variant in product(*axes, seeds, variants):
        labels: dict[str, Any] = {"part": part, **dict(zip(_UNITS, point, strict=True)), "variant": variant}
        workload = labels["workload"]
        yield Cell(
            labels,
            "flows" if workload in _TRAFFIC else workload,
            seed=labels["seed"],
            topology=labels["topology"],
            overrides=(
                *_TRAFFIC.get(workload, ()),
                f"workload.load={labels['load']}",
                *variants[labels["variant"]],
            ),
        )


def _analyse(runs: Frame, requests: Frame) -> Findings:
    findings, targets = Findings(), list[dict[str, Any]]()
    findings.tables["means"] = means(runs, ["part", "workload", "variant"])
    findings.tables["cells"] = means(runs, ["part", *_UNITS[:3], "variant"], _METRICS)
    findings.tables["paired"] = paired(runs, "variant", _GUARD, _UNITS[1:], ["part", "workload"])
    for part, own in runs.groupby("part", sort=False):
        group = "load" if part == "loads" else "workload"
        table = means(own, [group, "variant"], _METRICS)
        findings.charts[part] = Bars(table, "variant", _METRICS, f"rq-guard: {part}, by {group}", group)
        if own["variant"].nunique() < len(_PARTS[part][3]):
            findings.notes.append(f"Too many runs failed to judge '{part}'.")
        elif part in _TARGETS:
            targets += _TARGETS[part](own)
    if targets:
        findings.tables["targets"] = pd.DataFrame(targets)
    return findings


def _target(
    text: str, values: Any, *, least: float | None = None, most: float | None = None
) -> dict[str, Any]:
    ours = interval(values)
    met = (least is None or ours.mean >= least) and (most is None or ours.mean <= most)
    goal = f"at most {most:g}" if least is None else f"at least {least:g}"
    return {"target": text, "goal": goal, **ours._asdict(), "verdict": "met" if met else "missed"}


def _percent(runs: Frame, metric: str) -> Frame:
    return 100 * matched(runs, "variant", _UNITS, metric)


def _decision_time(runs: Frame, where: str) -> dict[str, Any]:
    times = matched(runs, "variant", _UNITS, "decision_ms_p50")
    return _target(f"Median decision time over rq-safe's, {where}", times[_GUARD] / times[_SAFE], most=4)


def _load_targets(runs: Frame) -> Iterator[dict[str, Any]]:
    delivered = _percent(runs, "delivered_ratio")
    by_cell = delivered.groupby(["topology", "load"]).transform("mean")

    def lead(rivals: Sequence[str]) -> Any:
        """How far rq-guard is ahead of whichever rival turns out best at each topology and load."""
        best = by_cell[list(rivals)].idxmax(axis=1)
        return delivered[_GUARD] - [delivered.at[unit, rival] for unit, rival in best.items()]

    over_others = lead([name for name in _POLICIES if name != _GUARD])
    (topology, load), least = min(over_others.groupby(["topology", "load"]), key=lambda cell: cell[1].mean())
    yield _target("Points delivered over the best other policy", over_others, least=15)
    yield _target(f"The same where it is least ({topology}, load {load:g})", least, least=-2)
    yield _target("Points delivered over rq-safe with the best margin", lead([_SAFE, *_MARGINS]), least=0)
    yield _target("Broken promises, %", _percent(runs, "broken_promise_ratio")[_GUARD], most=2)
    yield _decision_time(runs, "flows")


def _traffic_targets(runs: Frame) -> Iterator[dict[str, Any]]:
    for workload, own in runs.groupby("workload", sort=False):
        yield _target(
            f"Broken promises, {workload}, %", _percent(own, "broken_promise_ratio")[_GUARD], most=5
        )


def _workload_targets(runs: Frame) -> Iterator[dict[str, Any]]:
    for workload, own in runs.groupby("workload", sort=False):
        delivered = _percent(own, "delivered_ratio")
        yield _target(
            f"Points delivered over rq-safe, {workload}", delivered[_GUARD] - delivered[_SAFE], least=0
        )
    yield _decision_time(runs, "w1 to w4")


_TARGETS = {"loads": _load_targets, "traffic": _traffic_targets, "workloads": _workload_targets}
