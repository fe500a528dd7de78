"""Teach the re-ranker which of a few close candidates leads to the best finished plan."""

import random
from collections.abc import Iterator, Sequence

import numpy as np
import torch

from rqsafe.orchestrator.policies.mlp import Array, Weights, mlp
from rqsafe.orchestrator.policies.rq_safe.inputs import orders_of, placement_inputs
from rqsafe.orchestrator.policies.rq_safe.kernel import charged_share
from rqsafe.orchestrator.policies.rq_safe.placement import Attempt
from rqsafe.orchestrator.policies.rq_safe.reranking import SHAPES, candidate_features, close_candidates

from .cases import MAX_POOL, Case, OnProgress
from .fitting import Learner, padded, ranking_loss, tensor

METHOD = "supervised: each close candidate is labelled with the cost of completing the plan by the rule"

_STEPS = 12_000
_BATCH = 256
_CHECKPOINTS = 10
_STUCK_BUDGETS = 4  # A plan that cannot be finished costs this many times its budget.
# What a profile pays, in delay, for one VNF at full CPU pressure.
_CPU_PRICE_MS = {"conservative": 1.0, "balanced": 3.0, "throughput": 2.0}


def fit(
    cases: Sequence[Case], effort: float, rng: random.Random, on_progress: OnProgress
) -> Iterator[Weights]:
    examples: list[tuple[Array, Array]] = []
    for number, case in enumerate(cases):
        on_progress("labelling", number / len(cases))
        examples += _label(case)
    features, costs_ms = (tensor(column) for column in zip(*examples, strict=True))
    steps = max(_CHECKPOINTS, round(_STEPS * effort))
    learner = Learner(SHAPES, steps, rate=5e-3)
    for step in range(steps):
        on_progress("learning", step / steps)
        rows = torch.randint(len(features), (_BATCH,))
        learner.step(ranking_loss(mlp(learner.tensors, features[rows]), costs_ms[rows]))
        if (step + 1) % (steps // _CHECKPOINTS) == 0:
            yield learner.arrays()


def _label(case: Case) -> Iterator[tuple[Array, Array]]:
    request, snapshot = case
    profile = snapshot.settings.profile
    orders = orders_of(request, snapshot)[:1]
    by_rule = Attempt(request, snapshot, orders[0], placement_inputs(request, orders, snapshot)[0])
    for stage, vnf in enumerate(request.dag.order[: by_rule.placed]):
        if len(close := close_candidates(by_rule.top(stage))) < 2:
            continue
        plan, costs_ms = by_rule.again(), []
        for rank in range(len(close)):
            plan.prefer(stage, [rank])
            pressure = sum(plan.chosen(each).terms.cpu for each in range(plan.placed))
            costs_ms.append(_charged_ms(plan) + _CPU_PRICE_MS[profile] * pressure)
        features = candidate_features(by_rule, vnf, close)
        yield padded(features, MAX_POOL), padded(np.array(costs_ms), MAX_POOL, np.inf)


def _charged_ms(plan: Attempt) -> float:
    """Cold starts count as in the cost. In full, they would teach the re-ranker to undo the tuning."""
    budget_ms = plan.request.budget_ms
    if plan.estimate is None or plan.delay_ms > budget_ms:
        return min(plan.delay_ms, _STUCK_BUDGETS * budget_ms)
    start_ms, request, cost = plan.estimate.activation_ms, plan.request, plan.snapshot.settings.cost
    share = charged_share(cost, start_ms, request.expected_packets, request.rate_pps / 1000)
    return plan.delay_ms - (1 - share) * start_ms
