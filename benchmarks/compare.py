"""Compare this checkout with another: do fixed seeds give the same records, and how does the speed differ?

The other checkout needs its own `.venv`. It must know every key and policy that is used here.
`release.py` compares the speed with release 0.1.0's.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

import yaml
from measures import PACKETS

from rqsafe.cli.output import print_rows
from rqsafe.orchestrator.policies.registry import POLICIES

_EVENTS = (
    "events=[{at_ms: 150, event: link_down, link: [Warsaw, Lodz], duration_ms: 200},"
    " {at_ms: 250, event: node_down, node: Krakow, duration_ms: 150},"
    " {at_ms: 300, event: surge, node: Gdansk, background_load: 0.9, duration_ms: 300}]"
)
# A scenario, a network, and overrides. Between them they reach repairs, lifetimes, links and most settings.
CASES: dict[str, tuple[str, str | None, list[str]]] = {
    "germany50": ("germany50", None, []),
    "packets": (PACKETS, None, []),
    "action-rich": ("action-rich", "topozoo/Aarnet", ["workload.endpoints=true", "topology.cpu=24"]),
    "flows": ("flows", None, []),
    "bursty": ("flows", "nobel-eu", ["workload.spacing=bursty", "orchestrator.profile=conservative"]),
    "events": ("flows", "polska", [_EVENTS, "workload.lifetime_ms=400"]),
    "links": ("backhaul", None, []),
    "anywhere": ("flows", "polska", ["pool.anywhere=true"]),
    "falsified": ("w4", None, ["orchestrator.underestimate_share=0.3", "orchestrator.queue_error_ms=0.5"]),
    "blind": ("w2", None, ["orchestrator.queue_aware=false", "orchestrator.order_aware=false"]),
    "audited": ("high-concurrency", None, ["orchestrator.audit=true", "orchestrator.reranker=on"]),
}

# It runs in either checkout's Python. For each line that it reads, it makes a run and prints its times.
_WORKER = """
import json, sys, time
from rqsafe.scenarios import load_scenario
from rqsafe.testbed import run_scenario

for out, source, options in map(json.loads, sys.stdin):
    scenario = load_scenario(source, **options)
    began_s = time.perf_counter()
    summary = run_scenario(scenario, out).summary
    print(json.dumps([time.perf_counter() - began_s, summary["decision_ms_p50"]]), flush=True)
"""

# The files to which a later release may add keys, and how each is read.
_GROWING: dict[str, Callable[[str], Any]] = {
    "summary.json": lambda text: {
        key: value for key, value in json.loads(text).items() if not key.startswith(("decision_", "versions"))
    },
    "scenario.yaml": yaml.safe_load,
    "traces.jsonl": lambda text: [*map(json.loads, text.splitlines())],
    "replans.jsonl": lambda text: [*map(json.loads, text.splitlines())],
    "workload.csv": lambda text: list(csv.DictReader(text.splitlines())),
}

Worker = subprocess.Popen[str]


def run_in(worker: Worker, out: Path, source: str, **options: Any) -> list[float]:
    """The run's wall time in seconds, and its median decision in ms."""
    assert worker.stdin
    assert worker.stdout
    print(json.dumps([str(out), source, options]), file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        sys.exit(f"the run of {source} with {options} failed")
    return json.loads(answer)


def without_wall_times(path: Path) -> bytes:
    data = path.read_bytes()
    if path.name == "requests.csv":
        rows = [line.split(b",") for line in data.splitlines()]
        column = rows[0].index(b"decision_ms")
        return b"\n".join(b",".join(row[:column] + row[column + 1 :]) for row in rows)
    return data


def known_part(ours: Any, theirs: Any) -> Any:
    """Our data, less the keys that the other's lacks."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return {key: known_part(value, theirs[key]) for key, value in ours.items() if key in theirs}
    if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        return list(map(known_part, ours, theirs))
    return ours


def is_same_file(ours: Path, theirs: Path) -> bool:
    if not (read := _GROWING.get(ours.name)):
        return without_wall_times(ours) == without_wall_times(theirs)
    our_data, their_data = (read(path.read_text(encoding="utf-8")) for path in (ours, theirs))
    return bool(known_part(our_data, their_data) == their_data)


def differences(ours: Path, theirs: Path) -> list[str]:
    """A file that only this checkout writes is no difference."""
    names = sorted(path.name for path in theirs.iterdir())
    return [
        name for name in names if not ((ours / name).exists() and is_same_file(ours / name, theirs / name))
    ]


def compare_records(workers: list[Worker], seeds: list[int], requests: int) -> bool:
    runs, same = list(product(CASES, POLICIES, seeds)), 0
    for name, policy, seed in runs:
        source, topology, overrides = CASES[name]
        overrides = [*overrides, f"workload.requests={requests}"]
        with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
            for worker, out in zip(workers, (ours, theirs), strict=True):
                run_in(
                    worker,
                    Path(out),
                    source,
                    seed=seed,
                    policy=policy,
                    topology=topology,
                    overrides=overrides,
                )
            if files := differences(Path(ours), Path(theirs)):
                print(f"{name}, {policy}, seed {seed}: {', '.join(files)} differ")
            same += not files
    print(f"{same} of {len(runs)} runs have the same records, wall times, new keys and new files aside.")
    return same == len(runs)


def compare_speed(workers: list[Worker], rounds: int) -> Iterator[tuple[str, ...]]:
    """The checkouts take many short turns, so that a slow moment of the host hits both alike."""
    yield "scenario", "policy", "run, s", "other's", "ratio", "decision, ms", "other's", "ratio"
    for policy, source in product(POLICIES, (PACKETS, "flows")):
        overrides = [f"workload.requests={300 if policy == 'rq-safe' else 100}"]
        timings: list[list[list[float]]] = [[], []]
        for turn in range(rounds + 1):
            for side in (0, 1) if turn % 2 else (1, 0):
                with tempfile.TemporaryDirectory() as out:
                    timings[side].append(
                        run_in(workers[side], Path(out), source, policy=policy, overrides=overrides)
                    )
        cells = [Path(source).stem, policy]
        for figure in (0, 1):
            # The first turn loads the code, and is not counted.
            ours, theirs = ([each[figure] for each in side[1:]] for side in timings)
            ratio = median(one / other for one, other in zip(ours, theirs, strict=True))
            cells += [f"{median(ours):.3f}", f"{median(theirs):.3f}", f"{ratio:.2f}"]
        yield tuple(cells)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the other checkout")
    parser.add_argument("--seeds", type=int, nargs="*", default=[831], help="of the records; none skips them")
    parser.add_argument("--requests", type=int, default=60, help="in each run whose records are compared")
    parser.add_argument("--rounds", type=int, default=15, help="of the timing; 0 skips it")
    options = parser.parse_args()
    pythons = [Path(sys.executable), options.other / ".venv" / "bin" / "python"]
    if not pythons[1].exists():
        parser.error(f"{options.other} has no .venv; run `make setup` there")
    with ExitStack() as stack:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = [
            stack.enter_context(subprocess.Popen([each, "-P", "-c", _WORKER], **pipes)) for each in pythons
        ]
        is_same = not options.seeds or compare_records(workers, options.seeds, options.requests)
        if options.rounds:
            print_rows(list(compare_speed(workers, options.rounds)))
    return int(not is_same)


if __name__ == "__main__":
    sys.exit(main())
