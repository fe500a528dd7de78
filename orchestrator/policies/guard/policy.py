"""The guard's decision, and its account of it."""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from rqsafe.orchestrator.admission import margin_ms, too_slow
from rqsafe.orchestrator.model.plan import Commitment, Plan, Reason, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.policies.partial import dead_end
from rqsafe.orchestrator.policies.shortlist import shortlisted
from rqsafe.orchestrator.state.snapshot import Admitted, Snapshot

from .constants import REPAIR_RISK
from .forecast import Forecaster, is_short, with_flows
from .learning import BackgroundRates, Correction
from .links import LinkQueues
from .planner import JudgedPlan, Planner
from .protection import AdmittedPath, Protection, paths_of
from .queueing import Load
from .reserve import Reserve
from .risk import covering_paths

_TRACED_HARMS = 3  # A trace names this many of the requests that a plan would harm most.


class RqGuard:
    """It learns from what it sees, and forgets all that when time starts again in another run."""

    def __init__(self) -> None:
        self._start_over()

    def _start_over(self) -> None:
        self._background, self._correction, self._reserve = BackgroundRates(), Correction(), Reserve()
        self._paths: dict[str, tuple[Commitment, list[AdmittedPath]]] = {}
        self._corrects = True
        self._now_ms = -math.inf

    def observe(self, request_id: str, delay_ms: float | None) -> None:
        # A loss says nothing of how long a queue was.
        if self._corrects and delay_ms is not None:
            self._correction.observe(request_id, delay_ms)

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        # The guard learns from every snapshot that it sees, so a copy of it answers a preview.
        guard = self._copy() if snapshot.is_preview else self
        snapshot = shortlisted(request, snapshot, keeps_running=True)
        return guard._decide(request.cut_short(snapshot.now_ms), snapshot)

    def _copy(self) -> "RqGuard":
        other = copy.copy(self)
        other._background, other._correction = copy.deepcopy((self._background, self._correction))
        return other

    def _decide(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        if snapshot.now_ms < self._now_ms:
            self._start_over()
        self._now_ms = snapshot.now_ms
        settings, correction = snapshot.settings, self._correction
        self._corrects = "correction" not in settings.without
        correction.advance(snapshot)
        for kind in request.vnfs.values():
            if not snapshot.candidates(kind):
                return Rejection(Reason.NO_INSTANCE, f"no instance of type {kind!r} is available")
        background = {key: Load(rate) for key, rate in self._background.rates(snapshot).items()}
        others = [each for key, each in snapshot.admitted.items() if key != request.id and each.packets_left]
        short = [each for each in others if is_short(each.commitment.request)]
        long = (each for each in others if not is_short(each.commitment.request))
        lasting = with_flows(background, long, snapshot)
        load = with_flows(lasting, short, snapshot)
        links = LinkQueues(request.id, snapshot)
        protection = Protection(
            request, snapshot, lasting, links, short, self._paths_of(others, links.idle), correction
        )
        reserved, reserved_load, reserved_for = self._reserve.apply(request, snapshot, load)
        stretch = correction.stretch(request)
        snapshot.lap("forecast")

        is_repair = request.id in snapshot.admitted
        limit = max(settings.risk, REPAIR_RISK) if is_repair else settings.risk
        planner = Planner(Forecaster(request, reserved, reserved_load, links, stretch), protection, limit)
        safe = next((each for each in planner.plans() if each.is_safe), None)
        tried = planner.tried
        account: dict[str, Any] = {"stretch": stretch, "risk_limit": limit, "reserved_for": reserved_for}
        account["plans"] = [_trace_plan(each, stretch) for each in tried]
        best = safe or min(tried, key=lambda each: each.shortfall, default=None)
        if best and best.is_safe:
            correction.expect(request, best.forecast.p95)
            trace = {"guard": account, "predicted_p95_ms": _p95_ms(best, stretch)}
            return Plan(best.placement, best.dag.edges, trace, best.routes or None)

        rejection = _rejection(request, snapshot, best, planner)
        if "priority" not in settings.without and not is_repair and not snapshot.is_preview:
            unloaded = Forecaster(
                request, snapshot.without_queues(), dict.fromkeys(load, Load()), links, stretch
            )
            if rejection.reason is Reason.CPU or (best and _would_fit(best, unloaded)):
                self._reserve.add(request, snapshot.now_ms, for_cpu=best is None)
        return replace(rejection, trace={"guard": account, **rejection.trace})

    def _paths_of(self, flows: Iterable[Admitted], snapshot: Snapshot) -> dict[str, list[AdmittedPath]]:
        """Of those whose instances are all available. They are worked out once for each plan."""
        known, self._paths = self._paths, {}
        for commitment, *_ in flows:
            if all(key in snapshot.instances for key in commitment.placement.values()):
                entry = known.get(commitment.request.id)
                if entry is None or entry[0] is not commitment:
                    entry = commitment, paths_of(commitment, snapshot)
                self._paths[commitment.request.id] = entry
        return {request_id: paths for request_id, (_, paths) in self._paths.items()}


def _would_fit(plan: JudgedPlan, unloaded: Forecaster) -> bool:
    """No room is kept for a request that idle instances could not serve either."""
    instances = {vnf: unloaded.snapshot.instances[instance.id] for vnf, instance in plan.instances.items()}
    forecast = unloaded.forecast(plan.dag, covering_paths(plan.dag), instances, plan.routes)
    return forecast.risk <= unloaded.snapshot.settings.risk


def _rejection(request: Request, snapshot: Snapshot, best: JudgedPlan | None, planner: Planner) -> Rejection:
    if best is None:
        assert planner.stuck is not None
        return dead_end(planner.stuck)
    slow = too_slow(request, best.estimate, margin_ms(request, snapshot))
    if not best.passes_check:
        return slow
    limit = f"{100 * snapshot.settings.risk:g}% is allowed"
    if not any(best.harms.values()):
        detail = f"the safest plan would miss the budget with a chance of {best.forecast.risk:.1%}; {limit}"
        return replace(slow, reason=Reason.RISK, detail=detail)
    protected = max(best.harms, key=best.harms.__getitem__)
    detail = (
        f"the safest plan adds a risk of {best.harms[protected]:.1%} to the admitted request {protected!r}, "
        f"and of {sum(best.harms.values()) + best.forecast.risk:.1%} in all; {limit}"
    )
    return replace(slow, reason=Reason.PROTECTION, detail=detail, trace={"protected": protected})


def _p95_ms(plan: JudgedPlan, stretch: float) -> float | None:
    p95_ms = plan.forecast.p95.total_ms(stretch)
    return p95_ms if math.isfinite(p95_ms) else None


def _trace_plan(plan: JudgedPlan, stretch: float) -> dict[str, Any]:
    worst = sorted(plan.harms.items(), key=lambda item: -item[1])[:_TRACED_HARMS]
    return {
        "swaps": plan.swaps,
        "placement": plan.placement,
        "passes_check": plan.passes_check,
        "p95_ms": _p95_ms(plan, stretch),
        "risk": round(plan.forecast.risk, 6),
        "harm": round(sum(plan.harms.values()), 6),
        "most_harmed": {request_id: round(harm, 6) for request_id, harm in worst},
    }
