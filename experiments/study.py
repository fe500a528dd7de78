"""Carry a study out: make the runs that its folder lacks, then write its tables."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from rqsafe.common.formulas import escape_formula
from rqsafe.scenarios import ScenarioError
from rqsafe.scenarios.spec.schema import unknown
from rqsafe.testbed.records.disk import DiskWatch, ending_when_full
from rqsafe.testbed.records.folder import create_folder, replace_file

from .design.charts import describe
from .design.grid import load_grid
from .design.seeds import DEFAULT_SEEDS
from .design.study_design import Design, Findings
from .design.tables import Frame, flatten
from .errors import StudyError
from .execution import workers
from .execution.jobs import REQUEST_COLUMNS, JobOutcome, StudyJob
from .execution.journal import Journal
from .shipped import promises
from .shipped.backhaul import backhaul_design
from .shipped.cost_terms import cost_terms_design
from .shipped.optimality import optimality_design
from .shipped.paper import STUDY_NAMES, paper_design

_OTHER_STUDIES = {
    "backhaul": backhaul_design,
    "cost-terms": cost_terms_design,
    "optimality": optimality_design,
    **dict.fromkeys(promises.STUDY_NAMES, promises.guard_design),
}


class StudyProgress(NamedTuple):
    phase: str
    done: int
    total: int
    folder: Path | None


class StudyResult(NamedTuple):
    folder: Path
    summary: dict[str, Any]  # As in study.json.
    tables: Mapping[str, Frame]  # pandas DataFrames, each as in the CSV file of its name.


def run_study(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    seeds: Sequence[int] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    zoo: str | os.PathLike[str] | None = None,
    on_progress: Callable[[StudyProgress], None] = lambda progress: None,
) -> StudyResult:
    """Run a shipped study or a YAML grid. Given the folder of an earlier try as `out`, it resumes.

    With more than one of `jobs`, a script must call this under `if __name__ == "__main__"`.
    """
    design = _find(study, seeds, None if zoo is None else Path(zoo))
    keys, unique, errors = _plan(design, on_progress)
    assumed = dict.fromkeys(note for job in unique.values() for note in job.scenario.notes)
    with ExitStack() as stack:
        client = stack.enter_context(workers.connect(cluster)) if cluster else None
        journal = stack.enter_context(closing(Journal(None if out is None else Path(out), design.name)))
        stack.enter_context(ending_when_full(journal.folder))
        disk = DiskWatch(journal.folder)
        journal.begin()
        missing = [
            job for key, job in unique.items() if key not in journal.finished or journal.finished[key].failure
        ]
        done = resumed = len(unique) - len(missing)
        idle = client is not None and missing and not client.nthreads()
        on_progress(
            StudyProgress("waiting for workers" if idle else "running", done, len(unique), journal.folder)
        )
        results = (
            workers.run_locally(missing, jobs) if client is None else workers.run_on_cluster(missing, client)
        )
        for job, outcome in stack.enter_context(closing(results)):
            journal.add(job.key, outcome)
            disk.check()
            errors[job.key] = outcome.error
            done += 1
            on_progress(StudyProgress("running", done, len(unique), journal.folder))
        on_progress(StudyProgress("analysing", done, len(unique), journal.folder))
        outcomes = [journal.finished.get(key) or JobOutcome(error=errors[key]) for key in keys]
        findings = _write_results(design, keys, outcomes, journal)
        tables = findings.tables
        summary = {
            "complete": True,
            "runs": len(keys),
            "distinct_runs": len(unique),
            "resumed": resumed,
            "failed": [
                {**cell.labels, "error": error}
                for cell, outcome in zip(design.cells, outcomes, strict=True)
                if (error := outcome.failure)
            ],
            "notes": [
                *design.notes,
                *findings.notes,
                *_left_out(len(journal.finished.keys() - unique.keys())),
            ],
            "assumptions": list(assumed),
            "tables": [f"{name}.csv" for name in tables],
            "figures": {name: describe(chart) for name, chart in findings.charts.items()},
            "claims": json.loads(tables["claims"].to_json(orient="records")) if "claims" in tables else [],
        }
        journal.write_about(summary)
    return StudyResult(journal.folder, {"study": design.name, **summary}, tables)


def _left_out(count: int) -> list[str]:
    note = (
        f"{count:,} earlier runs in this folder are not in the tables: their seeds, settings or code differ."
    )
    return [f"{note} To add seeds, list the earlier ones too."] if count else []


def _find(study: str | os.PathLike[str], seeds: Sequence[int] | None, zoo: Path | None) -> Design:
    is_file, name = os.path.exists(study) and not os.path.isdir(study), str(study).lower()
    if not is_file and name in STUDY_NAMES:
        return paper_design(name, seeds or DEFAULT_SEEDS, zoo)
    if not is_file and name not in _OTHER_STUDIES:
        raise StudyError(
            f"no such file, and {unknown('shipped study', str(study), [*STUDY_NAMES, *_OTHER_STUDIES])}"
        )
    if zoo is not None:
        raise StudyError("--zoo belongs to the studies 'paper' and 'topologies'")
    return load_grid(Path(study), seeds) if is_file else _OTHER_STUDIES[name](name, seeds)


def _plan(
    design: Design, on_progress: Callable[[StudyProgress], None]
) -> tuple[list[str], dict[str, StudyJob], dict[str, str]]:
    """Each cell's key, the distinct jobs, and the errors of the cells that cannot be loaded."""
    keys, unique, errors = [], {}, {}
    for number, cell in enumerate(design.cells):
        on_progress(StudyProgress("loading", number, len(design.cells), None))
        try:
            job = cell.job()
            unique[key := job.key] = job
        except ScenarioError as error:
            errors[key := f"unloadable-{number}"] = str(error)
        keys.append(key)
    if not unique:
        raise StudyError(f"no run of the study can be loaded: {errors[keys[0]]}")
    return keys, unique, errors


