"""Emulate links at 70% load, in overload and under iperf3, and hold each figure against its target.

Run it as root, with nothing else running: sudo .venv/bin/python benchmarks/link_fidelity.py [PART ...]
"""

import json
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from measures import Figure, print_figures

from rqsafe.testbed import Run

HERE = Path(__file__).parent
RQSAFE = [sys.executable, "-B", "-P", "-m", "rqsafe.cli"]
SEEDS = (841, 842, 843)
BOTTLENECK_MBPS = 10

Measured = tuple[str, float, float | None]  # Its name, its value, and the most that it may be.


def start(scenario: Path, folder: Path, *options: str) -> subprocess.Popen[bytes]:
    command = [*RQSAFE, "run", str(scenario), "--mode=emulate", f"--out={folder}", *options]
    return subprocess.Popen(command, stdout=sys.stderr)


def finished(process: subprocess.Popen[bytes], folder: Path) -> Run:
    if process.wait() > 1 or "validation" not in (run := Run(folder)).summary:
        sys.exit(f"the run in {folder} failed")
    return run


def busy_links(folder: Path, seed: int, *settings: str) -> Run:
    options = f"--seed={seed}", *(f"--set={setting}" for setting in settings)
    return finished(start(HERE / "busy_links.yaml", folder, *options), folder)


def example(folder: Path) -> Iterator[Measured]:
    run = finished(start(HERE.parent / "tests" / "examples" / "link-queue.yaml", folder), folder)
    first, second = sorted(run.packets())
    yield from ((f"{each.request}, ms", each.delay_ms or 0.0, None) for each in (first, second))
    yield "r2 was sent after r1 by, ms", second.sent_ms - first.sent_ms, None
    yield "failed verdict", run.summary["validation"]["verdict"] != "pass", 0


def load(folder: Path) -> Iterator[Measured]:
    for seed in SEEDS:
        run = busy_links(folder / str(seed), seed)
        validation, waited_ms = run.summary["validation"], Counter[tuple[str, int]]()
        for row in filter(lambda row: row.request, run.crossings()):
            waited_ms[row[:2]] += row.start_ms - row.arrive_ms  # type: ignore[assignment]
        delays_ms = {packet[:2]: packet.delay_ms for packet in run.packets() if packet.delay_ms}
        unqueued = [waited_ms[key] / (delay_ms - waited_ms[key]) for key, delay_ms in delays_ms.items()]
        yield f"{seed}: time scale", run.summary["time_scale"], None
        yield (
            f"{seed}: waiting's share of the delay, %",
            100 * waited_ms.total() / sum(delays_ms.values()),
            None,
        )
        yield f"{seed}: median error of a model without waiting, %", 100 * median(unqueued), None
        yield f"{seed}: packet error p50, %", 100 * validation["packet_error_p50"], 1
        yield f"{seed}: packet error p95, %", 100 * validation["packet_error_p95"], 5
        yield f"{seed}: failed verdict", validation["verdict"] != "pass", 0


def mesh(folder: Path) -> Iterator[Measured]:
    for seed, network in zip(SEEDS, ("polska", "nobel-germany", "sndlib/abilene"), strict=True):
        options, out = (f"--seed={seed}", f"--topology={network}"), folder / str(seed)
        summary = finished(start(HERE / "busy_mesh.yaml", out, *options), out).summary
        validation = summary["validation"]
        yield f"{network}: time scale", summary["time_scale"], None
        yield f"{network}: load of the busiest link, %", 100 * summary["link_busy_share_mean"], None
        for kind, rank, most in (("packet", "p50", 1), ("packet", "p95", 5), ("request", "p95", 5)):
            yield f"{network}: {kind} error {rank}, %", 100 * validation[f"{kind}_error_{rank}"], most
        yield f"{network}: failed verdict", validation["verdict"] != "pass", 0


def control(folder: Path) -> Iterator[Measured]:
    """One link is 3% too slow, which is within what the survey allows."""
    wrong = "emulation.wrong_links=[{between: [b, c], bandwidth_mbps: 9.7}]"
    validation = busy_links(folder, SEEDS[0], wrong).summary["validation"]
    yield from (
        (f"packet error {rank}, %", 100 * validation[f"packet_error_{rank}"], None) for rank in ("p50", "p95")
    )
    yield "passed verdict", validation["verdict"] == "pass", 0


def overload(folder: Path) -> Iterator[Measured]:
    for seed, limit in zip(SEEDS, (20, 5, 0), strict=True):
        settings = "topology.background_load=1.1", f"topology.queue_limit={limit}"
        validation = busy_links(folder / str(seed), seed, *settings).summary["validation"]
        queues, name = validation["link_queues"], f"{seed}, queue limit {limit}"
        drops = [link["dropped"] for link in queues["links"]]
        worst = max(drops, key=lambda count: abs(count["measured"] / count["replayed"] - 1))
        total = {side: sum(count[side] for count in drops) for side in worst}
        counts = ("all drops", total, 10), ("requests' losses", queues["packets_lost"], 10)
        for what, count, most in (*counts, ("drops at the worst link", worst, None)):
            measured, replayed = count["measured"], count["replayed"]
            yield (
                f"{name}: {what}, {measured} for {replayed}, % off",
                100 * abs(measured / replayed - 1),
                most,
            )
        yield f"{name}: distance of the delays, %", 100 * queues["delay_distance"], 5
        yield f"{name}: failed verdict", validation["verdict"] != "pass", 0


def iperf3(folder: Path) -> Iterator[Measured]:
    """The TCP payload that arrives, and that of a UDP sender at twice the bottleneck's rate."""
    scale, exec_ = 8, [*RQSAFE, "exec", str(folder)]
    process, traces = (
        start(HERE / "bottleneck.yaml", folder, f"--time-scale={scale}"),
        folder / "traces.jsonl",
    )
    while process.poll() is None and not (traces.exists() and traces.stat().st_size):
        time.sleep(0.1)
    udp = "--udp", f"--bitrate={2 * BOTTLENECK_MBPS / scale}M"
    with subprocess.Popen([*exec_, "c", "--", "iperf3", "--server"], stdout=subprocess.DEVNULL) as server:
        try:
            time.sleep(2)
            for name, options in (("TCP", ()), ("UDP", udp)):
                client = [*exec_, "a", "--", "iperf3", "--json", "--client=c", "--time=20", *options]
                result = json.loads(subprocess.check_output(client, timeout=60))
                mbps = result["end"]["sum_received"]["bits_per_second"] * scale / 1e6
                yield f"{name}, {mbps:.2f} Mbit/s, % off", 100 * abs(mbps / BOTTLENECK_MBPS - 1), 10
        finally:
            server.terminate()
    yield "failed verdict", finished(process, folder).summary["validation"]["verdict"] != "pass", 0


def main() -> int:
    parts = {part.__name__: part for part in (example, load, mesh, control, overload, iperf3)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()!r}; there are: {', '.join(parts)}")
    folder = Path("runs", time.strftime("link-fidelity-%Y%m%d-%H%M%S"))
    figures = (
        Figure(f"{part}: {name}", value, most)
        for part in sys.argv[1:] or parts
        for name, value, most in parts[part](folder / part)
    )
    return int(not print_figures(figures))


if __name__ == "__main__":
    sys.exit(main())
