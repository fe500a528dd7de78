"""Priority: lower requests must leave room for the higher ones that recently found none."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.state.snapshot import Snapshot

from .constants import GUARD
from .forecast import duration_ms, lasting_share
from .queueing import Load, flow_load

_REMEMBERED = 8


class _Refusal(NamedTuple):
    request: Request
    until_ms: float
    for_cpu: bool


class Reserve:
    def __init__(self) -> None:
        self._refusals: deque[_Refusal] = deque(maxlen=_REMEMBERED)

    def add(self, request: Request, now_ms: float, *, for_cpu: bool) -> None:
        """It is remembered for as long as it would have lasted."""
        until_ms = now_ms + duration_ms(request, request.packets) + request.budget_ms
        self._refusals.append(_Refusal(request, until_ms, for_cpu))

    def apply(
        self, request: Request, snapshot: Snapshot, load: Mapping[str, Load]
    ) -> tuple[Snapshot, dict[str, Load], list[str]]:
        """As if each refused request above this one were spread over its types' instances; and their ids."""
        nodes, load, names = dict(snapshot.nodes), dict(load), []
        for other, until_ms, for_cpu in self._refusals:
            if until_ms < snapshot.now_ms or other.priority <= request.priority:
                continue
            names.append(other.id)
            share = lasting_share(other, other.packets, GUARD.lasting_ms)
            for hosts in map(snapshot.candidates, other.vnfs.values()):
                for host in hosts:
                    added = flow_load(host, other.spacing, other.rate_pps, share / len(hosts))
                    load[host.id] = load[host.id].plus(added)
                    if for_cpu:
                        node = nodes[host.node]
                        reserved = min(node.cpu_capacity, node.cpu_reserved + host.reuse_cpu / len(hosts))
                        nodes[host.node] = node._replace(cpu_reserved=reserved)
        return replace(snapshot, nodes=MappingProxyType(nodes)) if names else snapshot, load, names
