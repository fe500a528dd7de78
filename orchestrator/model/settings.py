"""What a user can set about the orchestrator."""

from dataclasses import dataclass, field
from typing import NamedTuple


class RqSafeCost(NamedTuple):
    """RQ-SAFE's cost of an instance: the weight of each term, and the constants of their forms.

    The paper leaves all of these open. The defaults are what `rqsafe tune` finds.
    """

    service: float = 1.0
    path: float = 1.0
    exposure: float = 1.0
    scarcity: float = 0.5
    waiting: float = 1.0
    cpu: float = 0.4
    hotspot: float = 0.2
    concentration: float = 0.05
    reuse: float = 0.05
    scale_ms: float = 20.0  # A delay d scores d / (d + scale_ms).
    egress_share: float = 0.25  # Of the delay to the egress, which `path` counts before the last VNF.
    start_share: float = 0.125  # Of a cold start that fits the budget. Later requests gain from it too.
    amortise: bool = True  # Spread a cold start, and the benefit of reuse, over the request's packets.


# The cost of release 0.1.0, which its runs keep, and from which the tuning starts.
UNTUNED_COST = RqSafeCost(1.0, 1.0, 1.0, 0.5, 1.0, 0.4, 0.2, 0.05, 0.05, 20.0, 0.0, 1.0, False)


@dataclass(frozen=True, kw_only=True)
class Settings:
    profile: str = "throughput"
    top_k: int = 3  # The paper's.
    top_orders: int = 2
    retries: int = 2
    order_aware: bool = True
    queue_aware: bool = True
    link_aware: bool = True  # Without it a policy sees no bandwidth. The commit check still does.
    route_aware: bool = True  # Without it every segment takes the shortest path, full or not.
    # Without `queue_aware`, RQ-SAFE may still ask the commit check whether a plan is too slow.
    check_drives_fallback: bool = False
    queue_error_ms: float = 0.0
    # These two falsify every waiting estimate, for the commit check too.
    underestimate_ms: float = 0.0
    underestimate_share: float = 0.0
    reranker: str = "rule-only"
    without: tuple[str, ...] = ()
    cost: RqSafeCost = field(default_factory=RqSafeCost)
    reuse_factor: float = 0.2
    keep_alive_ms: float = 500.0
    cpu_window_ms: float = 100.0
    detection_ms: float = 10.0
    risk: float = 0.5
    audit: bool = False
    control_delay_ms: float = 0.0  # The simulator's, from an arrival to its commit. An emulation has its own.
    review_ms: float = 100.0
    allowance: float = 0.04
