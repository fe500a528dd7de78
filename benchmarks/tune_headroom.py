"""Repeat the tuning of headroom's defaults, by a coordinate search on seeds and networks of its own."""

from functools import cache
from itertools import cycle
from statistics import fmean

from rqsafe.experiments.shipped.promises.parts import TRAFFIC
from rqsafe.orchestrator.policies.baselines.headroom import Headroom
from rqsafe.scenarios import load_scenario
from rqsafe.testbed.runner import summarize_simulation

SEEDS = range(21, 33)
NETWORKS = ("nobel-germany", "cost266", "nobel-us", "topozoo/Dfn")  # The seeds take turns on them.
FLOWS = [
    *(("flows", (*each.overrides, f"workload.load={each.load}")) for each in TRAFFIC.values()),
    ("germany50", ()),
]
SINGLE_PACKETS = [("action-rich", ()), ("high-concurrency", ())]
# `admit` stays at 1. The search starts from the middle of each list.
VALUES = {
    "sigmas": (1.5, 2, 2.5, 3, 3.5),
    "single_sigmas": (0, 0.5, 1, 1.5, 2),
    "weight": (1, 1.5, 2.5, 4, 6),
    "cold": (0, 0.1, 0.2, 0.5, 1),
    "cpu_price": (0, 2, 5, 12, 30),
}
BROKEN_PRICE = 2  # A broken promise costs as much as this many deliveries gain.
LEAST_GAIN = 0.2  # Points. With less, the search would follow noise.


@cache
def case_points(source: str, overrides: tuple[str, ...], policy: Headroom) -> float:
    runs = [
        summarize_simulation(
            load_scenario(source, seed=seed, topology=network, overrides=overrides), policy=policy
        )
        for seed, network in zip(SEEDS, cycle(NETWORKS))
    ]
    return 100 * fmean(
        run["delivered_ratio"] - BROKEN_PRICE * (run["accepted_ratio"] - run["delivered_ratio"])
        for run in runs
    )


@cache
def points(**options: float) -> float:
    # Each kind of request reads only one of the two allowances, so its runs serve for any value of the other.
    cases = [case_points(*case, Headroom(**options | {"single_sigmas": 0})) for case in FLOWS]
    cases += [case_points(*case, Headroom(**options | {"sigmas": 0})) for case in SINGLE_PACKETS]
    print(options, *(f"{each:.1f}" for each in cases), f"mean {fmean(cases):.2f}", flush=True)
    return fmean(cases)


def main() -> None:
    best, before = {name: values[len(values) // 2] for name, values in VALUES.items()}, None
    while best != before:
        before = best
        for name, values in VALUES.items():
            at = values.index(best[name])
            steps = [best | {name: value} for value in values[max(0, at - 1) : at + 2]]
            step = max(steps, key=lambda options: points(**options))
            best = step if points(**step) >= points(**best) + LEAST_GAIN else best
    print(f"Best: {best}. These are {'' if Headroom(**best) == Headroom() else 'not '}the defaults.")


if __name__ == "__main__":
    main()
