"""The steering rules of a committed plan, as plain values.

A request has one NSH service path identifier, which is also the cookie of its rules. Each segment has one
service index. The sender and the VNFs set the index, and send one copy for each segment that leaves them.

Ordinary traffic has two more identifiers: its gates, between the hosts and the chain, and its way back.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from rqsafe.orchestrator import Commitment, Request

MAX_SEGMENTS = 255


GATE_IN, GATE_OUT = 255, 254  # Service indexes.


class Traffic(NamedTuple):
    """Which IPv4 packets of a host."""

    source: str
    destination: str
    protocol: str
    source_port: int | None
    destination_port: int | None
    is_reply: bool = False  # A packet that a request carries is never taken for another's reply.


class Rule(NamedTuple):
    switch: int  # The datapath id.
    spi: int
    si: int
    in_port: int
    out_port: int
    admits: Traffic | None = None  # It matches these packets, and puts them into NSH.
    releases: bool = False  # It takes a packet out of NSH.


@dataclass(frozen=True)
class Ports:
    """How the switches are wired."""

    switches: Mapping[str, int]  # Node to datapath id.
    links: Mapping[tuple[str, str], int]  # Node and neighbour to the node's port.
    instances: Mapping[str, int]  # Instance to the port on its node.
    probe: int  # The port of the sender and receiver, the same on every switch.
    hosts: Mapping[str, int] = field(default_factory=dict)  # Node to the port of its host.


def host_address(switch: int) -> str:
    return f"10.0.{switch // 256}.{switch % 256}"


def service_index(segment_number: int) -> int:
    """Indexes fall along a packet's way, and never reach 0.

    RFC 8300 has each VNF take 1 off. Here they fall by more in a DAG, whose branches each need their own.
    """
    if segment_number >= MAX_SEGMENTS:
        raise ValueError(f"an NSH service index can tell {MAX_SEGMENTS} segments apart, no more")
    return MAX_SEGMENTS - segment_number


def route_rules(
    route: tuple[str, ...], spi: int, si: int, first_port: int, last_port: int, ports: Ports
) -> list[Rule]:
    """One rule on each switch of a route, from a port on the first to a port on the last."""
    return [
        Rule(
            ports.switches[node],
            spi,
            si,
            in_port=ports.links[node, route[hop - 1]] if hop else first_port,
            out_port=ports.links[node, route[hop + 1]] if hop + 1 < len(route) else last_port,
        )
        for hop, node in enumerate(route)
    ]


def steering_rules(commitment: "Commitment", spi: int, ports: Ports) -> list[Rule]:
    def port(vnf: str | None) -> int:
        return ports.probe if vnf is None else ports.instances[commitment.placement[vnf]]

    return [
        rule
        for number, (source, target, route) in enumerate(commitment.segments)
        for rule in route_rules(route, spi, service_index(number), port(source), port(target), ports)
    ]


def gate_rules(request: "Request", spi: int, ports: Ports) -> list[Rule]:
    """From one host to the sender, which numbers the packets, and from the receiver to the other host."""
    ingress, egress = str(request.ingress), str(request.egress)
    return [
        Rule(
            ports.switches[ingress], spi, GATE_IN, ports.hosts[ingress], ports.probe, _traffic(request, ports)
        ),
        Rule(ports.switches[egress], spi, GATE_OUT, ports.probe, ports.hosts[egress], releases=True),
    ]


def return_rules(request: "Request", route: tuple[str, ...], spi: int, ports: Ports) -> list[Rule]:
    """For the replies, along a route from the egress to the ingress, past no VNF."""
    source, destination, protocol, source_port, destination_port, _ = _traffic(request, ports)
    replies = Traffic(destination, source, protocol, destination_port, source_port, is_reply=True)
    first, *middle, last = route_rules(
        route, spi, GATE_IN, ports.hosts[route[0]], ports.hosts[route[-1]], ports
    )
    return [first._replace(admits=replies), *middle, last._replace(releases=True)]


def _traffic(request: "Request", ports: Ports) -> Traffic:
    if (classifier := request.classifier) is None:
        raise ValueError(f"request {request.id!r} has no classifier")
    source, destination = (
        host_address(ports.switches[str(node)]) for node in (request.ingress, request.egress)
    )
    return Traffic(
        source, destination, classifier.protocol, classifier.source_port, classifier.destination_port
    )
