"""RQ-SAFE's arithmetic, compiled: screening's sums, the coupled cost, top-K placement and the fallback.

VNFs are counted in the order in which they are placed, and instances as in the snapshot's tables.
It has its own compiled form of the delay model. A test holds that equal to the plain one.
"""

import math
from typing import Any

from rqsafe.common.jit import by_reference, direct, inner, optional
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.cpu import fits, memory_fits
from rqsafe.orchestrator.model.delay import finish_ms
from rqsafe.orchestrator.model.resources import InstanceState

from .constants import HOT_NODE_UTILISATION, LIVE_CPU_SHARE
from .inputs import NONE, PlacementInput, PlacementState, chosen
from .segments import bound_stage, clear_links, lay_stage

_MANY_CANDIDATES = 32  # With more, it pays to find a cutoff first.

# Of a VNF on a node: when its last input arrives, its longest input segment, and the delay on to the egress.
Reach = tuple[float, float, float]

# These are the model's own functions. They work on the tables' records too, whose fields have the same names.
cpu_increment = inner(InstanceState.cpu_increment)
inner(fits)
inner(memory_fits)
inner(finish_ms)


@direct
def measure(arrays: PlacementInput, least: Any) -> tuple[int, float, float, float]:
    """For each VNF, find the least delay, waiting and CPU pressure on offer.

    Gives the first VNF without any, the latest finish, and the sums of the waiting and of the pressure.
    """
    given, floor_ms, waiting_ms, pressure = by_reference(arrays), 0.0, 0.0, 0.0
    for vnf in range(len(given.steps)):
        step, best = given.steps[vnf], least[vnf]
        best.delay_ms = best.waiting_ms = best.pressure = math.inf
        for position in range(step.first, step.end):
            number = given.pool[position]
            instance, node = given.instances[number], given.nodes[given.locations[number].node]
            cpu = cpu_increment(instance, False)
            if not given.withheld[number] and fits(node, cpu, 0.0, 0.0) and _has_memory(given, number):
                needed = node.cpu_reserved + cpu
                best.delay_ms = min(best.delay_ms, finish_ms(instance, 0.0))
                best.waiting_ms = min(best.waiting_ms, instance.waiting_ms)
                best.pressure = min(best.pressure, needed / node.cpu_capacity if node.cpu_capacity else 0.0)
        if best.delay_ms == math.inf:
            return vnf, 0.0, 0.0, 0.0
        before_ms = 0.0
        for earlier in given.inputs[vnf]:
            if earlier != NONE:
                before_ms = max(before_ms, least[earlier].finish_ms)
        best.finish_ms = before_ms + best.delay_ms
        floor_ms = max(floor_ms, best.finish_ms)
        waiting_ms, pressure = waiting_ms + best.waiting_ms, pressure + best.pressure
    return NONE, floor_ms, waiting_ms, pressure


@direct
def place(
    given: PlacementInput,
    state: PlacementState,
    start: int,
    spare: PlacementState,
    log: Any,
    retries: int,
    limit_ms: float,
) -> tuple[int, int, float, float, float, float]:
    """Keep the stages before `start`, and take the first candidate at each later one. Or else fall back.

    Gives the number of retries in the log, how many VNFs have an instance, and the four parts of the delay.
    """
    inputs, own, logged = by_reference(given), by_reference(state), 0
    if retries:
        logged = _fall_back(inputs, own, by_reference(spare), log, retries, limit_ms)
    placed, network_ms, waiting_ms, activation_ms, service_ms = _place(
        inputs, own, _placed(own) if retries else start
    )
    return logged, placed, network_ms, waiting_ms, activation_ms, service_ms


