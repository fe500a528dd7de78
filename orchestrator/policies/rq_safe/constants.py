"""The constants of RQ-SAFE. Those not marked as the paper's are our own choices."""

from typing import NamedTuple

# CPU pressure is this share of live use, and the rest of the ledger.
LIVE_CPU_SHARE = 0.5
HOT_NODE_UTILISATION = 0.8
# How much of the exposure term each role of a VNF carries.
CRITICAL_SHARE, MERGE_SHARE, TAIL_SHARE = 0.6, 0.2, 0.2
# The re-ranker is asked only about candidates whose cost is within this of the best.
CLOSE_COST = 0.06


class Terms(NamedTuple):
    """The terms of the request-side cost (the first four) and of the resource-side cost."""

    service: float
    path: float
    exposure: float
    scarcity: float
    waiting: float
    cpu: float
    hotspot: float
    concentration: float
    reuse: float


# What `without` can switch off, for the studies of what each part gives.
MODULES = ("screening", "fallback", *Terms._fields)


class ScreeningWeights(NamedTuple):
    slack: float
    queue: float
    resource: float
    length: float


class Profile(NamedTuple):
    screening: ScreeningWeights  # The paper's.
    accept_score: float
    reject_score: float
    request_share: float  # Of the coupled cost; the resource side has the rest.
    reuse_relief: float  # The share of CPU pressure that is forgiven on a running instance.
    cpu_headroom: float  # The share of a node's CPU that stays free.
    trial_reserve: float  # The share of its budget that a trial request must leave unused.
    residual_quantile: float  # Of the waiting residuals, for the suggested queue-error margin.


PROFILES = {
    "conservative": Profile(ScreeningWeights(0.50, 0.90, 7.0, 0.7), 2.0, -4.0, 0.6, 0.0, 0.05, 0.05, 0.95),
    "balanced": Profile(ScreeningWeights(0.45, 1.00, 8.0, 0.8), 0.0, -8.0, 0.5, 0.0, 0.02, 0.02, 0.90),
    "throughput": Profile(ScreeningWeights(0.40, 1.20, 9.5, 1.0), -4.0, -12.0, 0.5, 0.25, 0.0, 0.0, 0.80),
}

# Added to both screening thresholds: stricter classes are screened harder.
QOS_CLASS_SHIFT = {"low-latency": 2.0, "standard": 0.0, "best-effort": -2.0}
