"""Emulate Germany50 under load on several seeds, and hold each figure against its target.

Run it as root, with nothing else running: sudo .venv/bin/python benchmarks/fidelity.py [SEED ...]
"""

import subprocess
import sys
import time
from pathlib import Path

from rqsafe.cli.output import print_rows
from rqsafe.testbed import Run

SEEDS = (831, 832, 833, 834, 835)
TARGETS = {
    "packet error p50, %": 1,
    "packet error p95, %": 3,
    "request error p95, %": 5,
    "hop p95, ms": 0.2,
    "start p95, ms": 0.2,
    "length p95, ms": 0.2,
    "packets lost": 0,
    "failed verdicts": 0,
    "time scale": 30,
    "ready, s": 25,
    "whole run, s": 180,
    "memory, GB": 3,
}


def available_gb() -> float:
    figures = dict(line.split()[:2] for line in Path("/proc/meminfo").read_text().splitlines())
    return int(figures["MemAvailable:"]) * 1024 / 1e9


def measure(seed: int, folder: Path) -> list[float]:
    """Memory is the host's largest loss of available memory, so the kernel's share counts too."""
    command = [sys.executable, "-B", "-P", "-m", "rqsafe.cli", "run", "germany50", "--mode=emulate"]
    began_s, before_gb = time.monotonic(), available_gb()
    least_gb = before_gb
    with subprocess.Popen([*command, f"--seed={seed}", f"--out={folder}"], stdout=sys.stderr) as process:
        while process.poll() is None:
            least_gb = min(least_gb, available_gb())
            time.sleep(0.25)
    if process.returncode > 1 or "validation" not in (summary := Run(folder).summary):
        sys.exit(f"the run with seed {seed} failed")
    validation = summary["validation"]
    return [
        *(100 * validation[key] for key in ("packet_error_p50", "packet_error_p95", "request_error_p95")),
        *validation["step_error_ms_p95"].values(),
        summary["packets_lost"],
        validation["verdict"] != "pass",
        summary["time_scale"],
        summary["ready_s"],
        time.monotonic() - began_s,
        before_gb - least_gb,
    ]


def main() -> int:
    seeds = [int(word) for word in sys.argv[1:]] or SEEDS
    folder = Path("runs", time.strftime("fidelity-%Y%m%d-%H%M%S"))
    columns = [measure(seed, folder / str(seed)) for seed in seeds]
    rows = [("seed", *map(str, seeds), "target", "")]
    for (name, target), values in zip(TARGETS.items(), zip(*columns, strict=True), strict=True):
        verdict = "met" if max(values) <= target else "MISSED"
        rows.append((name, *(f"{value:.3g}" for value in values), f"{target:g}", verdict))
    print_rows(rows)
    return int(any(row[-1] == "MISSED" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