@inner
def _fall_back(
    given: PlacementInput,
    state: PlacementState,
    spare: PlacementState,
    log: Any,
    retries: int,
    limit_ms: float,
) -> int:
    """Repair a plan that is stuck or over the limit, with at most `retries` more candidates a VNF.

    A retry keeps the stages before it and places those after it again. It stays if the plan is better.
    Gives the number of retries in the log.
    """
    count, logged = len(given.steps), 0
    placed, delay_ms = _outcome(given, state, _placed(state))
    for vnf in range(count):
        state.stages[vnf].revisited = 0
    while delay_ms > limit_ms:
        vnf = _suspect(state, placed, count)
        if vnf == NONE:
            break
        stage = state.stages[vnf]
        stage.revisited = 1
        for turn in range(1, min(retries + 1, stage.kept)):
            _copy(state, spare, vnf + 1)
            spare.stages[vnf].rank = int(state.top[vnf, turn].try_rank)
            other_placed, other_ms = _outcome(given, spare, vnf + 1)
            retry = log[logged]
            retry.vnf, retry.delay_ms = vnf, other_ms
            retry.replaced, retry.tried = int(chosen(state, vnf).instance), int(chosen(spare, vnf).instance)
            retry.kept = other_ms < delay_ms or (other_ms == delay_ms and other_placed > placed)
            logged += 1
            if retry.kept:
                _copy(spare, state, count)
                placed, delay_ms = other_placed, other_ms
            if delay_ms <= limit_ms:
                break
    return logged


@inner
def _suspect(state: PlacementState, placed: int, count: int) -> int:
    """The stage to revisit: the one that adds most delay or, when stuck, the latest."""
    found = NONE
    for vnf in range(placed):
        if state.stages[vnf].kept > 1 and not state.stages[vnf].revisited:
            is_worse = found == NONE or chosen(state, vnf).added_ms > chosen(state, found).added_ms
            found = vnf if is_worse or placed < count else found
    return found


@inner
def _placed(state: PlacementState) -> int:
    for vnf in range(len(state.stages)):
        if not state.stages[vnf].kept:
            return vnf
    return len(state.stages)


@inner
def _outcome(given: PlacementInput, state: PlacementState, start: int) -> tuple[int, float]:
    placed, network_ms, waiting_ms, activation_ms, service_ms = _place(given, state, start)
    return placed, network_ms + waiting_ms + activation_ms + service_ms


@inner
def _copy(source: PlacementState, target: PlacementState, count: int) -> None:
    for vnf in range(count):
        revisited = target.stages[vnf].revisited
        target.stages[vnf] = source.stages[vnf]
        target.stages[vnf].revisited = revisited
        for rank in range(min(source.stages[vnf].kept, source.top.shape[1])):
            target.top[vnf, rank] = source.top[vnf, rank]


@inner
def _place(
    given: PlacementInput, state: PlacementState, start: int
) -> tuple[int, float, float, float, float]:
    count, placed = len(given.steps), 0
    while placed < count:
        if placed >= start:
            _rank(given, state, placed)
            if not state.stages[placed].kept:
                break
        candidate = chosen(state, placed)
        state.stages[placed].instance = int(candidate.instance)
        given.planned_cpu[given.locations[int(candidate.instance)].site] += candidate.cpu
        if len(given.memory):
            memory = _start_memory(given, int(candidate.instance))
            given.memory[given.locations[int(candidate.instance)].node].planned += memory
        given.used[int(candidate.instance)] = True
        if len(given.arcs):
            lay_stage(given, state, placed, given.locations[int(candidate.instance)].node, True)
        placed += 1
    clear_links(given)
    for vnf in range(placed):
        number = state.stages[vnf].instance
        given.planned_cpu[given.locations[number].site], given.used[number] = 0.0, False
        if len(given.memory):
            given.memory[given.locations[number].node].planned = 0.0
    if placed < count:
        for vnf in range(placed, count):
            state.stages[vnf].kept = 0
        return placed, math.inf, 0.0, 0.0, 0.0
    for vnf in range(count):
        stage, instance = state.stages[vnf], given.checked[state.stages[vnf].instance]
        stage.network_ms, waiting_ms, activation_ms, service_ms = _slowest_input(given, state, vnf)
        stage.waiting_ms = waiting_ms + instance.waiting_ms
        stage.activation_ms = activation_ms + instance.activation_ms
        stage.service_ms = service_ms + instance.service_ms
    network_ms, waiting_ms, activation_ms, service_ms = _slowest_input(given, state, count)
    return count, network_ms, waiting_ms, activation_ms, service_ms


