"""The tunnels, whose rules all plans share, as plain values.

Each node has a tunnel that leads to it from every other node, along the shortest paths. A segment's first
switch writes the segment's last switch and port into the frame's destination address, and the tunnel does the
rest. So a plan needs one rule for each segment. A detour has a rule on each switch until it joins the tunnel.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

from .rules import Ports, Rule, TunnelExit, route_rules, service_index

if TYPE_CHECKING:  # The agents use these rules, and start faster without the orchestrator.
    from rqsafe.orchestrator import Commitment
    from rqsafe.topologies import Topology

_FIRST_COOKIE = 1 << 48  # Above every service path identifier.
ANY_PORT_MASK = 2**64 - 2**16  # Of a cookie, for all rules with one destination.


class TunnelRule(NamedTuple):
    """It sends the frames for the `destination` switch to `port`. There, it takes only those for that port.

    Without a destination, it drops what comes in at `port`, so that only a plan's rule leads into a tunnel.
    """

    switch: int
    destination: int
    port: int

    @property
    def cookie(self) -> int:
        return _FIRST_COOKIE | self.destination << 16 | self.port


class Tunnels:
    def __init__(self, topology: "Topology", ports: Ports) -> None:
        self.ports = ports
        self._next: dict[tuple[str, str], str] = {}  # By node and destination.
        for source in topology.nodes:
            for destination in topology.delays_from(source):
                # From the far end, so that routes which tie cannot close a loop between them.
                for node, following in reversed([*pairwise(topology.route(source, destination))]):
                    self._next.setdefault((node, destination), following)

    def shared_rules(self, instance_ports: Iterable[tuple[int, int]]) -> Iterator[TunnelRule]:
        """Those of every switch. The port of each instance comes with its switch."""
        ports, switches = self.ports, self.ports.switches
        for (node, destination), following in self._next.items():
            yield TunnelRule(switches[node], switches[destination], ports.links[node, following])
        for switch, port in [*((switch, ports.probe) for switch in switches.values()), *instance_ports]:
            yield TunnelRule(switch, switch, port)
            yield TunnelRule(switch, 0, port)
        for node, port in ports.hosts.items():
            yield TunnelRule(switches[node], 0, port)

    def shared_nodes(self, route: tuple[str, ...]) -> list[str]:
        """The nodes at the end of a route, from where it follows the tunnel on.

        Before that, a frame must not carry the tunnel's address. A switch may keep the tunnel's rule in its
        cache for a moment after it has confirmed a plan's, and would then cut the plan's detour short.
        """
        first = len(route) - 1
        while first > 1 and self._next[route[first - 1], route[-1]] == route[first]:
            first -= 1
        return [*route[max(first, 1) :]]

    def route_rules(
        self, route: tuple[str, ...], spi: int, si: int, first_port: int, last_port: int
    ) -> list[Rule]:
        """What a route needs beside the shared rules."""
        rules = route_rules(route, spi, si, first_port, last_port, self.ports)
        if not (shared := len(self.shared_nodes(route))):
            return rules
        *detour, entry = rules[:-shared]
        return [*detour, entry._replace(tunnel=TunnelExit(rules[-1].switch, last_port))]

    def plan_rules(
        self, commitment: "Commitment", spi: int, tags: Mapping[str, int] = MappingProxyType({})
    ) -> list[Rule]:
        """The rules of every segment. A segment without a source or a target VNF ends at the probe.

        An instance without a port of its own is at its node's dock, where its tag tells it from the others.
        """
        ports, placement, rules = self.ports, commitment.placement, []

        def port(vnf: str | None, node: str) -> int:
            return ports.probe if vnf is None else ports.instances.get(placement[vnf]) or ports.docks[node]

        for number, (source, target, route) in enumerate(commitment.segments):
            ends = port(source, route[0]), port(target, route[-1])
            first, *others = self.route_rules(route, spi, service_index(number), *ends)
            rules += [first._replace(tag=None if target is None else tags.get(placement[target])), *others]
        return rules
