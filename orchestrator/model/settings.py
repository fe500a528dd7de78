"""What a user can set about the orchestrator."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Settings:
    profile: str = "throughput"
    top_k: int = 3  # The paper's.
    top_orders: int = 2
    retries: int = 2
    order_aware: bool = True
    queue_aware: bool = True
    queue_error_ms: float = 0.0
    # These two falsify every waiting estimate, for the commit check too.
    underestimate_ms: float = 0.0
    underestimate_share: float = 0.0
    reranker: str = "rule-only"
    without: tuple[str, ...] = ()
    reuse_factor: float = 0.2
    keep_alive_ms: float = 500.0
    cpu_window_ms: float = 100.0
    detection_ms: float = 10.0
    risk: float = 0.04
    audit: bool = False
