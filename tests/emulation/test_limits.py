"""An emulation never takes the host down. The limits are lowered here, so the networks stay small."""

import contextlib
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
from helpers import COMMAND, chain, instance, line, rqsafe, write_scenario
from live import until

from rqsafe.testbed.emulation.host.priority import VNF_PRIORITY, cores, cpu_s, has_realtime_priority

SMALL = {
    "topology": line("a", "b"),
    "instances": [instance("filter-a"), instance("filter-b")],
    "requests": [chain("r1", "filter", ingress="a", egress="b")],
}


@contextlib.contextmanager
def cgroup(controller, version_1, version_2, limit):
    """A new group with one limit. Under version 1 it lies within ours."""
    root = Path("/sys/fs/cgroup")
    if (root / controller).is_dir():
        lines = Path("/proc/self/cgroup").read_text().splitlines()
        ours = next(each.split(":")[2] for each in lines if each.split(":")[1] == controller)
        root, name = root / controller / ours.lstrip("/"), version_1
    else:
        name = version_2
    (folder := root / f"limit-test-{os.getpid()}").mkdir()
    try:
        if not (folder / name).exists():
            pytest.skip(f"this host's cgroups have no controller {controller}")
        (folder / name).write_text(str(limit))
        yield f"echo $$ >{folder}/cgroup.procs"
    finally:
        folder.rmdir()


def run_after(command, folder, *arguments):
    words = ["bash", "-c", f'{command} && exec "$@"', "bash", *COMMAND, "run", *map(str, arguments)]
    return subprocess.run([*words, "--mode=emulate", "--out", folder], capture_output=True, text=True)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (lambda: cgroup("memory", "memory.limit_in_bytes", "memory.max", 2**30), "MB of memory"),
        (lambda: cgroup("pids", "pids.max", "pids.max", 600), "pids.max leaves"),
        (lambda: contextlib.nullcontext("ulimit -u 600"), "ulimit -u leaves 600"),
        (lambda: contextlib.nullcontext("ulimit -n 200"), "open files"),
    ],
    ids=["memory", "tasks", "ulimit -u", "ulimit -n"],
)
def test_a_network_beyond_a_limit_is_refused_before_anything_is_built(tmp_path, limit, words):
    before = set(Path("/run/rqsafe").glob("*"))
    with limit() as command:
        result = run_after(command, tmp_path / "run", "germany50")
    assert (result.returncode, words in result.stderr) == (2, True), result.stderr
    assert "50 nodes and 60 instances need about" in result.stderr
    assert not (tmp_path / "run").exists()
    assert set(Path("/run/rqsafe").glob("*")) == before


def test_a_network_that_the_estimate_just_allows_does_run(tmp_path):
    with (
        cgroup("memory", "memory.limit_in_bytes", "memory.max", 560 * 2**20) as memory,
        cgroup("pids", "pids.max", "pids.max", 110) as tasks,
    ):
        if memory == tasks:
            pytest.skip("under cgroup version 2, a process has one group")
        scenario = write_scenario(tmp_path, **SMALL)
        limits = f"{memory} && {tasks} && ulimit -n 80"
        result = run_after(limits, tmp_path / "run", scenario, "--runtime=process", "--time-scale=20")
    assert "Packets          1 " in result.stdout, result.stderr


IDLE = {
    "topology": line("a"),
    "vnf_types": {"filter": {"cpu": 0.1}},
    "instances": [instance(f"filter-a-{number}") for number in range(len(cores()))],
    "requests": [chain("r1", "filter"), chain("r2", "filter", arrival_ms=60_000)],
}
SPINS = """
import sys, time
if any(word.endswith("vnfs.server") for word in sys.orig_argv):
    import signal

    def spin(*_):
        end_s = time.monotonic() + 6
        while time.monotonic() < end_s:
            pass

    signal.signal(signal.SIGUSR1, spin)
"""


@pytest.mark.slow
def test_a_data_path_that_takes_every_core_loses_its_priority_until_it_calms_down(start, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SPINS)
    live = start(IDLE, "--runtime=process", "--time-scale=1", env={"PYTHONPATH": str(tmp_path)})
    live.until_packets(1)
    pids = [live.vnf_pid(number) for number in range(len(cores()))]
    if not all(map(has_realtime_priority, pids)):
        pytest.skip("this host allows no real-time priority")
    began_s = time.monotonic()
    for pid in pids:
        os.kill(pid, signal.SIGUSR1)
    until(lambda: not any(map(has_realtime_priority, pids)))
    assert time.monotonic() - began_s < 4.5

    # While they spin on, an ordinary process gets its share, and not the kernel's last 5%.
    used_s, end_s = cpu_s(os.getpid()), time.monotonic() + 1
    while time.monotonic() < end_s:
        pass
    assert cpu_s(os.getpid()) - used_s > 0.2
    live.until_event("realtime_resumed")
    assert [os.sched_getparam(pid).sched_priority for pid in pids] == [VNF_PRIORITY] * len(pids)
    assert all(
        "Max realtime timeout      10000000" in Path(f"/proc/{pid}/limits").read_text() for pid in pids
    )


def test_a_run_does_not_go_on_without_its_watchdog(start):
    live = start(IDLE, "--runtime=process", "--time-scale=1")
    live.until_packets(1)
    os.kill(live.pid("agents.watchdog"), signal.SIGKILL)
    assert not live.finish(status=(1,)).complete
    assert "error: the testbed's watchdog died" in live.output


def test_an_engine_outside_our_pid_namespace_is_passed_over(engine):
    command = ["unshare", "--pid", "--fork", "--mount-proc", *COMMAND, "doctor"]
    inside = subprocess.run(command, env=os.environ | engine[1], capture_output=True, text=True)
    assert "private engine, since the Docker engine runs outside this PID namespace" in inside.stdout
    assert "the engine at" in rqsafe("doctor", env=os.environ | engine[1]).stdout


def test_a_missing_credential_helper_stops_no_build(emulate, tmp_path):
    (tmp_path / "config.json").write_text('{"credsStore": "absent.exe", "auths": {"registry.invalid": {}}}')
    (tmp_path / "Dockerfile").write_text("FROM rqsafe-vnf\nCOPY function.py /function.py\n")
    (tmp_path / "function.py").write_text("def process(payload):\n    return payload\n")
    sections = SMALL | {"vnf_types": {"filter": {"image": str(tmp_path)}}}
    run = emulate(sections, "--time-scale=10", env={"DOCKER_CONFIG": str(tmp_path)})
    assert (run.summary["packets_sent"], run.summary["packets_lost"]) == (1, 0)
