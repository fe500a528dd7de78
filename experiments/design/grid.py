"""A user's own study: a YAML grid over scenarios, policies, topologies, seeds and any scenario keys."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, TypeAdapter, field_validator, model_validator

from rqsafe.experiments.execution.jobs import Cell
from rqsafe.scenarios.plugins.own_code import split_reference
from rqsafe.scenarios.spec.parsing import locate, parse_section, require_version
from rqsafe.scenarios.spec.schema import Keyword, Name, PositiveCount, Problem, Section, as_list, unknown
from rqsafe.scenarios.spec.yaml_file import Document, Location, ScenarioError, one_line, read_text
from rqsafe.testbed import EmulationOptions

from .grid_findings import SETTING, UNSWEPT, add_over_time, analyse_grid
from .seeds import DEFAULT_SEEDS, parse_seeds
from .shared_options import share_options
from .study_design import Design

FORMAT_VERSION = 1
MAX_RUNS = 200_000
# The keys that name a file, or have a long form with this field for it.
_FILE_FIELDS = {
    "requests": "file",
    "workload.arrivals": "file",
    "workload.rates": "file",
    "topology.demands": "path",
}
# The scenario keys that may name a file, which is then looked for beside the study.
_FILE_KEYS = (
    "orchestrator.weights",
    "orchestrator.policy",
    "topology",
    "topology.name",
    *_FILE_FIELDS,
    *(f"{key}.{field}" for key, field in _FILE_FIELDS.items()),
)

Names = Annotated[list[Name], BeforeValidator(as_list), Field(min_length=1)]
Values = dict[Name, Annotated[list[Any], Field(min_length=1)]]  # By scenario key.


class _EmulationSpec(Section):
    runtime: Annotated[Literal["docker", "process"], Keyword] = "docker"
    datapath: Annotated[Literal["auto", "kernel", "userspace"], Keyword] = "auto"
    time_scale: Annotated[float, Field(ge=0.01, le=10_000)] | None = None
    cpu: Annotated[Literal["modelled", "real", "native"], Keyword] = "modelled"

    @model_validator(mode="after")
    def _go_together(self) -> "_EmulationSpec":
        EmulationOptions(**self.model_dump())
        return self


class _PolicySpec(Section):
    policy: Name
    set: dict[Name, Any] = Field(default_factory=dict)


class _StudySpec(Section):
    version: PositiveCount = FORMAT_VERSION
    name: Name | None = None
    scenarios: Names
    policies: Annotated[dict[Name, _PolicySpec], Field(min_length=1)] | None = None  # By label.
    topologies: Names | None = None
    seeds: Sequence[int] = DEFAULT_SEEDS
    mode: Annotated[Literal["sim", "emulate"], Keyword] = "sim"
    emulation: _EmulationSpec = _EmulationSpec()
    records: bool = False
    set: dict[Name, Any] = Field(default_factory=dict)
    grid: Values = Field(default_factory=dict)
    sweep: dict[Name, Values] = Field(default_factory=dict)  # By policy.

    @field_validator("seeds", mode="before")
    @classmethod
    def _ranges(cls, value: Any) -> Any:
        return parse_seeds(",".join(map(str, value)) if isinstance(value, list) else str(value))

    @field_validator("policies", mode="before")
    @classmethod
    def _labelled(cls, value: Any) -> Any:
        """In a list, a policy's name is its label."""
        if not isinstance(value, dict):
            return {name: {"policy": name} for name in TypeAdapter(Names).validate_python(value)}
        return {label: each if isinstance(each, dict) else {"policy": each} for label, each in value.items()}

    @field_validator("sweep", mode="before")
    @classmethod
    def _by_policy(cls, value: Any) -> Any:
        for name, keys in value.items() if isinstance(value, dict) else ():
            if not isinstance(keys, dict) or len(keys) != 1:
                example = "rq-guard: {orchestrator.risk: [0.05, 0.2]}"
                raise Problem((name,), f"give a policy one scenario key with its values, as in {example}")
        return value


def load_grid(path: Path, seeds: Sequence[int] | None) -> Design:
    document = Document(read_text(path).text, str(path))
    if not isinstance(document.data, dict):
        raise ScenarioError(f"{path}: a study is a mapping with keys such as 'scenarios' and 'grid'")
    require_version(document, FORMAT_VERSION)
    try:
        spec = parse_section(_StudySpec, document.data)
        _check_keys(spec)
        return _design(spec, path, seeds)
    except Problem as problem:
        raise ScenarioError(locate(problem, document.place(problem.location))) from problem


