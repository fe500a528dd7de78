"""A Mininet switch with Open vSwitch daemons of its own.

One daemon for all bridges would poll every port of the network for every packet.
"""

import os
import shutil
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from mininet.node import Switch

from rqsafe.testbed.emulation.host.commands import run_command
from rqsafe.testbed.emulation.protocol.launch import OPENFLOW_SOCKET

_QUIET = ["-vconsole:err", "-vsyslog:off", "-vfile:off"]
_START_TIMEOUT_S = 120.0
_RETRY_S = 0.005
_STARTS_AT_A_TIME = 4


class OwnDaemonSwitch(Switch):  # type: ignore[misc]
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
        run_command("ovs-vsctl", f"--db=unix:{self.folder}/db.sock", "--no-wait", *self._configuration())
        self._start_forwarding()

    def _configuration(self) -> list[str]:
        steps = [
            "init",
            # Few threads, and statistics written to the database only hourly, keep many daemons cheap.
            "set Open_vSwitch . other_config:n-handler-threads=1 other_config:n-revalidator-threads=1"
            " other_config:stats-update-interval=3600000",
            f"add-br {self.name}",
            # Reconnect within a second, and send no keep-alive messages.
            f'--id=@c create Controller target="unix:{self.folder / OPENFLOW_SOCKET}"'
            " connection_mode=out-of-band max_backoff=1000 inactivity_probe=0",
            # In the secure mode a switch keeps its rules without a controller, and drops all other frames.
            f"set Bridge {self.name} controller=@c datapath_type={self._datapath_type} fail_mode=secure"
            f" protocols=OpenFlow10,OpenFlow13,OpenFlow14 other_config:datapath-id={self.dpid}"
            " other_config:disable-in-band=true",
        ]
        for port, interface in self.intfs.items():
            if interface.link:
                steps += [
                    f"add-port {self.name} {interface}",
                    f"set Interface {interface} ofport_request={port}",
                ]
        return [word for step in steps for word in ("--", *step.split())]

    def _start_database(self) -> None:
        path = self.folder / "db.sock"
        daemon = self._start("ovsdb-server", str(self.folder / "conf.db"), f"--remote=punix:{path}")
        deadline_s = time.monotonic() + _START_TIMEOUT_S
        while not _is_listening(path):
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


def _is_listening(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as client:
        return client.connect_ex(str(path)) == 0
