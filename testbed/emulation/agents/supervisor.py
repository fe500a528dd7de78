"""The supervisor: the first process in the run's namespaces. It builds the network and restarts what dies.

When it ends, the kernel kills every process in those namespaces, and the interfaces go with them.
"""

import contextlib
import os
import resource
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any, assert_never

from rqsafe.testbed.emulation.host.commands import run_command
from rqsafe.testbed.emulation.host.spinners import start_spinners
from rqsafe.testbed.emulation.protocol.launch import (
    CONTROL_SOCKET,
    DOCKER_SOCKET,
    NETWORK_FILE,
    agent_command,
    python_command,
)
from rqsafe.testbed.emulation.protocol.supervisor import (
    NETWORK_SETUP,
    SUPERVISOR,
    EndStartup,
    NetemDelaysSet,
    NetworkBuilt,
    RestoreNetem,
    SetNetemDelays,
    SetNetemOutages,
    SpinIdleCores,
    StartupEnded,
    StartVnf,
    SupervisorFailed,
    SupervisorOrder,
    SupervisorReport,
    SwitchRestarted,
)
from rqsafe.testbed.emulation.sandbox.workspace import engine_cgroup
from rqsafe.vnfs.channel import Channel

from .entry import run_agent
from .netem import Netem

_WATCH_INTERVAL_S = 0.1
_MAX_RESTARTS = 50
_OPEN_FILES = 16_384  # Mininet keeps several open for each node, and the usual limit is 1,024.


class Supervisor:
    def __init__(self, channel: Channel[SupervisorOrder, SupervisorReport], workspace: Path) -> None:
        self._channel, self._workspace = channel, workspace
        setup = NETWORK_SETUP.decode((workspace / NETWORK_FILE).read_bytes())
        self._engine = _start_engine(workspace) if setup.private_engine else None
        self._controller = self._start_controller()
        self._unwatched: list[subprocess.Popen[bytes]] = []  # The run itself notices when one of these dies.
        self._vnfs: list[subprocess.Popen[bytes]] = []
        self._is_starting = True  # Until all VNFs have connected to the run.
        self._spinners: list[subprocess.Popen[bytes]] = []
        self._restarts = 0

        from .network import Network  # Mininet takes a moment to load, so the engine starts first.

        self._network = Network(setup, workspace)
        self._netem = Netem(self._network.run_tc)
        for name, node in (("probe", self._network.probe), ("link_emulator", self._network.link_emulator)):
            if node is not None:
                self._unwatched.append(node.popen(agent_command(name, workspace), stdout=None, stderr=None))
        self._network.start()
        for number in range(len(setup.wiring.instances) if setup.vnf_processes else 0):
            self._start_vnf(str(number))
        docks = self._network.docks
        channel.send(
            NetworkBuilt([host.pid for host in self._network.hosts.values()], docks.pid if docks else 0)
        )

    def run(self) -> None:
        while True:
            until_change_s = (self._netem.next_change_ns - time.monotonic_ns()) / 1e9
            self._channel.wait(min(_WATCH_INTERVAL_S, until_change_s))
            self._netem.apply_due_changes()
            for order in self._channel.receive():
                self._obey(order)
            self._restart_what_died()

    def _obey(self, order: SupervisorOrder) -> None:
        match order:
            case EndStartup():
                self._is_starting = False
                self._channel.send(StartupEnded())
            case StartVnf(name):
                self._start_vnf(name)
            case SpinIdleCores(on):
                for spinner in self._spinners:
                    spinner.kill()
                    spinner.wait()
                self._spinners = start_spinners() if on else []
            case SetNetemDelays(delays_ns):
                self._netem.set_delays(delays_ns)
                self._channel.send(NetemDelaysSet())
            case RestoreNetem(switch):
                self._netem.restore(switch)
            case SetNetemOutages(outages_ns):
                self._netem.set_outages(outages_ns)
            case _:
                assert_never(order)

    def _restart_what_died(self) -> None:
        if self._engine is not None and self._engine.poll() is not None:
            log = (self._workspace / "docker.log").read_text(errors="replace").strip().splitlines()
            raise RuntimeError(f"the Docker engine stopped: {log[-1] if log else 'it gave no reason'}")
        if self._is_starting and any(each.poll() is not None for each in self._vnfs):
            raise RuntimeError("a VNF process ended as soon as it had started")
        if self._controller.poll() is not None:
            self._controller = self._start_controller()
            self._restarts += 1
        for number, switch in self._network.switches.items():
            if switch.restart_dead_daemons():
                self._channel.send(SwitchRestarted(number))
                self._restarts += 1
        if self._restarts > _MAX_RESTARTS:
            raise RuntimeError("the controller or a switch keeps dying")

    def _start_vnf(self, name: str) -> None:
        server = python_command("vnfs.server", self._workspace / CONTROL_SOCKET, name)
        self._vnfs.append(subprocess.Popen(["unshare", "--net", *server]))

    def _start_controller(self) -> subprocess.Popen[bytes]:
        return subprocess.Popen(agent_command("controller", self._workspace))


def _start_engine(workspace: Path) -> subprocess.Popen[bytes]:
    """A Docker engine for this run alone. Its files are in this mount namespace's own /run."""
    (workspace / "docker.json").write_text("{}")
    options: dict[str, Any] = {
        "host": f"unix://{workspace / DOCKER_SOCKET}",
        "config-file": workspace / "docker.json",
        "data-root": "/run/engine/data",
        "exec-root": "/run/engine/exec",
        "pidfile": "/run/engine.pid",
        "group": "root",
        "exec-opt": "native.cgroupdriver=cgroupfs",
        "cgroup-parent": f"/{engine_cgroup(workspace)}",
        "bridge": "none",
        **dict.fromkeys(("iptables", "ip6tables", "ip-forward", "ip-masq"), "false"),
    }
    with (workspace / "docker.log").open("wb") as log:
        command = ["unshare", "--net", "dockerd", *(f"--{key}={value}" for key, value in options.items())]
        return subprocess.Popen(command, stdout=log, stderr=log)


def _hide_host_sockets(workspace: Path) -> None:
    """Mount an empty /run, to keep the host's Open vSwitch and containerd out of reach."""
    os.chdir(workspace)  # The mount hides the workspace too, so it is brought back through ".".
    run_command("mount", "--no-mtab", "-t", "tmpfs", "-o", "mode=700,size=50%", "rqsafe", "/run")
    workspace.mkdir(parents=True)
    run_command("mount", "--no-mtab", "--no-canonicalize", "--bind", ".", workspace)
    os.chdir("/")


def _be_init(supervisor_pid: int) -> None:
    """As process 1, reap orphans until the supervisor ends or the run closes our standard input."""

    def await_run() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=await_run, daemon=True).start()
    while os.wait()[0] != supervisor_pid:
        pass
    os._exit(1)


def _supervise(channel: Channel[SupervisorOrder, SupervisorReport]) -> None:
    try:
        Supervisor(channel, Path(sys.argv[1])).run()
    except (OSError, RuntimeError) as error:
        channel.send(SupervisorFailed(str(error)))
        raise


def main() -> None:
    if supervisor_pid := os.fork():
        _be_init(supervisor_pid)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # Only process 1 may read the run's pipe.
    with contextlib.suppress(ValueError, OSError):
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, _OPEN_FILES), hard))
    _hide_host_sockets(Path(sys.argv[1]))
    run_agent(SUPERVISOR, _supervise)


if __name__ == "__main__":
    main()
