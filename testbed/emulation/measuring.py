"""Measure a type's function in a container of its own, on a network of one switch."""

import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from rqsafe.orchestrator.model.resources import Infrastructure, Instance
from rqsafe.scenarios import Scenario
from rqsafe.topologies import Topology
from rqsafe.vnfs.control import MeasureFunction
from rqsafe.vnfs.packet import Payloads

from .options import EmulationOptions
from .prerequisites import require_emulation
from .startup import build

_CALLS, _SECONDS = 2000, 5.0  # Whichever is reached first.


def measure_type(
    scenario: Scenario, name: str, options: EmulationOptions, payload: bytes | None = None
) -> dict[str, Any]:
    """The figures of a `vnf_types` entry under `entry`, and the `samples_ms` that they are from."""
    kind = scenario.vnf_types[name]
    infrastructure = Infrastructure(
        Topology("n", ()), {"n": kind.cpu}, {name: Instance(id=name, type=kind, node="n")}
    )
    alone = replace(scenario.without_requests(), infrastructure=infrastructure)
    payloads = scenario.payloads if payload is None else Payloads([payload])
    require_emulation(alone, options, hosts=False)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        vnfs = build(stack, alone, options, folder, {"versions": {}}, lambda phase: None, hosts=False).vnfs
        loaded = vnfs.load_functions().get(name)
        measured = vnfs.measure_function(name, MeasureFunction(kind.function, payloads, _CALLS, _SECONDS))
    times_ms = [time_ns / 1e6 for time_ns in measured.times_ns]
    fitted = kind.with_samples(times_ms)
    figures = {
        "service_ms": fitted.service_ms,
        "service_cv": fitted.service_cv,
        "cpu": kind.workers * measured.cpu_ns / sum(measured.times_ns),
        **({"cold_start_ms": loaded.load_ns / 1e6} if loaded else {}),
    }
    entry = {"distribution": "gamma"} | {key: float(f"{value:.3g}") for key, value in figures.items()}
    return {"entry": entry, "calls": len(times_ms), "dropped": measured.dropped, "samples_ms": times_ms}
