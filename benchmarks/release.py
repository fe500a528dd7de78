"""Measure the speed as multiples of release 0.1.0's, in turns, on that release's `w1` and `flows`.

The release is taken from this clone's history, and runs with the same Python and libraries.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median

from measures import Figure, print_figures, timed

RELEASE = "c39b56f"
SCENARIOS = ("w1", "flows")
ROOT = Path(__file__).resolve().parent.parent

# It runs with either side's code. For each line that it reads, it makes one measurement.
_WORKER = """
import json, logging, sys, tempfile, time
import gymnasium, numpy
import rqsafe.experiments.environment
from rqsafe.scenarios import load_scenario
from rqsafe.testbed import run_scenario

logging.disable(logging.WARNING)

def run(source, policy, requests):
    with tempfile.TemporaryDirectory() as out:
        began_s = time.perf_counter()
        scenario = load_scenario(source, policy=policy, overrides=[f"workload.requests={requests}"])
        summary = run_scenario(scenario, out).summary
        return [time.perf_counter() - began_s, summary["decision_ms_p50"]]

def steps(source, episodes):
    environment = gymnasium.make("rqsafe/Placement-v0", scenario=source)
    rng, count, began_s = numpy.random.default_rng(0), 0, time.perf_counter()
    for seed in range(episodes):
        is_over, info = False, environment.reset(seed=seed)[1]
        while not is_over:  # The agent takes any action but the last, which gives up.
            allowed = info["action_mask"].nonzero()[0]
            _, _, is_over, _, info = environment.step(allowed[int(rng.random() * (len(allowed) - 1))])
            count += 1
    return [(time.perf_counter() - began_s) / count * 1000]

for name, *arguments in map(json.loads, sys.stdin):
    print(json.dumps(globals()[name](*arguments)), flush=True)
"""
_PROGRAM = "import sys; from rqsafe.cli import main; sys.exit(main())"


class Side:
    """`path` has a package `rqsafe`. Without it, the installed one runs."""

    def __init__(self, stack: ExitStack, path: Path | None) -> None:
        self._variables = {"PYTHONPATH": str(path)} if path else {}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        command = [sys.executable, "-P", "-c", _WORKER]
        self._worker = stack.enter_context(
            subprocess.Popen(command, text=True, env=os.environ | self._variables, **pipes)
        )

    def measure(self, *order: object) -> list[float]:
        print(json.dumps(order), file=self._worker.stdin, flush=True)
        if not (answer := self._worker.stdout.readline()):
            sys.exit(f"the measurement {order} failed")
        return json.loads(answer)

    def first_run(self, source: str) -> list[float]:
        """The command's seconds, with no compiled code at hand."""
        with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as out:
            variables = [
                f"{name}={value}" for name, value in (self._variables | {"NUMBA_CACHE_DIR": cache}).items()
            ]
            return [
                timed(
                    "env", *variables, sys.executable, "-P", "-c", _PROGRAM, "run", source, "--out", out
                ).seconds
            ]


def in_turns(
    sides: list[Side], turns: int, measure: Callable[[Side], list[float]]
) -> list[tuple[float, str]]:
    """For each time that is measured: the median of the release's over ours, and the medians of both."""
    times = {side: [] for side in sides}
    for turn in range(turns):
        for side in sides[:: 1 if turn % 2 else -1]:
            times[side].append(measure(side))
    columns = zip(*(zip(*each, strict=True) for each in times.values()), strict=True)
    return [
        (
            median(old / new for new, old in zip(ours, theirs, strict=True)),
            f"{median(ours):.3g} against {median(theirs):.3g}",
        )
        for ours, theirs in columns
    ]


def figures(sides: list[Side], folder: Path, options: argparse.Namespace) -> Iterator[Figure]:
    def ratios(*order: object) -> list[tuple[float, str]]:
        return in_turns(sides, options.turns, lambda side: side.measure(*order))

    for name in SCENARIOS:
        source, requests = str(folder / "rqsafe" / "scenarios" / f"{name}.yaml"), options.requests
        for side in sides:  # This loads the code, and is not counted.
            for order in (
                ("run", source, "rq-safe", 9),
                ("run", source, "rq-guard", 9),
                ("steps", source, 1),
            ):
                side.measure(*order)
        if "run" in options.parts:
            (run, run_s), (decision, decision_ms) = ratios("run", source, "rq-safe", requests)
            yield Figure(f"{name}: a run of {requests:,} requests", run, at_least=2.5, beside=f"{run_s} s")
            yield Figure(
                f"{name}: rq-safe's median decision", decision, at_least=2, beside=f"{decision_ms} ms"
            )
        if "guard" in options.parts:
            _, (decision, decision_ms) = ratios("run", source, "rq-guard", min(requests, 500))
            yield Figure(
                f"{name}: rq-guard's median decision", decision, at_least=8, beside=f"{decision_ms} ms"
            )
        if "steps" in options.parts:
            ((steps, step_ms),) = ratios("steps", source, 10)
            yield Figure(
                f"{name}: Gymnasium's steps a second", steps, at_least=3, beside=f"{step_ms} ms a step"
            )
        if "first" in options.parts:
            ((first, first_s),) = in_turns(
                sides, min(options.turns, 3), partial(Side.first_run, source=source)
            )
            yield Figure(f"{name}: the first simulation", first, at_least=2, beside=f"{first_s} s")


def main() -> int:
    parts = ("run", "guard", "steps", "first")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=f"any of {', '.join(parts)}; else all")
    parser.add_argument("--requests", type=int, default=8000, help="in a run; the targets hold for 8000")
    parser.add_argument("--turns", type=int, default=5, help="that each side takes")
    options = parser.parse_args()
    if unknown := set(options.parts).difference(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", "--prefix=rqsafe/", RELEASE], capture_output=True, check=False
    )
    if archive.returncode:
        sys.exit(f"the commit {RELEASE} is not at hand; this needs a clone with its whole history")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        print("Each figure is how many times as fast this checkout is as release 0.1.0.")
        return int(not print_figures(figures([Side(stack, None), Side(stack, folder)], folder, options)))


if __name__ == "__main__":
    sys.exit(main())
