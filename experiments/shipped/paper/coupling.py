"""What order actions give: the order-by-queue factorial, and the order budget."""

from typing import Any

import pandas as pd

from rqsafe.experiments.design.charts import Bars, Heat
from rqsafe.experiments.design.part import (
    Part,
    Variants,
    at_equal_load,
    by_variant,
    difference,
)
from rqsafe.experiments.design.study_design import Findings
from rqsafe.experiments.design.tables import METRICS, Frame, contrast, means

from .claims import HIGHER, LOWER, NOT_COMPARABLE, SAME_DELAY, SAME_RATIO, claim, within
from .same_requests import count_left_out, differences, on_same_accepted, shared_means


def factorial_variants(check_drives_fallback: bool) -> Variants:
    """The setting changes nothing where queues are seen. It is left out there, so those runs are shared."""
    base_order = ("orchestrator.order_aware=false",)
    blind = (
        "orchestrator.queue_aware=false",
        f"orchestrator.check_drives_fallback={str(check_drives_fallback).lower()}",
    )
    return {"neither": (*base_order, *blind), "order only": blind, "queue only": base_order, "coupled": ()}


# The paper's validator sees the queues in every variant, and tries the next candidate when its check fails.
_FACTORIAL = factorial_variants(check_drives_fallback=True)
_BUDGETS = {
    f"{name}, {budget}": (*_FACTORIAL[name], f"orchestrator.top_orders={budget}")
    for name in ("order only", "coupled")
    for budget in (1, 2, 3, 5)
}
_HIGHER_IS_BETTER = ("accepted_ratio", "delivered_ratio", "recovered_ratio")
_SHOWN = (
    "accepted_ratio",
    "delivered_ratio",
    "planned_queue_ms_mean",
    "planned_ms_mean",
    "cpu_imbalance",
    "peak_cpu",
)
_PAPER_INTERACTIONS = {"w1": 4.69, "w2": 7.29, "w3": 0.95, "w4": 2.38}  # In percentage points.
_ADOPTION = [f"trace_events.alternative_{event}" for event in ("previewed", "retained", "better", "applied")]


def interaction(runs: Frame, metric: str) -> Frame:
    """What both factors give beyond the sum of each alone, signed so that more is better."""
    table = by_variant(runs, metric)
    extra = table["coupled"] - table["order only"] - table["queue only"] + table["neither"]
    return extra if metric in _HIGHER_IS_BETTER else -extra


def _adoption(runs: Frame) -> Frame:
    """How often each variant previewed, retained, preferred and applied another order."""
    counts = (
        runs.groupby("variant", sort=False)[["arrivals", "accepted", "delivered", *_ADOPTION]]
        .sum()
        .astype(int)
    )
    return counts.rename(columns=lambda name: name.rpartition(".")[2]).reset_index()


def swaps_preferred(runs: Frame, requests: Frame) -> Frame:
    """The runs that may reorder, each with its share of swaps preferred among those that both previewed."""
    runs = runs[runs["variant"].isin(("order only", "coupled"))]
    return runs.assign(**shared_means(runs, requests, "swap_previewed", ["swap_preferred"]))


