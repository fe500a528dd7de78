"""Watch the agents in the sandbox: whether they have started, whether they live, and how they are scheduled.

A run cannot go on without its supervisor, its probe or its link emulator. The controller and the switches
may die, because the supervisor restarts them.
"""

import contextlib
import math
import socket
import subprocess
import time
from functools import partial
from pathlib import Path

from rqsafe.testbed.emulation.host.docks import open_dock
from rqsafe.testbed.emulation.host.namespaces import namespace_in_sandbox
from rqsafe.testbed.emulation.host.priority import CONTROLLER_PRIORITY, LINK_PRIORITY, SWITCH_PRIORITY
from rqsafe.testbed.emulation.host.sockets import listener_pid
from rqsafe.testbed.emulation.protocol.controller import CONTROLLER, ControllerReport, SwitchConnected
from rqsafe.testbed.emulation.protocol.link_emulator import LINK_EMULATOR
from rqsafe.testbed.emulation.protocol.probe import PROBE, ProbeReport, TimerLateness
from rqsafe.testbed.emulation.protocol.supervisor import (
    SUPERVISOR,
    EndStartup,
    NetworkBuilt,
    NetworkSetup,
    SpinIdleCores,
    StartupEnded,
    StartVnf,
    SupervisorFailed,
    SupervisorReport,
    SwitchRestarted,
)
from rqsafe.testbed.emulation.protocol.wiring import dock_interface
from rqsafe.testbed.emulation.timing.idle_spinning import IdleSpinning
from rqsafe.testbed.errors import RunError

from .realtime import RealTime
from .server import AgentConnected, AgentGone, ControlServer, Presence
from .topic import Events


class Agents:
    def __init__(
        self,
        server: ControlServer,
        events: Events,
        realtime: RealTime,
        setup: NetworkSetup,
        workspace: Path,
        sandbox: subprocess.Popen[bytes],
    ) -> None:
        self.host_pids: list[int] = []  # Of the end hosts, in the supervisor's PID namespace.
        self.spinning = IdleSpinning()
        self._server, self._events, self._realtime = server, events, realtime
        self._setup, self._workspace, self._sandbox = setup, workspace, sandbox
        self._pids: dict[str, int] = {}  # By role.
        self._is_built = self._startup_ended = False
        self._docks_pid = 0
        self._problem = ""
        self._may_spin_from_ns = math.inf
        server.reports(SUPERVISOR).subscribe(partial(self._on_presence, SUPERVISOR.name))
        server.reports(PROBE).subscribe(partial(self._on_presence, PROBE.name))
        server.reports(LINK_EMULATOR).subscribe(partial(self._on_presence, LINK_EMULATOR.name))
        server.reports(SUPERVISOR).subscribe(self._on_supervisor)
        server.reports(PROBE).subscribe(self._on_probe)
        server.reports(CONTROLLER).subscribe(self._on_controller)
        server.polled.subscribe(self._check)

    @property
    def are_ready(self) -> bool:
        has_links = not self._setup.relayed or LINK_EMULATOR.name in self._pids
        return self._is_built and PROBE.name in self._pids and has_links

    @property
    def supervisor_pid(self) -> int:
        return self._pids[SUPERVISOR.name]

    @property
    def link_emulator_pid(self) -> int:
        return self._pids[LINK_EMULATOR.name]

    def open_dock(self, node: str, tag: int) -> tuple[socket.socket, str]:
        """A socket for the frames with this tag at a node's dock, and the name of its interface."""
        interface = dock_interface(self._setup.wiring.nodes.index(node) + 1)
        return open_dock(
            namespace_in_sandbox(self.supervisor_pid, self._docks_pid), interface, tag
        ), interface

    def start_vnf(self, name: str, pool: str) -> None:
        """As a process, which can serve any pool."""
        self._server.send(SUPERVISOR, StartVnf(name))

    def end_startup(self, *, may_spin: bool) -> None:
        """From now on a VNF may die, and a late timer is due to the host and not to our own start."""
        self._server.send(SUPERVISOR, EndStartup())
        self._server.require(lambda: self._startup_ended, f"the {SUPERVISOR.name}")
        self._may_spin_from_ns = time.monotonic_ns() if may_spin else math.inf

    def _check(self) -> None:
        if self._problem or self._sandbox.poll() is not None:
            raise RunError(self._problem or "the testbed's namespaces could not be made, or were destroyed")

    def _on_presence(self, role: str, name: str, report: object) -> None:
        if isinstance(report, AgentConnected):
            self._pids[role] = report.pid
            if role != SUPERVISOR.name:  # It handles no packets.
                self._realtime.grant(report.pid, LINK_PRIORITY)
        elif isinstance(report, AgentGone):
            self._problem = self._problem or f"the testbed's {role} process died"

    def _on_supervisor(self, name: str, report: SupervisorReport | Presence) -> None:
        match report:
            case NetworkBuilt(host_pids, docks_pid):
                self._is_built, self.host_pids, self._docks_pid = True, list(host_pids), docks_pid
            case StartupEnded():
                self._startup_ended = True
            case SwitchRestarted(switch):
                self._events.publish("switch_restarted", self._setup.wiring.node(switch), "")
            case SupervisorFailed(problem):
                self._problem = problem

    def _on_probe(self, name: str, report: ProbeReport | Presence) -> None:
        if isinstance(report, TimerLateness) and report.from_ns >= self._may_spin_from_ns:
            was_on = self.spinning.is_on
            self.spinning.observe(report.lateness_ns)
            if self.spinning.is_on != was_on:
                self._server.send(SUPERVISOR, SpinIdleCores(self.spinning.is_on))

    def _on_controller(self, name: str, report: ControllerReport | Presence) -> None:
        match report:
            case AgentConnected(pid):
                # os-ken has two threads for each switch.
                self._realtime.grant(pid, CONTROLLER_PRIORITY, threads="")
            case SwitchConnected(switch):
                # Not earlier: a daemon that started under real-time priority would stall the data path.
                with contextlib.suppress(OSError):  # It has died again, and will connect again.
                    pid = listener_pid(self._workspace / f"s{switch}" / f"s{switch}.mgmt")
                    # On the kernel's datapath, a packet that misses the cache goes up to a handler thread.
                    self._realtime.grant(pid, SWITCH_PRIORITY, threads="handler")
