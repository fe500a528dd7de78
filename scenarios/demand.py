"""Read a scenario's log, rates and matrices, and settle how they work together and what ends the arrivals.

The sections come back as a run saves them. They then name the run's own copies, and not the user's files.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from rqsafe.common.spool import Spool
from rqsafe.common.text import InputError, examples
from rqsafe.topologies import Topology
from rqsafe.topologies.matrices import Matrices

from .demand_files import log_parts, matrix_parts, trace_parts
from .demand_notes import demand_notes, require_playable
from .generate.demand import DemandData
from .generate.rates import RateTrace
from .matrix_files import matrix_files, read_series
from .sections.rate_trace import WHOLE_NETWORK, Ingresses, listed_rates, read_rates
from .sections.requests import node_names
from .sections.timed_rows import read_log
from .spec.schema import (
    DEFAULT_REQUESTS,
    ArrivalsSpec,
    DemandsSpec,
    Problem,
    RateSpec,
    RatesSpec,
    ScenarioSpec,
    WorkloadSpec,
)
from .spec.yaml_file import FindFile, Location

_Read = TypeVar("_Read")

_LIST_STEP_MS = 1000.0
_KINDS_OF_RATES = ("values", "file", "daily", "markov")
# A study loads the same files for each of its runs. These are the latest, by their contents.
_recent: dict[str, tuple[Any, list[str]]] = {}
_MOST_RECENT = 8


def resolve_demand(
    spec: ScenarioSpec, topology: Topology, find_file: FindFile, notes: list[str], *, count_yields: bool
) -> tuple[ScenarioSpec, Topology, DemandData]:
    """The network gets the mean of the matrices as its demands."""
    data = DemandData()
    if isinstance(demands := spec.topology.demands, DemandsSpec):
        matrices = _matrices(demands, topology, find_file, notes)
        if topology.demands:
            notes.append(
                f"topology.demands replace the {len(topology.demands):,} demands of {spec.topology.name}"
            )
        data, topology = DemandData(matrices=matrices), topology.with_demands(matrices.mean)
        demands = DemandsSpec(
            path=tuple(matrix_parts(matrices)), step_ms=demands.step_ms, repeat=demands.repeat
        )
        spec = spec.model_copy(update={"topology": spec.topology.model_copy(update={"demands": demands})})
    if workload := spec.workload:
        at = ("workload", "rates")
        if workload.arrivals and workload.rates:
            raise Problem(at, "a log's arrivals have their own rate; give either 'arrivals' or 'rates'")
        if workload.arrivals:
            saved, log = _log(workload.arrivals, find_file, notes)
            workload, data = workload.model_copy(update={"arrivals": saved}), replace(data, log=log)
        elif workload.rates:
            rates, trace = _rates(workload.rates, spec.time_origin, topology, find_file, notes)
            workload, data = workload.model_copy(update={"rates": rates}), replace(data, trace=trace)
        workload = workload.model_copy(update={"requests": _limit(workload, data, count_yields, notes)})
        require_playable(workload, data)
        spec = spec.model_copy(update={"workload": workload})
    notes += demand_notes(spec, data)
    return spec, topology, data


def _limit(spec: WorkloadSpec, data: DemandData, count_yields: bool, notes: list[str]) -> int | None:
    """The most requests that arrive."""
    if spec.duration_ms is None and data.end_ms(spec) == math.inf:
        return DEFAULT_REQUESTS if spec.requests is None else spec.requests
    if count_yields and spec.requests is not None:
        notes.append("the shipped number of requests is no limit here; for one, set workload.requests")
        return None
    return spec.requests


def _log(spec: ArrivalsSpec, find_file: FindFile, notes: list[str]) -> tuple[ArrivalsSpec, Spool]:
    with _blaming(at := ("workload", "arrivals", "file")):
        paths = [find_file(at, name) for name in spec.file]
        times_ms = _cached(partial(read_log, paths, spec), paths, spec, notes)
    return ArrivalsSpec(file=tuple(log_parts(times_ms))), times_ms


def _matrices(spec: DemandsSpec, topology: Topology, find_file: FindFile, notes: list[str]) -> Matrices:
    with _blaming(at := ("topology", "demands", "path")):
        paths = [file for name in spec.path for file in matrix_files(find_file(at, name), notes)]
        choices = spec.both_ways, spec.skip_unknown, _naming(topology)
        matrices = _cached(partial(read_series, paths, spec, topology), paths, choices, notes)
    if paths[1:]:
        notes.append(f"the matrices run from {paths[0].name} to {paths[-1].name}")
    return replace(matrices, step_ms=spec.step_ms, repeat=spec.repeat)


def _rates(
    spec: RatesSpec, origin: str | None, topology: Topology, find_file: FindFile, notes: list[str]
) -> tuple[RatesSpec, RateTrace | None]:
    at = ("workload", "rates")
    if len(kinds := [kind for kind in _KINDS_OF_RATES if getattr(spec, kind)]) != 1:
        both = f", and not {' and '.join(map(repr, kinds))}" if kinds else "; `daily: {}` takes its defaults"
        raise Problem(at, f"give one of {examples([*map(repr, _KINDS_OF_RATES)], 4)}{both}")
    for key in ("columns", "units", *(() if spec.values else ("step_ms", "repeat"))):
        if getattr(spec, key) and not spec.file:
            raise Problem((*at, key), f"this does not go with {kinds[0]!r}")
    if spec.daily:
        nodes = node_names(topology)
        own = {
            nodes.find(name, (*at, "daily", "by_ingress", name)): peak
            for name, peak in spec.daily.by_ingress.items()
        }
        notes += nodes.notes()
        return RatesSpec(daily=spec.daily.model_copy(update={"by_ingress": own})), None
    if spec.markov:
        return spec, None
    step_ms = spec.step_ms
    if spec.values:
        if step_ms is None and spec.values[0].at_ms is None:
            step_ms = _LIST_STEP_MS
            notes.append(
                f"each of workload.rates lasts {step_ms:g} ms; for another time, set workload.rates.step_ms"
            )
        rows = listed_rates(spec.values, step_ms or 0.0, ingresses := Ingresses(topology))
        notes += ingresses.notes()
    else:
        with _blaming((*at, "file")):
            paths = [find_file((*at, "file"), name) for name in spec.file or ()]
            choices = spec.columns, spec.units, origin, _naming(topology)
            rows = _cached(partial(read_rates, paths, spec, origin, topology), paths, choices, notes)
    numbers = sorted({number for _, number, _ in rows})
    names = {number: None if number == WHOLE_NETWORK else topology.nodes[int(number)] for number in numbers}
    trace, saved = RateTrace(rows, names, step_ms), RatesSpec(step_ms=step_ms, repeat=spec.repeat)
    if spec.file:
        return saved.model_copy(update={"file": tuple(trace_parts(trace))}), trace
    values = [
        RateSpec(at_ms=at_ms, ingress=names[number], arrivals_per_s=per_s) for at_ms, number, per_s in rows
    ]
    return saved.model_copy(update={"values": values}), trace


def _naming(topology: Topology) -> object:
    """All of a network that reading a file depends on."""
    return topology.nodes, dict(topology.node_ids), topology.main_component()


def _cached(
    read: Callable[[list[str]], _Read], paths: Sequence[Path], choices: object, notes: list[str]
) -> _Read:
    digest = hashlib.sha256(ascii((paths, choices)).encode())
    for path in paths:
        if path.exists() and not path.is_file():
            fix = "give a file in it" if path.is_dir() else "it is read more than once, so save it first"
            raise InputError(f"{path} is no plain file; {fix}")
        try:
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from error
    key, own = digest.hexdigest(), list[str]()
    found: tuple[_Read, list[str]] = _recent.pop(key) if key in _recent else (read(own), own)
    _recent[key] = found
    for old in list(_recent)[:-_MOST_RECENT]:
        _recent.pop(old, None)
    notes += found[1]
    return found[0]


@contextmanager
def _blaming(at: Location) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise Problem(at, str(error)) from error
