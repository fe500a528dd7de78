"""Generate a pool of warm and cold instances."""

import math
import random
from collections.abc import Mapping
from typing import NamedTuple

from rqsafe.orchestrator.model.resources import Instance, VnfType
from rqsafe.scenarios.spec.schema import PoolSpec
from rqsafe.topologies import Topology

# The share of a node's CPU and memory that warm instances may take. The rest is for reuse and cold starts.
_WARM_SHARE = 0.6


class Room(NamedTuple):
    """The CPU and the memory on each node. A node that `memory` lacks has no limit on it."""

    cpu: dict[str, float]
    memory: dict[str, float]

    def holds(self, node: str, kind: VnfType) -> bool:
        return self.cpu[node] >= kind.cpu and self.memory.get(node, math.inf) >= kind.memory

    def share(self, part: float) -> "Room":
        return Room(*({node: whole * part for node, whole in each.items()} for each in self))

    def take(self, node: str, kind: VnfType) -> None:
        self.cpu[node] -= kind.cpu
        if node in self.memory:
            self.memory[node] -= kind.memory


def generate_pool(
    spec: PoolSpec, seed: int, topology: Topology, capacity: Room, types: Mapping[str, VnfType]
) -> list[Instance]:
    """Spread each type over distinct nodes of the largest component.

    Types take turns, so that a small network runs out of room evenly. A warm instance that finds no room
    is placed cold, and one that finds no node at all is left out.
    """
    nodes = topology.main_component()
    room = capacity.share(_WARM_SHARE)
    untaken = {name: [node for node in nodes if capacity.holds(node, kind)] for name, kind in types.items()}
    instances_on = dict.fromkeys(nodes, 0)
    instances = []
    for number in range(min(spec.warm + spec.cold, len(nodes))):
        for kind in types.values():
            rng = random.Random(f"{seed}/pool/{kind.name}/{number}")
            if not (possible := untaken[kind.name]):
                continue
            roomy = [node for node in possible if room.holds(node, kind)] if number < spec.warm else []
            choices = roomy or possible
            if spec.spread:
                fewest = min(map(instances_on.__getitem__, choices))
                choices = [node for node in choices if instances_on[node] == fewest]
            node = rng.choice(choices)
            instances_on[node] += 1
            possible.remove(node)
            backlog, load = 0, 0.0
            if roomy:
                room.take(node, kind)
                backlog = min(rng.randint(*spec.backlog), kind.queue_limit)
                load = rng.uniform(*spec.background_load)
            instances.append(
                Instance(
                    id=f"{kind.name}-{number + 1}",
                    type=kind,
                    node=node,
                    warm=bool(roomy),
                    backlog=backlog,
                    background_pps=round(load * kind.workers * 1000 / kind.service_ms, 3),
                )
            )
    return instances
