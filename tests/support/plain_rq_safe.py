"""The paper's Algorithm 1, written down plainly with our constants: the reference for the compiled one."""

import math
from typing import NamedTuple

from rqsafe.orchestrator import Plan, Reason, Rejection
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.delay import estimate_delay
from rqsafe.orchestrator.model.orders import apply_swaps, legal_swaps
from rqsafe.orchestrator.policies.rq_safe import constants as c
from rqsafe.orchestrator.state.snapshot import routing_of


class Choice(NamedTuple):
    instance: object
    cpu: float
    cost: float
    terms: dict
    added_ms: float
    finish_ms: float


class Stage(NamedTuple):
    vnf: str
    top: list
    chosen: Choice


class PlainRqSafe:
    def propose(self, request, snapshot):
        settings = snapshot.settings
        state = screen(request, snapshot)
        if isinstance(state, Reason):
            return Rejection(state)
        swaps = legal_swaps(request, snapshot.swap_rules) if settings.order_aware else []
        actions = [Order(request, snapshot, request.dag)]
        actions += [Order(request, snapshot, apply_swaps(request.dag, [swap])) for swap in swaps]
        previews_ms = [action.delay_ms(action.place([]), is_preview=True) for action in actions]
        ranked = sorted(range(len(actions)), key=lambda number: round(previews_ms[number], 9))
        rewrites = [number for number in ranked if number][: settings.top_orders - 1]
        retained = [number for number in ranked if number in (0, *rewrites)]

        reserve_ms = c.PROFILES[settings.profile].trial_reserve * request.budget_ms if state == "trial" else 0
        limit_ms = request.budget_ms - (settings.queue_error_ms * len(request.vnfs) + reserve_ms) + TOLERANCE
        trace = {"previews_ms": previews_ms, "retained": retained, "placements": []}
        failures = []
        for number in retained:
            action = actions[number]
            plan = action.place([])
            if "fallback" not in settings.without:
                plan = action.fall_back(plan, limit_ms)
            trace["placements"].append(
                [[(each.instance.id, each.cost, each.terms) for each in s.top] for s in plan]
            )
            if action.delay_ms(plan) <= limit_ms:
                return Plan({stage.vnf: stage.chosen.instance.id for stage in plan}, action.dag.edges, trace)
            failures.append((action, plan))
        action, plan = min(failures, key=lambda failure: failure[0].shortfall(failure[1]))
        return Rejection(action.why_not(plan), trace=trace)


def nodes_of(plan):
    return {stage.vnf: stage.chosen.instance.node for stage in plan}


def screen(request, snapshot):
    """accept, trial, or the reason to reject."""
    if not all(snapshot.candidates(kind) for kind in request.vnfs.values()):
        return Reason.NO_INSTANCE
    delays_ms, waitings_ms, pressures = {}, [], []
    for vnf in request.dag.order:
        options = []
        for instance in snapshot.candidates(request.vnfs[vnf]):
            capacity, reserved, _ = snapshot.nodes[instance.node]
            if (needed := reserved + instance.cpu_increment()) <= capacity + TOLERANCE:
                options.append((instance, needed / capacity if capacity else 0))
        if not options:
            return Reason.CPU
        delays_ms[vnf] = min(
            instance.waiting_ms + instance.activation_ms + instance.service_ms for instance, _ in options
        )
        waitings_ms.append(min(instance.waiting_ms for instance, _ in options))
        pressures.append(min(pressure for _, pressure in options))
    if "screening" in snapshot.settings.without:
        return "accept"
    profile, count = c.PROFILES[snapshot.settings.profile], len(request.vnfs)
    weights, slack_ms = profile.screening, request.budget_ms - request.dag.longest_path(delays_ms)
    score = weights.slack * slack_ms - weights.queue * (sum(waitings_ms) / count)
    score = score - weights.resource * (sum(pressures) / count) - weights.length * count
    shift = c.QOS_CLASS_SHIFT[request.qos_class]
    if score < profile.reject_score + shift and slack_ms < -TOLERANCE:
        return Reason.SCREENING
    return "trial" if score < profile.accept_score + shift else "accept"


