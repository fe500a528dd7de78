"""The plans that one decision weighs: the compiled search's, and others where links or CPU stop that."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from rqsafe.common.jit import Stock
from rqsafe.orchestrator.admission import delay_limit_ms, margin_ms
from rqsafe.orchestrator.links.table import LimitedLinks
from rqsafe.orchestrator.model.bandwidth import transmission_ms
from rqsafe.orchestrator.model.dag import Dag, Edge
from rqsafe.orchestrator.model.delay import Instances, estimate_delay
from rqsafe.orchestrator.model.orders import apply_swaps, legal_swaps
from rqsafe.orchestrator.model.plan import Commitment, Ends, Estimate, Route
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.resources import SwapRules
from rqsafe.orchestrator.model.routing import NO_ROUTES, Routing, end_delays
from rqsafe.orchestrator.policies.partial import PartialPlacement, advance, look_ahead
from rqsafe.orchestrator.policies.shortlist import shortlist, shortlisted
from rqsafe.orchestrator.state.snapshot import (
    Snapshot,
    free_memory,
    installed_routing,
    memory_of,
    routing_of,
    tables_of,
)

from .compiled import kernel
from .compiled.arrays import NONE, PROBE, STEP, expectations, pack_steps, records
from .compiled.search import CANDIDATE, EXCHANGES, ORDER, SEGMENT, STAGE, SearchInput
from .constants import REPAIR_RISK, GuardTuning
from .links import steps_of
from .view import View

_NO_MEMORY = np.zeros(0)
_CANDIDATES = Stock(CANDIDATE)
_NEGLIGIBLE_COST = 0.01  # If links add less than this to the cost of a plan, no other is sought.


class JudgedPlan(NamedTuple):
    dag: Dag
    swaps: Sequence[Edge]
    placement: dict[str, str]
    routes: Mapping[Ends, Route]  # Only where links have a bandwidth.
    passes_check: bool
    expected: Sequence[float]  # Its own risk comes first.
    harms: Mapping[str, float]  # The risk that it adds to each admitted request.
    exposure: float  # Its own risk and the harm to others, in shares of what is allowed.
    cost: float  # In requests, with the exposure.

    @property
    def is_safe(self) -> bool:
        return self.passes_check and self.exposure <= 1

    @property
    def rank(self) -> tuple[bool, float, float]:
        """Lower is better."""
        return not self.passes_check, max(1.0, self.exposure), self.cost


class _Shape(NamedTuple):
    """The base order of a request, and one for each legal swap."""

    dags: list[Dag]
    orders: Any
    segments: Any
    steps: bytes


class Planner:
    """Each type of the request must have an instance."""

    def __init__(
        self,
        request: Request,
        snapshot: Snapshot,
        view: View,
        tuning: GuardTuning,
        *,
        is_repair: bool = False,
    ) -> None:
        settings = snapshot.settings
        self.stuck: PartialPlacement | None = None
        self.request, self.snapshot, self._view = request, snapshot, view
        self._shape = _shape_of(
            request.dag, tuple(request.vnfs.values()), snapshot.swap_rules, settings.order_aware
        )
        self._net, open_risk = view.network(request, self._shape.steps, snapshot, tuning)
        self.limit = view.experience.limit(open_risk, tuning)
        self.own_limit = max(self.limit, REPAIR_RISK) if is_repair else self.limit
        self.stretch = view.experience.stretch(request).applied
        self._check_ms = delay_limit_ms(request, margin_ms(request, snapshot))
        self._net.terms.view(float)[-3:] = self.own_limit, self.limit, self._check_ms
        self._choices = _choices(request, snapshot, self._shape)

    def plans(self) -> list[JudgedPlan]:
        order, self._sigma_ms, cost, passes = kernel.plan(self._net, self._choices)
        found = None
        if order != NONE:
            ids, pool = tables_of(self.snapshot).layout.ids, self._choices.pool
            numbers = pool[self._choices.stages["best"]].tolist()
            placement = dict(zip(self.request.vnfs, map(ids.__getitem__, numbers), strict=True))
            found = self._judged(self._shape.dags[order], placement, NO_ROUTES, passes, cost)
            if type(self.snapshot.links) is not LimitedLinks:
                return [found]
        return list(self._stepwise(found))

    def judge(self, plan: Commitment) -> JudgedPlan | None:
        """After `plans`, by the same prices."""
        return self._judge(plan.dag, dict(plan.placement), installed_routing(self.snapshot, plan))

    def estimate(self, dag: Dag, placement: Mapping[str, str], routes: Mapping[Ends, Route]) -> Estimate:
        """As the commit check will have it."""
        routing = routing_of(self.snapshot, self.request, dag).with_routes(routes)
        return estimate_delay(self.request, dag, self._instances(placement), routing)

    def _stepwise(self, found: JudgedPlan | None) -> Iterator[JudgedPlan]:
        """The compiled search knows only shortest paths. This one lays routes by the links' prices."""
        request, seen, is_safe = self.request, set(), False
        for prices_ms, view in self._rounds():
            for dag, placement, routing in self._placements(found, prices_ms, view):
                key = dag, *map(placement.get, request.vnfs), *routing.routes.values()
                if key not in seen and (plan := self._judge(dag, placement, routing)):
                    seen.add(key)
                    is_safe |= plan.is_safe
                    yield plan
                    if found and plan.is_safe and plan.cost <= found.cost + _NEGLIGIBLE_COST:
                        return
            if is_safe or "search" in self.snapshot.settings.without:
                return

    def _rounds(self) -> Iterator[tuple[dict[str, float], Snapshot]]:
        """The prices of instances, and a snapshot in which each link's waiting is its price.

        One price serves all segments. It is first that for the smallest packets of the chain. Then it is that
        for the largest, and at least the present waiting, which the commit check counts in full.
        """
        request, links, candidates = self.request, self.snapshot.links, self._choices.candidates
        snapshot, ids = shortlisted(request, self.snapshot), tables_of(self.snapshot).layout.ids
        usable = candidates[candidates["cost"] < math.inf]
        for is_first in (True, False):
            exchange_ms = self._sigma_ms * EXCHANGES[is_first]
            prices_ms = np.maximum(
                usable["tail_ms"] + exchange_ms * usable["cost"], usable["stay_ms"] * (not is_first)
            )
            if type(links) is LimitedLinks:
                arcs, size = links.arrays().arcs, (min if is_first else max)(snapshot.sizes(request).values())
                own_ms, sending_ms = np.zeros(len(arcs)), transmission_ms(size, arcs["bandwidth_mbps"])
                kernel.price_links(self._net, sending_ms, self._sigma_ms, exchange_ms, own_ms)
                own_ms = np.maximum(own_ms, arcs["waiting_ms"] * (not is_first))
                snapshot = replace(snapshot, links=links.changed(waiting_ms=own_ms))
            yield (
                dict(zip(map(ids.__getitem__, usable["instance"]), prices_ms.tolist(), strict=True)),
                snapshot,
            )

    def _placements(
        self, found: JudgedPlan | None, prices_ms: Mapping[str, float], view: Snapshot
    ) -> Iterator[tuple[Dag, dict[str, str], Routing]]:
        if found:
            routing = routing_of(view, self.request, found.dag).through(self._instances(found.placement))
            yield found.dag, found.placement, routing
        for dag in self._shape.dags:
            request = replace(self.request, edges=dag.edges)
            partial = advance(
                PartialPlacement(request, view, (), prices_ms), look_ahead(request, view, prices_ms)
            )
            if partial.is_complete:
                yield dag, partial.placement, partial.routing
            else:
                self.stuck = self.stuck or partial

    def _judge(self, dag: Dag, placement: dict[str, str], routing: Routing) -> JudgedPlan | None:
        """None if a segment has found no route."""
        request, snapshot, net = self.request, self.snapshot, self._net
        instances = self._instances(placement)
        if estimate_delay(request, dag, instances, routing).total_ms == math.inf:
            return None
        first_instance, first_own_step = net.terms.item(0)[:2]
        numbers = {vnf: tables_of(snapshot).layout.numbers[key] for vnf, key in placement.items()}
        queues = {vnf: first_instance + number for vnf, number in numbers.items()}
        steps = steps_of(request, dag, queues, routing.segments(request, dag, instances), snapshot)
        cost = kernel.judge_steps(
            net._replace(steps=records((net.steps[:first_own_step].tobytes(), steps), STEP))
        )
        prices = dict(self._choices.candidates[["instance", "price"]].tolist())
        passes = self.estimate(dag, placement, routing.routes).total_ms <= self._check_ms
        cost += sum(prices.get(each, 0.0) for each in numbers.values())
        return self._judged(dag, placement, routing.routes, passes, cost)

    def _judged(
        self, dag: Dag, placement: dict[str, str], routes: Mapping[Ends, Route], passes: bool, cost: float
    ) -> JudgedPlan:
        """From what compiled code has just written."""
        flows = self._net.flows
        (expected,), (*harms, harm) = expectations(flows[-1:]), flows["harm"].tolist()
        harmed = dict(compress(zip(self._view.request_ids, harms, strict=True), harms))
        exposure = expected[0] / self.own_limit + harm / self.limit
        swaps = [(a, b) for a, b in self.request.edges if a in dag.successors[b]]
        return JudgedPlan(dag, swaps, placement, routes, passes, expected, harmed, exposure, cost)

    def _instances(self, placement: Mapping[str, str]) -> Instances:
        return {vnf: self.snapshot.instances[placement[vnf]] for vnf in self.request.vnfs}


