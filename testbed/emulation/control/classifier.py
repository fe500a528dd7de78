"""The rules that let ordinary traffic into its chain and out again, and carry the replies back."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from rqsafe.controller.rules import Ports, gate_rules, return_rules
from rqsafe.orchestrator import Request
from rqsafe.scenarios.sections.events import Ends
from rqsafe.testbed.errors import DeployError
from rqsafe.topologies import Topology, TopologyError

from .steering import Steering


@dataclass
class _Gate:
    request: Request
    spi: int
    return_spi: int = 0
    return_route: tuple[str, ...] = ()


class Gates:
    def __init__(self, steering: Steering, ports: Ports, topology: Topology) -> None:
        self._steering, self._ports = steering, ports
        self._whole = self._working = topology
        self._down: Collection[Ends] = set()
        self._open: dict[str, _Gate] = {}

    def open(self, request: Request) -> int:
        """Give the gates' path identifier, or raise `DeployError` and leave nothing."""
        gate = _Gate(request, self._steering.new_spi())
        self._steering.install(gate.spi, gate_rules(request, gate.spi, self._ports))
        self._open[request.id] = gate
        try:
            self._steer_replies(gate)
        except DeployError:
            self.close(request.id)
            raise
        return gate.spi

    def close(self, request_id: str) -> None:
        if gate := self._open.pop(request_id, None):
            for spi in filter(None, (gate.spi, gate.return_spi)):
                self._steering.remove(spi)

    def avoid(self, down: Collection[Ends]) -> None:
        """Replies take the shortest way that works, and keep it until that fails."""
        if down == self._down:
            return
        self._down, self._working = down, self._whole.without_links(down)
        for gate in self._open.values():
            if not gate.return_route or any(frozenset(ends) in down for ends in pairwise(gate.return_route)):
                with suppress(DeployError):
                    self._steer_replies(gate)

    def _steer_replies(self, gate: _Gate) -> None:
        request, old = gate.request, gate.return_spi
        try:
            route = self._working.route(str(request.egress), str(request.ingress))
        except TopologyError:
            return
        spi = self._steering.new_spi()
        # The first rule has the match of the old way's first, and so takes its place.
        self._steering.install(spi, return_rules(request, route, spi, self._ports))
        gate.return_spi, gate.return_route = spi, route
        if old:
            self._steering.remove(old)
