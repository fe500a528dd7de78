"""Build the emulated network with Mininet, inside the run's own namespaces."""

from pathlib import Path
from typing import Any

from mininet.link import Link
from mininet.net import Mininet

from rqsafe.controller.classifier import host_address
from rqsafe.testbed.emulation.host.commands import run_batch, run_command
from rqsafe.testbed.emulation.protocol.supervisor import NetworkSetup
from rqsafe.testbed.emulation.protocol.wiring import (
    PROBE_PORT,
    dock_interface,
    host_interface,
    link_emulator_interface,
    parked_interface,
    probe_interface,
    switch_interface,
)
from rqsafe.vnfs.functions import MAX_CONTENT_BYTES

from .nodes import OwnDaemonSwitch, PlainHost

_HOST_MAC = "02:00:00:00:00:03"  # Locally administered.


class _DeferredLink(Link):  # type: ignore[misc]
    """It makes no interfaces. Mininet would run three commands a link; `Network` runs one for all."""

    @classmethod
    def makeIntfPair(cls, *args: Any, **kwargs: Any) -> None:
        pass


class Network:
    def __init__(self, setup: NetworkSetup, workspace: Path) -> None:
        wiring = setup.wiring
        Mininet.inited = True  # This skips its own initialisation, which would change the host's sysctls.
        self._net = net = Mininet(
            switch=OwnDaemonSwitch, host=PlainHost, link=_DeferredLink, controller=None, build=False
        )
        self.switches: dict[int, OwnDaemonSwitch] = {
            number: net.addSwitch(
                f"s{number}",
                dpid=f"{number:016x}",
                workspace=workspace,
                datapath_type="system" if setup.kernel_datapath else "netdev",
            )
            for number in range(1, len(wiring.nodes) + 1)
        }
        self.probe = net.addHost("probe", ip=None)
        self.link_emulator = net.addHost("relay", ip=None) if setup.relayed else None
        # The far end of an instance's link waits here until the run moves it into the container.
        parking = net.addHost("parking", ip=None, inNamespace=False)

        for switch in self.switches:
            self._attach(switch, PROBE_PORT, self.probe, probe_interface(switch))
        for number, (switch, port) in enumerate(wiring.instances):
            self._attach(switch, port, parking, parked_interface(number))
        self.hosts = {switch: net.addHost(f"h{switch}", ip=None) for switch, _ in wiring.hosts}
        for switch, port in wiring.hosts:
            self._attach(switch, port, self.hosts[switch], host_interface(switch))
        self.docks = net.addHost("docks", ip=None) if wiring.docks else None
        for switch, port in wiring.docks:
            self._attach(switch, port, self.docks, dock_interface(switch))
        relayed = set(setup.relayed)
        for near, far in wiring.links:
            if (near, far) not in relayed:
                self._attach(*near, self.switches[far.switch], switch_interface(*far), port2=far.port)
            else:
                self._attach(*near, self.link_emulator, link_emulator_interface(*near))
                self._attach(*far, self.link_emulator, link_emulator_interface(*far))

        for node in net.values():
            node.await_namespace()
        pairs = [
            f"link add {one} netns {one.node.pid} type veth peer name {other} netns {other.node.pid}"
            for one, other in ((link.intf1, link.intf2) for link in net.links)
        ]
        run_batch("ip", pairs)
        for node in net.values():
            if node is not parking:
                _batch(node, "ip", [f"link set {each} up" for each in node.intfList() if each.link])
        for switch, host in self.hosts.items():
            _configure_host(host, host_interface(switch), host_address(switch))
        net.built = True

    def start(self) -> None:
        self._net.start()

    def run_tc(self, switch: int, commands: list[str]) -> None:
        _batch(self.switches[switch], "tc", commands)

    def _attach(self, switch: int, port: int, node: Any, interface: str, **more: int) -> None:
        self._net.addLink(
            self.switches[switch],
            node,
            port1=port,
            intfName1=switch_interface(switch, port),
            intfName2=interface,
            up=None,
            **more,
        )


def _configure_host(host: Any, interface: str, address: str) -> None:
    """All hosts have one MAC address and no ARP, so nothing but a request's own packets has to get across."""
    link = f"link set {interface} address {_HOST_MAC} arp off mtu {MAX_CONTENT_BYTES}"
    _batch(host, "ip", ["link set lo up", link, f"address add {address}/16 dev {interface}"])
    # With offloading, a packet would leave too large and without its checksum.
    run_command("mnexec", "-a", host.pid, "ethtool", "--offload", interface, "tx", "off")


def _batch(node: Any, tool: str, lines: list[str]) -> None:
    run_batch(tool, lines, before=("mnexec", "-a", node.pid))
