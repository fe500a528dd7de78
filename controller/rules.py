"""The steering rules of a committed plan, as plain values.

A plan has one NSH service path identifier (SPI), which is also the cookie of its rules. Each segment has one
service index (SI). The sender and the VNFs set the index, and send a copy on each segment that leaves them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

MAX_SEGMENTS = 255  # A service index has 8 bits, and 0 is not valid.


class TrafficMatch(NamedTuple):
    """Which IPv4 packets a classifier rule takes. A port of None stands for any."""

    source: str
    destination: str
    protocol: str
    source_port: int | None
    destination_port: int | None
    is_reply: bool = False  # Such a rule gives way to a request that carries the same packets.


class TunnelExit(NamedTuple):
    switch: int
    port: int


class Rule(NamedTuple):
    """It takes the packets from `in_port` that have this SPI and SI, and sends them to `out_port`."""

    switch: int  # The datapath id.
    spi: int
    si: int
    in_port: int
    out_port: int
    classifies: TrafficMatch | None = None  # It takes these packets instead, and gives them the SPI and SI.
    decapsulates: bool = False  # It removes the NSH.
    tunnel: TunnelExit | None = None  # It addresses the frames to this port, for the shared rules further on.
    tag: int | None = None  # It writes this into the source address, for one of the containers at a dock.


@dataclass(frozen=True)
class Ports:
    """How the switches are wired."""

    switches: Mapping[str, int]  # Node to datapath id.
    links: Mapping[tuple[str, str], int]  # Node and neighbour to the node's port.
    instances: Mapping[str, int]  # Instance to the port on its node.
    probe: int  # The port of the sender and receiver, the same on every switch.
    hosts: Mapping[str, int] = field(default_factory=dict)  # Node to the port of its host.
    docks: Mapping[str, int] = field(default_factory=dict)  # Node to the port of its instances on demand.


def service_index(segment_number: int) -> int:
    """Indexes fall along a packet's path, and never reach 0.

    In RFC 8300 each VNF lowers the index by 1. In a DAG it can fall by more, as each branch needs its own.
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
