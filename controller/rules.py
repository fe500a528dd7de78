"""The steering rules of a committed plan, as plain values.

A request has one NSH service path identifier, which is also the cookie of its rules. Each segment has one
service index. The sender and the VNFs set the index, and send one copy for each segment that leaves them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ..orchestrator import Commitment

MAX_SEGMENTS = 255


class Rule(NamedTuple):
    switch: int  # The datapath id.
    spi: int
    si: int
    in_port: int
    out_port: int


@dataclass(frozen=True)
class Ports:
    """How the switches are wired."""

    switches: Mapping[str, int]  # Node to datapath id.
    links: Mapping[tuple[str, str], int]  # Node and neighbour to the node's port.
    instances: Mapping[str, int]  # Instance to the port on its node.
    probe: int  # The port of the sender and receiver, the same on every switch.


def service_index(segment_number: int) -> int:
    """Indexes fall along a packet's way, as RFC 8300 has it, and never reach 0."""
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
