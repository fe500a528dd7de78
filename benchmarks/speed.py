"""Measure decisions, simulation and start-up, each beside its baseline. Run nothing else meanwhile."""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import queueing_network as network
from measures import PACKETS, RQSAFE, Figure, Timed, print_figures, timed, timed_run

from rqsafe.orchestrator.policies.registry import POLICIES
from rqsafe.scenarios import Scenario, load_scenario
from rqsafe.testbed.records.metrics import quantile
from rqsafe.testbed.runner import summarize_simulation

sys.path.append(str(Path(__file__).parent.parent / "tests" / "support"))
from plain_rq_safe import PlainRqSafe


def decisions(options: argparse.Namespace) -> Iterator[Figure]:
    """The policies take turns on each seed, so that a slow moment of the host hits all alike."""
    names = ("rq-safe", "plain", "rq-guard")
    figures: dict[str, list[tuple[float, float]]] = {name: [] for name in names}
    for seed in range(831, 836):
        for name in names:
            policy = "rq-safe" if name == "plain" else name
            scenario = load_scenario(PACKETS, seed=seed, policy=policy, overrides=[_requests(500, options)])
            summary = summarize_simulation(scenario, policy=PlainRqSafe() if name == "plain" else None)
            figures[name].append((summary["decision_ms_p50"], summary["decision_ms_p99"]))
    (p50, p99), (plain_p50, plain_p99), (guard_p50, _) = (
        map(median, zip(*each, strict=True)) for each in figures.values()
    )
    yield Figure(
        "single packets: decision, median, ms", p50, 0.5, beside=f"plain transcription {plain_p50:.2f}"
    )
    yield Figure("single packets: decision, p99, ms", p99, 2, beside=f"plain transcription {plain_p99:.2f}")
    yield Figure("single packets: times as fast as the transcription", plain_p50 / p50, at_least=5)
    yield Figure(
        "single packets: rq-guard's decision, median, ms",
        guard_p50,
        beside=f"{guard_p50 / p50:.1f} times rq-safe's",
    )


def engine(options: argparse.Namespace) -> Iterator[Figure]:
    packets = round(100_000 * options.size)
    with tempfile.TemporaryDirectory() as folder:
        scenario = network.write_scenario(Path(folder), packets)
        network.in_rqsafe(network.write_scenario(Path(folder), 10))
        results = {
            "rqsafe": _clocked(lambda: network.in_rqsafe(scenario)),
            "SimPy": _clocked(lambda: network.in_simpy(packets)),
            "Ciw": _clocked(lambda: network.in_ciw(packets)),
        }
    rates = {name: packets / seconds for name, (seconds, _) in results.items()}
    beside = ", ".join(f"{name} {rate:,.0f}" for name, rate in rates.items()) + " packets a second"
    speed_up = rates["rqsafe"] / max(rates["SimPy"], rates["Ciw"])
    yield Figure("engine: times the faster of SimPy and Ciw", speed_up, at_least=5, beside=beside)
    means = ", ".join(f"{name} {mean_ms:.2f}" for name, (_, mean_ms) in results.items())
    off = max(abs(mean_ms / network.EXACT_MS - 1) for _, mean_ms in results.values())
    yield Figure(
        "engine: mean delays off theory, %", 100 * off, 3, beside=f"{means}, exact {network.EXACT_MS:.2f} ms"
    )


def links(options: argparse.Namespace) -> Iterator[Figure]:
    """The cases take turns, and the first turn, which loads the code, is not counted."""
    wide = "topology.bandwidth_mbps=100"
    cases = {
        "no bandwidth": [],
        "100 Mbit/s": [wide],
        "and background": [wide, "topology.background_load=0.5"],
    }
    scenarios = [
        load_scenario("flows", overrides=[_requests(100, options), *each]) for each in cases.values()
    ]
    turns = [[_clocked(partial(_simulated_ms, each)) for each in scenarios] for _ in range(6)][1:]
    for name, scenario, runs in zip(cases, scenarios, zip(*turns, strict=True), strict=True):
        background = sum(scenario.infrastructure.cross_traffic.rates_pps) * runs[0][1] / 1000
        beside = f"about {background:,.0f} background packets on links"
        yield Figure(f"flows, {name}: s", median(seconds for seconds, _ in runs), beside=beside)


def _simulated_ms(scenario: Scenario) -> float:
    return float(summarize_simulation(scenario)["cost_until_ms"])


def scaling(options: argparse.Namespace) -> Iterator[Figure]:
    idle, small, large = (
        timed_run(PACKETS, f"--set={_requests(count, options)}") for count in (0, 5000, 50_000)
    )
    count = large.summary["arrivals"]
    yield Figure(
        f"single packets: requests a second, of {count:,}",
        count / large.seconds,
        at_least=1000,
        beside="with start-up and records",
    )
    yield from _tenfold("requests", idle, small, large)
    with tempfile.TemporaryDirectory() as folder:
        sizes = (1, round(200_000 * options.size), round(2_000_000 * options.size))
        yield from _tenfold(
            "packets", *(timed_run(network.write_scenario(Path(folder), size)) for size in sizes)
        )


