"""One run of a study, in a form that can travel to a worker that shares no files with us."""

import contextlib
import os
import sys
import tempfile
import traceback
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, NamedTuple

from rqsafe.orchestrator import PolicyError
from rqsafe.scenarios import Scenario, ScenarioError, load_scenario
from rqsafe.scenarios.plugins.own_code import own_traceback
from rqsafe.testbed import EmulationOptions, PrerequisiteError, RunError, run_scenario
from rqsafe.testbed.records.rows import DECIMALS, IntervalRow
from rqsafe.testbed.records.trace_events import count_events
from rqsafe.testbed.runner import summarize_simulation

from .locks import lock


@cache
def code_version() -> str:
    """The version with a checksum of the code, so that a study reuses no result from before an edit."""
    root = Path(__file__).parents[2]
    folders = ("common", "controller", "orchestrator", "scenarios", "testbed", "topologies", "vnfs")
    sources = b"".join(
        path.read_bytes() for folder in folders for path in sorted((root / folder).rglob("*.py"))
    )
    return f"{version('rqsafe')}+{zlib.crc32(sources):08x}"


@dataclass(frozen=True)
class Cell:
    """A run as a study describes it. `labels` become its first columns."""

    labels: Mapping[str, Any]
    source: str
    seed: int | None = None
    policy: str | None = None
    topology: str | None = None
    overrides: tuple[str, ...] = ()
    mode: Literal["sim", "emulate"] = "sim"
    emulation: EmulationOptions = field(default_factory=EmulationOptions)
    records: bool = False  # Keep the run's whole folder.
    per_request: bool = False  # Keep a row of REQUEST_COLUMNS for each request.

    def job(self) -> "StudyJob":
        scenario = load_scenario(
            self.source, seed=self.seed, policy=self.policy, topology=self.topology, overrides=self.overrides
        )
        emulation = self.emulation if self.mode == "emulate" else None
        columns = REQUEST_COLUMNS if self.per_request else ()
        return StudyJob(scenario, emulation, self.records or emulation is not None, columns, code_version())


class StudyJob(NamedTuple):
    """A cell whose scenario has been loaded, so that a worker needs none of its files."""

    scenario: Scenario
    emulation: EmulationOptions | None
    records: bool
    # They are in the key, so a journal's rows of another shape are not reused.
    request_columns: tuple[str, ...]
    version: str

    @property
    def key(self) -> str:
        """Equal for jobs with the same result, so each is run once, also after an interruption."""
        return f"{self.scenario.fingerprint()}{zlib.crc32(repr(self[1:]).encode()):08x}"


class JobOutcome(NamedTuple):
    """What a worker sends back: the run's summary, or else an error."""

    summary: dict[str, Any] | None = None
    error: str = ""
    requests: list[list[float | None]] | None = None  # Rows of REQUEST_COLUMNS.
    files: dict[str, bytes] | None = None
    intervals: Any = ()  # The rows of intervals.csv. The journal keeps them as an array, which is smaller.

    @property
    def failure(self) -> str:
        causes = (self.summary or {}).get("validation", {}).get("causes")
        return self.error or (f"the verdict is fail: {causes[0]}" if causes else "")


REQUEST_COLUMNS = (
    *("accepted", "placement", "peak_cpu"),
    *("planned", "delay_ms", "queue_ms", "budget_use"),  # The figures are None without a complete plan.
    *("reranked", "swap_previewed", "swap_preferred"),
)


def execute(job: StudyJob) -> JobOutcome:
    """Make one run. Any error becomes its outcome, so that the other runs go on."""
    if job.version != code_version():
        return JobOutcome(error=f"the worker has rqsafe {code_version()}, and the study {job.version}")
    requests: list[list[float | None]] = []

    def on_trace(trace: Mapping[str, Any]) -> None:
        if job.request_columns:
            requests.append(_request_row(trace, job.scenario.settings.queue_aware))

    # What a user's policy prints must not end up in a JSON result.
    stdout_to_stderr = contextlib.redirect_stdout(sys.stderr)
    try:
        if not job.records:
            with stdout_to_stderr:
                rows: list[IntervalRow] = []
                summary = summarize_simulation(job.scenario, on_trace=on_trace, on_intervals=rows.extend)
                return JobOutcome(summary, requests=requests, intervals=_rounded(rows))
        with stdout_to_stderr, tempfile.TemporaryDirectory() as folder, _emulation_lock(job):
            mode: Literal["sim", "emulate"] = "emulate" if job.emulation else "sim"
            run = run_scenario(job.scenario, folder, mode=mode, emulation=job.emulation)
            for trace in run.traces():
                on_trace(trace)
            files = {each.name: each.read_bytes() for each in Path(folder).iterdir()}
            return JobOutcome(run.summary, "", requests, files, _rounded(run.intervals()))
    except (PrerequisiteError, RunError, ScenarioError, OSError) as error:
        return JobOutcome(error=str(error))
    except PolicyError as error:
        return JobOutcome(error=f"{error}\n{own_traceback(error)}".strip())
    except Exception:
        return JobOutcome(error=traceback.format_exc().strip())


def _rounded(rows: Iterable[IntervalRow]) -> list[list[float | None]]:
    """As in a run's folder, so that a study has the same tables with records and without."""
    return [[cell and round(cell, DECIMALS) for cell in row] for row in rows]


def _request_row(trace: Mapping[str, Any], sees_queues: bool) -> list[float | None]:
    # Studies only ask whether two placements are equal, for which a checksum is enough.
    placement = zlib.crc32(repr(sorted(trace.get("nodes", {}).items())).encode())
    delay_ms, queue_ms = trace["predicted_ms"], trace["predicted_queue_ms"]
    plan: list[float | None] = [0, None, None, None]
    # A policy that sees no queues and rejects its own plan gives a delay without them, unlike any other.
    if delay_ms is not None and queue_ms is not None and (sees_queues or trace["checked"] or queue_ms):
        plan = [1, *(round(each, 6) for each in (delay_ms, queue_ms, delay_ms / trace["budget_ms"]))]
    events = count_events(trace, trace["checked"], trace["accepted"])
    steps = [
        events.get(name, 0) for name in ("reranker_applied", "alternative_previewed", "alternative_better")
    ]
    return [int(trace["accepted"]), placement, round(trace["peak_cpu"], 4), *plan, *steps]


@contextlib.contextmanager
def _emulation_lock(job: StudyJob) -> Iterator[None]:
    """Two emulations on one host would disturb each other, so a host's workers take turns."""
    if job.emulation is None or sys.platform != "linux" or os.geteuid() != 0:
        yield
        return
    with open("/run/rqsafe-study.lock", "wb") as file:
        lock(file, wait=True)
        yield
