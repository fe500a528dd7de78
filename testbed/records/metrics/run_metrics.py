"""Take in all that happens in a run, and keep the warm-up out of its figures."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rqsafe.orchestrator import Commitment
from rqsafe.orchestrator.decision import Decision
from rqsafe.orchestrator.model.resources import VnfType
from rqsafe.orchestrator.policies.exact import Audit
from rqsafe.orchestrator.policies.rq_safe.constants import HOT_NODE_UTILISATION
from rqsafe.scenarios import Scenario
from rqsafe.testbed.records.rows import ActionRow, IntervalRow, PacketColumns, RepairRow, RequestRow

from .cost import Cost
from .intervals import ACCEPTED, ARRIVALS, DELIVERED, Intervals
from .revenue import Revenue
from .tally import Tally

_CPU_METRICS = "peak_cpu", "cpu_imbalance", "hot_node_ratio"
_DROPS = ("jobs_dropped", "link_drops")  # They include background traffic, so they are told apart by time.


def warm_up_note(summary: Mapping[str, Any]) -> str:
    """Empty unless the warm-up has left nothing to count."""
    if not summary.get("warm_up_requests") or summary["arrivals"]:
        return ""
    return (
        f"every request arrived during the warm-up of {summary['warm_up_ms']:,.12g} ms, so the metrics count "
        "none; lower metrics.warm_up_ms, or give the run later requests"
    )


class Metrics:
    """`whole` and `counts` have every request, for progress, rewards and live counters.

    The figures and the intervals leave out the requests that arrive before `warm_up_ms`.
    """

    def __init__(
        self,
        node_cpu: Mapping[str, float],
        types: Mapping[str, VnfType] | None = None,
        warm_up_ms: float = 0.0,
        interval_ms: float | None = None,
    ) -> None:
        self.whole = Tally()
        self.counts = self.whole.counts
        self._counted = Tally() if warm_up_ms else self.whole
        self._both = (self.whole, self._counted) if warm_up_ms else (self.whole,)
        self._warm_up_ms = warm_up_ms
        self._is_warming_up = warm_up_ms > 0
        # The warm-up's requests. They stop sending and holding in either order, and repairs follow the end.
        self._sending: set[str] = set()
        self._holding: set[str] = set()
        self._last_ended: str | None = None
        self._early_drops = dict.fromkeys(_DROPS, 0)
        self._intervals = Intervals(interval_ms)
        self.cost = Cost(warm_up_ms, self._intervals)
        self._revenue = Revenue(types or {}, self._intervals)
        capacities = np.array([*node_cpu.values()], float)
        self._with_cpu = np.flatnonzero(capacities)
        self._capacities = capacities[self._with_cpu]
        self._link_mbps: Any = None  # The bandwidths, where links have any.
        self._link_busy_peak: float | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> "Metrics":
        node_cpu = scenario.infrastructure.node_cpu
        return cls(node_cpu, scenario.vnf_types, scenario.warm_up_ms, scenario.interval_ms)

    def add_decision(self, row: RequestRow) -> None:
        if row.arrival_ms < self._warm_up_ms:
            self.whole.add_decision(row)
            if row.accepted:
                self._sending.add(row.request)
            return
        if self._is_warming_up:
            self._is_warming_up = False
            self._early_drops["jobs_dropped"] = self.counts["jobs_dropped"]
        for tally in self._both:
            tally.add_decision(row)
        self._intervals.cover(min(self.cost.from_ms, row.arrival_ms), row.arrival_ms)
        sums = self._intervals.at(row.arrival_ms)
        sums[ARRIVALS] += 1
        sums[ACCEPTED] += row.accepted

    def add_details(self, decision: Decision, row: RequestRow, stages_ms: Mapping[str, float]) -> None:
        """Of a decision that has been added. This and the next two may come much later."""
        for tally in (self.whole,) if row.arrival_ms < self._warm_up_ms else self._both:
            tally.add_details(decision, row, stages_ms)

    def add_audit(self, row: RequestRow, audit: Audit) -> None:
        if row.arrival_ms >= self._warm_up_ms:
            self._counted.add_audit(row, audit)

    def add_cpu(self, reserved_cpu: Any, rows: Sequence[RequestRow]) -> list[dict[str, float]]:
        """Count and give the paper's CPU metrics, from what is reserved after each of these decisions."""
        use = (
            reserved_cpu[:, self._with_cpu] / self._capacities
            if len(self._with_cpu)
            else np.zeros((len(rows), 1))
        )
        columns = use.max(1), np.ptp(use, 1), (use > HOT_NODE_UTILISATION).sum(1) / use.shape[1]
        metrics = [dict(zip(_CPU_METRICS, each, strict=True)) for each in np.array(columns).T.tolist()]
        for row, own in zip(rows, metrics, strict=True):
            for key, value in own.items() if row.arrival_ms >= self._warm_up_ms else ():
                self._counted.add(key, value)
        return metrics

    def follow_links(self, bandwidths_mbps: Sequence[float]) -> None:
        self._link_mbps = np.array(bandwidths_mbps)

    def note_reserved(self, reserved_mbps: Any) -> None:
        self.cost.note_bandwidth(float(reserved_mbps.sum()), float((reserved_mbps / self._link_mbps).max()))

    def add_link_load(self, readings: Any) -> None:
        """Count the busiest link at a decision."""
        self.note_link_drops(readings)
        if self._is_warming_up:
            return
        if self._warm_up_ms and self._link_busy_peak is None:
            self._early_drops["link_drops"] = self.counts["link_drops"]
        self._counted.add("link_busy_share_mean", busiest := float(readings["busy_share"].max()))
        self._link_busy_peak = max(self._link_busy_peak or 0.0, busiest)

    def note_link_drops(self, readings: Any) -> None:
        self.counts["link_drops"] = int(readings["dropped"].sum())

    def add_packets(self, packets: PacketColumns) -> None:
        self.whole.add_packets(packets)
        if self._warm_up_ms:
            if any(map(self._is_early, set(packets.requests))):
                packets = PacketColumns.of(row for row in packets.rows() if not self._is_early(row.request))
            self._counted.add_packets(packets)

    def add_repair(self, row: RepairRow) -> None:
        if not self._is_early(row.request):
            self._counted.add_repair(row)

    def add_action(self, row: ActionRow) -> None:
        is_early = row.time_ms < self._warm_up_ms or (row.action == "move" and self._is_early(row.subject))
        for tally in (self.whole,) if is_early else self._both:
            tally.add_action(row)

    def note_plan(self, plan: Commitment, now_ms: float) -> None:
        """A request holds this plan from now on, in place of any other."""
        if plan.request.arrival_ms < self._warm_up_ms:
            self._holding.add(plan.request.id)
        else:
            self._revenue.note_plan(plan, now_ms)

    def note_release(self, request_id: str, now_ms: float) -> None:
        """A request holds nothing any more. This may come twice."""
        self._holding.discard(request_id)
        self._revenue.note_release(request_id, now_ms)

    def add_end(self, row: RequestRow) -> None:
        if row.arrival_ms < self._warm_up_ms:
            self.whole.add_end(row)
            self._sending.discard(row.request)
            self._last_ended = row.request
            return
        for tally in self._both:
            tally.add_end(row)
        self._intervals.at(row.arrival_ms)[DELIVERED] += row.delivered

    def headline(self, now_ms: float = 0.0) -> dict[str, Any]:
        """The warm-up, and the main figures of the requests after it."""
        counts = self._counted.counts
        return {
            **{key: counts[key] for key in ("arrivals", "accepted", "delivered")},
            "warm_up_ms": self._warm_up_ms,
            "warm_up_requests": self.counts["arrivals"] - counts["arrivals"],
            **self._revenue.figures(max(now_ms, self.cost.known_ms)),
        }

    def figures(self) -> dict[str, Any]:
        interval_ms = self._intervals.length_for(*self.cost.window())
        return {
            **self._counted.figures(),
            **self.headline(),
            "jobs_dropped": self._drops("jobs_dropped"),
            "jobs_unrecorded": self.counts["jobs_unrecorded"],
            **self.cost.figures(),
            "interval_ms": interval_ms if self.cost.from_ms < math.inf else None,
            **({} if self._link_mbps is None else self._link_figures()),
        }

    def intervals(self, now_ms: float = 0.0) -> Iterator[IntervalRow]:
        """The results over the cost's window, as far as the run has come."""
        if self.cost.from_ms == math.inf:
            return iter(())
        # A copy, since a live run's window may yet shrink, and active requests go on earning.
        intervals = self._intervals.copy()
        intervals.cover(*self.cost.window(now_ms))
        self._revenue.book_active(max(now_ms, self.cost.known_ms), intervals)
        return intervals.rows(*self.cost.window(now_ms), self.cost.book_rest(now_ms, intervals))

    def _is_early(self, request_id: str) -> bool:
        return request_id in self._sending or request_id in self._holding or request_id == self._last_ended

    def _drops(self, key: str) -> int:
        return 0 if self._is_warming_up else self.counts[key] - self._early_drops[key]

    def _link_figures(self) -> dict[str, Any]:
        return {
            "link_busy_share_mean": self._counted.mean("link_busy_share_mean"),
            "link_busy_share_peak": self._link_busy_peak,
            "packets_lost_at_links": self._counted.losses["link_queue_full"],
            "link_drops": self._drops("link_drops"),
        }
