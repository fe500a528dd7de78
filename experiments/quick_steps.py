"""The usual case of `Steps`, compiled: version 0, on a network without bandwidth or memory.

A test holds the two equal in every observation and answer.
"""

import math
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from rqsafe.common.jit import by_reference, direct, inner, record
from rqsafe.orchestrator import Dag, Plan, Rejection, Request, Snapshot
from rqsafe.orchestrator.links.arrays import copy_records
from rqsafe.orchestrator.links.table import LimitedLinks
from rqsafe.orchestrator.model.cpu import fits
from rqsafe.orchestrator.model.delay import finish_ms
from rqsafe.orchestrator.model.orders import apply_swaps
from rqsafe.orchestrator.model.routing import end_delays
from rqsafe.orchestrator.policies.mlp import LONG_CHAIN, units
from rqsafe.orchestrator.policies.partial import allowed_swaps
from rqsafe.orchestrator.state.snapshot import tables_of
from rqsafe.orchestrator.state.tables import Layout

from .steps import (
    CPU,
    GAP_GAIN,
    GIVEN_UP,
    LIMIT,
    REQUEST_FEATURES,
    SLOT_FEATURES,
    Mask,
    Observation,
    Steps,
    observation_size,
    request_features,
)

inner(fits)
inner(finish_ms)
inner(units)

# An instance for one VNF. `rest_ms` is the least that can follow it, and `least_ms` the least in all.
_OPTION = record("instance is_offered", "rest_ms least_ms finish_ms path_ms egress_ms cpu utilisation")


class _Order(NamedTuple):
    """VNFs are numbered in the order in which they are placed."""

    follows: Any  # Whether the VNF of the row follows that of the column.
    firsts: Any  # Each VNF's first option, and then the end of the last.
    options: Any
    chosen: Any  # Each VNF's option.
    instances: Any
    nodes: Any
    locations: Any
    withheld: Any
    site_delays_ms: Any
    from_ingress: Any  # By node, and empty without an ingress.
    from_egress: Any
    to_egress: Any  # By site. It can differ from that in its last bit, which decides ties.


def first_steps(request: Request, snapshot: Snapshot, slots: int, version: int) -> "Steps | QuickSteps":
    has_limits = type(snapshot.links) is LimitedLinks or snapshot.memory
    if (
        version
        or has_limits
        or not all(map(tables_of(snapshot).layout.pools.__contains__, request.vnfs.values()))
    ):
        return Steps(request, snapshot, slots, version)
    return QuickSteps(request, snapshot, slots).unstuck()


class QuickSteps:
    def __init__(self, request: Request, snapshot: Snapshot, slots: int) -> None:
        self.answer: Plan | Rejection | None = None
        self._request, self._slots, self._layout, self._placed = request, slots, tables_of(snapshot).layout, 0
        self._snapshot, self._actions = snapshot, list[int]()
        swaps = allowed_swaps(request, snapshot)[: slots - 1]
        self._dags = [request.dag, *(apply_swaps(request.dag, [swap]) for swap in swaps)]
        self._orders = [_order(request, dag, snapshot) for dag in self._dags]
        self._blank = np.zeros(observation_size(slots), np.float32)
        self._blank[:REQUEST_FEATURES] = [*map(_clipped, request_features(request, bool(swaps), 0, 0.0))]
        self._shown, self._least_ms = np.empty(slots, int), np.empty(slots)
        if not swaps:
            self._offer()
            return
        self._seen, self._count = self._blank.copy(), len(self._orders)
        counts = [self._show(order, slot, 1) for slot, order in enumerate(self._orders)]
        self._is_stuck = not all(counts)

    def mask(self) -> Mask:
        return _masks(self._slots)[self._count].copy()

    def observation(self) -> Observation:
        return self._seen.copy()

    def unstuck(self) -> "Steps | QuickSteps":
        """Where a VNF has no option, the plain steps at the same point."""
        if not self._is_stuck:
            return self
        plain = Steps(self._request, self._snapshot, self._slots)
        for action in self._actions:
            plain.take(action)
        return plain

    def take(self, action: int) -> None:
        self._actions.append(action)
        if not 0 <= action < self._count:
            self.answer = GIVEN_UP
            return
        if len(self._orders) > 1:
            self._dags, self._orders = [self._dags[action]], [self._orders[action]]
        else:
            self._orders[0].chosen[self._placed] = self._shown[action]
            self._placed += 1
        (dag,), (order,) = self._dags, self._orders
        if self._placed < len(dag.order):
            self._offer()
        else:
            keys = map(self._layout.ids.__getitem__, order.options["instance"][order.chosen].tolist())
            self.answer = Plan(dict(zip(dag.order, keys, strict=True)), dag.edges)

    def _offer(self) -> None:
        self._seen = self._blank.copy()
        self._seen[0] = 0.0
        self._count = self._show(self._orders[0], 0, self._slots)
        self._is_stuck = not self._count

    def _show(self, order: _Order, slot: int, most: int) -> int:
        return _show(
            order, self._placed, self._request.budget_ms, slot, most, self._seen, self._shown, self._least_ms
        )


