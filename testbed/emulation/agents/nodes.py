"""Mininet's hosts and switches, without their shells, which are slow to start and which nothing here uses."""

import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from mininet.node import Host, Switch

from rqsafe.testbed.emulation.host.commands import run_command
from rqsafe.testbed.emulation.host.namespaces import disable_ipv6
from rqsafe.testbed.emulation.host.ovsdb import insert, is_listening, transact
from rqsafe.testbed.emulation.protocol.launch import OPENFLOW_SOCKET

_QUIET = ["-vconsole:err", "-vsyslog:off", "-vfile:off"]
_START_TIMEOUT_S = 120.0
_RETRY_S = 0.005
_STARTS_AT_A_TIME = 4
# Few threads, and statistics written to the database only hourly, keep many daemons cheap.
_DAEMON_SETTINGS = {
    "n-handler-threads": "1",
    "n-revalidator-threads": "1",
    "stats-update-interval": "3600000",
}


class _WithoutShell:
    """For a Mininet node. `popen` works as usual, once `await_namespace` has returned; `cmd` does not."""

    inNamespace: bool

    def startShell(self) -> None:
        """A process that only waits holds the namespace."""
        command = ["mnexec", "-dnp" if self.inNamespace else "-dp", "sleep", "infinity"]
        self._holder = subprocess.Popen(command, stdout=subprocess.PIPE)
        self.pid = self._holder.pid

    def await_namespace(self) -> None:
        assert self._holder.stdout
        with self._holder.stdout as output:
            if not output.readline():  # mnexec prints its pid when it has made the namespace.
                raise RuntimeError("Mininet's mnexec could not make a network namespace")
        disable_ipv6(self.pid)


class PlainHost(_WithoutShell, Host):  # type: ignore[misc]
    pass


class OwnDaemonSwitch(_WithoutShell, Switch):  # type: ignore[misc]
    """It has Open vSwitch daemons of its own. One for all bridges would poll every port for every packet."""

    def __init__(self, name: str, workspace: Path, datapath_type: str, **params: Any) -> None:
        super().__init__(name, **params | {"inNamespace": True})
        self.folder = workspace / name
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}
        self._datapath_type = datapath_type
        self._environment = os.environ | {f"OVS_{kind}DIR": str(self.folder) for kind in ("RUN", "DB", "LOG")}

    def start(self, controllers: object) -> None:
        """There is nothing to do here, as Mininet calls `batchStartup` next, with all switches."""

    @classmethod
    def batchStartup(cls, switches: tuple["OwnDaemonSwitch", ...]) -> tuple["OwnDaemonSwitch", ...]:
        empty = switches[0].folder.with_name("empty.db")
        run_command("ovsdb-tool", "create", empty)
        with ThreadPoolExecutor(_STARTS_AT_A_TIME) as pool:
            list(pool.map(lambda switch: switch._set_up(empty), switches))
        return switches

    def restart_dead_daemons(self) -> bool:
        """Start any daemon that has died, and say whether there was one."""
        dead = [name for name, daemon in self.daemons.items() if daemon.poll() is not None]
        if "ovsdb-server" in dead:
            self._start_database()
        if "ovs-vswitchd" in dead:
            self._start_forwarding()
        return bool(dead)

    def _set_up(self, empty_database: Path) -> None:
        self.folder.mkdir()
        shutil.copy(empty_database, self.folder / "conf.db")
        # Open vSwitch connects to no Unix socket outside its run folder.
        (self.folder / OPENFLOW_SOCKET).symlink_to(self.folder.with_name(OPENFLOW_SOCKET))
        self._start_database()
        transact(self.folder / "db.sock", self._configuration())
        self._start_forwarding()

    def _configuration(self) -> list[dict[str, Any]]:
        """The rows of the switch's database, as ovs-vswitchd.conf.db(5) describes them."""
        interfaces: list[dict[str, Any]] = [{"name": self.name, "type": "internal"}]
        interfaces += [{"name": each.name, "ofport_request": port} for port, each in self.intfs.items()]
        rows = []
        for number, interface in enumerate(interfaces):
            port = {"name": interface["name"], "interfaces": ["named-uuid", f"i{number}"]}
            rows += [insert("Interface", f"i{number}", interface), insert("Port", f"p{number}", port)]
        # Reconnect within a second, and send no keep-alive messages.
        controller = {
            "target": f"unix:{self.folder / OPENFLOW_SOCKET}",
            "connection_mode": "out-of-band",
            "max_backoff": 1000,
            "inactivity_probe": 0,
        }
        bridge = {
            "name": self.name,
            "ports": ["set", [["named-uuid", f"p{number}"] for number in range(len(interfaces))]],
            "controller": ["named-uuid", "controller"],
            "datapath_type": self._datapath_type,
            # In this mode a switch keeps its rules without a controller, and drops all other frames.
            "fail_mode": "secure",
            "protocols": ["set", ["OpenFlow10", "OpenFlow13", "OpenFlow14"]],
            "other_config": ["map", [["datapath-id", self.dpid], ["disable-in-band", "true"]]],
        }
        daemon = {
            "bridges": ["named-uuid", "bridge"],
            "other_config": ["map", list(_DAEMON_SETTINGS.items())],
        }
        return [
            *rows,
            insert("Controller", "controller", controller),
            insert("Bridge", "bridge", bridge),
            insert("Open_vSwitch", "daemon", daemon),
        ]

    def _start_database(self) -> None:
        path = self.folder / "db.sock"
        daemon = self._start("ovsdb-server", str(self.folder / "conf.db"), f"--remote=punix:{path}")
        deadline_s = time.monotonic() + _START_TIMEOUT_S
        while not is_listening(path):
            if daemon.poll() is not None or time.monotonic() > deadline_s:
                raise RuntimeError(f"the database of switch {self.name} did not start")
            time.sleep(_RETRY_S)

    def _start_forwarding(self) -> None:
        self._start("ovs-vswitchd", f"unix:{self.folder}/db.sock")

    def _start(self, program: str, *arguments: str) -> subprocess.Popen[bytes]:
        self.daemons[program] = self.popen(
            [program, *arguments, *_QUIET], env=self._environment, stdout=None, stderr=None
        )
        return self.daemons[program]
