"""Revenue and cost as in virtual network embedding: resources asked for, and used, times their time."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from rqsafe.orchestrator import Commitment, Dag, Request
from rqsafe.orchestrator.model.bandwidth import packet_sizes, rate_mbps
from rqsafe.orchestrator.model.resources import VnfType

from .intervals import COST, REVENUE, Intervals

REVENUE_METRICS = ("revenue", "cost", "revenue_cost_ratio")


class _Holding(NamedTuple):
    """A request on one plan. It earns and costs so much in each second."""

    arrival_ms: float
    since_ms: float
    end_ms: float
    revenue: float
    cost: float

    def until(self, now_ms: float) -> tuple[float, float]:
        """An emulation frees a request a little after its lifetime, which is not counted."""
        seconds = max(0.0, min(now_ms, self.end_ms) - self.since_ms) / 1000
        return self.revenue * seconds, self.cost * seconds

    def book(self, now_ms: float, intervals: Intervals) -> tuple[float, float]:
        revenue, cost = self.until(now_ms)
        sums = intervals.at(self.arrival_ms)
        sums[REVENUE] += revenue
        sums[COST] += cost
        return revenue, cost


class Revenue:
    """All that a request earns and costs goes to the interval of its arrival."""

    def __init__(self, types: Mapping[str, VnfType], intervals: Intervals) -> None:
        self._on_node = {name: kind.cpu + kind.memory for name, kind in types.items()}
        self._size_ratios = {name: kind.size_ratio for name, kind in types.items() if kind.size_ratio != 1}
        self._intervals = intervals
        self._holdings: dict[str, _Holding] = {}
        self._revenue = self._cost = 0.0  # Of the plans that have ended.

    def note_plan(self, plan: Commitment, now_ms: float) -> None:
        request = plan.request
        on_nodes = sum([self._on_node.get(kind, 0.0) for kind in request.vnfs.values()])
        carried = sum([plan.bytes_from(source) * (len(route) - 1) for source, _, route in plan.segments])
        cost = on_nodes + rate_mbps(request.rate_pps, carried)
        if before := self._holdings.get(request.id):
            self.note_release(request.id, now_ms)
            self._holdings[request.id] = before._replace(since_ms=now_ms, cost=cost)
        else:
            revenue = on_nodes + rate_mbps(request.rate_pps, self._bytes_asked_for(request))
            arrival_ms = request.arrival_ms
            self._holdings[request.id] = _Holding(arrival_ms, arrival_ms, request.end_ms, revenue, cost)

    def note_release(self, request_id: str, now_ms: float) -> None:
        if holding := self._holdings.pop(request_id, None):
            revenue, cost = holding.book(now_ms, self._intervals)
            self._revenue += revenue
            self._cost += cost

    def figures(self, now_ms: float) -> dict[str, float | None]:
        """A request that is still active counts until now."""
        active = [holding.until(now_ms) for holding in self._holdings.values()]
        revenue, cost = map(sum, zip((self._revenue, self._cost), *active, strict=True))
        return dict(zip(REVENUE_METRICS, (revenue, cost, revenue / cost if cost else None), strict=True))

    def book_active(self, now_ms: float, intervals: Intervals) -> None:
        for holding in self._holdings.values():
            holding.book(now_ms, intervals)

    def _bytes_asked_for(self, request: Request) -> int:
        """One packet on each segment of the requested order."""
        sources = _sources(request.dag, bool(request.ingress), bool(request.egress))
        if not self._size_ratios:
            return request.packet_bytes * len(sources)
        sizes = packet_sizes(request, request.dag, self._size_ratios)
        return sum(sizes[source] for source in sources)


@lru_cache(maxsize=512)
def _sources(dag: Dag, has_ingress: bool, has_egress: bool) -> tuple[str | None, ...]:
    """Where each segment begins, with None for the sender. An end without a node needs no bandwidth."""
    sender = [None] if has_ingress else []
    into_vnfs = (source for before in dag.predecessors.values() for source in before or sender)
    return (*into_vnfs, *(dag.sinks if has_egress else ()))