@inner
def _slowest_input(
    given: PlacementInput, state: PlacementState, vnf: int
) -> tuple[float, float, float, float]:
    """The paper's finish-time recursion. One past the last VNF stands for the egress."""
    is_end = vnf == len(given.steps)
    here = given.locations[int(chosen(state, min(vnf, len(given.steps) - 1)).instance)]
    ingress_ms = _delay_ms(given.from_ingress, here.node)
    if len(given.arcs) and not is_end:
        ingress_ms = given.segments[vnf, 0].delay_ms
    slowest, slowest_ms = (ingress_ms, 0.0, 0.0, 0.0), -1.0
    for column in range(given.inputs.shape[1]):
        earlier = given.inputs[vnf, column]
        if earlier != NONE:
            stage, there = state.stages[earlier], given.locations[int(chosen(state, earlier).instance)]
            if len(given.arcs) and is_end:
                segment_ms = given.segments[earlier, -1].delay_ms
            elif len(given.arcs):
                segment_ms = given.segments[vnf, column].delay_ms
            elif is_end:
                segment_ms = _delay_ms(given.from_egress, there.node)
            else:
                segment_ms = given.site_delays_ms[there.site, here.site]
            parts = stage.network_ms + segment_ms, stage.waiting_ms, stage.activation_ms, stage.service_ms
            if parts[0] + parts[1] + parts[2] + parts[3] > slowest_ms:
                slowest, slowest_ms = parts, parts[0] + parts[1] + parts[2] + parts[3]
    return slowest


@inner
def _rank(given: PlacementInput, state: PlacementState, vnf: int) -> None:
    """Score each instance that has room and routes, and keep the cheapest. Ties keep the scenario's order."""
    step, stage, top = given.steps[vnf], state.stages[vnf], state.top[vnf]
    stage.rank = stage.kept = stage.scored = stage.no_cpu = stage.no_path = stage.no_bandwidth = 0
    stage.no_memory = 0
    for kind in given.types:
        kind.fitting = NONE
    cutoff = math.inf
    if len(given.arcs):
        bound_stage(given, state, vnf)
        if step.end - step.first > _MANY_CANDIDATES and _may_compete(given, vnf):
            cutoff = _cutoff(given, state, vnf)
    for position in range(step.first, step.end):
        number = given.pool[position]
        if given.withheld[number]:
            continue
        if not _has_cpu(given, number, given.used[number], 0.0):
            stage.no_cpu += 1
            continue
        if not _has_memory(given, number):
            stage.no_memory += 1
            continue
        reach = _by_shortest_paths(given, state, vnf, given.locations[number])
        if reach[1] + reach[2] == math.inf:
            stage.no_path += 1
            continue
        if not len(given.arcs):
            _score(given, state, vnf, number, reach, top[-1])
        elif not _score_over_links(given, state, vnf, number, cutoff):
            stage.no_bandwidth += 1
            continue
        stage.scored += 1
        _insert(stage, top)
    for rank in range(stage.kept):
        top[rank].try_rank = rank


@inner
def _insert(stage: Any, top: Any) -> None:
    """The candidate at hand is in the last place, which is no part of the list."""
    rank, limit = stage.kept, len(top) - 1
    while rank and top[limit].cost < top[rank - 1].cost:
        if rank < limit:
            top[rank] = top[rank - 1]
        rank -= 1
    top[rank] = top[limit]
    stage.kept = min(stage.kept + 1, limit)


@optional
def _cutoff(given: PlacementInput, state: PlacementState, vnf: int) -> float:
    """A cost that a whole top list is known to stay within, so that no dearer instance need be laid."""
    step, stage, top = given.steps[vnf], state.stages[vnf], state.top[vnf]
    for position in range(step.first, step.end):
        number = given.pool[position]
        fit = _has_cpu(given, number, given.used[number], 0.0) and _has_memory(given, number)
        if fit and not given.withheld[number] and _score_over_links(given, state, vnf, number, -math.inf):
            _insert(stage, top)
    kept, stage.kept = stage.kept, 0
    cutoff = -math.inf if kept == len(top) - 1 else math.inf
    for rank in range(kept):
        has_room = _score_over_links(given, state, vnf, int(top[rank].instance), math.inf)
        cutoff = max(cutoff, top[-1].cost if has_room else math.inf)
    return cutoff


@inner
def _may_compete(given: PlacementInput, vnf: int) -> bool:
    """Whether placing this VNF lays several segments."""
    is_merge = given.inputs.shape[1] > 1 and given.inputs[vnf, 1] != NONE
    return bool(is_merge or given.steps[vnf].is_sink > 0)


