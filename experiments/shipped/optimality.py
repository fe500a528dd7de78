"""The shipped study `optimality`: each decision of each policy against the best possible one."""

from collections.abc import Sequence
from itertools import product

from rqsafe.experiments.design.charts import Bars
from rqsafe.experiments.design.part import WORKLOADS
from rqsafe.experiments.design.study_design import Design, Findings
from rqsafe.experiments.design.tables import METRICS, Frame, means
from rqsafe.experiments.execution.jobs import Cell
from rqsafe.orchestrator.policies.registry import POLICIES
from rqsafe.scenarios.plugins.policy_source import BUILT_IN
from rqsafe.testbed.records.metrics import COST_MEANS

from .promises.parts import SEEDS

_AUDIT = ("optimality_gap", "feasible_rejection_ratio")


def optimality_design(name: str, seeds: Sequence[int] | None) -> Design:
    cells = [
        Cell(
            {"policy": policy, "workload": workload, "seed": seed},
            workload,
            seed=seed,
            policy=BUILT_IN + policy,
            overrides=("orchestrator.audit=true",),
        )
        for policy, workload, seed in product(POLICIES, WORKLOADS, seeds or SEEDS)
    ]
    return Design(name, cells, _analyse)


def _analyse(runs: Frame, requests: Frame) -> Findings:
    table = means(runs, ["policy"], (*METRICS, *_AUDIT, "feasible_rejections"))
    drawn = ("accepted_ratio", "delivered_ratio", *_AUDIT, *COST_MEANS)
    chart = Bars(table, "policy", drawn, "Against the best plan")
    unproven = int(runs["audits_unproven"].sum())
    notes = [f"The search ran out of steps in {unproven} audits, so gaps may be larger."] if unproven else []
    return Findings({"means": table}, {"optimality": chart}, notes)
