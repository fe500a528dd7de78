"""Recursive top-K placement under one order, and its bounded fallback."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .delay import estimate_delay
from .plan import Estimate, Reason
from .reranking import Reranker, Reranking, consult
from .scoring import Candidate, PartialPlan, Scorer


class Stage(NamedTuple):
    vnf: str
    top: list[Candidate]  # In the rule's order.
    rank: int  # Of the chosen candidate in `top`.
    scored: int
    filtered: Counter[Reason]
    reranking: Reranking | None = None

    @property
    def chosen(self) -> Candidate:
        return self.top[self.rank]

    @property
    def order(self) -> list[int]:
        """The order in which the candidates are tried."""
        reranking = self.reranking
        first = reranking.suggested or () if reranking and reranking.is_accepted else ()
        return [*first, *range(len(first), len(self.top))]


class Attempt(NamedTuple):
    """One pass over the VNFs. Without an estimate, its last stage found no candidate."""

    stages: tuple[Stage, ...]
    estimate: Estimate | None

    @property
    def delay_ms(self) -> float:
        return math.inf if self.estimate is None else self.estimate.total_ms

    @property
    def shortfall(self) -> tuple[float, int]:
        """Lower is better: complete before incomplete, then faster, or stuck later."""
        return self.delay_ms, -len(self.stages)


class Retry(NamedTuple):
    vnf: str
    replaced: str
    tried: str
    delay_ms: float
    kept: bool


def place(scorer: Scorer, fixed: Sequence[Stage] = (), reranker: Reranker | None = None) -> Attempt:
    """After the fixed stages, take the first candidate at each, scoring anew after every choice."""
    plan = PartialPlan()
    stages = list(fixed)
    for stage in fixed:
        plan.add(stage.vnf, stage.chosen)
    for vnf in scorer.dag.order[len(fixed) :]:
        candidates, filtered = scorer.rank(vnf, plan)
        top = candidates[: scorer.snapshot.settings.top_k]
        reranking = None if reranker is None else consult(reranker, scorer, vnf, top)
        rank = reranking.suggested[0] if reranking and reranking.suggested and reranking.is_accepted else 0
        stages.append(Stage(vnf, top, rank, len(candidates), filtered, reranking))
        if not candidates:
            return Attempt(tuple(stages), None)
        plan.add(vnf, top[rank])
    hosts = {vnf: candidate.host for vnf, candidate in plan.chosen.items()}
    return Attempt(tuple(stages), estimate_delay(scorer.request, scorer.dag, hosts, scorer.snapshot.topology))


def fall_back(scorer: Scorer, attempt: Attempt, limit_ms: float) -> tuple[Attempt, list[Retry]]:
    """Repair a plan that is stuck or over the limit, with at most `retries` more candidates a VNF.

    A retry keeps the stages before it and places those after it again. It stays if the plan is better.
    """
    retries: list[Retry] = []
    revisited: set[str] = set()
    while attempt.delay_ms > limit_ms and (index := _suspect(attempt, revisited)) is not None:
        earlier, stage = attempt.stages[:index], attempt.stages[index]
        revisited.add(stage.vnf)
        for rank in stage.order[1 : scorer.snapshot.settings.retries + 1]:
            other = place(scorer, [*earlier, stage._replace(rank=rank)])
            kept = other.shortfall < attempt.shortfall
            replaced = attempt.stages[index].chosen.host.id
            retries.append(Retry(stage.vnf, replaced, stage.top[rank].host.id, other.delay_ms, kept))
            if kept:
                attempt = other
            if attempt.delay_ms <= limit_ms:
                break
    return attempt, retries


def _suspect(attempt: Attempt, revisited: set[str]) -> int | None:
    """The stage to revisit: the one that adds most delay or, when stuck, the latest."""
    stages = attempt.stages
    open_ = [i for i, stage in enumerate(stages) if len(stage.top) > 1 and stage.vnf not in revisited]
    if attempt.estimate is None:
        return max(open_, default=None)
    return max(open_, key=lambda index: stages[index].chosen.added_ms, default=None)
