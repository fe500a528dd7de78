"""The learned re-ranker, and the guard that lets it do nothing but permute a retained list."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.policies.mlp import LONG_CHAIN, Array, Weights, mlp, mlp_shapes, slack_units, units

from .constants import CLOSE_COST, PROFILES, QOS_CLASS_SHIFT

if TYPE_CHECKING:
    from .placement import Attempt, Candidate

SHAPES = mlp_shapes(inputs=27, hidden=32)
_RELATIVE_FEATURES = 7  # The first so many are given as differences from the rule's choice.

Reranker = Callable[[Array], Iterable[int]]  # From a row of features for each candidate to their new order.


class Consultation(NamedTuple):
    """What the re-ranker said of one stage."""

    vnf: str
    rule_order: list[str]  # The stage's instances, in the order of their cost.
    suggested: list[str]
    verdict: str  # unchanged, accepted, or why the guard refused: invalid, over_budget.


class Reranking(NamedTuple):
    """What became of the re-ranker in one attempt."""

    mode: str
    consultations: list[Consultation]
    is_applied: bool = False

    @property
    def has_changes(self) -> bool:
        return any(each.verdict == "accepted" for each in self.consultations)


def learned_reranker(weights: Weights) -> Reranker:
    return lambda features: np.argsort(mlp(weights, features), kind="stable").tolist()


def close_candidates(top: Sequence[Candidate]) -> list[Candidate]:
    return [candidate for candidate in top if candidate.cost - top[0].cost <= CLOSE_COST]


def rerank(reranker: Reranker, attempt: Attempt) -> list[Consultation]:
    """Go through the stages with the re-ranker, and change the attempt as far as the guard allows."""
    consultations = []
    for stage, vnf in enumerate(attempt.order.dag.order):
        if stage < attempt.placed and (answer := consult(reranker, attempt, vnf, top := attempt.top(stage))):
            ranks, verdict = answer
            ids = [candidate.instance.id for candidate in top]
            consultations.append(Consultation(vnf, ids, [ids[rank] for rank in ranks], verdict))
            if verdict == "accepted":
                attempt.prefer(stage, ranks)
    return consultations


def consult(
    reranker: Reranker, attempt: Attempt, vnf: str, top: Sequence[Candidate]
) -> tuple[tuple[int, ...], str] | None:
    """The suggested ranks and the verdict. None where the rule's choice is clear, so nothing is asked."""
    close = close_candidates(top)
    if len(close) < 2:
        return None
    features = candidate_features(attempt, vnf, close)
    try:
        # One item too many shows a wrong length, and an endless answer is never read to its end.
        answer = zip(range(len(close) + 1), reranker(features), strict=False)
        order = tuple(operator.index(index) for _, index in answer)
    except Exception:
        return (), "invalid"
    if sorted(order) != list(range(len(close))):
        return (), "invalid"
    if order[0] == 0:
        return order, "unchanged"
    limit_ms = attempt.request.budget_ms - attempt.order.after_ms[vnf] + TOLERANCE
    return order, "over_budget" if close[order[0]].finish_ms > limit_ms else "accepted"


def candidate_features(attempt: Attempt, vnf: str, close: Sequence[Candidate]) -> Array:
    request, dag, snapshot = attempt.request, attempt.order.dag, attempt.snapshot
    following = [snapshot.candidates(request.vnfs[after]) for after in dag.successors[vnf]]
    context = (
        *(float(snapshot.settings.profile == name) for name in PROFILES),
        QOS_CLASS_SHIFT[request.qos_class] / max(QOS_CLASS_SHIFT.values()),
        min(len(request.vnfs) / LONG_CHAIN, 2.0),
        dag.order.index(vnf) / len(dag.order),
        float(len(dag.predecessors[vnf]) > 1),
        float(len(following) > 1),
        float(not following),
        attempt.order.role[vnf],
    )
    rows: list[tuple[Any, ...]] = []
    routing = attempt.routing(dag.order.index(vnf))
    for candidate in close:
        delays_ms = routing.delays_from(vnf, candidate.instance.node)
        segments = [[(units(delays_ms.get(h.node, np.inf)), h) for h in pool] for pool in following]
        ready = [
            min(segment + units(h.waiting_ms + h.activation_ms) for segment, h in pool) for pool in segments
        ]
        egress_ms = 0.0 if request.egress is None else delays_ms.get(request.egress)
        if egress_ms is None:  # Only the smaller packets of a later VNF have room.
            egress_ms = routing.egress_ms(vnf, candidate.instance.node, request.egress)
        slack_ms = request.budget_ms - candidate.finish_ms - attempt.order.after_ms[vnf] - egress_ms
        rows.append(
            (
                (candidate.cost - close[0].cost) / CLOSE_COST,
                units(candidate.finish_ms - close[0].finish_ms),
                units(candidate.added_ms),
                max(ready, default=0.0),
                max((sum(segment for segment, _ in pool) / len(pool) for pool in segments), default=0.0),
                units(egress_ms),
                candidate.terms.cpu,
                slack_units(slack_ms),
                *candidate.terms,
                *context,
            )
        )
    features = np.array(rows)
    features[:, :_RELATIVE_FEATURES] -= features[0, :_RELATIVE_FEATURES]
    return features
