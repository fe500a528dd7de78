"""The coupled cost of putting one VNF on one instance, given the plan so far."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from . import constants
from .constants import TOLERANCE, WEIGHTS, Profile, Terms
from .plan import Reason
from .request import Dag, Request
from .snapshot import InstanceState, Snapshot


class Candidate(NamedTuple):
    host: InstanceState
    cost: float
    terms: Terms  # Each from 0 to 1.
    cpu: float
    added_ms: float  # The way here, waiting and activation: what another instance could save.
    finish_ms: float


class Ranking(NamedTuple):
    candidates: list[Candidate]  # Cheapest first.
    filtered: Counter[Reason]


@dataclass
class PartialPlan:
    chosen: dict[str, Candidate] = field(default_factory=dict)
    added_cpu: dict[str, float] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    def add(self, vnf: str, candidate: Candidate) -> None:
        node = candidate.host.node
        self.chosen[vnf] = candidate
        self.added_cpu[node] = self.added_cpu.get(node, 0.0) + candidate.cpu
        self.used.add(candidate.host.id)


class Scorer:
    """Ranks the instances for each VNF of one request under one order."""

    def __init__(self, request: Request, dag: Dag, snapshot: Snapshot, profile: Profile) -> None:
        self.request, self.dag, self.snapshot = request, dag, snapshot
        self._profile = profile
        self._rankings: dict[tuple[str, ...], Ranking] = {}
        self._weights = WEIGHTS._replace(
            **{name: 0.0 for name in snapshot.settings.without if name in Terms._fields}
        )
        self._pools = {vnf: snapshot.candidates(vnf_type) for vnf, vnf_type in request.vnfs.items()}
        self._on_node: dict[str, list[tuple[str, InstanceState]]] = {}
        for vnf, pool in self._pools.items():
            for host in pool:
                self._on_node.setdefault(host.node, []).append((vnf, host))
        service_ms = {vnf: min(host.service_ms for host in pool) for vnf, pool in self._pools.items()}
        before_ms = dag.longest_before(service_ms)
        self.after_ms = dag.longest_after(service_ms)
        through_ms = {vnf: before_ms[vnf] + service_ms[vnf] + self.after_ms[vnf] for vnf in dag.order}
        critical_ms = max(through_ms.values()) - TOLERANCE
        self.role: dict[str, float] = {}
        self._ancestors: dict[str, set[str]] = {}
        for vnf in dag.order:
            before = dag.predecessors[vnf]
            self._ancestors[vnf] = set(before).union(*(self._ancestors[other] for other in before))
            self.role[vnf] = (
                constants.CRITICAL_SHARE * (through_ms[vnf] >= critical_ms)
                + constants.MERGE_SHARE * (len(before) > 1)
                + constants.TAIL_SHARE * (not dag.successors[vnf])
            )

    def rank(self, vnf: str, plan: PartialPlan) -> Ranking:
        """Score every instance that has CPU and a path. Ties keep the order of the scenario."""
        # Re-ranking and fallback come back to the same beginnings of a plan.
        key = tuple([candidate.host.id for candidate in plan.chosen.values()])
        if key not in self._rankings:
            self._rankings[key] = self._rank(vnf, plan)
        return self._rankings[key]

    def _rank(self, vnf: str, plan: PartialPlan) -> Ranking:
        request, topology = self.request, self.snapshot.topology
        inputs = [
            (plan.chosen[before].finish_ms, topology.delays_from(plan.chosen[before].host.node))
            for before in self.dag.predecessors[vnf]
        ]
        if not inputs and request.ingress is not None:
            inputs = [(0.0, topology.delays_from(request.ingress))]
        parallel = [done.host.node for name, done in plan.chosen.items() if name not in self._ancestors[vnf]]
        is_sink = not self.dag.successors[vnf]

        candidates = []
        filtered: Counter[Reason] = Counter()
        for host in self._pools[vnf]:
            cpu = host.cpu_increment(host.id in plan.used)
            free = self._free_cpu(host.node, plan)
            if cpu > free:
                filtered[Reason.CPU] += 1
                continue
            path_ms = start_ms = 0.0
            for left_ms, delays_ms in inputs:
                hop_ms = delays_ms.get(host.node, math.inf)
                path_ms, start_ms = max(path_ms, hop_ms), max(start_ms, left_ms + hop_ms)
            egress_ms = 0.0 if request.egress is None else topology.delay_ms(request.egress, host.node)
            if math.isinf(path_ms + egress_ms):
                filtered[Reason.NO_PATH] += 1
                continue
            if is_sink:
                path_ms += egress_ms
            finish_ms = start_ms + host.waiting_ms + host.activation_ms + host.service_ms
            budget_use = (finish_ms + self.after_ms[vnf] + egress_ms) / request.budget_ms
            reused = host.running or host.id in plan.used
            pressure, hotspot = self._cpu_terms(host.node, cpu, plan)
            terms = Terms(
                service=_bounded(host.service_ms + host.activation_ms),
                path=_bounded(path_ms),
                exposure=self.role[vnf] * budget_use**2 / (1 + budget_use**2),
                scarcity=self._scarcity(vnf, host, cpu, free, plan),
                waiting=_bounded(host.waiting_ms),
                cpu=pressure,
                hotspot=hotspot,
                concentration=parallel.count(host.node) / len(parallel) if parallel else 0.0,
                reuse=float(reused),
            )
            added_ms = path_ms + host.waiting_ms + host.activation_ms
            candidates.append(Candidate(host, self._cost(terms), terms, cpu, added_ms, finish_ms))
        candidates.sort(key=lambda candidate: candidate.cost)
        return Ranking(candidates, filtered)

    def _cost(self, terms: Terms) -> float:
        weights = self._weights
        request_side = (
            weights.service * terms.service
            + weights.path * terms.path
            + weights.exposure * terms.exposure
            + weights.scarcity * terms.scarcity
        )
        resource_side = (
            weights.waiting * terms.waiting
            + weights.cpu * terms.cpu * (1 - self._profile.reuse_relief * terms.reuse)
            + weights.hotspot * terms.hotspot
            + weights.concentration * terms.concentration
            - weights.reuse * terms.reuse
        )
        share = self._profile.request_share
        return share * request_side + (1 - share) * resource_side

    def _free_cpu(self, name: str, plan: PartialPlan) -> float:
        node = self.snapshot.nodes[name]
        usable = node.cpu_capacity * (1 - self._profile.cpu_headroom)
        return usable - node.cpu_reserved - plan.added_cpu.get(name, 0.0) + TOLERANCE

    def _cpu_terms(self, name: str, cpu: float, plan: PartialPlan) -> tuple[float, float]:
        """Projected CPU pressure, and how far the node would be past the hot threshold."""
        node = self.snapshot.nodes[name]
        if not node.cpu_capacity:
            return 0.0, 0.0
        added = plan.added_cpu.get(name, 0.0) + cpu
        reserved = min(1.0, (node.cpu_reserved + added) / node.cpu_capacity)
        live = min(1.0, (node.cpu_live + added) / node.cpu_capacity)
        pressure = constants.LIVE_CPU_SHARE * live + (1 - constants.LIVE_CPU_SHARE) * reserved
        hot = constants.HOT_NODE_UTILISATION
        return pressure, max(0.0, max(reserved, live) - hot) / (1 - hot)

    def _scarcity(self, vnf: str, host: InstanceState, cpu: float, free: float, plan: PartialPlan) -> float:
        """The largest share of a later VNF's candidates that this choice leaves without CPU."""
        lost: dict[str, int] = {}
        for later, other in self._on_node[host.node]:
            if later == vnf or later in plan.chosen:
                continue
            in_plan = other.id in plan.used
            fitted = other.cpu_increment(in_plan) <= free
            if fitted and other.cpu_increment(in_plan or other is host) > free - cpu:
                lost[later] = lost.get(later, 0) + 1
        return max(count / self._fitting(later, plan) for later, count in lost.items()) if lost else 0.0

    def _fitting(self, vnf: str, plan: PartialPlan) -> int:
        return sum(
            host.cpu_increment(host.id in plan.used) <= self._free_cpu(host.node, plan)
            for host in self._pools[vnf]
        )


def _bounded(delay_ms: float) -> float:
    return delay_ms / (delay_ms + constants.DELAY_SCALE_MS)
