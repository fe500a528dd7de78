"""Count a run's results into the figures of its summary."""

import time
from array import array
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rqsafe.orchestrator import Commitment, Plan
from rqsafe.orchestrator.decision import Decision
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.policies.exact import Audit
from rqsafe.orchestrator.policies.rq_safe.constants import HOT_NODE_UTILISATION

from .cost import Cost
from .rows import ActionRow, PacketRow, RepairRow, RequestRow
from .trace_events import count_events

MEANS = (
    "predicted_ms_mean",
    "predicted_queue_ms_mean",
    "measured_ms_mean",
    "budget_use_mean",
    "planned_ms_mean",
    "planned_queue_ms_mean",
    "planned_budget_use_mean",
    "peak_cpu",
    "cpu_imbalance",
    "hot_node_ratio",
)
# What studies and comparisons show of links. Only a run in which some link has a bandwidth has these.
LINK_METRICS = (
    "reserved_mbps_mean",
    "link_reserved_share_mean",
    "link_busy_share_mean",
    "packets_lost_at_links",
)
_OTHER_MEANS = ("first_packet_delay_ms_mean", "packet_delay_ms_mean", "repair_ms_mean")


def quantile(values: Sequence[float], share: float) -> float | None:
    """None of no values."""
    return float(np.quantile(values, share)) if len(values) else None


class Stopwatch:
    """The wall time of a decision, by stage."""

    def __init__(self) -> None:
        self.stages_ms: dict[str, float] = {}
        self._last_s = time.perf_counter()

    def lap(self, stage: str) -> None:
        now_s = time.perf_counter()
        self.stages_ms[stage] = self.stages_ms.get(stage, 0.0) + (now_s - self._last_s) * 1000
        self._last_s = now_s

    def leave_out(self, duration_s: float) -> None:
        self._last_s += duration_s


