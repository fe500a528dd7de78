"""Watch and disturb a run that a test has started. Everything here is found through that run's id."""

import contextlib
import json
import os
import re
import signal
import subprocess
import time
from pathlib import Path

from helpers import COMMAND

from rqsafe.testbed import Run
from rqsafe.testbed.emulation.host.commands import run_command

SLOWNESS = float(os.environ.get("RQSAFE_TEST_SLOWNESS", "1"))  # For a machine that is itself emulated.


def until(condition, timeout_s=60):
    deadline_s = time.monotonic() + timeout_s * SLOWNESS
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"waited {timeout_s} s in vain"
        time.sleep(0.02)
    return result


def read_each_process(read):
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            found[int(folder.name)] = read(folder)
    return found


class LiveRun:
    def __init__(self, scenario, folder, *options, env=None, command=COMMAND):
        self.folder = folder
        self._errors = folder.with_suffix(".stderr")
        with self._errors.open("w") as errors:
            self.process = subprocess.Popen(
                [*command, "run", scenario, "--mode", "emulate", "--out", folder, *map(str, options)],
                stdout=errors,
                stderr=errors,
                env=os.environ | (env or {}),
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    @property
    def output(self):
        return self._errors.read_text()

    @property
    def id(self):
        path = self.folder / "summary.json"
        return self.until(lambda: path.exists() and json.loads(path.read_text()).get("run_id"))

    @property
    def workspace(self):
        return Path("/run/rqsafe", self.id)

    def until(self, condition):
        def holds():
            ended = self.process.poll() is not None
            result = condition()
            assert result or not ended, self.output
            return result

        return until(holds)

    def until_packets(self, count):
        path = self.folder / "packets.csv"
        self.until(lambda: path.exists() and path.read_text().count("\n") > count)

    def until_event(self, event):
        self.until(lambda: f",{event}," in (self.folder / "events.csv").read_text())

    def processes(self):
        """Pid to command line, for all that carry the run's id, their descendants, and its containers."""
        run_id = self.id
        lines = read_each_process(
            lambda f: (f / "cmdline").read_bytes().replace(b"\0", b" ").decode(errors="replace")
        )
        parents = read_each_process(lambda f: int((f / "stat").read_bytes().rpartition(b")")[2].split()[1]))
        mounts = read_each_process(lambda f: (f / "mountinfo").read_text(errors="replace"))
        ours = {
            pid
            for pid in lines
            if f"/{run_id}" in lines[pid] or f"/{run_id}/control.sock" in mounts.get(pid, "")
        }
        while more := {pid for pid, parent in parents.items() if parent in ours} - ours:
            ours |= more
        return {pid: lines.get(pid, "") for pid in ours}

    def pid(self, *words):
        (pid,) = (pid for pid, line in self.processes().items() if all(word in line for word in words))
        return pid

    def vnf_pid(self, number):
        return self.pid("vnfs.server", f"control.sock {number} ")

    def rules(self, switch):
        socket = self.workspace / f"s{switch}" / f"s{switch}.mgmt"
        dump = run_command("ovs-ofctl", "-O", "OpenFlow14", "--no-stats", "dump-flows", f"unix:{socket}")
        return sorted(dump.splitlines())

    def plan_rules(self, switch):
        """Without the tunnels' rules, whose cookies are longer than a service path identifier."""
        return [rule for rule in self.rules(switch) if re.search(r"cookie=0x\w{1,6},", rule)]

    def finish(self, status):
        assert self.process.wait(120 * SLOWNESS) in status, self.output
        assert "Traceback" not in self.output + (self.folder / "testbed.log").read_text()
        return Run(self.folder)

    def stop(self):
        if self.process.poll() is None:
            self.process.terminate()
            try:
                self.process.wait(30)
            finally:
                self.process.kill()