@lru_cache(maxsize=8)
def _masks(slots: int) -> list[Mask]:
    """By the number of slots in use."""
    return [(np.arange(slots + 1) < count) | (np.arange(slots + 1) == slots) for count in range(slots + 1)]


@lru_cache(maxsize=512)
def _follows(dag: Dag) -> Any:
    return np.array([[before in dag.predecessors[vnf] for before in dag.order] for vnf in dag.order])


def _order(request: Request, dag: Dag, snapshot: Snapshot) -> _Order:
    (layout, instances, nodes), topology = tables_of(snapshot), snapshot.topology
    key = _Order, dag, tuple(request.vnfs.values())
    if (known := layout.cache.get(key)) is None:
        pools = [layout.pools[request.vnfs[vnf]] for vnf in dag.order]
        firsts = np.array([*accumulate(map(len, pools), initial=0)])
        options = np.zeros(firsts[-1], _OPTION)
        options["instance"] = [number for pool in pools for number in pool]
        layout.remember(key, known := (firsts, options))
    from_ingress, from_egress = end_delays(request, topology)
    to_egress = from_egress if request.egress is None else _to_nodes(layout)[topology.numbers[request.egress]]
    own = _follows(dag), known[0], copy_records(known[1]), np.zeros(len(dag.order), int)
    order = _Order(
        *own,
        instances,
        nodes,
        layout.locations,
        layout.mask_of(snapshot.withheld),
        layout.site_delays_ms,
        from_ingress,
        from_egress,
        to_egress,
    )
    _look_ahead(order)
    return order


def _to_nodes(layout: Layout) -> Any:
    """For each node, the delays to it from the sites."""
    if (delays_ms := layout.cache.get(_to_nodes)) is None:
        delays_ms = np.array([*map(layout.topology.delay_row, layout.sites)]).T.copy()
        delays_ms.flags.writeable = False
        layout.remember(_to_nodes, delays_ms)
    return delays_ms


@direct
def _look_ahead(arrays: _Order) -> None:
    """As `least_remaining_ms`."""
    order = by_reference(arrays)
    for vnf in range(len(order.chosen) - 1, -1, -1):
        for option in order.options[order.firsts[vnf] : order.firsts[vnf + 1]]:
            site, option.rest_ms = order.locations[option.instance].site, -1.0
            for after in range(vnf + 1, len(order.chosen)):
                least_ms = math.inf if order.follows[after, vnf] else -1.0
                for other in order.options[order.firsts[after] : order.firsts[after + 1]]:
                    if least_ms >= 0 and not order.withheld[other.instance]:
                        onward_ms = finish_ms(order.instances[other.instance], 0.0) + other.rest_ms
                        there = order.locations[other.instance].site
                        least_ms = min(least_ms, order.site_delays_ms[site, there] + onward_ms)
                option.rest_ms = max(option.rest_ms, least_ms)
            if option.rest_ms < 0:
                option.rest_ms = order.to_egress[site] if len(order.to_egress) else 0.0