class Metrics:
    def __init__(self, node_cpu: Mapping[str, float]) -> None:
        self.counts: Counter[str] = Counter()
        self.cost = Cost()
        capacities = np.array([*node_cpu.values()], float)
        self._with_cpu = np.flatnonzero(capacities)
        self._capacities = capacities[self._with_cpu]
        self.rejections: Counter[str] = Counter()
        self.losses: Counter[str] = Counter()
        self._repairs: Counter[str] = Counter()
        self._sums: dict[str, float] = {}
        self._sizes: Counter[str] = Counter()
        self._decision_ms = array("d")
        self._stages_ms: dict[str, float] = {}
        self._events: dict[str, int] = {}
        self._link_mbps: Any = None  # The bandwidths, where links have any.
        self._link_busy_peak: float | None = None

    def add_decision(self, decision: Decision, row: RequestRow, stages_ms: Mapping[str, float]) -> None:
        counts, events = self.counts, self._events
        counts["arrivals"] += 1
        counts["accepted"] += row.accepted
        counts["reordered"] += row.reordered
        counts["cold_started"] += row.cold_starts > 0
        self._decision_ms.append(row.decision_ms)
        for stage, duration_ms in stages_ms.items():
            self._stages_ms[stage] = self._stages_ms.get(stage, 0.0) + duration_ms
        was_checked = isinstance(decision.proposal, Plan)
        for event, count in count_events(decision.proposal.trace, was_checked, row.accepted).items():
            events[event] = events.get(event, 0) + count
        if row.predicted_ms is not None and (queue_ms := decision.predicted_queue_ms) is not None:
            self._add("planned_ms_mean", row.predicted_ms)
            self._add("planned_queue_ms_mean", queue_ms)
            self._add("planned_budget_use_mean", row.predicted_ms / row.budget_ms)
        if (commitment := decision.commitment) is None or decision.unfalsified_ms is None:
            self.rejections[row.reason] += 1
            return
        counts["recovered"] += decision.unfalsified_ms <= row.budget_ms + TOLERANCE
        predicted_ms = commitment.estimate.total_ms
        self._add("predicted_ms_mean", predicted_ms)
        self._add("predicted_queue_ms_mean", commitment.estimate.waiting_ms)
        self._add("budget_use_mean", predicted_ms / row.budget_ms)

    def add_audit(self, row: RequestRow, audit: Audit) -> None:
        self.counts.update(audited=1, unproven=not audit.proven)
        if not row.accepted:
            self.counts["feasible_rejections"] += audit.feasible
        elif row.predicted_ms is not None and audit.optimal_ms:
            self._add("optimality_gap", max(0.0, row.predicted_ms / audit.optimal_ms - 1))

    def add_cpu(self, reserved_cpu: Any) -> dict[str, float]:
        """Count and give the paper's CPU metrics, from what is reserved after a decision."""
        use = reserved_cpu[self._with_cpu] / self._capacities if len(self._with_cpu) else np.zeros(1)
        use.sort()
        metrics = {
            "peak_cpu": use.item(-1),
            "cpu_imbalance": use.item(-1) - use.item(0),
            "hot_node_ratio": int(np.count_nonzero(use > HOT_NODE_UTILISATION)) / len(use),
        }
        for key, value in metrics.items():
            self._add(key, value)
        return metrics

    def follow_links(self, bandwidths_mbps: Sequence[float]) -> None:
        self._link_mbps = np.array(bandwidths_mbps)

    def note_reserved(self, reserved_mbps: Any) -> None:
        self.cost.note_bandwidth(float(reserved_mbps.sum()), float((reserved_mbps / self._link_mbps).max()))

    def add_link_load(self, readings: Any) -> None:
        """Count the busiest link at a decision."""
        self._add("link_busy_share_mean", busiest := float(readings["busy_share"].max()))
        self._link_busy_peak = max(self._link_busy_peak or 0.0, busiest)
        self.note_link_drops(readings)

    def note_link_drops(self, readings: Any) -> None:
        self.counts["link_drops"] = int(readings["dropped"].sum())

    def add_packet(self, packet: PacketRow) -> None:
        self.counts["packets_sent"] += 1
        if packet.delay_ms is None:
            self.counts["packets_lost"] += 1
            self.losses[packet.loss] += 1
            self.counts["packets_lost_to_outages"] += packet.loss == "outage"
            self.counts["packets_lost_at_links"] += packet.loss == "link_queue_full"
            return
        self._add("packet_delay_ms_mean", packet.delay_ms)
        if packet.seq == 0:
            self._add("first_packet_delay_ms_mean", packet.delay_ms)

    def add_repair(self, row: RepairRow) -> None:
        self._repairs[row.outcome] += 1
        if row.repair_ms is not None:
            self._add("repair_ms_mean", row.repair_ms)

    def add_action(self, row: ActionRow) -> None:
        self.counts[f"actions_{row.outcome}"] += 1

    def note_plan(self, plan: Commitment, now_ms: float) -> None:
        """A request holds this plan from now on, in place of any other."""

    def note_release(self, request_id: str, now_ms: float) -> None:
        """A request holds nothing any more. This may come twice."""

    def add_end(self, row: RequestRow) -> None:
        self.counts["delivered"] += row.delivered
        self.counts["sent_nothing"] += not row.packets_sent and row.reason != "interrupted"
        if row.mean_delay_ms is not None:
            self._add("measured_ms_mean", row.mean_delay_ms)

    def totals(self) -> dict[str, tuple[int, float]]:
        """The count and the sum in ms of the decisions' wall times, and of the packets' delays."""
        key = "packet_delay_ms_mean"
        return {
            "decision": (len(self._decision_ms), sum(self._stages_ms.values())),
            "packet_delay": (self._sizes[key], self._sums.get(key, 0.0)),
        }

    def figures(self) -> dict[str, Any]:
        counts = {
            key: int(self.counts[key])
            for key in (
                "arrivals",
                "accepted",
                "delivered",
                "sent_nothing",
                "reordered",
                "cold_started",
                "packets_sent",
                "packets_lost",
                "packets_lost_to_outages",
                "jobs_dropped",
                "jobs_unrecorded",
            )
        }
        arrivals, accepted, delivered = counts["arrivals"], counts["accepted"], counts["delivered"]
        return {
            **counts,
            "accepted_ratio": accepted / max(arrivals, 1),
            "delivered_ratio": delivered / max(arrivals, 1),
            "broken_promise_ratio": (accepted - delivered - counts["sent_nothing"]) / max(accepted, 1),
            "recovered_ratio": self.counts["recovered"] / max(arrivals, 1),
            "rejections": dict(sorted(self.rejections.items())),
            "repairs": {outcome: self._repairs[outcome] for outcome in ("moved", "kept", "ended")},
            **{key: self._mean(key) for key in (*MEANS, *_OTHER_MEANS)},
            **self.cost.figures(),
            **({} if self._link_mbps is None else self._link_figures()),
            **(self._audit_figures() if self.counts["audited"] else {}),
            "decision_ms_mean": sum(self._decision_ms) / arrivals if arrivals else None,
            "decision_ms_p50": quantile(self._decision_ms, 0.5),
            "decision_ms_p99": quantile(self._decision_ms, 0.99),
            "decision_stage_ms": {stage: total_ms / arrivals for stage, total_ms in self._stages_ms.items()},
            "trace_events": dict(self._events),
        }

    def _link_figures(self) -> dict[str, Any]:
        return {
            "link_busy_share_mean": self._mean("link_busy_share_mean"),
            "link_busy_share_peak": self._link_busy_peak,
            **{key: int(self.counts[key]) for key in ("packets_lost_at_links", "link_drops")},
        }

    def _audit_figures(self) -> dict[str, Any]:
        feasible, rejected = self.counts["feasible_rejections"], self.rejections.total()
        return {
            "optimality_gap": self._mean("optimality_gap"),
            "feasible_rejections": feasible,
            "feasible_rejection_ratio": feasible / rejected if rejected else None,
            "audits_unproven": self.counts["unproven"],
        }

    def _mean(self, key: str) -> float | None:
        return self._sums[key] / self._sizes[key] if key in self._sums else None

    def _add(self, key: str, value: float) -> None:
        self._sums[key] = self._sums.get(key, 0.0) + value
        self._sizes[key] += 1
