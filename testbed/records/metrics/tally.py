"""The counts and means of a set of requests."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import compress
from operator import add, not_
from typing import Any

from rqsafe.orchestrator import Plan
from rqsafe.orchestrator.decision import Decision
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.policies.exact import Audit
from rqsafe.testbed.records.rows import ActionRow, PacketColumns, RepairRow, RequestRow
from rqsafe.testbed.records.trace_events import count_events

from .quantiles import Durations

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
_ACTION_COUNTS = ("moves", "starts", "stops", "unchanged", "refused")
# What studies show of a policy's reviews, under the names that a flattened summary has.
ACTION_METRICS = tuple(f"actions.{key}" for key in _ACTION_COUNTS if key != "unchanged")


class Tally:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.rejections: Counter[str] = Counter()
        self.losses: Counter[str] = Counter()
        self.actions = dict.fromkeys(_ACTION_COUNTS, 0)
        self.refusals: Counter[str] = Counter()
        self._repairs: Counter[str] = Counter()
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._sizes: defaultdict[str, int] = defaultdict(int)
        self._decision_ms = Durations()
        self._stages_ms: dict[str, float] = {}
        self._events: dict[str, int] = {}

    def add_decision(self, row: RequestRow) -> None:
        self.counts["arrivals"] += 1
        self.counts["accepted"] += row.accepted

    def add_details(self, decision: Decision, row: RequestRow, stages_ms: Mapping[str, float]) -> None:
        counts, events = self.counts, self._events
        counts["reordered"] += row.reordered
        counts["cold_started"] += row.cold_starts > 0
        self._decision_ms.add(row.decision_ms)
        for stage, duration_ms in stages_ms.items():
            self._stages_ms[stage] = self._stages_ms.get(stage, 0.0) + duration_ms
        was_checked = isinstance(decision.proposal, Plan)
        for event, count in count_events(decision.proposal.trace, was_checked, row.accepted).items():
            events[event] = events.get(event, 0) + count
        if row.predicted_ms is not None and (queue_ms := decision.predicted_queue_ms) is not None:
            self.add("planned_ms_mean", row.predicted_ms)
            self.add("planned_queue_ms_mean", queue_ms)
            self.add("planned_budget_use_mean", row.predicted_ms / row.budget_ms)
        if (commitment := decision.commitment) is None or decision.unfalsified_ms is None:
            self.rejections[row.reason] += 1
            return
        counts["recovered"] += decision.unfalsified_ms <= row.budget_ms + TOLERANCE
        predicted_ms = commitment.estimate.total_ms
        self.add("predicted_ms_mean", predicted_ms)
        self.add("predicted_queue_ms_mean", commitment.estimate.waiting_ms)
        self.add("budget_use_mean", predicted_ms / row.budget_ms)

    def add_audit(self, row: RequestRow, audit: Audit) -> None:
        self.counts.update(audited=1, unproven=not audit.proven)
        if not row.accepted:
            self.counts["feasible_rejections"] += audit.feasible
        elif row.predicted_ms is not None and audit.optimal_ms:
            self.add("optimality_gap", max(0.0, row.predicted_ms / audit.optimal_ms - 1))

    def add_packets(self, packets: PacketColumns) -> None:
        counts, seqs, delays_ms = self.counts, packets.seqs, packets.delays_ms
        counts["packets_sent"] += len(seqs)
        if any(packets.losses):
            self.losses.update(lost := [*filter(None, packets.losses)])
            counts["packets_lost"] += len(lost)
            has_arrived = [delay_ms is not None for delay_ms in delays_ms]
            seqs, delays_ms = [*compress(seqs, has_arrived)], [*compress(delays_ms, has_arrived)]
        self.add_all("packet_delay_ms_mean", delays_ms)
        if 0 in seqs:
            self.add_all("first_packet_delay_ms_mean", [*compress(delays_ms, map(not_, seqs))])

    def add_repair(self, row: RepairRow) -> None:
        self._repairs[row.outcome] += 1
        if row.repair_ms is not None:
            self.add("repair_ms_mean", row.repair_ms)

    def add_action(self, row: ActionRow) -> None:
        self.actions[f"{row.action}s" if row.outcome == "done" else row.outcome] += 1
        if row.outcome == "refused":
            self.refusals[row.reason] += 1

    def add_end(self, row: RequestRow) -> None:
        self.counts["delivered"] += row.delivered
        self.counts["sent_nothing"] += not row.packets_sent and row.reason != "interrupted"
        if row.mean_delay_ms is not None:
            self.add("measured_ms_mean", row.mean_delay_ms)

    def totals(self) -> dict[str, tuple[int, float]]:
        """The count and the sum in ms of the decisions' wall times, and of the packets' delays."""
        key = "packet_delay_ms_mean"
        return {
            "decision": (self.counts["arrivals"], sum(self._stages_ms.values())),
            "packet_delay": (self._sizes[key], self._sums[key]),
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
            )
        }
        arrivals, accepted, delivered = counts["arrivals"], counts["accepted"], counts["delivered"]
        return {
            **counts,
            "packets_lost_to_outages": self.losses["outage"],
            "accepted_ratio": accepted / max(arrivals, 1),
            "delivered_ratio": delivered / max(arrivals, 1),
            "broken_promise_ratio": (accepted - delivered - counts["sent_nothing"]) / max(accepted, 1),
            "recovered_ratio": self.counts["recovered"] / max(arrivals, 1),
            "rejections": dict(sorted(self.rejections.items())),
            "repairs": {outcome: self._repairs[outcome] for outcome in ("moved", "kept", "ended")},
            **{key: self.mean(key) for key in (*MEANS, *_OTHER_MEANS)},
            "actions": dict(self.actions),
            "refusals": dict(sorted(self.refusals.items())),
            **(self._audit_figures() if self.counts["audited"] else {}),
            "decision_ms_mean": sum(self._stages_ms.values()) / arrivals if arrivals else None,
            "decision_ms_p50": self._decision_ms.quantile(0.5),
            "decision_ms_p99": self._decision_ms.quantile(0.99),
            "decision_stage_ms": {stage: total_ms / arrivals for stage, total_ms in self._stages_ms.items()},
            "trace_events": dict(self._events),
        }

    def _audit_figures(self) -> dict[str, Any]:
        feasible, rejected = self.counts["feasible_rejections"], self.rejections.total()
        return {
            "optimality_gap": self.mean("optimality_gap"),
            "feasible_rejections": feasible,
            "feasible_rejection_ratio": feasible / rejected if rejected else None,
            "audits_unproven": self.counts["unproven"],
        }

    def mean(self, key: str) -> float | None:
        return self._sums[key] / self._sizes[key] if self._sizes[key] else None

    def add(self, key: str, value: float) -> None:
        self._sums[key] += value
        self._sizes[key] += 1

    def add_all(self, key: str, values: Sequence[float]) -> None:
        # From Python 3.12 on, the last bit of a `sum` would depend on how the values come in batches.
        self._sums[key] = reduce(add, values, self._sums[key])
        self._sizes[key] += len(values)