@inner
def _by_shortest_paths(given: PlacementInput, state: PlacementState, vnf: int, here: Any) -> Reach:
    path_ms = start_ms = _delay_ms(given.from_ingress, here.node) if given.inputs[vnf, 0] == NONE else 0.0
    for earlier in given.inputs[vnf]:
        if earlier != NONE:
            before = chosen(state, earlier)
            segment_ms = given.site_delays_ms[given.locations[int(before.instance)].site, here.site]
            path_ms, start_ms = max(path_ms, segment_ms), max(start_ms, before.finish_ms + segment_ms)
    return start_ms, path_ms, _delay_ms(given.from_egress, here.node)


@optional
def _score_over_links(
    given: PlacementInput, state: PlacementState, vnf: int, number: int, cutoff: float
) -> bool:
    """Score an instance into the last place of the top list. False if its routes lack room.

    Several segments may compete for a link, which can only raise the cost. So they are laid, at a search for
    each, only if the instance would enter the list without that, at a cost within the cutoff.
    """
    node, top = given.locations[number].node, state.top[vnf]
    here, limit = given.vertices[node], len(top) - 1
    may_compete = _may_compete(given, vnf)
    while here.path_ms + here.egress_ms < math.inf:
        _score(given, state, vnf, number, (here.start_ms, here.path_ms, here.egress_ms), top[limit])
        is_too_dear = state.stages[vnf].kept == limit and top[limit].cost >= top[limit - 1].cost
        if not may_compete or is_too_dear or top[limit].cost > cutoff + TOLERANCE:
            return True
        lay_stage(given, state, vnf, node, False)
        may_compete = False
    return False


@inner
def _score(
    given: PlacementInput, state: PlacementState, vnf: int, number: int, reach: Reach, out: Any
) -> None:
    """The coupled cost of this instance, given the plan so far."""
    weights, step = given.weights[0], given.steps[vnf]
    instance, here = given.instances[number], given.locations[number]
    start_ms, path_ms, egress_ms = reach
    out.instance, out.cpu = number, cpu_increment(instance, given.used[number])
    out.waiting_ms = instance.waiting_ms
    out.added_ms = path_ms + step.is_sink * egress_ms + instance.waiting_ms + instance.activation_ms
    out.finish_ms = finish_ms(instance, start_ms)
    projected_ms = out.finish_ms + step.after_ms + egress_ms
    start_share = 1.0
    if projected_ms <= given.budget_ms:
        start_share = charged_share(weights, instance.activation_ms, given.packets, given.packets_per_ms)
    budget_use = (projected_ms - (1 - start_share) * instance.activation_ms) / given.budget_ms
    is_running = instance.running or given.used[number]

    out.service_term = _bounded(given, instance.service_ms + start_share * instance.activation_ms)
    out.path_term = _bounded(given, path_ms + (1.0 if step.is_sink else weights.egress_share) * egress_ms)
    out.exposure_term = step.role * budget_use**2 / (1 + budget_use**2)
    out.scarcity_term = _scarcity(given, vnf, number, out.cpu)
    out.waiting_term = _bounded(given, instance.waiting_ms)
    out.cpu_term, out.hotspot_term = _cpu_terms(given, here, out.cpu)
    out.concentration_term = _concentration(given, state, vnf, here.site)
    # Reuse saves one start, however many packets follow.
    out.reuse_term = is_running / (given.packets if weights.amortise else 1.0)
    request_side = (
        weights.service * out.service_term
        + weights.path * out.path_term
        + weights.exposure * out.exposure_term
        + weights.scarcity * out.scarcity_term
    )
    resource_side = (
        weights.waiting * out.waiting_term
        + weights.cpu * out.cpu_term * (1 - weights.reuse_relief * out.reuse_term)
        + weights.hotspot * out.hotspot_term
        + weights.concentration * out.concentration_term
        - weights.reuse * out.reuse_term
    )
    out.cost = weights.request_share * request_side + (1 - weights.request_share) * resource_side


@inner
def charged_share(cost: Any, activation_ms: float, packets: float, packets_per_ms: float) -> float:
    """The share of a cold start that a request is charged, if the start fits its budget."""
    delayed_share = min(1.0, (1 + activation_ms * packets_per_ms) / packets) if cost.amortise else 1.0
    return float(cost.start_share * delayed_share)


