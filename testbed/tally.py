"""Count a run's results into the figures of its summary."""

from array import array
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from ..orchestrator import Commitment
from ..orchestrator.constants import HOT_NODE_UTILISATION
from .rows import RequestRow


def quantile(values: Sequence[float], share: float) -> float | None:
    """With linear interpolation, or None of no values."""
    if not values:
        return None
    ordered = sorted(values)
    low, fraction = divmod(share * (len(ordered) - 1), 1)
    return ordered[int(low)] + fraction * (ordered[min(int(low) + 1, len(ordered) - 1)] - ordered[int(low)])


class Tally:
    def __init__(self, node_cpu: Mapping[str, float]) -> None:
        self.counts: Counter[str] = Counter()
        self._node_cpu = {node: cpu for node, cpu in node_cpu.items() if cpu > 0}
        self._rejections: Counter[str] = Counter()
        self._sums: dict[str, float] = {}
        self._sizes: Counter[str] = Counter()
        self._decision_ms = array("d")

    def add_decision(self, row: RequestRow, commitment: Commitment | None, cpu: Mapping[str, float]) -> None:
        """`cpu` is the ledger after the attempt, as the paper's CPU metrics need."""
        self.counts.update(
            arrivals=1, accepted=row.accepted, reordered=row.reordered, cold_started=row.cold_starts > 0
        )
        self._decision_ms.append(row.decision_ms)
        if commitment is None:
            self._rejections[row.reason] += 1
        else:
            self._add("predicted_ms_mean", commitment.estimate.total_ms)
            self._add("predicted_queue_ms_mean", commitment.estimate.waiting_ms)
            self._add("budget_use_mean", commitment.estimate.total_ms / row.budget_ms)
        if use := [cpu[node] / capacity for node, capacity in self._node_cpu.items()]:
            self._add("peak_cpu", max(use))
            self._add("cpu_imbalance", max(use) - min(use))
            self._add("hot_node_ratio", sum(each > HOT_NODE_UTILISATION for each in use) / len(use))

    def add_packet(self, seq: int, delay_ms: float | None) -> None:
        self.counts["packets_sent"] += 1
        if delay_ms is None:
            self.counts["packets_lost"] += 1
            return
        self._add("packet_delay_ms_mean", delay_ms)
        if seq == 0:
            self._add("first_packet_delay_ms_mean", delay_ms)

    def add_end(self, row: RequestRow) -> None:
        self.counts["delivered"] += row.delivered
        if row.mean_delay_ms is not None:
            self._add("measured_ms_mean", row.mean_delay_ms)

    def figures(self) -> dict[str, Any]:
        counts = {
            key: int(self.counts[key])
            for key in (
                "arrivals",
                "accepted",
                "delivered",
                "reordered",
                "cold_started",
                "packets_sent",
                "packets_lost",
                "jobs_dropped",
            )
        }
        arrivals, accepted, delivered = counts["arrivals"], counts["accepted"], counts["delivered"]
        means = (
            "predicted_ms_mean",
            "predicted_queue_ms_mean",
            "measured_ms_mean",
            "first_packet_delay_ms_mean",
            "packet_delay_ms_mean",
            "budget_use_mean",
            "peak_cpu",
            "cpu_imbalance",
            "hot_node_ratio",
        )
        return {
            **counts,
            "accepted_ratio": accepted / max(arrivals, 1),
            "delivered_ratio": delivered / max(arrivals, 1),
            "broken_promise_ratio": (accepted - delivered) / max(accepted, 1),
            "rejections": dict(sorted(self._rejections.items())),
            **{key: self._sums[key] / self._sizes[key] if key in self._sums else None for key in means},
            "decision_ms_mean": sum(self._decision_ms) / arrivals if arrivals else None,
            "decision_ms_p50": quantile(self._decision_ms, 0.5),
            "decision_ms_p99": quantile(self._decision_ms, 0.99),
        }

    def _add(self, key: str, value: float) -> None:
        self._sums[key] = self._sums.get(key, 0.0) + value
        self._sizes[key] += 1
