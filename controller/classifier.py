"""The rules for ordinary traffic, such as ping, between the hosts of two nodes, as plain values.

The ingress switch classifies a host's packets, puts them into NSH, and hands them to the probe. The probe
sends them through the plan like its own packets. At the egress it hands them back to the switch, which
removes the NSH for the other host. These two rules have a service path identifier of their own, so they stay
when the plan moves. The replies have another, and pass no VNF.
"""

from typing import TYPE_CHECKING

from .rules import Ports, Rule, TrafficMatch, route_rules

if TYPE_CHECKING:  # The agents use these rules, and start faster without the orchestrator.
    from rqsafe.orchestrator import Request

ENTRY_SI, EXIT_SI = 255, 254  # The service indexes of a packet from a host, and of one from the probe.


def host_address(switch: int) -> str:
    return f"10.0.{switch // 256}.{switch % 256}"


def classifier_rules(request: "Request", spi: int, ports: Ports) -> list[Rule]:
    """From the ingress's host to the probe, and from the probe to the egress's host."""
    ingress, egress, traffic = str(request.ingress), str(request.egress), _traffic(request, ports)
    return [
        Rule(ports.switches[ingress], spi, ENTRY_SI, ports.hosts[ingress], ports.probe, classifies=traffic),
        Rule(ports.switches[egress], spi, EXIT_SI, ports.probe, ports.hosts[egress], decapsulates=True),
    ]


def reply_rules(request: "Request", route: tuple[str, ...], spi: int, ports: Ports) -> list[Rule]:
    """From host to host, along a route from the egress to the ingress."""
    source, destination, protocol, source_port, destination_port, _ = _traffic(request, ports)
    replies = TrafficMatch(destination, source, protocol, destination_port, source_port, is_reply=True)
    first, *middle, last = route_rules(
        route, spi, ENTRY_SI, ports.hosts[route[0]], ports.hosts[route[-1]], ports
    )
    return [first._replace(classifies=replies), *middle, last._replace(decapsulates=True)]


def _traffic(request: "Request", ports: Ports) -> TrafficMatch:
    if (classifier := request.classifier) is None:
        raise ValueError(f"request {request.id!r} has no classifier")
    source, destination = (
        host_address(ports.switches[str(node)]) for node in (request.ingress, request.egress)
    )
    return TrafficMatch(
        source, destination, classifier.protocol, classifier.source_port, classifier.destination_port
    )
