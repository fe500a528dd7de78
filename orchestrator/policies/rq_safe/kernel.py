"""RQ-SAFE's arithmetic, compiled: screening's sums, the coupled cost, top-K placement and the fallback.

VNFs are counted in the order in which they are placed, and instances as in the snapshot's tables.
"""

import math
from typing import Any

from rqsafe.common.jit import compiled, inner

from .inputs import NONE, Case, Sheet


@compiled
def measure(case: Case, least: Any) -> int:
    """For each VNF, the least delay, waiting and CPU pressure on offer. Gives the first VNF without any."""
    for vnf in range(len(case.steps)):
        step, best = case.steps[vnf], least[vnf]
        best.delay_ms = best.waiting_ms = best.pressure = math.inf
        for position in range(step.first, step.end):
            host, node = case.hosts[case.pool[position]], case.nodes[case.places[case.pool[position]].node]
            needed = node.cpu_reserved + _increment(host, False)
            if needed <= node.cpu_capacity + case.rule[0].tolerance:
                best.delay_ms = min(best.delay_ms, host.waiting_ms + host.activation_ms + host.service_ms)
                best.waiting_ms = min(best.waiting_ms, host.waiting_ms)
                best.pressure = min(best.pressure, needed / node.cpu_capacity if node.cpu_capacity else 0.0)
        if best.delay_ms == math.inf:
            return vnf
        before_ms = 0.0
        for earlier in case.inputs[vnf]:
            if earlier != NONE:
                before_ms = max(before_ms, least[earlier].finish_ms)
        best.finish_ms = before_ms + best.delay_ms
    return NONE


@compiled
def place(case: Case, sheet: Sheet, start: int) -> tuple[int, float, float, float, float]:
    """Keep the stages before `start`, and take the first candidate at each later one.

    Gives how many VNFs have an instance, and the four parts of the delay.
    """
    return _place(case, sheet, start)


@compiled
def fall_back(case: Case, sheet: Sheet, spare: Sheet, log: Any, retries: int, limit_ms: float) -> int:
    """Repair a plan that is stuck or over the limit, with at most `retries` more candidates a VNF.

    A retry keeps the stages before it and places those after it again. It stays if the plan is better.
    Gives the number of retries in the log.
    """
    count, logged = len(case.steps), 0
    placed, delay_ms = _outcome(case, sheet, _placed(sheet))
    for vnf in range(count):
        sheet.stages[vnf].revisited = 0
    while delay_ms > limit_ms:
        vnf = _suspect(sheet, placed, count)
        if vnf == NONE:
            break
        stage = sheet.stages[vnf]
        stage.revisited = 1
        for turn in range(1, min(retries + 1, stage.kept)):
            _copy(sheet, spare, vnf + 1)
            spare.stages[vnf].rank = int(sheet.top[vnf, turn].turn)
            other_placed, other_ms = _outcome(case, spare, vnf + 1)
            retry = log[logged]
            retry.vnf, retry.delay_ms = vnf, other_ms
            retry.replaced, retry.tried = int(_chosen(sheet, vnf).host), int(_chosen(spare, vnf).host)
            retry.kept = other_ms < delay_ms or (other_ms == delay_ms and other_placed > placed)
            logged += 1
            if retry.kept:
                _copy(spare, sheet, count)
                placed, delay_ms = other_placed, other_ms
            if delay_ms <= limit_ms:
                break
    return logged


@inner
def _suspect(sheet: Sheet, placed: int, count: int) -> int:
    """The stage to revisit: the one that adds most delay or, when stuck, the latest."""
    found = NONE
    for vnf in range(placed):
        if sheet.stages[vnf].kept > 1 and not sheet.stages[vnf].revisited:
            is_worse = found == NONE or _chosen(sheet, vnf).added_ms > _chosen(sheet, found).added_ms
            found = vnf if is_worse or placed < count else found
    return found


@inner
def _placed(sheet: Sheet) -> int:
    for vnf in range(len(sheet.stages)):
        if not sheet.stages[vnf].kept:
            return vnf
    return len(sheet.stages)


@inner
def _outcome(case: Case, sheet: Sheet, start: int) -> tuple[int, float]:
    placed, network_ms, waiting_ms, activation_ms, service_ms = _place(case, sheet, start)
    return placed, network_ms + waiting_ms + activation_ms + service_ms


@inner
def _copy(source: Sheet, target: Sheet, count: int) -> None:
    for vnf in range(count):
        revisited = target.stages[vnf].revisited
        target.stages[vnf] = source.stages[vnf]
        target.stages[vnf].revisited = revisited
        for rank in range(min(source.stages[vnf].kept, source.top.shape[1])):
            target.top[vnf, rank] = source.top[vnf, rank]


