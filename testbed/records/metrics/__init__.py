"""Count a run's results into the figures of its summary, and into its results over time."""

from .cost import COST_MEANS
from .quantiles import quantile
from .revenue import REVENUE_METRICS
from .run_metrics import Metrics, warm_up_note
from .stopwatch import Stopwatch
from .tally import ACTION_METRICS, LINK_METRICS, MEANS

__all__ = [
    "ACTION_METRICS",
    "COST_MEANS",
    "LINK_METRICS",
    "MEANS",
    "REVENUE_METRICS",
    "Metrics",
    "Stopwatch",
    "quantile",
    "warm_up_note",
]
