"""The five methods on Germany50."""

from typing import Any

from rqsafe.experiments.design.charts import Bars, Scatter
from rqsafe.experiments.design.part import (
    METHODS,
    WORKLOADS,
    Part,
    at_equal_load,
    by_variant,
    difference,
)
from rqsafe.experiments.design.study_design import Findings
from rqsafe.experiments.design.tables import Frame, means

from .claims import HIGHER, LOWER, NOT_COMPARABLE, SAME_DELAY, SAME_RATIO, Region, claim, within
from .same_requests import count_left_out, differences


def _analyse_methods(runs: Frame, requests: Frame, findings: Findings) -> list[dict[str, Any]]:
    public = runs[runs["workload"].isin(WORKLOADS)]
    grouped = runs.assign(suite=runs["workload"].where(~runs["workload"].isin(WORKLOADS), "w1 to w4"))
    findings.tables["methods"] = means(grouped, ["suite", "variant"])
    findings.tables["methods-by-workload"] = means(public, ["workload", "variant"])
    findings.tables["methods-paired"] = against = differences(grouped, requests, "rq-safe", ["suite"])
    findings.charts["methods"] = Scatter(
        grouped,
        "planned_ms_mean",
        "accepted_ratio",
        "variant",
        "Five methods; a point for each run",
        "suite",
    )
    findings.charts["methods-balance"] = Bars(
        against[against["suite"] == "w1 to w4"],
        "variant",
        (
            "cpu_imbalance",
            "peak_cpu",
            "hot_node_ratio",
            "planned_queue_ms_mean",
            "instances_mean",
            "cpu_held_mean",
        ),
        "Each baseline less RQ-SAFE, w1 to w4",
    )
    findings.charts["methods-tradeoff"] = Scatter(
        public,
        "decision_ms_mean",
        "cpu_imbalance",
        "variant",
        "CPU balance, and decision time (only RQ-SAFE is compiled)",
    )

    def versus_gnn(metric: str) -> Frame:
        return difference(public, metric, "rq-safe", "gnn-dag")

    def of_plans(text: str, paper: float, unit: str, metric: str, region: Region) -> dict[str, Any]:
        return claim(text, paper, unit, versus_gnn(metric), region, left_out=count_left_out(public))

    def of_cpu(text: str, paper: float, metric: str) -> dict[str, Any]:
        scaled = at_equal_load(public, metric, "rq-safe", "gnn-dag")
        return claim(text, paper, "pp", versus_gnn(metric), LOWER, cross_check=scaled)

    accepted, hot = by_variant(public, "accepted_ratio"), by_variant(public, "hot_node_ratio")
    scatter = (accepted - accepted.groupby("workload").transform("mean")).abs()
    return [
        claim(
            "RQ-SAFE accepts about as much as GNN-DAG", -1.01, "pp", versus_gnn("accepted_ratio"), SAME_RATIO
        ),
        of_plans("Its end-to-end delay is about GNN-DAG's", 0.21, "ms", "planned_ms_mean", SAME_DELAY),
        of_plans("Its queue delay is about GNN-DAG's", 0.12, "ms", "planned_queue_ms_mean", SAME_DELAY),
        of_plans("Its budget use is about GNN-DAG's", 0.44, "pp", "planned_budget_use_mean", within(2)),
        of_cpu("Its CPU imbalance is below GNN-DAG's", -3.0, "cpu_imbalance"),
        of_cpu("Its peak CPU is below GNN-DAG's", -2.19, "peak_cpu"),
        claim(
            "It has fewer hot nodes than GNN-DAG",
            -13.8,
            "%",
            versus_gnn("hot_node_ratio") / hot["gnn-dag"].mean(),
            LOWER,
        ),
        claim(
            "It decides more slowly than GNN-DAG",
            78.8,
            "ms",
            versus_gnn("decision_ms_mean"),
            HIGHER,
            status=NOT_COMPARABLE,
        ),
        claim(
            "It varies less over seeds than DRL-DDQN",
            None,
            "pp",
            scatter["rq-safe"] - scatter["drl-ddqn"],
            LOWER,
        ),
        claim(
            "On the two suites too it accepts about as much as GNN-DAG",
            None,
            "pp",
            difference(runs.drop(public.index), "accepted_ratio", "rq-safe", "gnn-dag"),
            SAME_RATIO,
        ),
    ]


METHODS_PART = Part(METHODS, _analyse_methods, workloads=(*WORKLOADS, "high-concurrency", "action-rich"))