def networks(options: argparse.Namespace) -> Iterator[Figure]:
    for name, limit_ms in ((options.kdl, 2), ("backbone/world", 10)):
        nodes = len(load_scenario(PACKETS, topology=name).infrastructure.node_cpu)
        start = timed_run(PACKETS, "--topology", name, "--set=workload.requests=1")
        yield Figure(f"{nodes:,} nodes: start-up, s", start.seconds, 10, beside=Path(name).name)
        # The second has endpoints anywhere, whose paths are found as they are needed.
        for pool, settings in (
            ("72 instances", ()),
            ("600 instances and endpoints", ("pool.warm=49", "workload.endpoints=true")),
        ):
            run = timed_run(
                PACKETS,
                "--topology",
                name,
                *(f"--set={each}" for each in (_requests(2000, options), *settings)),
            )
            beside = f"{pool}; {run.summary['accepted_ratio']:.0%} accepted"
            yield Figure(
                f"{nodes:,} nodes: decision, median, ms",
                run.summary["decision_ms_p50"],
                limit_ms,
                beside=beside,
            )
        yield Figure(f"{nodes:,} nodes: memory, MB", run.peak_mb, 1000, beside=pool)


def anywhere(options: argparse.Namespace) -> Iterator[Figure]:
    """Every type may start on each of 500 nodes, which makes 6,000 instances."""
    dedicated = (
        "vnf_defaults={dedicated: true, memory: 2}",
        "topology.memory=12",
        "workload.lifetime_ms=5000",
        "workload.budget_factor=4",
    )
    wide = "topology.bandwidth_mbps=100"
    cases = [
        ("rq-safe", "shared instances", ()),
        ("rq-safe", "full nodes", ("topology.default_cpu=[4, 6]", "workload.lifetime_ms=20000")),
        ("rq-safe", "dedicated instances", dedicated),
        ("rq-safe", "links with a bandwidth", (wide,)),
        ("rq-safe", "dedicated and with a bandwidth", (*dedicated, wide)),
        *((name, "shared instances", ()) for name in POLICIES if name not in ("rq-safe", "exact")),
    ]
    common = (
        "pool.anywhere=true",
        _requests(600, options),
        "workload.packets=10",
        "workload.arrivals_per_s=60",
    )
    for policy, case, keys in cases:
        summary = timed_run(
            "flows",
            "--topology=gabriel/500/0",
            f"--policy={policy}",
            *(f"--set={key}" for key in (*common, *keys)),
        ).summary
        beside = "p99 {decision_ms_p99:.2f}; {accepted_ratio:.0%} accepted; {instances_peak} running at most"
        yield Figure(
            f"anywhere on 500 nodes, {policy}, {case}: median, ms",
            summary["decision_ms_p50"],
            5 if policy == "rq-safe" else None,
            beside=beside.format_map(summary),
        )


def start_up(options: argparse.Namespace) -> Iterator[Figure]:
    def typical(measure: Callable[[], Timed]) -> float:
        return quantile([measure().seconds for _ in range(max(1, round(7 * options.size)))], 0.5) or 0.0

    bare_s = typical(lambda: timed(sys.executable, "-c", "import typer"))
    help_s = typical(lambda: timed(RQSAFE, "--help"))
    yield Figure("rqsafe --help, s", help_s, 0.3, beside=f"Python with Typer alone {bare_s:.2f}")
    bare_s = typical(lambda: timed(sys.executable, "-c", "import numba"))
    run_s = typical(lambda: timed_run("germany50"))
    yield Figure("rqsafe run germany50, s", run_s, 2, beside=f"Python with Numba alone {bare_s:.2f}")


def _requests(count: int, options: argparse.Namespace) -> str:
    return f"workload.requests={max(1, round(count * options.size))}"


def _clocked(work: Callable[[], float]) -> tuple[float, float]:
    began_s = time.perf_counter()
    result = work()
    return time.perf_counter() - began_s, result


def _tenfold(what: str, idle: Timed, small: Timed, large: Timed) -> Iterator[Figure]:
    small_s, large_s = (max(each.seconds - idle.seconds, 0.01) for each in (small, large))
    yield Figure(
        f"ten times the {what}: times the time",
        large_s / small_s,
        11,
        beside=f"{small_s:.1f} and {large_s:.1f} s, less start-up",
    )
    yield Figure(
        f"ten times the {what}: memory, MB", large.peak_mb, 300, beside=f"a tenth takes {small.peak_mb:.0f}"
    )


# Those that measure memory go first: a child's peak starts from what this process holds.
PARTS = {part.__name__: part for part in (start_up, scaling, networks, anywhere, decisions, engine, links)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; else all")
    parser.add_argument(
        "--kdl", default="gabriel/500/0", help="the Topology Zoo's Kdl.graphml; else 500 nodes"
    )
    parser.add_argument("--size", type=float, default=1.0, help="scales the work; targets hold for 1")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    timed_run(PACKETS)  # So that all is compiled.
    return int(
        not print_figures(figure for name in options.parts or PARTS for figure in PARTS[name](options))
    )


if __name__ == "__main__":
    sys.exit(main())
