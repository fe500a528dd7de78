"""Hold `rq-guard` at its defaults against two rivals at their best settings, and against an upper bound.

The rivals' settings are chosen in hindsight on these very runs. The guard was tuned on other ones.
"""

import argparse
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measures import Figure, print_figures
from upper_bound import chances, most_delivered

from rqsafe.cli.output import print_rows
from rqsafe.experiments.shipped.promises.limits import BestPoint, best_point, interval_of
from rqsafe.experiments.shipped.promises.parts import TOPOLOGIES, TRAFFIC
from rqsafe.scenarios import Scenario, load_scenario
from rqsafe.testbed.runner import summarize_simulation

RIVAL = f"{Path(__file__).resolve().with_name('rival.py')}:Headroom"
LEADS = {"flows": 3, "bursty": 10, "heavy-tailed": 10}  # Over the short rival, in points.
MORE_CPU = 10  # Per cent.
WEIGHTS = (1, 6, 12)  # Of the short rival. Its option `cold` changes little.
# The caution of each rival, from the boldest on: for Poisson traffic, and for the other two.
ADMITS = {
    RIVAL: ((1.2, 1.5, 1.9), (3.7, 4.3, 5, 5.8, 7)),
    "headroom": ((0.7, 0.85, 1), (0.85, 1, 1.15, 1.4)),
}

Case = tuple[str, int, tuple[str, ...]]  # A network, a seed and overrides.


def scenario_of(case: Case, policy: str | None = None, *more: str) -> Scenario:
    topology, seed, overrides = case
    return load_scenario("flows", seed=seed, topology=topology, policy=policy, overrides=[*overrides, *more])


def run(job: tuple[Case, str, dict[str, float]]) -> dict[str, object]:
    case, policy, options = job
    keys = (f"orchestrator.policy_options.{name}={value}" for name, value in options.items())
    return summarize_simulation(scenario_of(case, policy, *keys)) | {"setting": options.get("admit", 0)}


def bound(case: Case) -> list[tuple[float, float]]:
    return chances(scenario_of(case))


def compare(workload: str, cases: list[Case], pool: ProcessPoolExecutor) -> Iterator[Figure]:
    traffic, seeds = TRAFFIC[workload], len({seed for _, seed, _ in cases})

    def best(policy: str, limit: float, **fixed: float) -> BestPoint:
        """It sweeps the caution until the policy is well within the limit."""
        runs: list[dict[str, Any]] = []
        for admit in ADMITS[policy][workload != "flows"] if policy in ADMITS else [None]:
            options = fixed if admit is None else fixed | {"admit": admit}
            runs += (own := [*pool.map(run, [(case, policy, options) for case in cases], chunksize=5)])
            if sum(each["delivered"] - (1 - 0.7 * limit) * each["accepted"] for each in own) > 0:
                break
        return best_point(pd.DataFrame(runs), limit)

    def shown(samples: object) -> str:
        _, mean, low, high = interval_of(samples, seeds)
        return f"{mean:.1f} [{low:.1f}, {high:.1f}]"

    points = {"rq-guard": best("rq-guard", 1), "headroom": best("headroom", traffic.limit)}
    rivals = {f"rival, weight {each}": best(RIVAL, traffic.limit, weight=each) for each in WEIGHTS}
    rows = [(traffic.name, "admit", "delivered %", "broken %", "CPU", "guard's lead", "guard's more CPU %")]
    ours, versus = points["rq-guard"].samples, {}
    for name, (settings, theirs) in (points | rivals).items():
        lead = 100 * (ours["delivered_ratio"] - theirs["delivered_ratio"])
        versus[name] = lead, 100 * (ours["cpu_held_mean"] / theirs["cpu_held_mean"] - 1)
        own = 100 * theirs["delivered_ratio"], 100 * theirs["broken_promise_ratio"], theirs["cpu_held_mean"]
        rows.append(
            (name, " to ".join(f"{each:g}" for each in settings if each), *map(shown, (*own, *versus[name])))
        )
    alone = np.concatenate([*pool.map(bound, cases)])
    for name, column in zip(("bound, on one plan", "bound, with moves"), alone.T, strict=True):
        rows.append((name, "", f"{100 * most_delivered(column, traffic.limit):.1f}", *[""] * 4))
    print_rows(rows)
    print(flush=True)
    strongest = min(rivals, key=lambda name: versus[name][0][0])
    lead, more_cpu = versus[strongest]
    yield Figure(
        f"{traffic.name}: broken promises, %", 100 * ours["broken_promise_ratio"][0], 100 * traffic.limit
    )
    yield Figure(f"{traffic.name}: lead, points", lead[0], at_least=LEADS[workload], beside=strongest)
    yield Figure(f"{traffic.name}: more CPU, %", more_cpu[0], MORE_CPU, beside=strongest)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(861, 881))
    parser.add_argument("--networks", nargs="+", default=TOPOLOGIES)
    parser.add_argument("--load", type=float, help="for all traffic; else 1.5 for Poisson and 1 for the rest")
    options, figures = parser.parse_args(), list[Figure]()
    with ProcessPoolExecutor() as pool:
        for workload, traffic in TRAFFIC.items():
            overrides = *traffic.overrides, f"workload.load={options.load or traffic.load}"
            figures += compare(workload, [*product(options.networks, options.seeds, [overrides])], pool)
    return int(not print_figures(figures))


if __name__ == "__main__":
    sys.exit(main())
