"""Priority: lower requests must leave room for the higher ones that recently found none."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

from rqsafe.orchestrator.model.request import Request, sending_ms
from rqsafe.orchestrator.state.snapshot import Snapshot

from .constants import LASTING_MS
from .queueing import Load, flow_load, lasting_share

_REMEMBERED = 8  # Only this many of the latest rejections keep room.


class _Refusal(NamedTuple):
    request: Request
    until_ms: float
    for_cpu: bool


class Reserve:
    def __init__(self) -> None:
        self._refusals: deque[_Refusal] = deque(maxlen=_REMEMBERED)

    def add(self, request: Request, now_ms: float, *, for_cpu: bool) -> None:
        """It is remembered for as long as it would have lasted."""
        until_ms = now_ms + sending_ms(request, request.packets) + request.budget_ms
        self._refusals.append(_Refusal(request, until_ms, for_cpu))

    def apply(
        self, request: Request, snapshot: Snapshot, load: Mapping[str, Load]
    ) -> tuple[Snapshot, dict[str, Load], list[str]]:
        """The snapshot and the load with room kept, and the ids of the requests that it is kept for.

        Each rejected request of a higher priority counts as spread evenly over its types' instances.
        """
        nodes, load, names = dict(snapshot.nodes), dict(load), []
        for other, until_ms, for_cpu in self._refusals:
            if until_ms < snapshot.now_ms or other.priority <= request.priority:
                continue
            names.append(other.id)
            share = lasting_share(other, other.packets, LASTING_MS)
            for pool in map(snapshot.candidates, other.vnfs.values()):
                for instance in pool:
                    added = flow_load(instance, other.spacing, other.rate_pps, share / len(pool))
                    load[instance.id] = load[instance.id].plus(added)
                    if for_cpu:
                        node = nodes[instance.node]
                        reserved = min(node.cpu_capacity, node.cpu_reserved + instance.reuse_cpu / len(pool))
                        nodes[instance.node] = node._replace(cpu_reserved=reserved)
        return replace(snapshot, nodes=MappingProxyType(nodes)) if names else snapshot, load, names
