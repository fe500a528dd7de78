"""GNN-DAG: a graph neural network over the request's DAG, whose nodes are pairs of a VNF and an instance.

Messages pass from the sinks back to the sources, so each pair learns what lies ahead of it. A stage's options
are then scored from that and from the plan so far.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rqsafe.orchestrator.model.dag import Dag, Edge
from rqsafe.orchestrator.model.delay import finish_ms
from rqsafe.orchestrator.model.plan import Plan, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.policies.mlp import Array, Shapes, Weights, relu, units
from rqsafe.orchestrator.policies.partial import Option, PartialPlacement, advance, proposal
from rqsafe.orchestrator.policies.shortlist import shortlisted
from rqsafe.orchestrator.state.snapshot import Snapshot, routing_of

_HIDDEN, _SCORER = 16, 32
PAIR_FEATURES, OPTION_FEATURES = 7, 7
SHAPES: Shapes = {
    "embed": (PAIR_FEATURES, _HIDDEN),
    "embed_bias": (_HIDDEN,),
    "message": (_HIDDEN, _HIDDEN),
    "message_path": (_HIDDEN,),
    "message_bias": (_HIDDEN,),
    "update": (_HIDDEN, _HIDDEN),
    "score_pair": (_HIDDEN, _SCORER),
    "score_option": (OPTION_FEATURES, _SCORER),
    "score_bias": (_SCORER,),
    "score": (_SCORER,),
}


class Graph(NamedTuple):
    """In training, each array has a leading axis for requests of the same DAG."""

    dag: Dag
    pairs: Mapping[str, Any]  # For each VNF: instances by features.
    paths: Mapping[Edge, Any]  # For each edge: the delay from each instance to each.


def encode_request(request: Request, snapshot: Snapshot) -> Graph:
    routing = routing_of(snapshot, request)
    pools = {vnf: snapshot.candidates(kind) for vnf, kind in request.vnfs.items()}
    pairs = {}
    for vnf, pool in pools.items():
        rows, is_sink = [], not request.dag.successors[vnf]
        for instance in pool:
            node = snapshot.nodes[instance.node]
            held = node.cpu_reserved + instance.cpu_increment()
            rows.append(
                (
                    units(instance.waiting_ms),
                    units(instance.activation_ms),
                    units(instance.service_ms),
                    units(routing.egress_ms(vnf, instance.node, request.egress)) if is_sink else 0.0,
                    min(1.0, held / node.cpu_capacity) if node.cpu_capacity else 0.0,
                    float(held > node.cpu_capacity),  # A feature, as it was trained. `fits` decides.
                    float(instance.running),
                )
            )
        pairs[vnf] = np.array(rows)
    paths = {
        (a, b): np.array(
            [
                [units(routing.delay_ms((a, b), one.node, other.node)) for other in pools[b]]
                for one in pools[a]
            ]
        )
        for a, b in request.edges
    }
    return Graph(request.dag, pairs, paths)


def encode_options(partial: PartialPlacement, options: Sequence[Option]) -> tuple[list[int], Array]:
    """Each option's place among its VNF's instances, and what the plan so far means for it."""
    request, snapshot = partial.request, partial.snapshot
    pool = [instance.id for instance in snapshot.candidates(request.vnfs[partial.vnf])]
    earliest_ms = min(option.finish_ms for option in options)
    rows = [
        (
            units(option.finish_ms - earliest_ms),
            units(option.path_ms),
            units(finish_ms(option.instance)),
            units(max(0.0, partial.delay_ms - option.finish_ms)),
            option.utilisation,
            float(len(request.dag.predecessors[partial.vnf]) > 1),
            float(not request.dag.successors[partial.vnf]),
        )
        for option in options
    ]
    return [pool.index(option.instance.id) for option in options], np.array(rows)


def pass_messages(weights: Weights, graph: Graph, xp: Any = np) -> dict[str, Any]:
    """A successor needs one of its instances, so the least message counts. All successors are needed, so
    the greatest of those counts. `xp` is NumPy, or PyTorch in training.
    """
    states: dict[str, Any] = {}
    for vnf in reversed(graph.dag.order):
        state = relu(graph.pairs[vnf] @ weights["embed"] + weights["embed_bias"])
        heard = None
        for after in graph.dag.successors[vnf]:
            sent = (states[after] @ weights["message"] + weights["message_bias"])[..., None, :, :]
            least = xp.amin(relu(sent + graph.paths[vnf, after][..., None] * weights["message_path"]), -2)
            heard = least if heard is None else xp.maximum(heard, least)
        states[vnf] = state if heard is None else state + heard @ weights["update"]
    return states


def costs(weights: Weights, states: Any, options: Any, xp: Any = np) -> Any:
    """Only differences between a stage's options matter, which keeps long chains in the trained range."""
    ahead = states - xp.amin(states, -2)[..., None, :]
    hidden = ahead @ weights["score_pair"] + options @ weights["score_option"] + weights["score_bias"]
    return relu(hidden) @ weights["score"]


class GnnDag:
    def __init__(self, weights: Weights) -> None:
        self._weights = weights

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        snapshot = shortlisted(request, snapshot)
        if not all(map(snapshot.candidates, request.vnfs.values())):
            return proposal(advance(PartialPlacement(request, snapshot), lambda partial, options: 0))
        states = pass_messages(self._weights, encode_request(request, snapshot))

        def choose(partial: PartialPlacement, options: Sequence[Option]) -> int:
            places, features = encode_options(partial, options)
            pool = np.zeros((len(states[partial.vnf]), OPTION_FEATURES))
            pool[places] = features
            return int(costs(self._weights, states[partial.vnf], pool)[places].argmin())

        return proposal(advance(PartialPlacement(request, snapshot), choose))
