"""An accepted request, from its commit until its last packet has ended."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from rqsafe.orchestrator import Commitment
from rqsafe.orchestrator.decision import Decision

from .records.rows import DECIMALS, PacketColumns, RequestRow

DELETED = "deleted"


def first_row(decision: Decision, number: int, decision_ms: float) -> RequestRow:
    """A request's row before any packet. A rejected request's is final."""
    request, commitment = decision.request, decision.commitment
    return RequestRow(
        request=request.id,
        arrival_ms=float(request.arrival_ms),
        budget_ms=float(request.budget_ms),
        accepted=commitment is not None,
        reason=decision.reason,
        predicted_ms=decision.predicted_ms,
        delivered=False,
        decision_ms=decision_ms,
        number=number,
        family=request.family,
        reordered=commitment is not None and commitment.dag.edges != request.edges,
        cold_starts=len(commitment.started) if commitment else 0,
        commit_ms=decision.commit_ms,
        packets_sent=0,
        packets_lost=0,
        packets_in_budget=0,
        mean_delay_ms=None,
        max_delay_ms=None,
    )


@dataclass(slots=True)
class Flow:
    row: RequestRow
    plans: list[Commitment]  # The last one carries the unsent packets.
    planned_ms: float  # When that one was committed.
    packets: int  # That its request has.
    budget_ms: float
    draining: set[int] = field(default_factory=set)  # Replaced or halted plans with packets under way.
    halted_by: str = ""  # The event that ended it early.
    is_deleted: bool = False
    lost_by_plan: defaultdict[int, int] = field(default_factory=partial(defaultdict, int))
    ended: int = 0  # Packets that have arrived or are lost.
    late: int = 0  # Or lost.
    total_ms: float = 0.0
    max_ms: float = 0.0

    @property
    def is_over(self) -> bool:
        request = self.plans[0].request
        is_whole = self.ended == request.packets and not request.classifier
        return is_whole or (bool(self.halted_by) and not self.draining)

    def final_row(self) -> RequestRow:
        """A packet that was never sent counts as late, unless the request was deleted before."""
        request, lost = self.plans[0].request, sum(self.lost_by_plan.values())
        arrived = self.ended - lost
        if self.halted_by == DELETED:
            request = replace(request, packets=self.ended)
        is_cut_off = bool(request.classifier) and self.halted_by != DELETED
        is_in_time = request.packets - (in_budget := self.ended - self.late) <= request.late_allowed
        return self.row._replace(
            reason=self.halted_by if self.is_over else "interrupted",
            delivered=is_in_time and self.ended > 0 and not is_cut_off,
            packets_sent=self.ended,
            packets_lost=lost,
            packets_in_budget=in_budget,
            mean_delay_ms=self.total_ms / arrived if arrived else None,
            max_delay_ms=self.max_ms if arrived else None,
            moves=len(self.plans) - 1,
        )


def count_packets(flows: Mapping[str, Flow], packets: PacketColumns) -> tuple[list[int], list[Flow]]:
    """Gives the places of the packets that were late or lost, and the flows whose last packet has ended."""
    late, whole = [], []
    for place, flow in enumerate(map(flows.__getitem__, packets.requests)):
        flow.ended += 1
        if flow.ended == flow.packets:
            whole.append(flow)
        if (delay_ms := packets.delays_ms[place]) is None:
            flow.lost_by_plan[packets.plans[place]] += 1
        else:
            flow.total_ms += delay_ms
            if delay_ms > flow.max_ms:
                flow.max_ms = delay_ms
            if delay_ms <= flow.budget_ms or _rounds_to(delay_ms, flow.budget_ms):
                continue
        flow.late += 1
        late.append(place)
    return late, whole


def _rounds_to(delay_ms: float, budget_ms: float) -> bool:
    """As in the records, so that a reader of packets.csv comes to the same verdict."""
    return delay_ms < budget_ms + 1 and round(delay_ms, DECIMALS) <= round(budget_ms, DECIMALS)