@inner
def _cpu_terms(given: PlacementInput, here: Any, cpu: float) -> tuple[float, float]:
    """Projected CPU pressure, and how far the node would be past the hot threshold."""
    node = given.nodes[here.node]
    if not node.cpu_capacity:
        return 0.0, 0.0
    added = given.planned_cpu[here.site] + cpu
    reserved = min(1.0, (node.cpu_reserved + added) / node.cpu_capacity)
    live = min(1.0, (node.cpu_live + added) / node.cpu_capacity)
    pressure = LIVE_CPU_SHARE * live + (1 - LIVE_CPU_SHARE) * reserved
    return pressure, max(0.0, max(reserved, live) - HOT_NODE_UTILISATION) / (1 - HOT_NODE_UTILISATION)


@inner
def _concentration(given: PlacementInput, state: PlacementState, vnf: int, site: int) -> float:
    """The share of the VNFs placed so far on other branches that are on this node."""
    parallel = together = 0
    for earlier in range(vnf):
        if not given.ancestors[vnf, earlier]:
            parallel += 1
            together += given.locations[int(chosen(state, earlier).instance)].site == site
    return together / parallel if parallel else 0.0


@inner
def _scarcity(given: PlacementInput, vnf: int, number: int, cpu: float) -> float:
    """The largest share of a later VNF's candidates that this choice leaves without CPU."""
    worst, other = 0.0, number
    while True:  # Once round the instances of this site.
        later = given.last_use[given.locations[other].type]
        if later > vnf and _is_crowded_out(given, other, number, cpu):
            worst = max(worst, _lost(given, other, number, cpu) / _fitting(given, later))
        other = given.locations[other].next_on_site
        if other == number:
            return worst


@inner
def _lost(given: PlacementInput, first: int, number: int, cpu: float) -> int:
    """How many instances of the type and on the site of `first` are crowded out."""
    lost, each = 1, given.locations[first].next_on_site
    while each != first:
        if given.locations[each].type == given.locations[first].type:
            lost += _is_crowded_out(given, each, number, cpu)
        each = given.locations[each].next_on_site
    return lost


@inner
def _fitting(given: PlacementInput, vnf: int) -> int:
    """How many of a later VNF's candidates have CPU. They are counted once for each stage."""
    step = given.steps[vnf]
    kind = given.types[given.locations[given.pool[step.first]].type]
    if kind.fitting == NONE:
        kind.fitting = 0
        for position in range(step.first, step.end):
            each = given.pool[position]
            kind.fitting += not given.withheld[each] and _has_cpu(given, each, given.used[each], 0.0)
    return int(kind.fitting)


@inner
def _is_crowded_out(given: PlacementInput, other: int, number: int, cpu: float) -> bool:
    """Whether `other` has CPU now, but would have none once `number` has taken `cpu` on the same node."""
    used = given.used[other]
    if given.withheld[other]:
        return False
    return _has_cpu(given, other, used, 0.0) and not _has_cpu(given, other, used or other == number, cpu)


@inner
def _has_cpu(given: PlacementInput, number: int, is_used: bool, more_cpu: float) -> bool:
    """Whether one more VNF fits on an instance, if its node also takes `more_cpu`."""
    here, cpu = given.locations[number], cpu_increment(given.instances[number], is_used)
    planned_cpu = given.planned_cpu[here.site] + more_cpu
    return fits(given.nodes[here.node], cpu, planned_cpu, given.weights[0].cpu_headroom)


@inner
def _has_memory(given: PlacementInput, number: int) -> bool:
    if not len(given.memory):
        return True
    node = given.memory[given.locations[number].node]
    return memory_fits(node.free, node.planned + _start_memory(given, number))


@inner
def _start_memory(given: PlacementInput, number: int) -> float:
    is_running = given.instances[number].running or given.used[number]
    return 0.0 if is_running else float(given.types[given.locations[number].type].memory)


@inner
def _delay_ms(row: Any, node: int) -> float:
    """A request without an ingress or egress has an empty row."""
    return float(row[node]) if len(row) else 0.0


@inner
def _bounded(given: PlacementInput, delay_ms: float) -> float:
    return float(delay_ms / (delay_ms + given.weights[0].scale_ms))
