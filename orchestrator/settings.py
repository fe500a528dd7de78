"""What a user can set about the orchestrator."""

from dataclasses import dataclass

from . import constants


@dataclass(frozen=True, kw_only=True)
class Settings:
    profile: str = "throughput"
    top_k: int = constants.TOP_K
    top_orders: int = constants.TOP_ORDERS
    retries: int = constants.RETRIES
    order_aware: bool = True
    queue_aware: bool = True
    queue_error_ms: float = 0.0
    # These two falsify every waiting estimate, for the commit check too.
    underestimate_ms: float = 0.0
    underestimate_share: float = 0.0
    reranker: str = "rule-only"
    without: tuple[str, ...] = ()
    reuse_factor: float = constants.REUSE_FACTOR
    keep_alive_ms: float = constants.KEEP_ALIVE_MS
    cpu_window_ms: float = constants.CPU_WINDOW_MS
    detection_ms: float = constants.DETECTION_MS
    risk: float = constants.GUARD_RISK
    audit: bool = False
