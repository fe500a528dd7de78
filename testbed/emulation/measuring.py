"""Measure a type's function in a container of its own, on a network of one switch."""

import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from rqsafe.orchestrator.model.resources import Infrastructure, Instance
from rqsafe.scenarios import Scenario
from rqsafe.topologies import Topology

from .options import EmulationOptions
from .prerequisites import require_emulation
from .startup import build

_CALLS, _SECONDS = 2000, 5.0


def measure_type(
    scenario: Scenario, name: str, options: EmulationOptions, payload: bytes | None = None
) -> dict[str, Any]:
    """The figures of a `vnf_types` entry under `entry`, and the `calls` that they are from."""
    kind = scenario.vnf_types[name]
    infrastructure = Infrastructure(
        Topology("n", ()), {"n": kind.cpu}, {name: Instance(id=name, type=kind, node="n")}
    )
    alone = replace(scenario.without_requests(), infrastructure=infrastructure)
    require_emulation(alone, options, hosts=False)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        fleet = build(stack, alone, options, folder, {"versions": {}}, lambda phase: None, hosts=False).fleet
        loaded = fleet.load_functions().get(name)
        sample = None if payload is None else payload.hex()
        fleet.send(name, "measure", function=kind.function, payload=sample, calls=_CALLS, seconds=_SECONDS)
        answer = fleet.await_answer(name)
    times_ms = [time_ns / 1e6 for time_ns in answer["times_ns"]]
    figures = {
        "service_ms": fmean(times_ms),
        "service_cv": min(10.0, max(0.01, stdev(times_ms) / fmean(times_ms))),
        "cpu": kind.workers * answer["cpu_ns"] / sum(answer["times_ns"]),
        **({"cold_start_ms": loaded["load_ns"] / 1e6} if loaded else {}),
    }
    entry = {"distribution": "gamma"} | {key: float(f"{value:.3g}") for key, value in figures.items()}
    return {"entry": entry, "calls": len(times_ms), "dropped": answer["dropped"]}
