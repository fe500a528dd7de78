"""Keep each request's classifier rules and reply rules in the switches, for as long as it carries traffic."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from rqsafe.controller.classifier import classifier_rules, reply_rules
from rqsafe.controller.rules import Ports
from rqsafe.orchestrator import Request
from rqsafe.scenarios.sections.events import Ends
from rqsafe.testbed.errors import DeployError
from rqsafe.topologies import Topology, TopologyError

from .steering import Steering


@dataclass
class _ClassifiedRequest:
    request: Request
    spi: int
    reply_spi: int = 0  # This and the route stay empty while no route for the replies has been found.
    reply_route: tuple[str, ...] = ()


class ClassifierRules:
    def __init__(self, steering: Steering, ports: Ports, topology: Topology) -> None:
        self._steering, self._ports = steering, ports
        self._whole = self._working = topology
        self._down: Collection[Ends] = set()
        self._requests: dict[str, _ClassifiedRequest] = {}

    def install(self, request: Request) -> int:
        """Return the classifier's service path identifier, or raise `DeployError` and leave no rule."""
        entry = _ClassifiedRequest(request, self._steering.new_spi())
        self._steering.install(entry.spi, classifier_rules(request, entry.spi, self._ports))
        self._requests[request.id] = entry
        try:
            self._steer_replies(entry)
        except DeployError:
            self.remove(request.id)
            raise
        return entry.spi

    def remove(self, request_id: str) -> None:
        if entry := self._requests.pop(request_id, None):
            for spi in filter(None, (entry.spi, entry.reply_spi)):
                self._steering.remove(spi)

    def avoid(self, down: Collection[Ends]) -> None:
        """Move replies off these links. They take the shortest working route, and keep it until it fails."""
        if down == self._down:
            return
        self._down, self._working = down, self._whole.without_links(down)
        for entry in self._requests.values():
            if not entry.reply_route or any(frozenset(ends) in down for ends in pairwise(entry.reply_route)):
                with suppress(DeployError):
                    self._steer_replies(entry)

    def _steer_replies(self, entry: _ClassifiedRequest) -> None:
        request, old_spi = entry.request, entry.reply_spi
        try:
            route = self._working.route(str(request.egress), str(request.ingress))
        except TopologyError:
            return
        spi = self._steering.new_spi()
        # The first rule has the same match and priority as the old route's first, and so replaces it.
        self._steering.install(spi, reply_rules(request, route, spi, self._ports))
        entry.reply_spi, entry.reply_route = spi, route
        if old_spi:
            self._steering.remove(old_spi)
