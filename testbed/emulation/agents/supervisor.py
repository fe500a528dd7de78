"""The first process in the run's namespaces. It builds the network and restarts what dies.

When it ends, the kernel kills every process in those namespaces, and the interfaces go with them.
"""

import contextlib
import json
import math
import os
import resource
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

from rqsafe.testbed.emulation.host.commands import run_command
from rqsafe.testbed.emulation.host.priority import start_spinners
from rqsafe.testbed.emulation.protocol.wiring import End, Wiring
from rqsafe.vnfs.channel import Channel, Note

from .entry import DOCKER_SOCKET, HUB_SOCKET, agent_command, python_command, run_agent

_WATCH_INTERVAL_S = 0.1
_MAX_RESTARTS = 50


class Keeper:
    def __init__(self, channel: Channel, workspace: Path) -> None:
        self._channel, self._workspace = channel, workspace
        setup = json.loads((workspace / "network.json").read_bytes())
        self._engine = _start_engine(workspace) if setup["private_engine"] else None
        self._controller = self._start_controller()
        self._holds: list[tuple[int, int, int]] = []
        self._cut: set[End] = set()
        self._toggles: list[tuple[float, End]] = []  # When a link's end fails or returns; the latest first.
        self._others: list[subprocess.Popen[bytes]] = []
        self._starting: list[subprocess.Popen[bytes]] = []  # VNFs, until the run has heard from all.
        self._spinners: list[subprocess.Popen[bytes]] = []
        self._restarts = 0

        from .network import Network  # Mininet takes a moment to load, so the engine starts first.

        wiring = Wiring(*setup["wiring"])
        self._network = Network(wiring, workspace, kernel_datapath=setup["kernel"], netem=setup["netem"])
        for name, host in (("probe", self._network.probe), ("link_emulator", self._network.wire)):
            if host is not None:
                self._others.append(host.popen(agent_command(name, workspace), stdout=None, stderr=None))
        self._network.start()
        for number in range(len(wiring.instances) if setup["processes"] else 0):
            server = python_command("vnfs.server", workspace / HUB_SOCKET, number)
            self._starting.append(subprocess.Popen(["unshare", "--net", *server]))
        channel.send("built", hosts=[host.pid for host in self._network.hosts.values()])

    def run(self) -> None:
        while True:
            toggle_ns = self._toggles[-1][0] if self._toggles else math.inf
            self._channel.wait(min(_WATCH_INTERVAL_S, (toggle_ns - time.monotonic_ns()) / 1e9))
            self._toggle_links(set(self._cut))
            for note in self._channel.receive():
                self._obey(note)
            self._revive()

    def _obey(self, note: Note) -> None:
        match note["is"]:
            case "settle":
                self._others += self._starting
                self._starting = []
                self._channel.send("settled")
            case "spin" if note["awake"]:
                self._spinners = start_spinners()
            case "spin":
                for spinner in self._spinners:
                    spinner.kill()
                    spinner.wait()
            case "hold":
                self._holds = note["holds"]
                self._network.set_netem(self._holds, self._cut)
                self._channel.send("held")
            case "restore":  # A restarted switch has cleared the queueing disciplines of its ports.
                self._network.set_netem(
                    [hold for hold in self._holds if hold[0] == note["switch"]], self._cut
                )
            case "cut":
                self._toggles = sorted(
                    ((ns, tuple(end)) for end, spans in note["outages_ns"] for span in spans for ns in span),
                    reverse=True,
                )
                before, self._cut = self._cut, set()  # The list starts at time 0.
                self._toggle_links(before)

    def _toggle_links(self, before: set[End]) -> None:
        while self._toggles and self._toggles[-1][0] <= time.monotonic_ns():
            self._cut ^= {self._toggles.pop()[1]}
        if changed := before ^ self._cut:
            self._network.set_netem([hold for hold in self._holds if tuple(hold[:2]) in changed], self._cut)

    def _revive(self) -> None:
        if self._engine is not None and self._engine.poll() is not None:
            log = (self._workspace / "docker.log").read_text(errors="replace").strip().splitlines()
            raise RuntimeError(f"the Docker engine stopped: {log[-1] if log else 'it gave no reason'}")
        if any(each.poll() is not None for each in self._starting):
            raise RuntimeError("a VNF process ended as soon as it had started")
        if self._controller.poll() is not None:
            self._controller = self._start_controller()
            self._restarts += 1
        for number, switch in self._network.switches.items():
            if switch.revive():
                self._channel.send("restarted", switch=number)
                self._restarts += 1
        if self._restarts > _MAX_RESTARTS:
            raise RuntimeError("the controller or a switch keeps dying")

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
        "cgroup-parent": f"/rqsafe-{workspace.name}",
        "bridge": "none",
        **dict.fromkeys(("iptables", "ip6tables", "ip-forward", "ip-masq"), "false"),
    }
    with (workspace / "docker.log").open("wb") as log:
        command = ["unshare", "--net", "dockerd", *(f"--{key}={value}" for key, value in options.items())]
        return subprocess.Popen(command, stdout=log, stderr=log)


def _hide_host_sockets(workspace: Path) -> None:
    """An empty /run keeps the host's Open vSwitch and containerd out of reach, and holds our scratch."""
    os.chdir(workspace)
    run_command("mount", "--no-mtab", "-t", "tmpfs", "-o", "mode=700,size=50%", "rqsafe", "/run")
    workspace.mkdir(parents=True)
    run_command("mount", "--no-mtab", "--no-canonicalize", "--bind", ".", workspace)
    os.chdir("/")


def _be_init(keeper: int) -> None:
    """Reap orphans until the keeper ends or the run closes our standard input, also by dying."""

    def await_run() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=await_run, daemon=True).start()
    while os.wait()[0] != keeper:
        pass
    os._exit(1)


def _keep(channel: Channel) -> None:
    try:
        Keeper(channel, Path(sys.argv[1])).run()
    except (OSError, RuntimeError) as error:
        channel.send("failed", problem=str(error))
        raise


def main() -> None:
    if keeper := os.fork():
        _be_init(keeper)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with contextlib.suppress(ValueError, OSError):
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 16384), hard))
    _hide_host_sockets(Path(sys.argv[1]))
    run_agent("keeper", _keep)


if __name__ == "__main__":
    main()
