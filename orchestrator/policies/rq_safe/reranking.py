"""The learned re-ranker, and the guard that lets it do nothing but permute a retained list."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.policies.mlp import Array, Weights, mlp, mlp_shapes, units

from .constants import CLOSE_COST, PROFILES, QOS_CLASS_SHIFT

if TYPE_CHECKING:
    from .placement import Attempt, Candidate

SHAPES = mlp_shapes(27, 32)

Reranker = Callable[[Array], Iterable[int]]  # From a row of features for each candidate to their new order.


class Reranking(NamedTuple):
    """What became of one consultation."""

    suggested: tuple[int, ...] | None
    verdict: str  # unchanged, accepted, or why the guard refused: invalid, over_budget.


def learned_reranker(weights: Weights) -> Reranker:
    return lambda features: np.argsort(mlp(weights, features), kind="stable").tolist()


def close_candidates(top: Sequence[Candidate]) -> list[Candidate]:
    return [candidate for candidate in top if candidate.cost - top[0].cost <= CLOSE_COST]


def rerank(reranker: Reranker, attempt: Attempt) -> tuple[Attempt, list[dict[str, Any]]]:
    """Go through the stages with the re-ranker, and give an account of each consultation."""
    accounts = []
    for stage, vnf in enumerate(attempt.order.dag.order):
        if stage < attempt.placed and (answer := consult(reranker, attempt, vnf, top := attempt.top(stage))):
            suggested = answer.suggested or ()
            ids = [candidate.host.id for candidate in top]
            accounts.append(
                {
                    "vnf": vnf,
                    "rule_order": ids,
                    "suggested": [ids[i] for i in suggested],
                    "verdict": answer.verdict,
                }
            )
            if answer.verdict == "accepted":
                attempt.prefer(stage, suggested)
    return attempt, accounts


def consult(reranker: Reranker, attempt: Attempt, vnf: str, top: Sequence[Candidate]) -> Reranking | None:
    """None where the rule's choice is clear, and the re-ranker is not asked."""
    close = close_candidates(top)
    if len(close) < 2:
        return None
    features = candidate_features(attempt, vnf, close)
    try:
        # One item too many shows a wrong length, and an endless answer is never read to its end.
        answer = zip(range(len(close) + 1), reranker(features), strict=False)
        order = tuple(operator.index(index) for _, index in answer)
    except Exception:
        return Reranking(None, "invalid")
    if sorted(order) != list(range(len(close))):
        return Reranking(None, "invalid")
    if order[0] == 0:
        return Reranking(order, "unchanged")
    limit_ms = attempt.request.budget_ms - attempt.order.after_ms[vnf] + TOLERANCE
    return Reranking(order, "over_budget" if close[order[0]].finish_ms > limit_ms else "accepted")


def candidate_features(attempt: Attempt, vnf: str, close: Sequence[Candidate]) -> Array:
    request, dag, snapshot = attempt.request, attempt.order.dag, attempt.snapshot
    following = [snapshot.candidates(request.vnfs[after]) for after in dag.successors[vnf]]
    context = (
        *(float(snapshot.settings.profile == name) for name in PROFILES),
        QOS_CLASS_SHIFT[request.qos_class] / 2,
        min(len(request.vnfs), 16) / 8,
        dag.order.index(vnf) / len(dag.order),
        float(len(dag.predecessors[vnf]) > 1),
        float(len(following) > 1),
        float(not following),
        attempt.order.role[vnf],
    )
    rows: list[tuple[Any, ...]] = []
    for candidate in close:
        delays_ms = snapshot.topology.delays_from(candidate.host.node)
        ways = [[(units(delays_ms.get(h.node, np.inf)), h) for h in pool] for pool in following]
        ready = [min(way + units(h.waiting_ms + h.activation_ms) for way, h in pool) for pool in ways]
        egress_ms = 0.0 if request.egress is None else delays_ms[request.egress]
        slack_ms = request.budget_ms - candidate.finish_ms - attempt.order.after_ms[vnf] - egress_ms
        rows.append(
            (
                (candidate.cost - close[0].cost) / CLOSE_COST,
                units(candidate.finish_ms - close[0].finish_ms),
                units(candidate.added_ms),
                max(ready, default=0.0),
                max((sum(way for way, _ in pool) / len(pool) for pool in ways), default=0.0),
                units(egress_ms),
                candidate.terms.cpu,
                max(-2.0, min(2.0, units(slack_ms))),
                *candidate.terms,
                *context,
            )
        )
    features = np.array(rows)
    features[:, :7] -= features[0, :7]  # As differences from the rule's choice.
    return features