@lru_cache(maxsize=512)
def _shape_of(dag: Dag, kinds: tuple[str, ...], rules: SwapRules, reorders: bool) -> _Shape:
    request = Request(id="", budget_ms=0, vnfs=dict(zip(dag.vnfs, kinds, strict=True)), edges=dag.edges)
    dags = [dag, *(apply_swaps(dag, [swap]) for swap in legal_swaps(request, rules) if reorders)]
    numbers = {vnf: number for number, vnf in enumerate(dag.vnfs)}
    ends: dict[str | None, int] = {None: NONE} | numbers
    orders, segments, steps = [], list[tuple[int, int]](), b""
    for each in dags:
        first, own = len(segments), pack_steps(each, numbers, {}, {})
        for target, sources in each.inputs:
            segments += [(ends[source], ends[target]) for source in sources]
        orders.append((len(steps) // STEP.itemsize, len(own) // STEP.itemsize, first, len(segments)))
        steps += own
    return _Shape(dags, np.array(orders, ORDER), np.array(segments, SEGMENT), steps + PROBE)


def _choices(request: Request, snapshot: Snapshot, shape: _Shape) -> SearchInput:
    layout, instances, nodes = tables_of(snapshot)
    kinds, topology = tuple(request.vnfs.values()), snapshot.topology
    if snapshot.is_anywhere or (pooled := layout.cache.get(kinds)) is None:
        pools = shortlist(request, snapshot) if snapshot.is_anywhere else layout.pools
        stages, pool = [], list[int]()
        for kind in kinds:
            stages.append(
                (len(pool), len(pool) + len(pools[kind]), NONE, NONE, memory_of(snapshot, kind), 0.0)
            )
            pool += pools[kind]
        pooled = np.array(stages, STAGE).tobytes(), np.array(pool, int)
        if not snapshot.is_anywhere:
            layout.remember(kinds, pooled)
    return SearchInput(
        records(pooled[:1], STAGE),
        shape.orders,
        shape.segments,
        pooled[1],
        _CANDIDATES.take(len(pooled[1])),
        instances,
        layout.locations,
        layout.mask_of(snapshot.withheld),
        nodes,
        free_memory(snapshot) if snapshot.memory else _NO_MEMORY,
        layout.site_delays_ms,
        *end_delays(request, topology),
    )
