"""Which switch, port and interface stands for what. Names come from numbers, never from a user's labels."""

from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from rqsafe.controller.rules import Ports

PROBE_PORT = 1  # On every switch. Links, instances, the end host and the dock follow, in that order.


class SwitchPort(NamedTuple):
    switch: int
    port: int


class Wiring(NamedTuple):
    nodes: Sequence[str]  # Switch n stands for the nth, counted from 1.
    links: Sequence[tuple[SwitchPort, SwitchPort]]
    instances: Sequence[SwitchPort]
    instance_ids: Sequence[str]  # In the same order.
    hosts: Sequence[SwitchPort] = ()  # The end hosts: one for each node, or none.
    docks: Sequence[SwitchPort] = ()  # The instances on demand of one node share such a port.

    @classmethod
    def plan(
        cls,
        nodes: Sequence[str],
        links: Iterable[tuple[str, str]],
        instances: dict[str, str],
        *,
        hosts: bool = False,
        docks: Container[str] = (),
    ) -> "Wiring":
        """`instances` maps each id to its node."""
        last = {node: SwitchPort(number, PROBE_PORT) for number, node in enumerate(nodes, 1)}

        def new_port(node: str) -> SwitchPort:
            last[node] = SwitchPort(last[node].switch, last[node].port + 1)
            return last[node]

        link_ports = [(new_port(a), new_port(b)) for a, b in links]
        instance_ports = [new_port(node) for node in instances.values()]
        host_ports = [new_port(node) for node in nodes if hosts]
        dock_ports = [new_port(node) for node in nodes if node in docks]
        return cls(nodes, link_ports, instance_ports, list(instances), host_ports, dock_ports)

    def node(self, switch: int) -> str:
        return self.nodes[switch - 1]

    def nodes_of(self, near: SwitchPort, far: SwitchPort) -> tuple[str, str]:
        return self.node(near.switch), self.node(far.switch)

    def directions(self) -> list[tuple[SwitchPort, SwitchPort]]:
        """Each link twice: the near port, from which frames leave, and the far one."""
        return [pair for near, far in self.links for pair in ((near, far), (far, near))]

    def ports(self) -> Ports:
        return Ports(
            switches={node: number for number, node in enumerate(self.nodes, 1)},
            links={self.nodes_of(near, far): near.port for near, far in self.directions()},
            instances={key: port for key, (_, port) in zip(self.instance_ids, self.instances, strict=True)},
            probe=PROBE_PORT,
            hosts={self.node(switch): port for switch, port in self.hosts},
            docks={self.node(switch): port for switch, port in self.docks},
        )


def switch_interface(switch: int, port: int) -> str:
    return f"s{switch}-eth{port}"


def link_emulator_interface(switch: int, port: int) -> str:
    """The link emulator's end of the cable from that port."""
    return f"w{switch}-{port}"


def queue_interfaces(link: str) -> tuple[str, str]:
    """The entry and the exit of the queue for the frames that reach the link emulator on this interface."""
    return f"{link}-in", f"{link}-out"


def probe_interface(switch: int) -> str:
    return f"p{switch}"


def parked_interface(instance_number: int) -> str:
    """An instance's end of its cable, until the run moves it into the instance's namespace."""
    return f"v{instance_number}"


def dock_interface(switch: int) -> str:
    return f"d{switch}"


def host_interface(switch: int) -> str:
    return f"h{switch}-eth0"
