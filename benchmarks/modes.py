"""Does a simulation predict what an emulation of the same seed accepts and delivers?

The simulator gets the control delay that validation suggests after one emulation of another seed.
Run it as root, with nothing else running.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from measures import RQSAFE, timed

from rqsafe.cli.output import print_rows
from rqsafe.common.intervals import interval
from rqsafe.testbed import Run

_PILOT_SEED = 831
_MOST_POINTS = 3.0
_RATIOS = "accepted_ratio", "delivered_ratio"


class Outcome(NamedTuple):
    summary: dict[str, Any]
    placements: list[Any]  # Of each request. A rejected one has None.


def run(scenario: str, policy: str, seed: int, *options: str) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        timed(RQSAFE, "run", scenario, f"--policy={policy}", f"--seed={seed}", *options, "--out", folder)
        done = Run(folder)
        verdict = done.summary.get("validation", {}).get("causes", "")
        print(policy, seed, *options, *(done.summary[key] for key in _RATIOS), verdict, file=sys.stderr)
        return Outcome(done.summary, [trace.get("placement") for trace in done.traces()])


def differences(emulated: Sequence[Outcome], simulated: Sequence[Outcome], key: str) -> list[float]:
    """In points, for each seed."""
    return [
        100 * (other.summary[key] - one.summary[key]) for one, other in zip(emulated, simulated, strict=True)
    ]


def cells(runs: Sequence[Outcome], emulated: Sequence[Outcome]) -> Iterator[str]:
    for key in _RATIOS:
        points = interval(differences(emulated, runs, key))
        yield f"{100 * fmean(each.summary[key] for each in runs):.1f}"
        yield "" if runs is emulated else f"{points.mean:+.1f} ({points.low:+.1f} to {points.high:+.1f})"
    same = [
        one == other
        for pair in zip(emulated, runs, strict=True)
        for one, other in zip(*(each.placements for each in pair), strict=True)
        if one or other
    ]
    yield "" if runs is emulated else f"{fmean(same):.0%}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="germany50")
    parser.add_argument("--policies", nargs="+", default=["rq-safe", "rq-guard"])
    parser.add_argument("--seeds", type=int, nargs="+", default=range(841, 851))
    options = parser.parse_args()
    rows = [
        ("", "", "accepted, %", "difference", "delivered, %", "difference", "same placement, if accepted")
    ]
    is_met = True
    for policy in options.policies:
        pilot = run(options.scenario, policy, _PILOT_SEED, "--mode=emulate").summary
        delay_ms = pilot["validation"]["suggested"]["orchestrator"]["control_delay_ms"]
        emulated, plain, delayed = (
            [run(options.scenario, policy, seed, option) for seed in options.seeds]
            for option in ("--mode=emulate", "--mode=sim", f"--set=orchestrator.control_delay_ms={delay_ms}")
        )
        checks = [each.summary["validation"] for each in emulated]
        passed = sum(each["verdict"] == "pass" for each in checks)
        repeated, recorded = (
            sum(each["decisions"][key] for each in checks) for key in ("repeated", "recorded")
        )
        modes = {
            f"emulated: {passed} passed, {repeated} of {recorded} decisions repeated": emulated,
            "simulated": plain,
            f"simulated, control_delay_ms {delay_ms:g}": delayed,
        }
        rows += [(policy, name, *cells(runs, emulated)) for name, runs in modes.items()]
        is_met &= all(abs(fmean(differences(emulated, delayed, key))) <= _MOST_POINTS for key in _RATIOS)
    print_rows(rows)
    print(f"The means are {'within' if is_met else 'NOT within'} {_MOST_POINTS:g} points.")
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
