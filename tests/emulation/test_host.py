"""What a run may do to the host, and what it leaves behind."""

import math
import os
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import EXAMPLES, chain, instance, line, rqsafe_json
from live import SLOWNESS, read_each_process, until

from rqsafe.orchestrator import Rejection
from rqsafe.testbed import EmulationOptions, Run, run_scenario
from rqsafe.testbed.emulation.host.commands import run_command
from rqsafe.testbed.emulation.host.priority import cores
from rqsafe.testbed.emulation.timing import idle_spinning

LONG = {
    "topology": line("a", "b", "c"),
    "instances": [instance(f"filter-{node}-{number}") for node in "abc" for number in range(2)],
    "requests": [
        chain("r0", "filter"),
        chain("r1", "filter", ingress="a", egress="c", packets=5000, rate_pps=200),
    ],
}
SYSCTLS = ("net/core/[rwn]*", "net/ipv4/ip_forward", "net/ipv4/tcp_?mem", "net/ipv[46]/neigh/default/gc_*")
SYSCTLS += ("net/ipv6/conf/*/disable_ipv6", "fs/file-max", "kernel/pty/max", "kernel/sched_rt_*")


def host_state():
    return {
        "interfaces": sorted(os.listdir("/sys/class/net")),
        "namespaces": set(read_each_process(lambda folder: os.readlink(folder / "ns/net")).values()),
        "mounts": Path("/proc/self/mounts").read_text(),
        "workspaces": set(Path("/run/rqsafe").glob("*")),
        "cgroups": {*Path("/sys/fs/cgroup").glob("rqsafe-*"), *Path("/sys/fs/cgroup").glob("*/rqsafe-*")},
        "sysctls": {path: path.read_text() for name in SYSCTLS for path in Path("/proc/sys").glob(name)},
    }


def containers(client, live):
    return client.containers(all=True, filters={"label": f"rqsafe.run={live.id}"})


def assert_gone(live, before, pids, timeout_s):
    def running():
        return {
            pid for pid, line in read_each_process(lambda f: (f / "cmdline").read_bytes()).items() if line
        }

    until(lambda: not live.processes() and not running() & pids and not live.workspace.exists(), timeout_s)
    assert host_state() == before


@pytest.mark.parametrize(
    ("own_engine", "moment"),
    [(True, 0.0), (True, 2.0), (True, "traffic"), (False, 1.0), (False, "calibrating"), (False, "traffic")],
)
def test_sigkill_leaves_nothing(start, engine, own_engine, moment):
    client, env = engine
    before = host_state()
    live = start(LONG, env=None if own_engine else env)
    assert live.id
    if moment == "traffic":
        live.until_packets(5)
    elif moment == "calibrating":
        live.until(lambda: moment in live.output)
    else:
        time.sleep(moment)
    pids = set(live.processes())
    os.killpg(live.process.pid, signal.SIGKILL)
    assert_gone(live, before, pids, timeout_s=10)
    assert not client.containers(all=True)
    run = Run(live.folder)
    assert not run.complete
    assert len(list(run.packets())) >= (5 if moment == "traffic" else 0)


@pytest.mark.parametrize("phase", ["building", "running"])
def test_ctrl_c_tears_everything_down_before_it_returns(start, phase):
    before = host_state()
    live = start(LONG)
    live.until(lambda: live.id and phase in live.output)
    pids = set(live.processes())
    os.killpg(live.process.pid, signal.SIGINT)
    assert not live.finish(status=(130,)).complete
    assert_gone(live, before, pids, timeout_s=0)
    assert f"The records so far are in {live.folder}" in live.output


INTERRUPTED_AT_A_START = """
import signal, subprocess, sys
from concurrent.futures import ThreadPoolExecutor
from rqsafe.cli.app import main

def interrupting(function, word):
    def call(*arguments, **keywords):
        result = function(*arguments, **keywords)
        if word in repr(arguments[1]):
            signal.raise_signal(signal.SIGINT)
        return result
    return call

word = sys.argv.pop(1)
subprocess.Popen.__init__ = interrupting(subprocess.Popen.__init__, word)
ThreadPoolExecutor.submit = interrupting(ThreadPoolExecutor.submit, word)
main()
"""


@pytest.mark.parametrize("part", ["agents.cleanup", "agents.supervisor", "Containers._prepare"])
def test_ctrl_c_in_the_instant_that_a_part_starts_ends_that_part_too(start, part):
    before = host_state()
    live = start(LONG, command=[sys.executable, "-P", "-c", INTERRUPTED_AT_A_START, part])
    assert live.process.wait(20 * SLOWNESS) == 130, live.output
    assert host_state() == before


