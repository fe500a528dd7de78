"""The built-in policies by name, and the trained models that some of them need."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from types import MappingProxyType
from typing import NamedTuple

from rqsafe.orchestrator.model.settings import Settings

from .baselines import ddqn, gnn
from .baselines.floors import FirstFit, RandomFit
from .baselines.headroom import Headroom
from .baselines.heuristics import GreedyCpu, LatencyAware
from .exact import Exact
from .interface import Policy
from .mlp import Shapes, Weights
from .rq_safe import reranking

MODELS: dict[str, Shapes] = {"reranker": reranking.SHAPES, "drl-ddqn": ddqn.SHAPES, "gnn-dag": gnn.SHAPES}


class Setup(NamedTuple):
    """What a built-in policy is made from."""

    weights: Weights  # Of its model, and empty where it needs none.
    seed: int = 0
    options: Mapping[str, float] = MappingProxyType({})
    has_bandwidth: bool = False  # Whether some link has one, and the policy is shown that.


def _rq_safe(setup: Setup) -> Policy:
    from .rq_safe.policy import RqSafe, warm_up  # It loads the compiler.

    warm_up(setup.has_bandwidth)
    return RqSafe(reranking.learned_reranker(setup.weights) if setup.weights else None)


def _rq_guard(setup: Setup) -> Policy:
    from .guard.policy import RqGuard  # So does this.

    return RqGuard()


POLICIES: dict[str, Callable[[Setup], Policy]] = {
    "rq-safe": _rq_safe,
    "rq-guard": _rq_guard,
    "headroom": lambda setup: Headroom(**setup.options),
    "exact": lambda setup: Exact(),
    "greedy-cpu": lambda setup: GreedyCpu(),
    "latency-aware": lambda setup: LatencyAware(),
    "drl-ddqn": lambda setup: ddqn.DrlDdqn(setup.weights),
    "gnn-dag": lambda setup: gnn.GnnDag(setup.weights),
    "first-fit": lambda setup: FirstFit(),
    "random": lambda setup: RandomFit(setup.seed),
}
# The options of the policies that take any, with their defaults. Each is a number that is not negative.
OPTIONS: dict[str, dict[str, float]] = {"headroom": asdict(Headroom())}


def model_of(policy: str, settings: Settings) -> str | None:
    if policy == "rq-safe":
        return None if settings.reranker == "rule-only" else "reranker"
    return policy if policy in MODELS else None
