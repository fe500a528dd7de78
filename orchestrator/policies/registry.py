"""The built-in policies by name, and the trained models that some of them need."""

from collections.abc import Callable

from rqsafe.orchestrator.model.settings import Settings

from .baselines import ddqn, gnn
from .baselines.heuristics import GreedyCpu, LatencyAware
from .exact import Exact
from .guard import RqGuard
from .interface import Policy
from .mlp import Shapes, Weights
from .rq_safe import reranking

MODELS: dict[str, Shapes] = {"reranker": reranking.SHAPES, "drl-ddqn": ddqn.SHAPES, "gnn-dag": gnn.SHAPES}


def _rq_safe(weights: Weights) -> Policy:
    from .rq_safe.policy import RqSafe  # It loads the compiler.

    return RqSafe(reranking.learned_reranker(weights) if weights else None)


# Each is given the weights of its model, which are empty where it needs none.
POLICIES: dict[str, Callable[[Weights], Policy]] = {
    "rq-safe": _rq_safe,
    "rq-guard": lambda weights: RqGuard(),
    "exact": lambda weights: Exact(),
    "greedy-cpu": lambda weights: GreedyCpu(),
    "latency-aware": lambda weights: LatencyAware(),
    "drl-ddqn": ddqn.DrlDdqn,
    "gnn-dag": gnn.GnnDag,
}


def model_of(policy: str, settings: Settings) -> str | None:
    if policy == "rq-safe":
        return None if settings.reranker == "rule-only" else "reranker"
    return policy if policy in MODELS else None