def test_clean_removes_a_dead_run_and_nothing_else(start, engine, monkeypatch):
    client, env = engine
    dead, alive = start(LONG, env=env), start(LONG, env=env)
    for live in (dead, alive):
        live.until_packets(1)
    image = containers(client, alive)[0]["Image"]
    foreign = client.create_container(image, name="rqsafe-lookalike")
    # A bridge with the name of one of ours, in a namespace that stands for the host's.
    script = "ip link add s1 type bridge && echo && exec cat"
    with subprocess.Popen(
        ["unshare", "--net", "sh", "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as host:
        host.stdout.readline()
        client.pause(containers(client, dead)[0])  # So that it cannot end by itself.
        os.kill(dead.pid("agents.cleanup"), signal.SIGKILL)
        os.kill(alive.pid("agents.cleanup"), signal.SIGKILL)  # The run itself must keep it alive.
        dead.process.kill()
        dead.process.wait()
        monkeypatch.setenv("DOCKER_HOST", env["DOCKER_HOST"])
        result = rqsafe_json("clean")
        assert "s1" in run_command("nsenter", f"--net=/proc/{host.pid}/ns/net", "ip", "link")
    assert (dead.id in result["removed"], alive.id in result["alive"]) == (True, True)
    assert (containers(client, dead), dead.workspace.exists(), len(containers(client, alive))) == (
        [],
        False,
        6,
    )
    client.remove_container(foreign)
    alive.until_packets(len(list(Run(alive.folder).packets())) + 5)
    assert all(packet.delay_ms for packet in Run(alive.folder).packets())
    workspace = alive.workspace
    alive.stop()
    assert (workspace.exists(), containers(client, alive)) == (False, [])


def test_a_run_is_sealed_and_has_the_least_privilege(start, engine):
    client, env = engine
    before = host_state()
    live = start(LONG, env=env)
    live.until_packets(1)
    assert Run(live.folder).summary["engine"] == "running"
    assert all(host_state()[key] == before[key] for key in ("interfaces", "sysctls"))
    for path in (live.workspace, live.workspace / "control.sock", live.workspace / "openflow.sock"):
        assert (path.stat().st_uid, stat.S_IMODE(path.stat().st_mode) & 0o077) == (0, 0)

    outside = [
        line
        for pid, line in live.processes().items()
        if os.path.samefile(f"/proc/{pid}/ns/net", "/proc/self/ns/net")
    ]
    assert ["agents.cleanup" in line for line in outside] == [True]
    for pid in live.processes().keys() - {live.pid("agents.cleanup")}:
        assert all(Path(f"/proc/{pid}/net/{kind}").read_text().count("\n") == 1 for kind in ("tcp", "udp"))

    status = dict(
        row.split(":\t", 1)
        for row in Path(f"/proc/{live.vnf_pid(0)}/status").read_text().splitlines()
        if ":\t" in row
    )
    assert (int(status["CapBnd"], 16), status["NoNewPrivs"]) == (1 << 13, "1")  # CAP_NET_RAW
    assert client.inspect_container(containers(client, live)[0])["HostConfig"]["ReadonlyRootfs"]


def test_cores_that_wake_late_are_kept_awake_for_the_run_only(scenario, tmp_path, monkeypatch):
    def spinners():
        lines = read_each_process(lambda folder: (folder / "cmdline").read_bytes())
        return [os.sched_getscheduler(pid) for pid, line in lines.items() if line.endswith(b"do :; done\0")]

    class Looks:
        def propose(self, request, snapshot):
            seen.extend(spinners())
            return Rejection()

    monkeypatch.setattr(idle_spinning, "_SLOW_NS", 0)
    monkeypatch.setattr(idle_spinning, "_STALL_NS", math.inf)
    seen, options = [], EmulationOptions(runtime="process", time_scale=1)
    loaded = scenario(**LONG | {"requests": [chain("r1", "filter", arrival_ms=500)]})
    run_scenario(loaded, tmp_path / "run", mode="emulate", policy=Looks(), emulation=options)
    assert (seen, spinners()) == ([os.SCHED_IDLE] * len(cores()), [])


def test_results_of_a_sudo_run_belong_to_the_caller(emulate):
    run = emulate(
        EXAMPLES / "cold-start.yaml",
        "--runtime=process",
        "--pcap",
        env={"SUDO_UID": "4321", "SUDO_GID": "8765"},
    )
    assert {(path.stat().st_uid, path.stat().st_gid) for path in (run.folder, *run.folder.iterdir())} == {
        (4321, 8765)
    }


def test_doctor_finds_this_machine_ready():
    report = rqsafe_json("doctor")
    assert report["ready"]
    assert {"root", "Docker", "kernel datapath", "netem"} <= {check["name"] for check in report["checks"]}
