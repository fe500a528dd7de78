"""Decide where a request runs. There is no I/O and no randomness here, and time is an argument."""

from .core import Decision, Orchestrator
from .guard import RqGuard
from .plan import Commitment, Estimate, Plan, Policy, PolicyError, Reason, Rejection, Segment
from .request import Dag, Request
from .resources import Infrastructure, Instance, SwapRules, VnfType
from .rq_safe import RqSafe
from .settings import Settings
from .snapshot import Admitted, InstanceState, NodeState, Reading, Snapshot

__all__ = [
    "Admitted",
    "Commitment",
    "Dag",
    "Decision",
    "Estimate",
    "Infrastructure",
    "Instance",
    "InstanceState",
    "NodeState",
    "Orchestrator",
    "Plan",
    "Policy",
    "PolicyError",
    "Reading",
    "Reason",
    "Rejection",
    "Request",
    "RqGuard",
    "RqSafe",
    "Segment",
    "Settings",
    "Snapshot",
    "SwapRules",
    "VnfType",
]