def _analyse_factorial(runs: Frame, requests: Frame, findings: Findings) -> list[dict[str, Any]]:
    alike = on_same_accepted(runs, requests)
    groups = [*alike.groupby("workload", sort=False), ("all", alike)]
    findings.tables["factorial"] = means(runs, ["variant"])
    findings.tables["factorial-gains"] = gains = differences(runs, requests, "neither")
    findings.tables["factorial-interaction"] = interactions = pd.DataFrame(
        {"workload": workload, "metric": metric} | contrast(interaction(group, metric))
        for workload, group in groups
        for metric in METRICS
    )
    findings.tables["factorial-adoption"] = _adoption(runs)
    findings.charts["factorial-gains"] = Bars(gains, "variant", _SHOWN, "Each variant less Neither")
    findings.charts["factorial-interaction"] = Heat(
        interactions, "workload", _SHOWN, "Order-by-queue interaction; positive is better"
    )
    swaps, left_out = swaps_preferred(runs, requests), count_left_out(runs)

    def gain(metric: str) -> Frame:
        return difference(runs, metric, "coupled", "neither")

    def queue_over_order(metric: str) -> Frame:
        return difference(runs, metric, "queue only", "order only")

    return [
        claim("Coupled accepts more than Neither", 4.53, "pp", gain("accepted_ratio"), HIGHER),
        claim(
            "Coupled has less queue delay",
            -5.51,
            "ms",
            gain("planned_queue_ms_mean"),
            LOWER,
            left_out=left_out,
        ),
        claim(
            "Coupled has less end-to-end delay",
            -3.91,
            "ms",
            gain("planned_ms_mean"),
            LOWER,
            left_out=left_out,
        ),
        claim(
            "Coupled has less CPU imbalance",
            -12.27,
            "pp",
            gain("cpu_imbalance"),
            LOWER,
            cross_check=at_equal_load(runs, "cpu_imbalance", "coupled", "neither"),
        ),
        # The paper puts this down to the larger load, so the load is not taken out.
        claim("Coupled has a higher peak CPU", 4.6, "pp", gain("peak_cpu"), HIGHER),
        claim(
            "Coupled decides more slowly",
            612.9,
            "ms",
            gain("decision_ms_mean"),
            HIGHER,
            status=NOT_COMPARABLE,
        ),
        claim(
            "Order and queue awareness reinforce each other in acceptance",
            3.83,
            "pp",
            interaction(runs, "accepted_ratio"),
            HIGHER,
        ),
        *(
            claim(
                f"They do so in {name}",
                _PAPER_INTERACTIONS[name],
                "pp",
                interaction(group, "accepted_ratio"),
                HIGHER,
            )
            for name, group in groups[:-1]
        ),
        claim(
            "They hardly interact in end-to-end delay",
            0.16,
            "ms",
            interaction(runs, "planned_ms_mean"),
            SAME_DELAY,
            left_out=left_out,
        ),
        claim(
            "They hardly interact in queue delay",
            -0.55,
            "ms",
            interaction(runs, "planned_queue_ms_mean"),
            SAME_DELAY,
            left_out=left_out,
        ),
        claim(
            "They hardly interact in CPU imbalance",
            0.34,
            "pp",
            interaction(runs, "cpu_imbalance"),
            SAME_RATIO,
        ),
        claim(
            "Queue awareness saves more delay than order does",
            None,
            "ms",
            queue_over_order("planned_ms_mean"),
            LOWER,
            left_out=left_out,
        ),
        claim(
            "Queue awareness balances CPU better than order does",
            None,
            "pp",
            queue_over_order("cpu_imbalance"),
            LOWER,
            cross_check=at_equal_load(runs, "cpu_imbalance", "queue only", "order only"),
        ),
        claim(
            "Coupled prefers a swap more often than Order only",
            14.3,
            "pp",
            difference(swaps, "swap_preferred", "coupled", "order only"),
            HIGHER,
            left_out=count_left_out(swaps),
        ),
    ]


def _analyse_budget(runs: Frame, requests: Frame, findings: Findings) -> list[dict[str, Any]]:
    findings.tables["order-budget"] = table = means(runs, ["variant"])
    findings.tables["order-budget-adoption"] = _adoption(runs)
    shown = ("accepted_ratio", "delivered_ratio", "decision_ms_mean")
    findings.charts["order-budget"] = Bars(table, "variant", shown, "Retained orders")

    def gain(name: str, budget: int, fewer: int) -> Frame:
        return difference(runs, "accepted_ratio", f"{name}, {budget}", f"{name}, {fewer}")

    return [
        claim("A second retained order raises acceptance", 3.76, "pp", gain("coupled", 2, 1), HIGHER),
        claim("Without queue awareness it hardly does", -0.07, "pp", gain("order only", 2, 1), within(1)),
        claim("Five retained orders add nothing to two", 0.0, "pp", gain("coupled", 5, 2), within(0.5)),
    ]


# In the paper's factorial, every request has a legal swap.
SWAPPABLE = ("workload.swappable=true",)
FACTORIAL_PART = Part(_FACTORIAL, _analyse_factorial, overrides=SWAPPABLE)
ORDER_BUDGET_PART = Part(_BUDGETS, _analyse_budget, overrides=SWAPPABLE)
