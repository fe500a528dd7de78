"""The five methods: on Germany50, and on three networks of the Topology Zoo."""

from typing import Any

from rqsafe.experiments.design.charts import Bars, Scatter
from rqsafe.experiments.design.part import METHODS, UNITS, WORKLOADS, Part, by_variant, difference
from rqsafe.experiments.design.study_design import Findings
from rqsafe.experiments.design.tables import Frame, means, paired

from .claims import HIGHER, LOWER, SAME_DELAY, SAME_RATIO, above, claim, within

_SHOWN = ("accepted_ratio", "delivered_ratio", "planned_ms_mean", "planned_queue_ms_mean")


def _analyse_methods(runs: Frame, requests: Frame, findings: Findings) -> list[dict[str, Any]]:
    public = runs[runs["workload"].isin(WORKLOADS)]
    grouped = runs.assign(suite=runs["workload"].where(~runs["workload"].isin(WORKLOADS), "w1 to w4"))
    findings.tables["methods"] = means(grouped, ["suite", "variant"])
    findings.tables["methods-by-workload"] = means(public, ["workload", "variant"])
    findings.tables["methods-paired"] = against = paired(grouped, "variant", "rq-safe", UNITS, ["suite"])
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
        ("cpu_imbalance", "peak_cpu", "hot_node_ratio", "planned_queue_ms_mean", "decision_ms_mean"),
        "Each baseline less RQ-SAFE, w1 to w4",
    )
    findings.charts["methods-tradeoff"] = Scatter(
        public, "decision_ms_mean", "cpu_imbalance", "variant", "Decision time and CPU balance, w1 to w4"
    )

    def versus_gnn(metric: str) -> Frame:
        return difference(public, metric, "rq-safe", "gnn-dag")

    accepted, hot = by_variant(public, "accepted_ratio"), by_variant(public, "hot_node_ratio")
    scatter = (accepted - accepted.groupby("workload").transform("mean")).abs()
    return [
        claim(
            "RQ-SAFE accepts about as much as GNN-DAG", -1.01, "pp", versus_gnn("accepted_ratio"), SAME_RATIO
        ),
        claim(
            "Its end-to-end delay is about GNN-DAG's", 0.21, "ms", versus_gnn("planned_ms_mean"), SAME_DELAY
        ),
        claim(
            "Its queue delay is about GNN-DAG's",
            0.12,
            "ms",
            versus_gnn("planned_queue_ms_mean"),
            SAME_DELAY,
        ),
        claim(
            "Its budget use is about GNN-DAG's", 0.44, "pp", versus_gnn("planned_budget_use_mean"), within(2)
        ),
        claim("Its CPU imbalance is below GNN-DAG's", -3.0, "pp", versus_gnn("cpu_imbalance"), LOWER),
        claim("Its peak CPU is below GNN-DAG's", -2.19, "pp", versus_gnn("peak_cpu"), LOWER),
        claim(
            "It has fewer hot nodes than GNN-DAG",
            -13.8,
            "%",
            versus_gnn("hot_node_ratio") / hot["gnn-dag"].mean(),
            LOWER,
        ),
        claim("It decides more slowly than GNN-DAG", 78.8, "ms", versus_gnn("decision_ms_mean"), HIGHER),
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


def _analyse_topologies(runs: Frame, requests: Frame, findings: Findings) -> list[dict[str, Any]]:
    findings.tables["topologies"] = table = means(runs, ["topology", "variant"])
    findings.tables["topologies-paired"] = paired(runs, "variant", "rq-safe", UNITS)
    findings.tables["topologies-counts"] = (
        runs.groupby("variant", sort=False)
        .agg(runs=("run", "size"), **{key: (key, "sum") for key in ("arrivals", "accepted", "delivered")})
        .reset_index()
    )
    findings.charts["topologies"] = Bars(
        table, "variant", _SHOWN, "Five methods on three Zoo networks", "topology"
    )
    placements = runs[["run", "topology", "variant", *UNITS]].merge(
        requests[requests["accepted"] > 0], on="run"
    )
    placements = placements.pivot(index=["topology", *UNITS, "number"], columns="variant", values="placement")
    both = placements.reindex(columns=["rq-safe", "gnn-dag"]).dropna()
    differ = (both["rq-safe"] != both["gnn-dag"]).groupby(list(UNITS)).mean()

    def versus(method: str) -> Frame:
        return difference(runs, "accepted_ratio", "rq-safe", method)

    return [
        claim(
            "On the Zoo networks it accepts about as much as GNN-DAG",
            -0.3,
            "pp",
            versus("gnn-dag"),
            SAME_RATIO,
        ),
        claim("There it accepts more than Latency-Aware", 10.5, "pp", versus("latency-aware"), HIGHER),
        claim("There it accepts more than DRL-DDQN", 18.0, "pp", versus("drl-ddqn"), HIGHER),
        claim("There it accepts more than Greedy-CPU", 23.2, "pp", versus("greedy-cpu"), HIGHER),
        claim(
            "There GNN-DAG accepts more than DRL-DDQN",
            18.3,
            "pp",
            versus("drl-ddqn") - versus("gnn-dag"),
            HIGHER,
        ),
        claim(
            "There RQ-SAFE and GNN-DAG differ in most placements that both accept",
            89.7,
            "%",
            differ,
            above(50),
        ),
    ]


METHODS_PART = Part(METHODS, _analyse_methods, workloads=(*WORKLOADS, "high-concurrency", "action-rich"))
TOPOLOGIES_PART = Part(
    METHODS,
    _analyse_topologies,
    # About 20 nodes share the pool that 50 hold in Germany50, so each has that much more CPU.
    overrides=("topology.cpu=[20, 30]",),
    topologies={name: f"topozoo/{name}" for name in ("Aarnet", "Abvt", "Aconet")},
)
