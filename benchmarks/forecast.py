"""The forecast's error against load in the scenario `native`, and two faults that it must notice.

Run it as root, with nothing else running.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean, median
from typing import Any

from measures import timed_run

from rqsafe.cli.output import print_rows
from rqsafe.scenarios import load_scenario
from rqsafe.testbed.validation.native_verdict import FORECAST_LIMITS

_TRAFFIC_S = 5
_UP_TO_LOAD = 0.5  # The limits are to hold so far.
_COLUMNS = (
    *("service, ms", "load", "mean error", "range", "p95 error", "mean less drift", "p95 less drift"),
    *("mean beyond links", "drift", "hop, ms", "passed"),
)


def traffic(*rates_pps: float) -> Iterator[str]:
    """For the chain and for its neighbour."""
    for number, pps in enumerate(rates_pps):
        yield from (f"requests.{number}.rate_pps={pps}", f"requests.{number}.packets={pps * _TRAFFIC_S:.0f}")


def faults(service_ms: float) -> dict[str, tuple[list[str], str]]:
    """The traffic and the setting of each fault. Fixed figures would be harmless on a faster host."""
    full_pps = 1000 / service_ms
    pair = "requests.0.chain=inspect > classify", "requests.0.egress=edge"
    return {
        "samples of half the true time": (
            [*traffic(round(0.1 * full_pps), round(0.3 * full_pps))],
            f"vnf_types.inspect.samples=[{service_ms / 2:.3f}]",
        ),
        "two functions on one core": (
            [*traffic(round(0.35 * full_pps), 5), *pair],
            "emulation.one_core=[inspect-1, classify-1]",
        ),
    }


def run(seed: int, overrides: Sequence[str]) -> dict[str, Any]:
    options = "--mode=emulate", "--cpu=native", f"--seed={seed}", *(f"--set={each}" for each in overrides)
    validation = timed_run("native", *options).summary["validation"]
    print(seed, *overrides, validation["causes"], validation["warnings"], file=sys.stderr)
    passed = validation["verdict"] == "pass"
    return {**validation["forecast"], "passed": passed, "links_ms": links_ms(overrides)}


def links_ms(overrides: Sequence[str]) -> float:
    """The links' own delay for a mean packet, which no model could get wrong."""
    scenario = load_scenario("native", overrides=overrides)
    delay_ms, requests = scenario.infrastructure.topology.delay_ms, [*scenario.requests()]
    delays_ms = [delay_ms(each.ingress or "", each.egress or "") for each in requests]
    return fmean(delays_ms, [each.packets for each in requests])


def measured_service_ms(figures: dict[str, Any]) -> float:
    return float(figures["functions"]["inspect"]["service_ms"]["measured"])


def cells(runs: Sequence[dict[str, Any]]) -> Iterator[str]:
    """Medians over the runs. Those of errors are of their sizes, so that early and late do not cancel."""

    def size(key: str) -> str:
        return f"{median(abs(each[key]) for each in runs):.0%}"

    errors = [each["mean_error"] for each in runs]
    yield f"{median(map(measured_service_ms, runs)):.2f}"
    yield f"{median(each['load'] for each in runs):.0%}"
    yield from (size("mean_error"), f"{min(errors):+.0%} to {max(errors):+.0%}", size("p95_error"))
    yield from (size("mean_error_without_drift"), size("p95_error_without_drift"))
    beyond = [
        [each[side]["mean_ms"] - each["links_ms"] for side in ("measured", "forecast")] for each in runs
    ]
    yield f"{median(abs(measured_ms / forecast_ms - 1) for measured_ms, forecast_ms in beyond):.0%}"
    yield f"{median(abs(each['functions']['inspect']['drift']) for each in runs):.0%}"
    hops_ms = (median(each["segment_ms"][side] for each in runs) for side in ("measured", "forecast"))
    yield "{:.2f} for {:.2f}".format(*hops_ms)
    yield f"{sum(each['passed'] for each in runs)} of {len(runs)}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rates", type=int, nargs="+", default=[100, 200, 300, 400, 550])
    parser.add_argument("--seeds", type=int, nargs="+", default=range(851, 856))
    options = parser.parse_args()
    cases = {f"{rate} packets a second": [*traffic(rate / 4, rate * 3 / 4)] for rate in options.rates}
    runs: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for seed in options.seeds:  # The cases take turns, so that a slow minute of the host hits all alike.
        for name, case in cases.items():
            runs[name].append(run(seed, case))
        faulty = faults(median(measured_service_ms(runs[name][-1]) for name in cases))
        for name, (case, fault) in faulty.items():
            runs[name].append(run(seed, [*case, fault]))
            runs[f"without: {name}"].append(run(seed, case))
    print_rows([("", *_COLUMNS), *((name, *cells(own)) for name, own in runs.items())])
    missed = [
        name
        for name in cases
        for key, limit in FORECAST_LIMITS.items()
        if median(each["load"] for each in runs[name]) <= _UP_TO_LOAD
        and median(abs(each[f"{key}_error"]) for each in runs[name]) > limit
    ]
    missed += [name for name in faulty if median(each["passed"] for each in runs[name])]
    print(f"MISSED: {', '.join(dict.fromkeys(missed))}" if missed else "All targets are met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