@inner
def _chosen(sheet: Sheet, vnf: int) -> Any:
    return sheet.top[vnf, sheet.stages[vnf].rank]


@inner
def _place(case: Case, sheet: Sheet, start: int) -> tuple[int, float, float, float, float]:
    count, placed = len(case.steps), 0
    while placed < count:
        if placed >= start:
            _rank(case, sheet, placed)
            if not sheet.stages[placed].kept:
                break
        candidate = _chosen(sheet, placed)
        case.added_cpu[case.places[int(candidate.host)].site] += candidate.cpu
        case.used[int(candidate.host)] = True
        placed += 1
    for vnf in range(placed):
        host = int(_chosen(sheet, vnf).host)
        case.added_cpu[case.places[host].site], case.used[host] = 0.0, False
    if placed < count:
        for vnf in range(placed, count):
            sheet.stages[vnf].kept = 0
        return placed, math.inf, 0.0, 0.0, 0.0
    for vnf in range(count):
        stage, host = sheet.stages[vnf], case.hosts[int(_chosen(sheet, vnf).host)]
        stage.network_ms, waiting_ms, activation_ms, service_ms = _slowest_input(case, sheet, vnf)
        stage.waiting_ms, stage.activation_ms = (
            waiting_ms + host.waiting_ms,
            activation_ms + host.activation_ms,
        )
        stage.service_ms = service_ms + host.service_ms
    network_ms, waiting_ms, activation_ms, service_ms = _slowest_input(case, sheet, count)
    return count, network_ms, waiting_ms, activation_ms, service_ms


@inner
def _slowest_input(case: Case, sheet: Sheet, vnf: int) -> tuple[float, float, float, float]:
    """The paper's finish-time recursion. One past the last VNF stands for the egress."""
    is_end = vnf == len(case.steps)
    here = case.places[int(_chosen(sheet, min(vnf, len(case.steps) - 1)).host)]
    slowest, slowest_ms = (_delay_ms(case.from_ingress, here.node), 0.0, 0.0, 0.0), -1.0
    for earlier in case.inputs[vnf]:
        if earlier != NONE:
            stage, there = sheet.stages[earlier], case.places[int(_chosen(sheet, earlier).host)]
            hop_ms = (
                _delay_ms(case.from_egress, there.node) if is_end else case.delays_ms[there.site, here.site]
            )
            parts = stage.network_ms + hop_ms, stage.waiting_ms, stage.activation_ms, stage.service_ms
            if parts[0] + parts[1] + parts[2] + parts[3] > slowest_ms:
                slowest, slowest_ms = parts, parts[0] + parts[1] + parts[2] + parts[3]
    return slowest


@inner
def _rank(case: Case, sheet: Sheet, vnf: int) -> None:
    """Score every instance that has CPU and a path, and keep the cheapest. Ties keep the scenario's order."""
    step, stage, top = case.steps[vnf], sheet.stages[vnf], sheet.top[vnf]
    limit = len(top) - 1  # The last place is for the candidate at hand.
    stage.rank = stage.kept = stage.scored = stage.no_cpu = stage.no_path = 0
    for position in range(step.first, step.end):
        number = case.pool[position]
        if _increment(case.hosts[number], case.used[number]) > _free_cpu(case, number):
            stage.no_cpu += 1
        elif not _score(case, sheet, vnf, number, top[limit]):
            stage.no_path += 1
        else:
            stage.scored += 1
            rank = stage.kept
            while rank and top[limit].cost < top[rank - 1].cost:
                if rank < limit:
                    top[rank] = top[rank - 1]
                rank -= 1
            top[rank] = top[limit]
            stage.kept = min(stage.kept + 1, limit)
    for rank in range(stage.kept):
        top[rank].turn = rank


