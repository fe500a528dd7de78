"""The CPU that a plan needs, and the one rule each for whether CPU and memory fit on a node."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .constants import TOLERANCE
from .resources import InstanceState, NodeState


class CpuDemand(NamedTuple):
    added: dict[str, float]  # By node: all that the plan adds.
    held: dict[str, float]  # By node: the part that the request holds until it ends.
    started: tuple[str, ...]  # The cold instances that it starts. Each holds its own CPU until it stops.


def fits(node: NodeState, cpu: float, planned_cpu: float = 0.0, headroom: float = 0.0) -> bool:
    """Whether a node has room for `cpu`, beside what the plan at hand has put there already.

    A policy may keep the share `headroom` of the node's capacity free.
    """
    return cpu <= node.cpu_capacity * (1 - headroom) - node.cpu_reserved - planned_cpu + TOLERANCE


def memory_fits(free: float, memory: float) -> bool:
    return memory <= free + TOLERANCE


def cpu_demand(instances: Iterable[InstanceState], started_before: Mapping[str, float]) -> CpuDemand:
    """Of a placement, with one instance for each VNF.

    Starting an instance pays for one use of it. So a request that moves has one free use of each instance
    that it `started_before`, which gives the CPU of each further use.
    """
    added: dict[str, float] = {}
    held: dict[str, float] = {}
    started: list[str] = []
    free_uses = set(started_before)
    for instance in instances:
        key, node = instance.id, instance.node
        if key in free_uses:
            free_uses.remove(key)
            continue
        runs = instance.running or key in started
        cpu = started_before[key] if key in started_before else instance.cpu_increment(runs)
        added[node] = added.get(node, 0.0) + cpu
        if runs:
            held[node] = held.get(node, 0.0) + cpu
        else:
            started.append(key)
    return CpuDemand(added, held, tuple(started))
