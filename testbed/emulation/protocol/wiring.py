"""Which switch, port and interface stands for what. Names come from numbers, never from labels."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rqsafe.controller.rules import Ports

PROBE_PORT = 1

End = tuple[int, int]  # A switch and one of its ports.


class Wiring(NamedTuple):
    nodes: Sequence[str]  # Switch n stands for the nth, counted from 1.
    links: Sequence[tuple[End, End]]
    instances: Sequence[End]
    instance_ids: Sequence[str]
    hosts: Sequence[End] = ()  # One for each node, or none.

    @classmethod
    def plan(
        cls,
        nodes: Sequence[str],
        links: Iterable[tuple[str, str]],
        instances: dict[str, str],
        *,
        hosts: bool = False,
    ) -> "Wiring":
        """`instances` maps each id to its node."""
        last = {node: (number, PROBE_PORT) for number, node in enumerate(nodes, 1)}

        def new_end(node: str) -> End:
            last[node] = last[node][0], last[node][1] + 1
            return last[node]

        ends = [(new_end(a), new_end(b)) for a, b in links]
        plugs = [new_end(node) for node in instances.values()]
        return cls(nodes, ends, plugs, list(instances), [new_end(node) for node in nodes if hosts])

    def node(self, switch: int) -> str:
        return self.nodes[switch - 1]

    def directions(self) -> list[tuple[End, End]]:
        return [pair for near, far in self.links for pair in ((near, far), (far, near))]

    def ports(self) -> Ports:
        return Ports(
            switches={node: number for number, node in enumerate(self.nodes, 1)},
            links={(self.node(near[0]), self.node(far[0])): near[1] for near, far in self.directions()},
            instances={key: port for key, (_, port) in zip(self.instance_ids, self.instances, strict=True)},
            probe=PROBE_PORT,
            hosts={self.node(switch): port for switch, port in self.hosts},
        )


def switch_interface(switch: int, port: int) -> str:
    return f"s{switch}-eth{port}"


def wire_interface(switch: int, port: int) -> str:
    return f"w{switch}-{port}"


def probe_interface(switch: int) -> str:
    return f"p{switch}"


def parked_interface(instance_number: int) -> str:
    return f"v{instance_number}"


def host_interface(switch: int) -> str:
    return f"h{switch}-eth0"
