"""What a study is: the runs to make, and what to make of their results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rqsafe.experiments.execution.jobs import Cell

from .charts import Chart
from .tables import Frame


@dataclass
class Findings:
    """What a study's analysis gives. Tables and charts are saved under their names."""

    tables: dict[str, Frame] = field(default_factory=dict)
    charts: dict[str, Chart] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Design:
    name: str
    cells: Sequence[Cell]
    analyse: Callable[[Frame, Frame], Findings]  # Given the finished runs, and their requests if kept.
    notes: Sequence[str] = ()
    # It adds to the findings, given the finished runs and the rows of each one's intervals by its key.
    add_over_time: Callable[[Findings, Frame, Mapping[str, Any]], None] | None = None