class Order:
    """Placement under one order action. A plan is a list of stages."""

    def __init__(self, request, snapshot, dag):
        self.request, self.snapshot, self.dag = request, snapshot, dag
        self.profile = c.PROFILES[snapshot.settings.profile]
        service_ms = {vnf: min(instance.service_ms for instance in self.instances(vnf)) for vnf in dag.order}
        before_ms, self.after_ms = dag.longest_before(service_ms), dag.longest_after(service_ms)
        self.through_ms = {vnf: before_ms[vnf] + service_ms[vnf] + self.after_ms[vnf] for vnf in dag.order}

    def instances(self, vnf):
        return self.snapshot.candidates(self.request.vnfs[vnf])

    def place(self, plan):
        plan = list(plan)
        for vnf in self.dag.order[len(plan) :]:
            choices = [
                self.score(vnf, instance, plan)
                for instance in self.instances(vnf)
                if self.fits(instance, plan)
            ]
            top = sorted(filter(None, choices), key=lambda choice: choice.cost)[
                : self.snapshot.settings.top_k
            ]
            if not top:
                break
            plan.append(Stage(vnf, top, top[0]))
        return plan

    def delay_ms(self, plan, is_preview=False):
        if len(plan) < len(self.dag.order):
            return math.inf
        instances = {stage.vnf: stage.chosen.instance for stage in plan}
        if not is_preview and (checked := self.snapshot.checked_waiting_ms):
            instances = {vnf: each._replace(waiting_ms=checked[each.id]) for vnf, each in instances.items()}
        return estimate_delay(self.request, self.dag, instances, self.routing(plan)).total_ms

    def routing(self, plan):
        routing = routing_of(self.snapshot, self.request, self.dag)
        for stage in plan:
            routing = routing.after(stage.vnf, nodes_of(plan))
        return routing

    def shortfall(self, plan):
        return self.delay_ms(plan), -len(plan)

    def why_not(self, plan):
        if len(plan) == len(self.dag.order):
            return Reason.DELAY
        vnf, unlimited = (
            self.dag.order[len(plan)],
            Order(self.request, self.snapshot.without_bandwidth(), self.dag),
        )
        fitting = [instance for instance in self.instances(vnf) if self.fits(instance, plan)]
        if any(unlimited.score(vnf, instance, plan) for instance in fitting):
            return Reason.BANDWIDTH
        return Reason.NO_PATH if len(fitting) == len(self.instances(vnf)) else Reason.CPU

    def fall_back(self, plan, limit_ms):
        revisited = set()
        while self.delay_ms(plan) > limit_ms:
            suspects = [at for at, stage in enumerate(plan) if len(stage.top) > 1 and at not in revisited]
            if not suspects:
                break
            is_stuck = len(plan) < len(self.dag.order)
            at = suspects[-1] if is_stuck else max(suspects, key=lambda at: plan[at].chosen.added_ms)
            revisited.add(at)
            for choice in plan[at].top[1 : 1 + self.snapshot.settings.retries]:
                other = self.place([*plan[:at], plan[at]._replace(chosen=choice)])
                plan = min(plan, other, key=self.shortfall)
                if self.delay_ms(plan) <= limit_ms:
                    break
        return plan

    def increment(self, instance, plan):
        return instance.cpu_increment(any(stage.chosen.instance.id == instance.id for stage in plan))

    def added_cpu(self, node, plan):
        return sum(stage.chosen.cpu for stage in plan if stage.chosen.instance.node == node)

    def free_cpu(self, node, plan):
        capacity, reserved, _ = self.snapshot.nodes[node]
        return capacity * (1 - self.profile.cpu_headroom) - reserved - self.added_cpu(node, plan) + TOLERANCE

    def fits(self, instance, plan):
        return self.increment(instance, plan) <= self.free_cpu(instance.node, plan)

    def score(self, vnf, instance, plan):
        """The coupled cost, or None where there is no route."""
        request, dag, before = self.request, self.dag, self.routing(plan)
        laid = before.after(vnf, nodes_of(plan) | {vnf: instance.node})
        placed = {stage.vnf: stage.chosen for stage in plan}
        inputs = [
            (placed[v].finish_ms, laid.delay_ms((v, vnf), placed[v].instance.node, instance.node))
            for v in dag.predecessors[vnf]
        ]
        inputs = inputs or [(0.0, laid.delay_ms((None, vnf), request.ingress, instance.node))]
        path_ms, start_ms = max(segment_ms for _, segment_ms in inputs), max(map(sum, inputs))
        egress_ms = (laid if vnf in dag.sinks else before).egress_ms(vnf, instance.node, request.egress)
        if math.isinf(path_ms + egress_ms):
            return None
        weights, is_sink = self.snapshot.settings.cost, vnf in dag.sinks
        finish_ms = start_ms + instance.waiting_ms + instance.activation_ms + instance.service_ms
        projected_ms = finish_ms + self.after_ms[vnf] + egress_ms
        packets = request.expected_packets if weights.amortise else 1
        delayed_packets = min(packets, 1 + instance.activation_ms * request.rate_pps / 1000)
        start_share = (
            weights.start_share * delayed_packets / packets if projected_ms <= request.budget_ms else 1
        )
        budget_use = (projected_ms - (1 - start_share) * instance.activation_ms) / request.budget_ms

        def bounded(delay_ms):
            return delay_ms / (delay_ms + weights.scale_ms)

        is_critical = self.through_ms[vnf] >= max(self.through_ms.values()) - TOLERANCE
        role = c.CRITICAL_SHARE * is_critical + c.MERGE_SHARE * (len(dag.predecessors[vnf]) > 1)
        role += c.TAIL_SHARE * (vnf in dag.sinks)

        cpu, (capacity, reserved, live) = self.increment(instance, plan), self.snapshot.nodes[instance.node]
        added = self.added_cpu(instance.node, plan) + cpu
        reserved, live = (
            min(1.0, (used + added) / capacity) if capacity else 0.0 for used in (reserved, live)
        )
        ancestors = self.ancestors(vnf)
        parallel = [choice.instance.node for other, choice in placed.items() if other not in ancestors]
        terms = {
            "service": bounded(instance.service_ms + start_share * instance.activation_ms),
            "path": bounded(path_ms + egress_ms * (1 if is_sink else weights.egress_share)),
            "exposure": role * budget_use**2 / (1 + budget_use**2),
            "scarcity": self.scarcity(instance, cpu, plan),
            "waiting": bounded(instance.waiting_ms),
            "cpu": c.LIVE_CPU_SHARE * live + (1 - c.LIVE_CPU_SHARE) * reserved,
            "hotspot": max(0.0, max(reserved, live) - c.HOT_NODE_UTILISATION) / (1 - c.HOT_NODE_UTILISATION),
            "concentration": parallel.count(instance.node) / len(parallel) if parallel else 0.0,
            "reuse": (instance.running or any(each.instance.id == instance.id for each in placed.values()))
            / packets,
        }
        without = self.snapshot.settings.without
        part = {name: getattr(weights, name) * term * (name not in without) for name, term in terms.items()}
        request_side = part["service"] + part["path"] + part["exposure"] + part["scarcity"]
        resource_side = part["waiting"] + part["cpu"] * (1 - self.profile.reuse_relief * terms["reuse"])
        resource_side = resource_side + part["hotspot"] + part["concentration"] - part["reuse"]
        cost = self.profile.request_share * request_side + (1 - self.profile.request_share) * resource_side
        added_ms = path_ms + is_sink * egress_ms + instance.waiting_ms + instance.activation_ms
        return Choice(instance, cpu, cost, terms, added_ms, finish_ms)

    def ancestors(self, vnf):
        return {each for before in self.dag.predecessors[vnf] for each in (before, *self.ancestors(before))}

    def scarcity(self, instance, cpu, plan):
        """The largest share of a later VNF's candidates that this choice leaves without CPU."""
        left, shares = self.free_cpu(instance.node, plan) - cpu, [0.0]
        for later in self.dag.order[len(plan) + 1 :]:
            lost = [
                other
                for other in self.instances(later)
                if other.node == instance.node
                and self.fits(other, plan)
                and (other.reuse_cpu if other.id == instance.id else self.increment(other, plan)) > left
            ]
            if lost:
                shares.append(len(lost) / sum(self.fits(other, plan) for other in self.instances(later)))
        return max(shares)
