"""Place a request VNF by VNF in its base order: what every baseline has in common."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.plan import Plan, Reason, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.resources import InstanceState
from rqsafe.orchestrator.state.snapshot import Snapshot


class Option(NamedTuple):
    """An instance that has CPU and a path for the next VNF."""

    host: InstanceState
    cpu: float
    free_cpu: float  # On its node, afterwards.
    utilisation: float  # Of its node's ledger, afterwards.
    path_ms: float  # The longest way in from a predecessor or the ingress.
    egress_ms: float
    finish_ms: float


class Walk(NamedTuple):
    """A partial plan. Taking an option gives a new one, so a search can branch."""

    request: Request
    snapshot: Snapshot
    chosen: tuple[Option, ...] = ()  # In the DAG's order.

    @property
    def is_complete(self) -> bool:
        return len(self.chosen) == len(self.request.vnfs)

    @property
    def vnf(self) -> str:
        return self.request.dag.order[len(self.chosen)]

    @property
    def delay_ms(self) -> float:
        """So far, and on to the egress."""
        return max((option.finish_ms + option.egress_ms for option in self.chosen), default=0.0)

    @property
    def placement(self) -> dict[str, str]:
        return {vnf: option.host.id for vnf, option in zip(self.request.dag.order, self.chosen, strict=False)}

    def take(self, option: Option) -> "Walk":
        return Walk(self.request, self.snapshot, (*self.chosen, option))

    def options(self) -> list[Option]:
        return self.options_and_shortage()[0]

    def options_and_shortage(self) -> tuple[list[Option], Reason]:
        """The options, and the reason to give if there is none."""
        request, snapshot, topology = self.request, self.snapshot, self.snapshot.topology
        placed = dict(zip(request.dag.order, self.chosen, strict=False))
        inputs = [(placed[v].finish_ms, placed[v].host.node) for v in request.dag.predecessors[self.vnf]]
        if not inputs and request.ingress is not None:
            inputs = [(0.0, request.ingress)]
        used = {option.host.id for option in self.chosen}
        options, shortage = [], Reason.NO_INSTANCE
        for host in snapshot.candidates(request.vnfs[self.vnf]):
            node, cpu = snapshot.nodes[host.node], host.cpu_increment(host.id in used)
            held = node.cpu_reserved + cpu + sum(o.cpu for o in self.chosen if o.host.node == host.node)
            if held > node.cpu_capacity + TOLERANCE:
                shortage = Reason.CPU
                continue
            path_ms = start_ms = 0.0
            for left_ms, source in inputs:
                hop_ms = topology.delay_ms(source, host.node)
                path_ms, start_ms = max(path_ms, hop_ms), max(start_ms, left_ms + hop_ms)
            egress_ms = 0.0 if request.egress is None else topology.delay_ms(request.egress, host.node)
            if math.isinf(path_ms + egress_ms):
                shortage = Reason.CPU if shortage is Reason.CPU else Reason.NO_PATH
                continue
            finish_ms = start_ms + host.waiting_ms + host.activation_ms + host.service_ms
            utilisation = held / node.cpu_capacity if node.cpu_capacity else 0.0
            options.append(
                Option(host, cpu, node.cpu_capacity - held, utilisation, path_ms, egress_ms, finish_ms)
            )
        return options, shortage


Choose = Callable[[Walk, Sequence[Option]], int]

_SHORTAGES = {
    Reason.NO_INSTANCE: "no instance for {!r} is available",
    Reason.CPU: "no reachable instance for {!r} is on a node with CPU left",
    Reason.NO_PATH: "no path leads through an instance for {!r}",
}


def advance(walk: Walk, choose: Choose) -> Walk:
    """To the end, or to the VNF that has no option."""
    while not walk.is_complete and (options := walk.options()):
        walk = walk.take(options[choose(walk, options)])
    return walk


def proposal(walk: Walk) -> Plan | Rejection:
    if not walk.is_complete:
        reason = walk.options_and_shortage()[1]
        return Rejection(reason, _SHORTAGES[reason].format(walk.vnf))
    return Plan(walk.placement)


def least_remaining_ms(request: Request, snapshot: Snapshot) -> dict[tuple[str, str], float]:
    """For each VNF and instance, the least delay from leaving it to the request's end, CPU aside.

    It is exact where no branches merge, and a lower bound elsewhere.
    """
    dag, topology = request.dag, snapshot.topology
    remaining_ms: dict[tuple[str, str], float] = {}
    through_ms: dict[str, list[tuple[str, float]]] = {}
    for vnf in reversed(dag.order):
        through_ms[vnf] = []
        for host in snapshot.candidates(request.vnfs[vnf]):
            delays_ms = topology.delays_from(host.node)
            ways_ms = [
                min((delays_ms.get(node, math.inf) + ms for node, ms in through_ms[after]), default=math.inf)
                for after in dag.successors[vnf]
            ]
            out_ms = 0.0 if request.egress is None else delays_ms.get(request.egress, math.inf)
            remaining_ms[vnf, host.id] = rest_ms = max(ways_ms, default=out_ms)
            through_ms[vnf].append(
                (host.node, host.waiting_ms + host.activation_ms + host.service_ms + rest_ms)
            )
    return remaining_ms


def look_ahead(request: Request, snapshot: Snapshot) -> Choose:
    """Choose the option with the earliest possible end; of equals, the one on the emptier node."""
    remaining_ms = least_remaining_ms(request, snapshot)

    def choose(walk: Walk, options: Sequence[Option]) -> int:
        keys = [(round(o.finish_ms + remaining_ms[walk.vnf, o.host.id], 9), o.utilisation) for o in options]
        return keys.index(min(keys))

    return choose
