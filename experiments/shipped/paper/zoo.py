"""The five methods on three networks of the Topology Zoo, beside the paper's own runs."""

import math
from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd

from rqsafe.common.intervals import interval
from rqsafe.experiments.design.charts import Bars
from rqsafe.experiments.design.part import METHODS, UNITS, Part, difference
from rqsafe.experiments.design.study_design import Findings
from rqsafe.experiments.design.tables import Frame, matched, means

from .claims import FITTED, HIGHER, SAME_RATIO, above, claim
from .published import FITTED_METRICS, FITTED_POLICIES, FITTED_TOPOLOGY, published_runs
from .same_requests import differences, requests_of

_NETWORKS = ("Aarnet", "Abvt", "Aconet")
_HELD_OUT = [network for network in _NETWORKS if network != FITTED_TOPOLOGY]
_SCOPES = {FITTED_TOPOLOGY: [FITTED_TOPOLOGY], " and ".join(_HELD_OUT): _HELD_OUT, "all three": [*_NETWORKS]}
_LEVELS = ("accepted_ratio", "planned_queue_ms_mean", "planned_budget_use_mean")
_SHOWN = (
    "accepted_ratio",
    "delivered_ratio",
    "planned_ms_mean",
    "planned_queue_ms_mean",
    "instances_mean",
    "cpu_held_mean",
)
# Each is about the first method's acceptance less the second's.
_COMPARISONS = (
    ("RQ-SAFE accepts about as much as GNN-DAG", "rq-safe", "gnn-dag", SAME_RATIO),
    ("RQ-SAFE accepts more than Latency-Aware", "rq-safe", "latency-aware", HIGHER),
    ("RQ-SAFE accepts more than Greedy-CPU", "rq-safe", "greedy-cpu", HIGHER),
    ("RQ-SAFE accepts more than DRL-DDQN", "rq-safe", "drl-ddqn", HIGHER),
    ("GNN-DAG accepts more than DRL-DDQN", "gnn-dag", "drl-ddqn", HIGHER),
)


def _is_fitted(networks: Collection[str], methods: Collection[str], metric: str) -> bool:
    is_aimed_at = metric in FITTED_METRICS and any(method in FITTED_POLICIES for method in methods)
    return is_aimed_at and FITTED_TOPOLOGY in networks


def _on(runs: Frame, networks: Collection[str]) -> Frame:
    return runs[runs["topology"].isin(networks)]


def levels(runs: Frame) -> Frame:
    """Ours less the paper's, for each method on each network and over the three.

    The unit is a seed's mean over the workloads, so the interval says how well we know our own level. The
    paper's seeds hardly differ, so its level is much like one draw, and `std` is how far one of ours strays.
    """
    rows = []
    for name, networks in ({each: [each] for each in _NETWORKS} | {"all three": list(_NETWORKS)}).items():
        theirs = _on(published_runs(), networks).groupby("variant")[list(_LEVELS)].mean()
        for metric in _LEVELS:
            for method, ours in matched(_on(runs, networks), "variant", ["seed"], metric).items():
                paper = theirs.at[method, metric]
                labels = {"topology": name, "variant": method, "reference": "the paper", "metric": metric}
                figures = {"std": ours.std(), "ours": ours.mean(), "paper": paper}
                is_fitted = _is_fitted(networks, [method], metric)
                rows.append(labels | interval(ours - paper)._asdict() | figures | {"fitted": is_fitted})
    return pd.DataFrame(rows)


def _beside_the_paper(table: Frame) -> Bars:
    table = table[table["topology"].isin(_NETWORKS)]
    role = table.groupby("topology")["fitted"].transform("any").map({True: "fitted", False: "held out"})
    labels = table[["variant", "metric"]].assign(network=table["topology"] + " (" + role + ")")
    theirs = labels.assign(source="the paper", mean=table["paper"], low=math.nan, high=math.nan)
    ours = labels.assign(
        source="ours", **{key: table[key] + table["paper"] for key in ("mean", "low", "high")}
    )
    title = "Our levels beside the paper's"
    return Bars(pd.concat([theirs, ours]), "variant", _LEVELS, title, group="source", row="network")


def placement_claim(runs: Frame, requests: Frame) -> dict[str, Any]:
    """As in the paper, the share is of all requests.

    Our rejections record no placement, so requests that both methods reject are counted both ways.
    """
    table = requests_of(runs[runs["variant"].isin(("rq-safe", "gnn-dag"))], requests).pivot(
        index=["topology", *UNITS, "number"], columns="variant", values=["placement", "accepted"]
    )
    differ = table["placement", "rq-safe"] != table["placement", "gnn-dag"]
    unknown = table["accepted"].sum(axis="columns") == 0
    least, most = (each.groupby(list(UNITS)).mean() for each in (differ, differ | unknown))
    text = "On all three, RQ-SAFE and GNN-DAG place most requests differently"
    return claim(text, 89.7, "%", least, above(50), cross_check=("with those that both reject", most))


def _comparisons(runs: Frame) -> Iterator[dict[str, Any]]:
    for scope, networks in _SCOPES.items():
        ours, theirs = _on(runs, networks), _on(published_runs(), networks)
        for text, method, rival, region in _COMPARISONS:
            paper = 100 * difference(theirs, "accepted_ratio", method, rival).mean()
            yield claim(
                f"On {scope}, {text}",
                round(paper, 2),
                "pp",
                difference(ours, "accepted_ratio", method, rival),
                region,
                status=FITTED if _is_fitted(networks, (method, rival), "accepted_ratio") else None,
            )


def _analyse(runs: Frame, requests: Frame, findings: Findings) -> list[dict[str, Any]]:
    findings.tables["topologies"] = table = means(runs, ["topology", "variant"])
    findings.tables["topologies-paired"] = differences(runs, requests, "rq-safe")
    findings.tables["topologies-counts"] = (
        runs.groupby("variant", sort=False)
        .agg(runs=("run", "size"), **{key: (key, "sum") for key in ("arrivals", "accepted", "delivered")})
        .reset_index()
    )
    findings.charts["topologies"] = Bars(
        table, "variant", _SHOWN, "Five methods on three Zoo networks", "topology"
    )
    return [*_comparisons(runs), placement_claim(runs, requests)]


def _analyse_levels(runs: Frame, requests: Frame, findings: Findings) -> list[dict[str, Any]]:
    findings.tables["topologies-levels"] = table = levels(runs)
    findings.charts["topologies-levels"] = _beside_the_paper(table)
    return []


_SOURCES = {name: f"topozoo/{name}" for name in _NETWORKS}
TOPOLOGIES_PART = Part(METHODS, _analyse, topologies=_SOURCES)
# The paper's means are over all requests. Screening would take the tightest budgets out of ours.
LEVELS_PART = Part(
    {**METHODS, "rq-safe": ("orchestrator.without=screening",)}, _analyse_levels, topologies=_SOURCES
)
