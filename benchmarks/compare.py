"""Compare this checkout with another: do fixed seeds give the same records, and how does the speed differ?

The other checkout needs its own `.venv`. Both are driven through public names only, so it may be any release.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

from rqsafe.cli.output import print_rows

POLICIES = ("rq-safe", "rq-guard", "exact", "latency-aware", "greedy-cpu", "gnn-dag", "drl-ddqn")

_EVENTS = (
    "events=[{at_ms: 150, event: link_down, link: [Warsaw, Lodz], duration_ms: 200},"
    " {at_ms: 250, event: node_down, node: Krakow, duration_ms: 150},"
    " {at_ms: 300, event: surge, node: Gdansk, background_load: 0.9, duration_ms: 300}]"
)
# A scenario, a network, and overrides. Between them they reach repairs, lifetimes and every setting.
CASES: dict[str, tuple[str, str | None, list[str]]] = {
    "germany50": ("germany50", None, []),
    "w1": ("w1", None, []),
    "action-rich": ("action-rich", "topozoo/Aarnet", ["workload.endpoints=true", "topology.cpu=24"]),
    "flows": ("flows", None, []),
    "bursty": ("flows", "nobel-eu", ["workload.spacing=bursty", "orchestrator.profile=conservative"]),
    "events": ("flows", "polska", [_EVENTS, "workload.lifetime_ms=400"]),
    "falsified": ("w4", None, ["orchestrator.underestimate_share=0.3", "orchestrator.queue_error_ms=0.5"]),
    "blind": ("w2", None, ["orchestrator.queue_aware=false", "orchestrator.order_aware=false"]),
    "audited": ("high-concurrency", None, ["orchestrator.audit=true", "orchestrator.reranker=on"]),
}

# It runs in either checkout's Python, and prints the wall time of each run.
_WORKER = """
import json, sys, time
from rqsafe.scenarios import load_scenario
from rqsafe.testbed import run_scenario

for out, source, options in json.load(sys.stdin):
    scenario = load_scenario(source, **options)
    scenario.make_policy()
    began_s = time.perf_counter()
    summary = run_scenario(scenario, out).summary
    print(json.dumps([time.perf_counter() - began_s, summary["decision_ms_p50"]]))
"""


def run_all(python: Path, jobs: list[tuple[Path, str, dict[str, Any]]]) -> list[list[float]]:
    given = json.dumps(jobs, default=str)
    result = subprocess.run([python, "-P", "-c", _WORKER], input=given, capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"{python} failed:\n{result.stderr}")
    return [json.loads(line) for line in result.stdout.splitlines()]


def without_wall_times(path: Path) -> bytes:
    data = path.read_bytes()
    if path.name == "summary.json":
        kept = {key: value for key, value in json.loads(data).items() if not key.startswith("decision_")}
        return json.dumps(kept | {"versions": None}).encode()
    if path.name == "requests.csv":
        rows = [line.split(b",") for line in data.splitlines()]
        column = rows[0].index(b"decision_ms")
        return b"\n".join(b",".join(row[:column] + row[column + 1 :]) for row in rows)
    return data


def differences(ours: Path, theirs: Path) -> list[str]:
    names = sorted({path.name for folder in (ours, theirs) for path in folder.iterdir()})
    return [
        name
        for name in names
        if not ((ours / name).exists() and (theirs / name).exists())
        or without_wall_times(ours / name) != without_wall_times(theirs / name)
    ]


def compare_records(pythons: list[Path], folder: Path, seeds: list[int], requests: int) -> bool:
    runs = {}
    for name, (source, topology, overrides) in CASES.items():
        for policy in POLICIES:
            for seed in seeds:
                options = {"seed": seed, "policy": policy, "topology": topology}
                options["overrides"] = [*overrides, f"workload.requests={requests}"]
                runs[f"{name}-{policy}-{seed}"] = source, options
    for side, python in enumerate(pythons):
        run_all(python, [(folder / str(side) / name, *run) for name, run in runs.items()])
    differing = {
        name: files for name in runs if (files := differences(folder / "0" / name, folder / "1" / name))
    }
    for name, files in differing.items():
        print(f"{name} differs in {', '.join(files)}")
    print(f"{len(runs) - len(differing)} of {len(runs)} runs have the same records, wall times aside.")
    return not differing


def compare_speed(pythons: list[Path], folder: Path, rounds: int) -> Iterator[tuple[str, ...]]:
    """The checkouts take turns, so that a slow moment of the host hits both alike."""
    yield "scenario", "policy", "run, s", "other's", "ratio", "decision, ms", "other's", "ratio"
    for policy in POLICIES:
        for source in ("w1", "flows"):
            count = 2000 if policy == "rq-safe" else 300
            options = {"seed": 831, "policy": policy, "overrides": [f"workload.requests={count}"]}
            timings: list[list[list[float]]] = [[], []]
            for turn in range(rounds):
                for side in (0, 1) if turn % 2 else (1, 0):
                    with tempfile.TemporaryDirectory(dir=folder) as scratch:
                        # The first run of a process loads the compiled code, and is not counted.
                        warm_up = (
                            Path(scratch, "first"),
                            source,
                            options | {"overrides": ["workload.requests=5"]},
                        )
                        jobs = [warm_up, (Path(scratch, "timed"), source, options)]
                        timings[side].append(run_all(pythons[side], jobs)[1])
            cells = [source, policy]
            for figure in (0, 1):
                ours, theirs = ([each[figure] for each in side] for side in timings)
                ratio = median(one / other for one, other in zip(ours, theirs, strict=True))
                cells += [f"{median(ours):.3f}", f"{median(theirs):.3f}", f"{ratio:.2f}"]
            yield tuple(cells)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the other checkout")
    parser.add_argument("--seeds", type=int, nargs="*", default=[831], help="of the records; none skips them")
    parser.add_argument("--requests", type=int, default=60, help="in each run whose records are compared")
    parser.add_argument("--rounds", type=int, default=5, help="of the timing; 0 skips it")
    options = parser.parse_args()
    pythons = [Path(sys.executable), options.other / ".venv" / "bin" / "python"]
    if not pythons[1].exists():
        parser.error(f"{options.other} has no .venv; run `make setup` there")
    with tempfile.TemporaryDirectory() as folder:
        is_same = not options.seeds or compare_records(pythons, Path(folder), options.seeds, options.requests)
        if options.rounds:
            print_rows(list(compare_speed(pythons, Path(folder), options.rounds)))
    return int(not is_same)


if __name__ == "__main__":
    sys.exit(main())
