"""Decide where a request runs. There is no I/O and no randomness here, and time is an argument."""

from .core import Decision, Orchestrator
from .plan import Commitment, Estimate, Plan, Policy, Reason, Rejection, Segment
from .request import Dag, Request
from .resources import Infrastructure, Instance, SwapRules, VnfType
from .rq_safe import RqSafe
from .settings import Settings
from .snapshot import InstanceState, NodeState, Reading, Snapshot

__all__ = [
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
    "Reading",
    "Reason",
    "Rejection",
    "Request",
    "RqSafe",
    "Segment",
    "Settings",
    "Snapshot",
    "SwapRules",
    "VnfType",
]
