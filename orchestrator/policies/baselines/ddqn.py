"""DRL-DDQN: a Q-network values each option of a stage, so it fits any topology and any pool."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from rqsafe.orchestrator.model.plan import Plan, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.policies.mlp import Array, Weights, mlp, mlp_shapes, units
from rqsafe.orchestrator.policies.partial import Option, Walk, advance, proposal
from rqsafe.orchestrator.state.snapshot import Snapshot

SHAPES = mlp_shapes(18, 48)


class Features:
    """Summaries of the stage and of each option, for one request."""

    def __init__(self, request: Request, snapshot: Snapshot) -> None:
        self._pools = {vnf: snapshot.candidates(kind) for vnf, kind in request.vnfs.items()}
        least_ms = {
            vnf: min((host.waiting_ms + host.activation_ms + host.service_ms for host in pool), default=0.0)
            for vnf, pool in self._pools.items()
        }
        self._after_ms = request.dag.longest_after(least_ms)

    def of(self, walk: Walk, options: Sequence[Option]) -> Array:
        request, snapshot = walk.request, walk.snapshot
        following = [self._pools[vnf] for vnf in request.dag.successors[walk.vnf] if self._pools[vnf]]
        after_ms, earliest_ms = self._after_ms[walk.vnf], min(option.finish_ms for option in options)
        rows = []
        for option in options:
            host, node = option.host, snapshot.nodes[option.host.node]
            delays_ms = snapshot.topology.delays_from(host.node)
            onward = [[units(delays_ms.get(other.node, np.inf)) for other in pool] for pool in following]
            ready = [
                min(
                    way + units(other.waiting_ms + other.activation_ms)
                    for way, other in zip(ways, pool, strict=True)
                )
                for ways, pool in zip(onward, following, strict=True)
            ]
            slack_ms = request.budget_ms - option.finish_ms - after_ms - option.egress_ms
            rows.append(
                (
                    units(host.waiting_ms),
                    units(host.activation_ms),
                    units(host.service_ms),
                    units(option.path_ms),
                    units(option.egress_ms),
                    units(option.finish_ms - earliest_ms),
                    units(max(0.0, option.finish_ms + option.egress_ms - walk.delay_ms)),
                    units(max(0.0, walk.delay_ms - option.finish_ms)),
                    units(after_ms),
                    max(-2.0, min(2.0, units(slack_ms))),
                    max(ready, default=0.0),
                    max(map(fmean, onward), default=0.0),
                    option.utilisation,
                    node.cpu_live / node.cpu_capacity if node.cpu_capacity else 0.0,
                    float(host.running),
                    (len(request.vnfs) - len(walk.chosen) - 1) / 8,
                    float(not following),
                    float(len(request.dag.predecessors[walk.vnf]) > 1),
                )
            )
        return np.array(rows)


class DrlDdqn:
    def __init__(self, weights: Weights) -> None:
        self._weights = weights

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        features = Features(request, snapshot)

        def choose(walk: Walk, options: Sequence[Option]) -> int:
            return int(mlp(self._weights, features.of(walk, options)).argmax())

        return proposal(advance(Walk(request, snapshot), choose))