def _write_results(
    design: Design, keys: Sequence[str], outcomes: Sequence[JobOutcome], journal: Journal
) -> Findings:
    rows, requests = [], []
    for cell, key, outcome in zip(design.cells, keys, outcomes, strict=True):
        kept = journal.records_of(key)
        row = {**cell.labels, "run": key, "error": outcome.failure}
        row |= {"records": str(kept.relative_to(journal.folder))} if kept.exists() else {}
        rows.append(row | {name: value for name, value in flatten(outcome.summary or {}) if name not in row})
    for key in dict.fromkeys(keys):
        kept_rows = journal.finished[key].requests if key in journal.finished else None
        requests += [(key, number, *row) for number, row in enumerate(kept_rows or ())]
    runs = pd.DataFrame(rows)
    tables = {"runs": runs.convert_dtypes()}
    finished = runs[[outcome.summary is not None for outcome in outcomes]]
    _save(tables, journal.folder)  # First, so that the runs are there whatever becomes of the analysis.
    if finished.empty:
        return Findings(tables)
    findings = design.analyse(finished, pd.DataFrame(requests, columns=["run", "number", *REQUEST_COLUMNS]))
    if design.add_over_time:
        intervals = {key: journal.finished[key].intervals for key in finished["run"]}
        design.add_over_time(findings, finished, intervals)
    _save(findings.tables, journal.folder)
    if not (figures := journal.folder / "figures").is_dir():
        create_folder(figures, "")
    _save({name: chart.data() for name, chart in findings.charts.items()}, figures)
    return replace(findings, tables=tables | findings.tables)


def _save(tables: Mapping[str, Frame], folder: Path) -> None:
    for name, table in tables.items():
        safe = table.copy()
        for column in safe.select_dtypes(exclude=["number", "bool"]):
            safe[column] = safe[column].map(_escaped)
        safe = safe.rename(columns=_escaped)
        text = safe.to_csv(index=False, float_format="%.10g", lineterminator="\n")
        replace_file(folder / f"{name}.csv", text)


def _escaped(value: object) -> object:
    return escape_formula(value) if isinstance(value, str) else value
