"""Place a request one VNF at a time. The baselines, `exact`, agents and the guard's routing build on this."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from rqsafe.orchestrator.model import delay
from rqsafe.orchestrator.model.cpu import fits
from rqsafe.orchestrator.model.dag import Edge
from rqsafe.orchestrator.model.orders import legal_swaps
from rqsafe.orchestrator.model.plan import Plan, Reason, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.resources import InstanceState
from rqsafe.orchestrator.model.routing import Routing
from rqsafe.orchestrator.state.snapshot import Snapshot, routing_of

# A search may use only these instances, and takes each to cost this many ms in place of its delay.
Prices = Mapping[str, float]

_STEPS_BACK = 50  # Further choices that a placement may try when links stop it.
TIE_DIGITS = 9  # Values that agree to this many decimals are a tie, whatever the order of their sums.


class Option(NamedTuple):
    """An instance that has CPU and memory for the next VNF, and routes with room."""

    instance: InstanceState
    cpu: float
    free_cpu: float  # On its node, afterwards.
    utilisation: float  # Of its node's ledger, afterwards.
    path_ms: float  # The longest segment into it, from a predecessor or the ingress.
    egress_ms: float
    finish_ms: float


class PartialPlacement(NamedTuple):
    """The instances chosen so far. Taking an option gives a new one, so a search can branch."""

    request: Request
    snapshot: Snapshot
    chosen: tuple[Option, ...] = ()  # In the DAG's order.
    prices_ms: Prices | None = None
    laid: Routing | None = None  # With the segments of those chosen.

    @property
    def routing(self) -> Routing:
        return self.laid or routing_of(self.snapshot, self.request)

    @property
    def is_complete(self) -> bool:
        return len(self.chosen) == len(self.request.vnfs)

    @property
    def vnf(self) -> str:
        """The next one to place."""
        return self.request.dag.order[len(self.chosen)]

    @property
    def delay_ms(self) -> float:
        """So far, and on to the egress."""
        return max((option.finish_ms + option.egress_ms for option in self.chosen), default=0.0)

    @property
    def instances(self) -> dict[str, InstanceState]:
        return {vnf: each.instance for vnf, each in zip(self.request.dag.order, self.chosen, strict=False)}

    @property
    def placement(self) -> dict[str, str]:
        return {vnf: each.instance.id for vnf, each in zip(self.request.dag.order, self.chosen, strict=False)}

    def take(self, option: Option) -> "PartialPlacement":
        request, snapshot, chosen, prices_ms, laid = self
        routing, chosen = laid or routing_of(snapshot, request), (*chosen, option)
        if routing.has_limits:
            nodes = {vnf: each.instance.node for vnf, each in zip(request.dag.order, chosen, strict=False)}
            routing = routing.after(self.vnf, nodes)
        return tuple.__new__(PartialPlacement, (request, snapshot, chosen, prices_ms, routing))

    def options(self) -> list[Option]:
        return self.options_and_shortages()[0]

    def options_and_shortages(self) -> tuple[list[Option], list[Reason]]:
        """The options, and what each of the other instances lacks."""
        request, snapshot, chosen, prices_ms, laid = self
        dag = request.dag
        vnf, before = dag.order[len(chosen)], laid or routing_of(snapshot, request)
        departures: dict[str, delay.Departure] = {}
        planned_cpu: dict[str, list[float]] = {}
        used, planned_memory = set(), dict[str, float]()
        for placed, option in zip(dag.order, chosen, strict=False):
            name = option.instance.node
            departures[placed] = placed, name, option.finish_ms
            planned_cpu.setdefault(name, []).append(option.cpu)
            if snapshot.memory and option.instance.id not in used:
                planned_memory[name] = planned_memory.get(name, 0.0) + snapshot.start_memory(option.instance)
            used.add(option.instance.id)
        inputs = delay.inputs_of(request, dag, vnf, departures)
        # Several segments may compete for a link, and then only laying them tells what each gets.
        is_sink = not dag.successors[vnf]
        must_lay = before.has_limits and (is_sink or len(inputs) > 1)
        nodes = {placed: each.node for placed, each in self.instances.items()} if must_lay else {}

        options, lacking = [], []
        for instance in snapshot.candidates(request.vnfs[vnf]):
            if prices_ms is not None and instance.id not in prices_ms:
                continue
            name, cpu = instance.node, instance.cpu_increment(instance.id in used)
            node, planned = snapshot.nodes[name], sum(planned_cpu[name]) if name in planned_cpu else 0.0
            if not fits(node, cpu, planned):
                lacking.append(Reason.CPU)
                continue
            memory = snapshot.start_memory(instance) if snapshot.memory and instance.id not in used else 0.0
            if memory and not snapshot.has_memory(name, memory + planned_memory.get(name, 0.0)):
                lacking.append(Reason.MEMORY)
                continue
            routing = before.after(vnf, {**nodes, vnf: name}) if must_lay else before
            arrival_ms, path_ms = delay.arrival(inputs, vnf, name, routing)
            egress_ms = (routing if is_sink else before).egress_ms(vnf, name, request.egress)
            if path_ms + egress_ms == math.inf:
                lacking.append(route_shortage(request, inputs, vnf, name, snapshot))
                continue
            if prices_ms is None:
                finish_ms = delay.finish_ms(instance, arrival_ms)
            else:
                finish_ms = arrival_ms + prices_ms[instance.id]
            capacity, reserved = node.cpu_capacity, node.cpu_reserved + cpu + planned
            utilisation = reserved / capacity if capacity else 0.0
            fields = instance, cpu, capacity - reserved, utilisation, path_ms, egress_ms, finish_ms
            options.append(tuple.__new__(Option, fields))  # Faster than `Option(...)`.
        return options, lacking


Choose = Callable[[PartialPlacement, Sequence[Option]], int]

# Where the instances lack different things, the first of these is the reason.
_SHORTAGES = {
    Reason.BANDWIDTH: "no route through an instance for {!r} has room, with the earlier segments laid",
    Reason.MEMORY: "no instance for {!r} is on a node with both CPU and memory left",
    Reason.CPU: "no reachable instance for {!r} is on a node with CPU left",
    Reason.NO_PATH: "no path leads through an instance for {!r}",
    Reason.NO_INSTANCE: "no instance for {!r} is available",
}


def route_shortage(
    request: Request, inputs: Sequence[delay.Departure], vnf: str, node: str, snapshot: Snapshot
) -> Reason:
    """Why no route leads through a VNF on this node."""
    unlimited = Routing(snapshot.topology)
    total_ms = delay.arrival(inputs, vnf, node, unlimited)[1] + unlimited.egress_ms(vnf, node, request.egress)
    return Reason.BANDWIDTH if total_ms < math.inf else Reason.NO_PATH


def allowed_swaps(request: Request, snapshot: Snapshot) -> list[Edge]:
    """The legal swaps, unless the settings forbid reordering."""
    return legal_swaps(request, snapshot.swap_rules) if snapshot.settings.order_aware else []


def advance(partial: PartialPlacement, choose: Choose) -> PartialPlacement:
    """To the end, or to the VNF that has no option. Where full links stop it, it goes back on its choices."""
    end = partial
    while not end.is_complete and (options := end.options()):
        end = end.take(options[choose(end, options)])
    is_stuck = not end.is_complete and end is not partial and end.routing.has_limits
    if not is_stuck or Reason.BANDWIDTH not in end.options_and_shortages()[1]:
        return end
    remaining_ms = remaining_of(partial.request, partial.snapshot, partial.prices_ms)
    tried = islice(_by_preference(partial, choose, remaining_ms), _STEPS_BACK + len(partial.request.vnfs))
    return next((each for each in tried if each.is_complete), end)


def _by_preference(
    partial: PartialPlacement, choose: Choose, remaining_ms: delay.Remaining
) -> Iterator[PartialPlacement]:
    """Depth first, leaving out the instances from which no route with room leads on."""
    yield partial
    options = [] if partial.is_complete else partial.options()
    options = [each for each in options if remaining_ms[partial.vnf, each.instance.id] < math.inf]
    while options:
        yield from _by_preference(partial.take(options.pop(choose(partial, options))), choose, remaining_ms)


def proposal(partial: PartialPlacement, trace: Mapping[str, Any] | None = None) -> Plan | Rejection:
    """The plan, in the order in which it was placed and on the routes that it found, or why there is none."""
    if partial.is_complete:
        return Plan(partial.placement, partial.request.edges, trace or {}, partial.routing.routes or None)
    return replace(dead_end(partial), trace=trace or {})


def dead_end(partial: PartialPlacement) -> Rejection:
    """Why the next VNF has no option."""
    lacking = {*partial.options_and_shortages()[1], Reason.NO_INSTANCE}
    return shortage_of(next(reason for reason in _SHORTAGES if reason in lacking), partial.vnf)


def shortage_of(reason: Reason, vnf: str) -> Rejection:
    return Rejection(reason, _SHORTAGES[reason].format(vnf))


def choices_of(request: Request, snapshot: Snapshot, prices_ms: Prices | None = None) -> delay.Choices:
    pools = {vnf: snapshot.candidates(kind) for vnf, kind in request.vnfs.items()}
    if prices_ms is None:
        return {vnf: [(each, delay.finish_ms(each)) for each in pool] for vnf, pool in pools.items()}
    return {
        vnf: [(each, prices_ms[each.id]) for each in pool if each.id in prices_ms]
        for vnf, pool in pools.items()
    }


def remaining_of(request: Request, snapshot: Snapshot, prices_ms: Prices | None = None) -> delay.Remaining:
    """The delay model's lower bound on the rest of a request, over the snapshot's instances."""
    return delay.least_remaining_ms(
        request, choices_of(request, snapshot, prices_ms), routing_of(snapshot, request)
    )


def look_ahead(request: Request, snapshot: Snapshot, prices_ms: Prices | None = None) -> Choose:
    """Choose the option with the earliest possible end; of equals, the one on the emptier node."""
    remaining_ms = remaining_of(request, snapshot, prices_ms)

    def choose(partial: PartialPlacement, options: Sequence[Option]) -> int:
        vnf = partial.vnf
        keys = [
            (round(each.finish_ms + remaining_ms[vnf, each.instance.id], TIE_DIGITS), each.utilisation)
            for each in options
        ]
        return keys.index(min(keys))

    return choose
