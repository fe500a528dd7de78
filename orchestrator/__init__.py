"""Decide where a request runs. There is no I/O and no randomness here, and time is an argument."""

from importlib import import_module
from typing import TYPE_CHECKING

from .model.actions import Move, Start, Stop
from .model.dag import Dag
from .model.plan import Commitment, Estimate, Plan, Reason, Rejection, Segment
from .model.request import Classifier, Request
from .model.resources import InstanceState, LinkState, MemoryState, NodeState
from .model.settings import RqSafeCost, Settings
from .policies.interface import Policy, PolicyError
from .state.snapshot import Admitted, Snapshot

if TYPE_CHECKING:
    from .policies.guard.policy import RqGuard
    from .policies.rq_safe.policy import RqSafe
else:
    # They load the compiler, which reading a scenario or a run does not need.
    _COMPILED = {"RqGuard": "guard", "RqSafe": "rq_safe"}

    def __getattr__(name: str) -> object:
        if name not in _COMPILED:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".policies.{_COMPILED[name]}.policy", __name__), name)

    def __dir__() -> list[str]:
        return [*globals(), *_COMPILED]


__all__ = [
    "Admitted",
    "Classifier",
    "Commitment",
    "Dag",
    "Estimate",
    "InstanceState",
    "LinkState",
    "MemoryState",
    "Move",
    "NodeState",
    "Plan",
    "Policy",
    "PolicyError",
    "Reason",
    "Rejection",
    "Request",
    "RqGuard",
    "RqSafe",
    "RqSafeCost",
    "Segment",
    "Settings",
    "Snapshot",
    "Start",
    "Stop",
]
