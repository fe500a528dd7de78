"""Decide where a request runs. There is no I/O and no randomness here, and time is an argument."""

from typing import TYPE_CHECKING

from .guard import RqGuard
from .plan import Commitment, Estimate, Plan, Policy, PolicyError, Reason, Rejection, Segment
from .request import Classifier, Dag, Request
from .settings import Settings
from .snapshot import Admitted, Snapshot
from .tables import InstanceState, NodeState

if TYPE_CHECKING:
    from .rq_safe import RqSafe
else:
    # It loads the compiler, which reading a scenario or a run does not need.
    def __getattr__(name: str) -> object:
        if name != "RqSafe":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .rq_safe import RqSafe

        return RqSafe


__all__ = [
    "Admitted",
    "Classifier",
    "Commitment",
    "Dag",
    "Estimate",
    "InstanceState",
    "NodeState",
    "Plan",
    "Policy",
    "PolicyError",
    "Reason",
    "Rejection",
    "Request",
    "RqGuard",
    "RqSafe",
    "Segment",
    "Settings",
    "Snapshot",
]
