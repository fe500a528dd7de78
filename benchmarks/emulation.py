"""How fast the emulation installs a plan, and the size and packet rate up to which it passes validation.

Run it as root, with nothing else running.
"""

import argparse
import sys
from collections.abc import Iterator

from measures import Figure, Timed, print_figures, timed_run

from rqsafe.scenarios.sections.vnf_types import BUILT_IN_TYPES

_RATE_TIME_SCALE = 20
_FLOWS, _FLOW_WALL_S = 20, 10  # The traffic at each rate.
_MAX_INSTALL_MS = 10


def emulate(*options: object) -> Timed:
    return timed_run("germany50", "--mode=emulate", *options)


def verdict(run: Timed) -> str:
    validation = run.summary["validation"]
    errors = "packet error {packet_error_p50:.2%}, p95 {packet_error_p95:.2%}".format_map(validation)
    return f"{validation['verdict']}: {validation['causes'][0] if validation['causes'] else errors}"


def install() -> Iterator[Figure]:
    """The data path has a higher priority than the controller, so traffic slows an installation."""
    quiet = ("workload.packets=1", "pool.background_load=0", "pool.backlog=0")
    for name, settings in (("under load", ()), ("otherwise idle", quiet)):
        summary = emulate(*(f"--set={each}" for each in ("workload.requests=40", *settings))).summary
        switch_ms = summary["calibration"]["switch_wall_ms"]
        yield Figure(
            f"germany50 {name}: commit to rules confirmed, median, ms",
            summary["install_wall_ms_p50"],
            _MAX_INSTALL_MS,
            beside=f"p99 {summary['install_wall_ms_p99']:.1f}; a frame crosses a switch in {switch_ms:.2f}",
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
    parser.add_argument("parts", nargs="*", help="any of install, sizes, rates; else all")
    parser.add_argument(
        "--nodes", type=int, nargs="+", default=[100, 200], help="sizes of topohub's Gabriel graphs"
    )
    parser.add_argument("--rates", type=int, nargs="+", default=[40, 80, 120, 160, 240, 320, 480])
    options = parser.parse_args()
    parts = {"install": install(), "sizes": sizes(options.nodes), "rates": rates(options.rates)}
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    return int(not print_figures(figure for name in options.parts or parts for figure in parts[name]))


if __name__ == "__main__":
    sys.exit(main())
