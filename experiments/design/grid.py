"""A user's own study: a YAML grid over scenarios, policies, topologies, seeds and any scenario keys."""

import math
import os
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator, model_validator

from rqsafe.experiments.execution.jobs import Cell
from rqsafe.scenarios.plugins.own_code import split_reference
from rqsafe.scenarios.spec.parsing import locate, parse_section, require_version
from rqsafe.scenarios.spec.schema import Keyword, Name, PositiveCount, Problem, Section, as_list
from rqsafe.scenarios.spec.yaml_file import Document, ScenarioError, one_line, read_text
from rqsafe.testbed import EmulationOptions

from .charts import Bars
from .seeds import DEFAULT_SEEDS, parse_seeds
from .study_design import Design, Findings
from .tables import METRICS, Frame, means, paired

FORMAT_VERSION = 1
MAX_RUNS = 200_000
_MAX_BARS = 60  # A larger grid is drawn with one bar for each policy.
# The scenario keys that may name a file, which is then looked for beside the study.
_FILE_KEYS = (
    "orchestrator.weights",
    "orchestrator.policy",
    "requests",
    "requests.file",
    "topology",
    "topology.name",
)

Names = Annotated[list[Name], BeforeValidator(as_list), Field(min_length=1)]


class _EmulationSpec(Section):
    runtime: Annotated[Literal["docker", "process"], Keyword] = "docker"
    datapath: Annotated[Literal["auto", "kernel", "userspace"], Keyword] = "auto"
    time_scale: Annotated[float, Field(ge=0.01, le=10_000)] | None = None
    cpu: Annotated[Literal["modelled", "real"], Keyword] = "modelled"

    @model_validator(mode="after")
    def _go_together(self) -> "_EmulationSpec":
        EmulationOptions(**self.model_dump())
        return self


class _StudySpec(Section):
    version: PositiveCount = FORMAT_VERSION
    name: Name | None = None
    scenarios: Names
    policies: Names | None = None
    topologies: Names | None = None
    seeds: Sequence[int] = DEFAULT_SEEDS
    mode: Annotated[Literal["sim", "emulate"], Keyword] = "sim"
    emulation: _EmulationSpec = _EmulationSpec()
    records: bool = False
    set: dict[Name, Any] = Field(default_factory=dict)
    grid: dict[Name, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)

    @field_validator("seeds", mode="before")
    @classmethod
    def _ranges(cls, value: Any) -> Any:
        return parse_seeds(",".join(map(str, value)) if isinstance(value, list) else str(value))


def load_grid(path: Path, seeds: Sequence[int] | None) -> Design:
    document = Document(read_text(path).text, str(path))
    if not isinstance(document.data, dict):
        raise ScenarioError(f"{path}: a study is a mapping with keys such as 'scenarios' and 'grid'")
    require_version(document, FORMAT_VERSION)
    try:
        spec = parse_section(_StudySpec, document.data)
        _check_keys(spec)
    except Problem as problem:
        raise ScenarioError(locate(problem, document.place(problem.location))) from problem
    axes: dict[str, Sequence[Any]] = {"scenario": spec.scenarios}
    axes |= {"topology": spec.topologies} if spec.topologies else {}
    axes |= {key: list(map(one_line, values)) for key, values in spec.grid.items()}
    axes |= {"policy": spec.policies} if spec.policies else {}
    axes["seed"] = seeds or spec.seeds
    axes = {key: list(dict.fromkeys(values)) for key, values in axes.items()}
    if (size := math.prod(map(len, axes.values()))) > MAX_RUNS:
        raise ScenarioError(f"{path}: the grid has {size:,} runs, and a study may have {MAX_RUNS:,}")

    def beside(name: str) -> str:
        """The path of the file of that name beside the study if there is one, and else the name."""
        file = (split_reference(name) or (name,))[0]
        return str(path.parent / name) if os.path.isfile(path.parent / file) else name

    def override(key: str, text: str) -> str:
        value = Document(text, key).data
        if key.strip() in _FILE_KEYS and isinstance(value, str):
            value = beside(value)
        elif key.strip() == "requests" and isinstance(value, dict) and isinstance(value.get("file"), str):
            value["file"] = beside(value["file"])
        return f"{key}={one_line(value)}"

    fixed = tuple(override(key, one_line(value)) for key, value in spec.set.items())
    cells = [
        Cell(
            labels=point | {key: _label(Document(point[key], key).data) for key in spec.grid},
            source=beside(point["scenario"]),
            seed=point["seed"],
            policy=beside(point["policy"]) if spec.policies else None,
            topology=beside(point["topology"]) if spec.topologies else None,
            overrides=fixed + tuple(override(key, point[key]) for key in spec.grid),
            mode=spec.mode,
            emulation=EmulationOptions(**spec.emulation.model_dump()),
            records=spec.records,
        )
        for point in (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
    ]
    return Design(spec.name or path.stem, cells, lambda runs, requests: _analyse(runs, axes))


def _check_keys(spec: _StudySpec) -> None:
    """A key that an axis also sets would give runs the wrong label."""
    axes = {"seed": "seeds", "scenario": "scenarios", "policy": "policies"}
    if spec.policies:
        axes["orchestrator.policy"] = "policies"
    if spec.topologies or "topology" in spec.grid:
        axes |= dict.fromkeys(("topology", "topology.name"), "topologies")
    for section, keys in (("set", spec.set), ("grid", spec.grid)):
        for key in keys:
            if key.strip() in axes:
                raise Problem((section, key), f"give this under '{axes[key.strip()]}'")


def _label(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_label, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_label(each)}" for key, each in value.items()) + "}"
    return "default" if value is None else str(value)


def _analyse(runs: Frame, axes: dict[str, Sequence[Any]]) -> Findings:
    factors = [key for key in axes if key != "seed"]
    table = means(runs, factors)
    findings = Findings({"means": table})
    if len(axes.get("policy", ())) > 1:
        findings.tables["paired"] = paired(runs, "policy", axes["policy"][0], ["seed"], factors[:-1])
    varied = [key for key in factors if len(axes[key]) > 1] or factors[:1]
    if len(table) <= _MAX_BARS * table["metric"].nunique():
        findings.charts["means"] = _bars(table, varied, ", ".join(varied))
        if len(differences := findings.tables.get("paired", ())):
            findings.charts["paired"] = _bars(
                differences, varied, f"Less {axes['policy'][0]}, on the same seeds"
            )
    elif "policy" in axes:
        # Runs with the same seed share their random draws, so they are averaged into one sample.
        by_seed = runs.astype(dict.fromkeys(METRICS, float)).groupby(["policy", "seed"], sort=False)
        overall = findings.tables["policies"] = means(by_seed[[*METRICS]].mean().reset_index(), ["policy"])
        findings.charts["policies"] = _bars(overall, ["policy"], "Each policy, over the whole grid")
    return findings


def _bars(table: Frame, labels: list[str], title: str) -> Bars:
    cells = table.assign(cell=table[labels].astype(str).agg(", ".join, axis=1))
    return Bars(cells, "cell", ("accepted_ratio", "delivered_ratio", "measured_ms_mean"), title)