@inner
def _score(case: Case, sheet: Sheet, vnf: int, number: int, out: Any) -> bool:
    """The coupled cost of this instance, given the plan so far. False if no path leads through it."""
    rule, step, host, here = case.rule[0], case.steps[vnf], case.hosts[number], case.places[number]
    path_ms = start_ms = _delay_ms(case.from_ingress, here.node) if case.inputs[vnf, 0] == NONE else 0.0
    for earlier in case.inputs[vnf]:
        if earlier != NONE:
            before = _chosen(sheet, earlier)
            hop_ms = case.delays_ms[case.places[int(before.host)].site, here.site]
            path_ms, start_ms = max(path_ms, hop_ms), max(start_ms, before.finish_ms + hop_ms)
    egress_ms = _delay_ms(case.from_egress, here.node)
    if path_ms + egress_ms == math.inf:
        return False
    if step.is_sink:
        path_ms += egress_ms
    out.host, out.cpu = number, _increment(host, case.used[number])
    out.waiting_ms = host.waiting_ms
    out.added_ms = path_ms + host.waiting_ms + host.activation_ms
    out.finish_ms = start_ms + host.waiting_ms + host.activation_ms + host.service_ms
    budget_use = (out.finish_ms + step.after_ms + egress_ms) / case.budget_ms

    out.service_term = _bounded(host.service_ms + host.activation_ms, rule)
    out.path_term = _bounded(path_ms, rule)
    out.exposure_term = step.role * budget_use**2 / (1 + budget_use**2)
    out.scarcity_term = _scarcity(case, vnf, number, out.cpu)
    out.waiting_term = _bounded(host.waiting_ms, rule)
    out.cpu_term, out.hotspot_term = _cpu_terms(case, here, out.cpu)
    out.concentration_term = _concentration(case, sheet, vnf, here.site)
    out.reuse_term = 1.0 if host.running or case.used[number] else 0.0
    request_side = (
        rule.service * out.service_term
        + rule.path * out.path_term
        + rule.exposure * out.exposure_term
        + rule.scarcity * out.scarcity_term
    )
    resource_side = (
        rule.waiting * out.waiting_term
        + rule.cpu * out.cpu_term * (1 - rule.reuse_relief * out.reuse_term)
        + rule.hotspot * out.hotspot_term
        + rule.concentration * out.concentration_term
        - rule.reuse * out.reuse_term
    )
    out.cost = rule.request_share * request_side + (1 - rule.request_share) * resource_side
    return True


@inner
def _cpu_terms(case: Case, here: Any, cpu: float) -> tuple[float, float]:
    """Projected CPU pressure, and how far the node would be past the hot threshold."""
    rule, node = case.rule[0], case.nodes[here.node]
    if not node.cpu_capacity:
        return 0.0, 0.0
    added = case.added_cpu[here.site] + cpu
    reserved = min(1.0, (node.cpu_reserved + added) / node.cpu_capacity)
    live = min(1.0, (node.cpu_live + added) / node.cpu_capacity)
    pressure = rule.live_share * live + (1 - rule.live_share) * reserved
    return pressure, max(0.0, max(reserved, live) - rule.hot) / (1 - rule.hot)


@inner
def _concentration(case: Case, sheet: Sheet, vnf: int, site: int) -> float:
    """The share of the VNFs placed so far on other branches that are on this node."""
    parallel = together = 0
    for earlier in range(vnf):
        if not case.ancestors[vnf, earlier]:
            parallel += 1
            together += case.places[int(_chosen(sheet, earlier).host)].site == site
    return together / parallel if parallel else 0.0


@inner
def _scarcity(case: Case, vnf: int, number: int, cpu: float) -> float:
    """The largest share of a later VNF's candidates that this choice leaves without CPU."""
    free, worst, other = _free_cpu(case, number), 0.0, number
    while True:
        later = case.last_use[case.places[other].type]
        if later > vnf and _is_crowded_out(case, other, number, cpu, free):
            lost = fitting = 0
            for position in range(case.steps[later].first, case.steps[later].end):
                each = case.pool[position]
                fitting += _increment(case.hosts[each], case.used[each]) <= _free_cpu(case, each)
                if case.places[each].site == case.places[number].site:
                    lost += _is_crowded_out(case, each, number, cpu, free)
            worst = max(worst, lost / fitting)
        other = case.places[other].neighbour
        if other == number:
            return worst


@inner
def _is_crowded_out(case: Case, other: int, number: int, cpu: float, free: float) -> bool:
    host, used = case.hosts[other], case.used[other]
    return _increment(host, used) <= free and _increment(host, used or other == number) > free - cpu


@inner
def _free_cpu(case: Case, number: int) -> float:
    rule, here = case.rule[0], case.places[number]
    node = case.nodes[here.node]
    usable = node.cpu_capacity * (1 - rule.cpu_headroom)
    return float(usable - node.cpu_reserved - case.added_cpu[here.site] + rule.tolerance)


@inner
def _increment(host: Any, is_used: bool) -> float:
    return float(host.reuse_cpu if host.running or is_used else host.start_cpu)


@inner
def _delay_ms(row: Any, node: int) -> float:
    """A request without an ingress or egress has an empty row."""
    return float(row[node]) if len(row) else 0.0


@inner
def _bounded(delay_ms: float, rule: Any) -> float:
    return float(delay_ms / (delay_ms + rule.delay_scale_ms))
