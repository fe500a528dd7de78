"""Small scenarios, and the command line as a user runs it."""

import csv
import json
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "tests" / "examples"
CASES = ROOT / "tests" / "cases"
COMMAND = [sys.executable, "-P", "-m", "rqsafe.cli"]


def rqsafe(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)


def rqsafe_json(*arguments, status=0):
    result = rqsafe(*arguments, "--json")
    assert result.returncode == status, result.stderr + result.stdout
    return json.loads(result.stdout)


def line(*nodes, delay_ms=1, cpu=16):
    return {
        "nodes": {node: {"cpu": cpu} for node in nodes},
        "links": [{"between": list(ends), "delay_ms": delay_ms} for ends in pairwise(nodes)],
    }


def constant(service_ms, **more):
    return {"service_ms": service_ms, "distribution": "constant", "cpu": 1} | more


def instance(name, **more):
    """`detect-b` is a detector on node b."""
    kind, node = name.split("-")[:2]
    return {"id": name, "type": kind, "node": node, **more}


def chain(name, *types, **more):
    vnfs = {f"v{number}": kind for number, kind in enumerate(types, 1)}
    return {"id": name, "budget_ms": 1000, "vnfs": vnfs, "edges": [list(e) for e in pairwise(vnfs)], **more}


def triangle(**sections):
    """30 packets from a to c through the filter on b. The filter on c and the direct link stand by."""
    topology = line("a", "b", "c")
    topology["links"].append({"between": ["a", "c"], "delay_ms": 3})
    flow = {"packets": 30, "rate_pps": 200, "spacing": "constant", "budget_ms": 12}
    return {
        "topology": topology,
        "vnf_types": {"filter": constant(2)},
        "instances": [instance("filter-b"), instance("filter-c")],
        "requests": [chain("r1", "filter", ingress="a", egress="c", **flow)],
    } | sections


def write_scenario(folder, **sections):
    path = Path(folder, "scenario-in.yaml")
    path.write_text(yaml.safe_dump(sections, sort_keys=False))
    return path


def delays_ms(run):
    return [packet.delay_ms for packet in sorted(run.packets())]


def trace_of(run, request="r1"):
    return next(trace for trace in run.traces() if trace["request"] == request)


def edit_rows(path, change):
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(change(rows))
