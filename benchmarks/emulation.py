"""How fast the emulation starts and installs a plan, and which scenarios, sizes and rates pass validation.

Run it as root, with nothing else running.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from measures import RQSAFE, Figure, Timed, print_figures, timed_run

from rqsafe import scenarios
from rqsafe.scenarios.sections.vnf_types import BUILT_IN_TYPES

_RATE_TIME_SCALE = 20
_FLOWS, _FLOW_WALL_S = 20, 10  # The traffic at each rate.
_MAX_INSTALL_MS = 10
_INSTALL_TIME_SCALE, _INSTALLS, _ROUNDS = 16, 24, 3


def emulate(*options: object, program: str = RQSAFE) -> Timed:
    return timed_run("germany50", "--mode=emulate", *options, program=program)


def verdict(run: Timed) -> str:
    validation = run.summary["validation"]
    errors = "packet error {packet_error_p50:.2%}, p95 {packet_error_p95:.2%}".format_map(validation)
    return f"{validation['verdict']}: {validation['causes'][0] if validation['causes'] else errors}"


def install(base: Path | None) -> Iterator[Figure]:
    """The data path has a higher priority than the controller, so traffic slows an installation.

    Another checkout takes turns with this one, at the same time scale.
    """
    quiet = ("workload.packets=1", "pool.background_load=0", "pool.backlog=0")
    programs = [RQSAFE, *([str(base / ".venv" / "bin" / "rqsafe")] if base else [])]
    for name, settings in (("under load", ()), ("otherwise idle", quiet)):
        options = [f"--time-scale={_INSTALL_TIME_SCALE}"]
        options += [f"--set={each}" for each in (f"workload.requests={_INSTALLS}", *settings)]
        rounds = [[emulate(*options, program=each).summary for each in programs] for _ in range(_ROUNDS)]
        for key, what in (
            ("install_wall_ms_p50", "commit to rules confirmed, median, ms"),
            ("install_wall_ms_p99", "commit to rules confirmed, p99, ms"),
            ("ready_s", "network ready, s"),
        ):
            ours, *theirs = (median(summary[key] for summary in own) for own in zip(*rounds, strict=True))
            beside = "".join(f"{each:.3g} in the other checkout: {ours / each:.2f} times" for each in theirs)
            most = _MAX_INSTALL_MS if key.endswith("p50") else None
            yield Figure(f"germany50 {name}: {what}", ours, most, beside=beside)


def standby() -> Iterator[Figure]:
    """Short runs of Germany50 time the start, with and without `pool.anywhere`. Whole ones are judged."""
    anywhere, short = "--set=pool.anywhere=true", ("--set=workload.requests=8", "--time-scale=5")
    rounds = [
        [emulate(*short, *more).summary["ready_s"] for more in ((), (anywhere,))] for _ in range(2 * _ROUNDS)
    ]
    fixed_s, anywhere_s = map(median, zip(*rounds, strict=True))
    yield Figure("anywhere: network ready, s", anywhere_s, fixed_s, beside="the bound is the fixed pool's")
    for seed in range(831, 831 + _ROUNDS):
        run = emulate(anywhere, f"--seed={seed}")
        facts = "{containers} standby containers, {waits} waits of {waited_ms:.0f} ms in all".format_map(
            run.summary["standby"]
        )
        causes = len(run.summary["validation"]["causes"])
        yield Figure(f"anywhere, seed {seed}: causes", causes, 0, beside=f"{facts}; {verdict(run)}")


def shipped() -> Iterator[Figure]:
    """Each shipped scenario, with default options."""
    for name in sorted(path.stem for path in Path(scenarios.__file__).parent.glob("*.yaml")):
        run = timed_run(name, "--mode=emulate")
        validation = run.summary["validation"]
        lag_ms = validation["prediction"]["commit_lag_ms_p95"]
        facts = (
            f"time scale {run.summary['time_scale']:g}, {run.seconds:.0f} s; request error p95 "
            f"{validation['request_error_p95']:.2%}; commits {lag_ms:.2f} ms"
        )
        yield Figure(
            f"{name}: causes", len(validation["causes"]), 0, beside=f"{facts} late at p95; {verdict(run)}"
        )


def sizes(counts: list[int]) -> Iterator[Figure]:
    largest = 0
    for nodes in counts:
        run = emulate(f"--topology=gabriel/{nodes}/0", "--set=workload.requests=24")
        facts = "time scale {time_scale:g}, ready in {ready_s:.0f} s, {packets_sent} packets".format_map(
            run.summary
        )
        yield Figure(f"{nodes} nodes: whole run, s", run.seconds, beside=f"{facts}; {verdict(run)}")
        largest = max(largest, nodes * (run.summary["validation"]["verdict"] == "pass"))
    yield Figure("most nodes that passed", largest, at_least=100)


def rates(packets_a_second: list[int]) -> Iterator[Figure]:
    """The flows run at once, through VNFs with enough workers to keep the queues short."""
    for rate in packets_a_second:
        flow_pps = rate * _RATE_TIME_SCALE / _FLOWS
        packets = rate * _FLOW_WALL_S // _FLOWS
        settings = {
            "workload": f"{{requests: {_FLOWS}, arrivals_per_s: 400, packets: {packets}, budget_factor: 9}}",
            "workload.rate_pps": flow_pps,
            "pool": "{warm: 3, cold: 0}",
            "topology.cpu": 99,
            **{f"vnf_types.{name}.workers": 16 for name in BUILT_IN_TYPES},
        }
        run = emulate(
            f"--time-scale={_RATE_TIME_SCALE}", *(f"--set={key}={value}" for key, value in settings.items())
        )
        yield Figure("germany50: packets a second of wall time", rate, beside=verdict(run))
        if run.summary["validation"]["verdict"] != "pass":
            return


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help="any of install, sizes, rates, standby, shipped; else the first three"
    )
    parser.add_argument("--base", type=Path, help="another checkout with a .venv, to install beside")
    parser.add_argument(
        "--nodes", type=int, nargs="+", default=[100, 200], help="sizes of topohub's Gabriel graphs"
    )
    parser.add_argument("--rates", type=int, nargs="+", default=[40, 80, 120, 160, 240, 320, 480])
    options = parser.parse_args()
    parts = {"install": install(options.base), "sizes": sizes(options.nodes), "rates": rates(options.rates)}
    chosen, parts = options.parts or [*parts], parts | {"standby": standby(), "shipped": shipped()}
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    return int(not print_figures(figure for name in chosen for figure in parts[name]))


if __name__ == "__main__":
    sys.exit(main())
