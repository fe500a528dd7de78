"""DRL-DDQN: a Q-network values each option of a stage, so it fits any topology and any pool."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from rqsafe.orchestrator.model.delay import finish_ms
from rqsafe.orchestrator.model.plan import Plan, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.policies.mlp import LONG_CHAIN, Array, Weights, mlp, mlp_shapes, slack_units, units
from rqsafe.orchestrator.policies.partial import Option, PartialPlacement, advance, proposal
from rqsafe.orchestrator.policies.shortlist import shortlisted
from rqsafe.orchestrator.state.snapshot import Snapshot

SHAPES = mlp_shapes(inputs=18, hidden=48)


class Features:
    """Summaries of the stage and of each option, for one request."""

    def __init__(self, request: Request, snapshot: Snapshot) -> None:
        self._pools = {vnf: snapshot.candidates(kind) for vnf, kind in request.vnfs.items()}
        least_ms = {vnf: min(map(finish_ms, pool), default=0.0) for vnf, pool in self._pools.items()}
        self._after_ms = request.dag.longest_after(least_ms)

    def of(self, partial: PartialPlacement, options: Sequence[Option]) -> Array:
        request, snapshot = partial.request, partial.snapshot
        following = [self._pools[vnf] for vnf in request.dag.successors[partial.vnf] if self._pools[vnf]]
        after_ms, earliest_ms = self._after_ms[partial.vnf], min(option.finish_ms for option in options)
        rows, routing = [], partial.routing
        for option in options:
            instance, node = option.instance, snapshot.nodes[option.instance.node]
            delays_ms = routing.delays_from(partial.vnf, instance.node)
            onward = [[units(delays_ms.get(other.node, np.inf)) for other in pool] for pool in following]
            ready = [
                min(
                    segment + units(other.waiting_ms + other.activation_ms)
                    for segment, other in zip(segments, pool, strict=True)
                )
                for segments, pool in zip(onward, following, strict=True)
            ]
            slack_ms = request.budget_ms - option.finish_ms - after_ms - option.egress_ms
            rows.append(
                (
                    units(instance.waiting_ms),
                    units(instance.activation_ms),
                    units(instance.service_ms),
                    units(option.path_ms),
                    units(option.egress_ms),
                    units(option.finish_ms - earliest_ms),
                    units(max(0.0, option.finish_ms + option.egress_ms - partial.delay_ms)),
                    units(max(0.0, partial.delay_ms - option.finish_ms)),
                    units(after_ms),
                    slack_units(slack_ms),
                    max(ready, default=0.0),
                    max(map(fmean, onward), default=0.0),
                    option.utilisation,
                    node.cpu_live / node.cpu_capacity if node.cpu_capacity else 0.0,
                    float(instance.running),
                    (len(request.vnfs) - len(partial.chosen) - 1) / LONG_CHAIN,
                    float(not following),
                    float(len(request.dag.predecessors[partial.vnf]) > 1),
                )
            )
        return np.array(rows)


class DrlDdqn:
    def __init__(self, weights: Weights) -> None:
        self._weights = weights

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        snapshot = shortlisted(request, snapshot)
        features = Features(request, snapshot)

        def choose(partial: PartialPlacement, options: Sequence[Option]) -> int:
            return int(mlp(self._weights, features.of(partial, options)).argmax())

        return proposal(advance(PartialPlacement(request, snapshot), choose))
