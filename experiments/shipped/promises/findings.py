"""The figures that answer the study's questions, each with its interval over the seeds."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from rqsafe.common.intervals import Interval, interval
from rqsafe.experiments.design.tables import Frame, matched

from .limits import BestPoint, interval_of
from .parts import GUARD, RIVAL, SAFE, TRAFFIC, UNITS

_COSTS = {"instances_mean": "Instances", "cpu_held_mean": "CPU held"}


class Finding(NamedTuple):
    """A figure of `rq-guard`."""

    text: str
    figure: Interval
    goal: tuple[str, float] | None = None  # What release 0.1.0 held it against, in its table `targets`.


def of_curves(workload: str, best: Mapping[str, BestPoint], seeds: int) -> Iterator[Finding]:
    within = f"within {TRAFFIC[workload].limit:.0%} broken, {TRAFFIC[workload].name}"
    ours, theirs = best[GUARD].samples, best[RIVAL].samples
    lead = 100 * (ours["delivered_ratio"] - theirs["delivered_ratio"])
    yield Finding(f"Points delivered over {RIVAL} {within}", interval_of(lead, seeds))
    for metric, name in _COSTS.items():
        more = 100 * (ours[metric] / theirs[metric] - 1)
        yield Finding(f"{name} over {RIVAL}'s {within}, %", interval_of(more, seeds))


def _over_seeds(values: Any) -> Interval:
    """Runs with the same seed share their random draws, so they are averaged into one sample."""
    return interval(values.groupby("seed").mean())


def _percent(runs: Frame, metric: str) -> Frame:
    return 100 * matched(runs, "variant", UNITS, metric)


def _broken(runs: Frame, text: str, most: float) -> Finding:
    return Finding(text, _over_seeds(_percent(runs, "broken_promise_ratio")[GUARD]), ("at most", most))


def _lead(runs: Frame, rival: str, where: str, goal: tuple[str, float] | None = None) -> Finding:
    delivered = _percent(runs, "delivered_ratio")
    return Finding(
        f"Points delivered over {rival}, {where}", _over_seeds(delivered[GUARD] - delivered[rival]), goal
    )


def _prices(runs: Frame, where: str) -> Iterator[Finding]:
    for metric, name in _COSTS.items():
        held = matched(runs, "variant", UNITS, metric).groupby("seed").mean()
        for rival in (RIVAL, SAFE):
            yield Finding(
                f"{name} over {rival}'s, {where}, %", interval(100 * (held[GUARD] / held[rival] - 1))
            )
    times = matched(runs, "variant", UNITS, "decision_ms_p50")
    text = f"Median decision time over {SAFE}'s, {where}"
    yield Finding(text, _over_seeds(times[GUARD] / times[SAFE]), ("at most", 4))


def _of_loads(runs: Frame) -> Iterator[Finding]:
    delivered = _percent(runs, "delivered_ratio")
    # The rival is whichever turns out best at each topology and load.
    best = delivered.drop(columns=GUARD).groupby(["topology", "load"]).transform("mean").idxmax(axis=1)
    lead = delivered[GUARD] - [delivered.at[unit, rival] for unit, rival in best.items()]
    (topology, load), least = min(lead.groupby(["topology", "load"]), key=lambda cell: cell[1].mean())
    yield from (_lead(runs, rival, "flows") for rival in (RIVAL, SAFE))
    yield Finding("Points delivered over the best other policy", _over_seeds(lead), ("at least", 15))
    yield Finding(
        f"The same where it is least ({topology}, load {load:g})", interval(least), ("at least", -2)
    )
    yield _broken(runs, "Broken promises, %", 2)
    yield from _prices(runs, "flows")


def _of_traffic(runs: Frame) -> Iterator[Finding]:
    for workload, own in runs.groupby("workload", sort=False):
        yield _lead(own, RIVAL, workload)
        yield _broken(own, f"Broken promises, {workload}, %", 5)


def _of_workloads(runs: Frame) -> Iterator[Finding]:
    for workload, own in runs.groupby("workload", sort=False):
        yield _lead(own, RIVAL, workload)
        yield _lead(own, SAFE, workload, ("at least", 0))
    yield from _prices(runs, "w1 to w4")


AT_DEFAULTS: dict[str, Callable[[Frame], Iterator[Finding]]] = {
    "loads": _of_loads,
    "traffic": _of_traffic,
    "workloads": _of_workloads,
}
