"""How metrics are named, and shown with their intervals."""

import math
from typing import Any, NamedTuple

from rqsafe.testbed.records.metrics import ACTION_METRICS, COST_MEANS, LINK_METRICS, REVENUE_METRICS

from .rendering import number

# The label of a metric, and the factor into its unit.
METRICS = {
    "accepted_ratio": ("Accepted (%)", 100),
    "delivered_ratio": ("Delivered (%)", 100),
    "recovered_ratio": ("Accepted and truly in budget (%)", 100),
    "broken_promise_ratio": ("Broken promises (%)", 100),
    "optimality_gap": ("Optimality gap (%)", 100),
    "feasible_rejection_ratio": ("Rejections with a feasible plan (%)", 100),
    "planned_ms_mean": ("Planned delay (ms)", 1),
    "planned_queue_ms_mean": ("Planned queue delay (ms)", 1),
    "planned_budget_use_mean": ("Planned budget use (%)", 100),
    "predicted_ms_mean": ("Predicted delay (ms)", 1),
    "measured_ms_mean": ("Measured delay (ms)", 1),
    "budget_use": ("Budget use (%)", 100),
    "peak_cpu": ("Peak CPU (%)", 100),
    "cpu_imbalance": ("CPU imbalance (%)", 100),
    "hot_node_ratio": ("Hot nodes (%)", 100),
    "instances_mean": ("Mean instances", 1),
    "cpu_held_mean": ("Mean CPU held", 1),
    "revenue": ("Revenue", 1),
    "cost": ("Cost", 1),
    "revenue_cost_ratio": ("Revenue to cost", 1),
    "arrivals_per_s": ("Arrivals a second", 1),
    "actions.moves": ("Moves", 1),
    "actions.starts": ("Starts", 1),
    "actions.stops": ("Stops", 1),
    "actions.refused": ("Actions refused", 1),
    "reserved_mbps_mean": ("Mean bandwidth reserved (Mbit/s)", 1),
    "link_reserved_share_mean": ("Fullest link, mean reserved (%)", 100),
    "link_busy_share_mean": ("Busiest link, mean load (%)", 100),
    "packets_lost_at_links": ("Packets lost at links", 1),
    "decision_ms_mean": ("Decision time (ms)", 1),
    "stage_ms": ("Time (ms)", 1),
    "stage_share": ("Share of a decision (%)", 100),
    "per_100_requests": ("Events for 100 requests", 1),
}
HEADLINE = (
    "accepted_ratio",
    "delivered_ratio",
    "broken_promise_ratio",
    *COST_MEANS,
    "predicted_ms_mean",
    "measured_ms_mean",
    "peak_cpu",
    "decision_ms_mean",
    *REVENUE_METRICS,
    *LINK_METRICS,
    *ACTION_METRICS,
)


class TableCell(NamedTuple):
    text: str
    interval: str = ""  # Shown in small print after the text.


class PageTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[TableCell]]


def side_by_side(title: str, table: Any) -> PageTable:
    """Turn a table with a row for each mean or difference into one with a column for each metric."""
    labels = list(table.columns[: table.columns.get_loc("metric")])
    is_difference = "reference" in labels
    known = [metric for metric in METRICS if metric in set(table["metric"])]
    wanted = (*HEADLINE, "optimality_gap", "feasible_rejection_ratio")
    metrics = [metric for metric in wanted if metric in known] or known
    rows = []
    for key, group in table.groupby(labels, sort=False, dropna=False) if labels else [((), table)]:
        found = {row["metric"]: row for row in group.to_dict("records")}
        cells = (_cell(found.get(metric), METRICS[metric][1], is_difference) for metric in metrics)
        names = ("" if isinstance(each, float) and math.isnan(each) else str(each) for each in key)
        rows.append([*map(TableCell, names), TableCell(str(group["n"].max())), *cells])
    units = [METRICS[metric][0].replace("%", "points" if is_difference else "%") for metric in metrics]
    return PageTable(title, [*labels, "pairs" if is_difference else "runs", *units], rows)


def estimate(mean: float, low: float, high: float, *, signed: bool) -> TableCell:
    form = "+z.2f" if signed else "z.2f"
    return TableCell(number(mean, form), "" if math.isnan(low) else f"[{low:{form}}, {high:{form}}]")


def _cell(row: Any, factor: float, signed: bool) -> TableCell:
    if row is None:
        return TableCell("-")
    return estimate(factor * row["mean"], factor * row["low"], factor * row["high"], signed=signed)
