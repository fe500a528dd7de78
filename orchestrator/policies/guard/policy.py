"""The guard's decisions and reviews."""

from functools import cache

from rqsafe.orchestrator.model.actions import Move
from rqsafe.orchestrator.model.plan import Plan, Reason, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.resources import InstanceState, NodeState, SwapRules
from rqsafe.orchestrator.model.settings import Settings
from rqsafe.orchestrator.state.snapshot import Snapshot, tables_of
from rqsafe.topologies import Arc, Topology

from .constants import GuardTuning
from .moves import moves
from .planner import Planner
from .trace import account_of, p95_ms, rejection
from .view import View


class RqGuard:
    """It learns from what it sees, and forgets all that when time starts again in another run."""

    _tuning = GuardTuning()

    def __init__(self) -> None:
        self._view = View()
        _warm_up()

    def observe(self, request_id: str, delay_ms: float | None) -> None:
        self._view.experience.observe(request_id, delay_ms)

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        return _decide(request.cut_short(snapshot.now_ms), snapshot, self._view_for(snapshot), self._tuning)

    def review(self, snapshot: Snapshot) -> list[Move]:
        if "moves" in snapshot.settings.without:
            return []
        return list(moves(snapshot, self._view_for(snapshot), self._tuning))

    def _view_for(self, snapshot: Snapshot) -> View:
        view = self._view if snapshot.now_ms >= self._view.now_ms else View()
        if snapshot.is_preview:  # The guard learns from every snapshot that it sees, so a copy answers.
            return view.copy()
        self._view = view
        return view


def _decide(request: Request, snapshot: Snapshot, view: View, tuning: GuardTuning) -> Plan | Rejection:
    pools, may_lack = tables_of(snapshot).layout.pools, snapshot.withheld and not snapshot.is_anywhere
    for kind in request.vnfs.values():
        if kind not in pools or (may_lack and not snapshot.candidates(kind)):
            return Rejection(Reason.NO_INSTANCE, f"no instance of type {kind!r} is available")
    planner = Planner(request, snapshot, view, tuning, is_repair=request.id in snapshot.admitted)
    snapshot.lap("forecast")
    plans = planner.plans()
    best, account = min(plans, key=lambda each: each.rank, default=None), account_of(plans, planner)
    if not (best and best.is_safe):
        return rejection(best, planner, account)
    view.experience.expect(request, best.expected)
    trace = {"guard": account, "predicted_p95_ms": p95_ms(best, planner.stretch)}
    return Plan(best.placement, best.dag.edges, trace, best.routes or None)


@cache
def _warm_up() -> None:
    """Load the compiled code now, so that no decision waits for it. Links need all of it."""
    instance = InstanceState("i", "t", "b", True, 0, 1.0, 0.0, 0.0, 0.0, 0.0)
    topology = Topology("ab", (), arcs=[Arc("a", "b", 1.0, 1.0)])
    nodes = dict.fromkeys("ab", NodeState(1.0, 0.0, 0.0))
    snapshot = Snapshot(0.0, topology, SwapRules(), Settings(), {"i": instance}, nodes)
    _decide(Request(id="", vnfs={"v": "t"}, budget_ms=99.0, ingress="a"), snapshot, View(), GuardTuning())
