"""Simulate many cells for a search, which needs their summaries and keeps no folder."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any

from rqsafe.experiments.errors import StudyError
from rqsafe.experiments.execution.jobs import Cell
from rqsafe.experiments.execution.workers import run_locally

Summary = Mapping[str, Any]
OnProgress = Callable[[str, float], None]  # A step's name, and the share of it that is done.


class Runs:
    """A search comes back to points that it has tried, so each run is made once."""

    def __init__(self, processes: int | None, on_progress: OnProgress) -> None:
        self._processes, self._on_progress = processes, on_progress
        self._known: dict[str, Summary] = {}

    def summaries(self, step: str, groups: Sequence[Sequence[Cell]]) -> list[list[Summary]]:
        """The groups run together, so that all processes have work."""
        jobs = [[cell.job() for cell in cells] for cells in groups]
        keys = [[job.key for job in group] for group in jobs]
        missing = {
            key: job
            for group in zip(keys, jobs, strict=True)
            for key, job in zip(*group, strict=True)
            if key not in self._known
        }
        with closing(run_locally(list(missing.values()), self._processes)) as results:
            for number, (job, outcome) in enumerate(results):
                if outcome.summary is None:
                    raise StudyError(f"{job.scenario.name}, seed {job.scenario.seed}: {outcome.error}")
                self._known[job.key] = outcome.summary
                self._on_progress(step, number / len(missing))
        return [[self._known[key] for key in group] for group in keys]