def _design(spec: _StudySpec, path: Path, seeds: Sequence[int] | None) -> Design:
    axes: dict[str, Sequence[Any]] = {"scenario": spec.scenarios}
    axes |= {"topology": spec.topologies} if spec.topologies else {}
    axes |= {key: list(map(one_line, values)) for key, values in spec.grid.items()}
    axes |= {"policy": [*spec.policies]} if spec.policies else {}
    axes["seed"] = seeds or spec.seeds
    axes = {key: list(dict.fromkeys(values)) for key, values in axes.items()}
    sweeps = {
        policy: (key, list(dict.fromkeys(map(one_line, values))))
        for policy, keys in spec.sweep.items()
        for key, values in keys.items()
    }
    variants = len(axes.get("policy", [None])) + sum(len(texts) - 1 for _, texts in sweeps.values())
    if (size := variants * math.prod(len(axes[key]) for key in axes if key != "policy")) > MAX_RUNS:
        raise ScenarioError(f"{path}: the grid has {size:,} runs, and a study may have {MAX_RUNS:,}")

    def beside(name: str, exists: Callable[[Path], bool] = os.path.isfile) -> str:
        """The path of the file of that name beside the study if there is one, and else the name."""
        file = (split_reference(name) or (name,))[0]
        return str(path.parent / name) if exists(path.parent / file) else name

    def override(key: str, text: str) -> str:
        value = Document(text, key).data
        exists = os.path.exists if key.strip().startswith("topology.demands") else os.path.isfile

        def found(names: Any) -> Any:
            if isinstance(names, list):
                return [beside(each, exists) if isinstance(each, str) else each for each in names]
            return beside(names, exists) if isinstance(names, str) else names

        if isinstance(value, dict) and (field := _FILE_FIELDS.get(key.strip())) in value:
            value[field] = found(value[field])
        elif key.strip() in _FILE_KEYS:
            value = found(value)
        return f"{key}={one_line(value)}"

    def fixed(label: str | None) -> tuple[str, ...]:
        """A policy's own keys come after the shared ones, and so replace them."""
        own = spec.policies[label].set if spec.policies and label else {}
        return tuple(override(key, one_line(value)) for key, value in (*spec.set.items(), *own.items()))

    cells = [
        Cell(
            labels=point | {key: _label(Document(point[key], key).data) for key in spec.grid},
            source=beside(point["scenario"]),
            seed=point["seed"],
            policy=beside(spec.policies[point["policy"]].policy) if spec.policies else None,
            topology=beside(point["topology"]) if spec.topologies else None,
            overrides=fixed(point.get("policy")) + tuple(override(key, point[key]) for key in spec.grid),
            mode=spec.mode,
            emulation=EmulationOptions(**spec.emulation.model_dump()),
            records=spec.records,
        )
        for point in (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
    ]

    cells, notes = share_options(cells)

    def settings(cell: Cell) -> Iterator[Cell]:
        """The cell once for each value that its policy is swept over."""
        if cell.labels["policy"] not in sweeps:
            yield _labelled(cell, UNSWEPT)
            return
        key, texts = sweeps[cell.labels["policy"]]
        for text in texts:
            swept = replace(cell, overrides=(*cell.overrides, override(key, text)))
            yield _labelled(swept, f"{key.strip()}={_label(Document(text, key).data)}")

    for policy, (key, _) in sweeps.items():
        first = next(cell for cell in cells if cell.labels["policy"] == policy)
        _check_sweep(first, settings(first), ("sweep", policy, key))
    if sweeps:
        cells = [each for cell in cells for each in settings(cell)]
    name, over_time = spec.name or path.stem, partial(add_over_time, axes=axes)
    return Design(name, cells, lambda runs, requests: analyse_grid(runs, axes), notes, over_time)


def _labelled(cell: Cell, setting: str) -> Cell:
    labels = dict(cell.labels)
    seed = labels.pop("seed")
    return replace(cell, labels=labels | {SETTING: setting, "seed": seed})


def _check_sweep(unswept: Cell, cells: Iterable[Cell], location: Location) -> None:
    """A slip here would otherwise show only once all the other policies had run."""
    try:
        unswept.job()
    except ScenarioError:
        return  # The fault is not the sweep's, and the runs will report it.
    for cell in cells:
        try:
            cell.job()
        except ScenarioError as error:
            cause = str(error).removeprefix(f"--set {cell.overrides[-1]}: ").removeprefix(f"{location[-1]}: ")
            raise Problem(location, cause) from error


def _check_keys(spec: _StudySpec) -> None:
    """A key that an axis also sets would give runs the wrong label."""
    axes = {"seed": "seeds", "scenario": "scenarios", "policy": "policies"}
    if spec.policies:
        axes["orchestrator.policy"] = "policies"
    if spec.topologies or "topology" in spec.grid:
        axes |= dict.fromkeys(("topology", "topology.name"), "topologies")
    sections: dict[Location, Iterable[str]] = {("set",): spec.set, ("grid",): spec.grid}
    for label, policy in (spec.policies or {}).items():
        sections["policies", label, "set"] = policy.set
        for key in set(map(str.strip, spec.grid)).intersection(map(str.strip, policy.set)):
            raise Problem(("policies", label, "set", key), "'grid' varies this key; keep one of the two")
    for section, keys in (sections | {("sweep", name): keys for name, keys in spec.sweep.items()}).items():
        for key in keys:
            if key.strip() in axes:
                raise Problem((*section, key), f"give this under '{axes[key.strip()]}'")
    for name, (key,) in spec.sweep.items():
        if not spec.policies:
            raise Problem(("sweep", name), "list this policy under 'policies' too")
        if name not in spec.policies:
            hint = unknown("policy", name, spec.policies)
            raise Problem(("sweep", name), f"{hint} (a swept policy must be under 'policies')")
        if key.strip() in map(str.strip, spec.grid):
            raise Problem(
                ("sweep", name, key), "'grid' varies this key for all policies; keep one of the two"
            )


def _label(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_label, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_label(each)}" for key, each in value.items()) + "}"
    return "default" if value is None else str(value)