@direct
def _show(
    arrays: _Order, vnf: int, budget_ms: float, slot: int, most: int, seen: Any, shown: Any, least_ms: Any
) -> int:
    """Put the most promising options of a VNF into the slots from this one on, and give their number."""
    order, delay_ms, count = by_reference(arrays), 0.0, 0
    for earlier in order.chosen[:vnf]:
        delay_ms = max(delay_ms, order.options[earlier].finish_ms + order.options[earlier].egress_ms)
    first, end = order.firsts[vnf], order.firsts[vnf + 1]
    for option in order.options[first:end]:
        option.is_offered = _weigh(order, vnf, option)
        option.least_ms = max(delay_ms, option.finish_ms + option.rest_ms)
    for index in range(first, end):
        option, better = order.options[index], 0
        for other in range(first, end if option.is_offered and end - first > most else first):
            rival = order.options[other]
            better += rival.is_offered and (rival.least_ms, other) < (option.least_ms, index)
            if better == most:
                break
        if option.is_offered and better < most:
            instance, at = order.instances[option.instance], REQUEST_FEATURES + (slot + count) * SLOT_FEATURES
            shown[slot + count], least_ms[slot + count], count = index, option.least_ms, count + 1
            seen[at], seen[at + 1] = 1.0, _clipped(1 - option.least_ms / budget_ms)
            for offset, ms in enumerate(
                (option.path_ms, instance.waiting_ms, instance.activation_ms, option.egress_ms)
            ):
                seen[at + 3 + offset] = _clipped(units(ms))
            seen[at + 7], seen[at + 8] = _clipped(option.utilisation), _clipped(option.cpu / CPU)
            seen[at + 9] = instance.running
    best_ms, total = math.inf, len(order.chosen)
    for each in range(slot + count):
        best_ms = min(best_ms, least_ms[each])
    for each in range(slot + count):
        seen[REQUEST_FEATURES + each * SLOT_FEATURES + 2] = _clipped(
            GAP_GAIN * (units(least_ms[each]) - units(best_ms))
        )
    seen[1], seen[2], seen[4] = (
        vnf / total,
        _clipped((total - vnf) / LONG_CHAIN),
        _clipped(delay_ms / budget_ms),
    )
    return count


@inner
def _weigh(order: _Order, vnf: int, option: Any) -> bool:
    """As `PartialPlacement.options`. False if the instance is no option."""
    instance, here = order.instances[option.instance], order.locations[option.instance]
    runs, planned, arrival_ms, option.path_ms, is_source = instance.running, 0.0, 0.0, 0.0, True
    for earlier in range(vnf):
        before = order.options[order.chosen[earlier]]
        there = order.locations[before.instance]
        runs = runs or before.instance == option.instance
        planned += before.cpu * (there.site == here.site)
        if order.follows[vnf, earlier]:
            segment_ms, is_source = order.site_delays_ms[there.site, here.site], False
            arrival_ms, option.path_ms = (
                max(arrival_ms, before.finish_ms + segment_ms),
                max(option.path_ms, segment_ms),
            )
    if is_source and len(order.from_ingress):
        arrival_ms = option.path_ms = order.from_ingress[here.node]
    node, option.cpu = order.nodes[here.node], instance.reuse_cpu if runs else instance.start_cpu
    option.egress_ms = order.from_egress[here.node] if len(order.from_egress) else 0.0
    option.finish_ms = finish_ms(instance, arrival_ms)
    option.utilisation = (
        (node.cpu_reserved + option.cpu + planned) / node.cpu_capacity if node.cpu_capacity else 0.0
    )
    has_room = not order.withheld[option.instance] and fits(node, option.cpu, planned, 0.0)
    return has_room and option.path_ms + option.egress_ms < math.inf


@inner
def _clipped(value: float) -> float:
    return min(LIMIT, max(-LIMIT, value))
