"""Where a decision's time goes, and what its traces record."""

from typing import Any

from rqsafe.experiments.design.charts import Bars, Scatter
from rqsafe.experiments.design.part import Part
from rqsafe.experiments.design.study_design import Findings
from rqsafe.experiments.design.tables import Frame, means

from .claims import NOT_COMPARABLE, about, above, below, claim


def _long(runs: Frame, prefix: str, level: str, metric: str) -> Frame:
    """A row for each run and each of its columns that start with `prefix`."""
    columns = [name for name in runs if name.startswith(prefix) and runs[name].notna().any()]
    long = runs.melt(["arrivals", "decision_ms_mean"], columns, level, metric)
    return long.assign(**{level: long[level].str.removeprefix(prefix)})


def _analyse(runs: Frame, requests: Frame, findings: Findings) -> list[dict[str, Any]]:
    stages = _long(runs, "decision_stage_ms.", "stage", "stage_ms")
    stages["stage_share"] = stages["stage_ms"] / stages["decision_ms_mean"]
    events = _long(runs, "trace_events.", "event", "count")
    events["per_100_requests"] = 100 * events["count"] / events["arrivals"]
    findings.tables["decision-time"] = timing = means(stages, ["stage"], ("stage_ms", "stage_share"))
    rates = means(events, ["event"], ("per_100_requests",))
    findings.tables["trace-events"] = rates.assign(
        total=rates["event"].map(events.groupby("event")["count"].sum())
    )
    findings.charts["decision-time"] = Bars(
        timing, "stage", ("stage_ms", "stage_share"), "Decision time by stage"
    )
    findings.charts["trace-events"] = Bars(
        rates, "event", ("per_100_requests",), "Trace events", logarithmic=True
    )

    first = runs[runs["seed"] == runs["seed"].iloc[0]][["run"]].merge(requests, on="run")
    first = first[first["planned"] > 0]
    outcome = (
        first["reranked"]
        .map({0: "accepted", 1: "accepted, re-ranked"})
        .where(first["accepted"] > 0, "rejected")
    )
    findings.charts["trace-outcomes"] = Scatter(
        first.assign(outcome=outcome),
        "budget_use",
        "peak_cpu",
        "outcome",
        "Requests with a complete plan, one seed",
    )

    def share(*names: str) -> Frame:
        return sum(runs[f"decision_stage_ms.{name}"] for name in names) / runs["decision_ms_mean"]

    return [
        claim(
            "Placement search takes most of a decision",
            67.84,
            "%",
            share("preview", "placement"),
            above(50),
            status=NOT_COMPARABLE,
        ),
        claim(
            "Screening and finding the swaps take next to none",
            0.34,
            "%",
            share("screening", "orders"),
            below(1),
            status=NOT_COMPARABLE,
        ),
        claim(
            "The re-ranker's order is used about as often as in the paper",
            29.59,
            "%",
            runs["trace_events.reranker_applied"] / runs["arrivals"],
            about(29.59),
        ),
    ]


DECISION_TIME_PART = Part({"rq-safe": ()}, _analyse)
