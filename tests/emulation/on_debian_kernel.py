"""For a kernel with openvswitch, netem and cgroup v2. `make test-kernel` runs this file in QEMU."""

import os
import random
import re
import signal
import subprocess
from itertools import takewhile
from pathlib import Path

import pytest
from helpers import COMMAND, EXAMPLES, chain, constant, delays_ms, instance, line, triangle, write_scenario
from live import until
from serving import Server

from rqsafe.testbed.emulation.host.commands import run_command
from rqsafe.testbed.emulation.host.priority import has_realtime_priority


@pytest.mark.parametrize(
    ("options", "datapath", "runtime"),
    [([], "kernel", "docker"), (["--datapath=userspace", "--runtime=process"], "userspace", "process")],
    ids=["automatic", "userspace with netem"],
)
def test_branches_merge_with_true_delays(emulate, options, datapath, runtime):
    assert Path("/sys/fs/cgroup/cgroup.controllers").exists()
    run = emulate(EXAMPLES / "branch-merge.yaml", "--time-scale=300", *options, env={})
    assert [run.summary[key] for key in ("datapath", "link_delays", "runtime")] == [
        datapath,
        "netem",
        runtime,
    ]
    assert delays_ms(run) == pytest.approx([13, 14, 16], abs=0.9)
    assert run.summary["validation"]["causes"] == []
    assert not list(Path("/sys/fs/cgroup").glob("rqsafe-*"))


def test_a_restarted_switch_keeps_its_links_delays(start):
    scenario = {
        "topology": line("a", "b", "c", delay_ms=2),
        "vnf_types": {"filter": constant(1)},
        "instances": [instance("filter-c")],
        "requests": [chain("r1", "filter", ingress="a", packets=30, rate_pps=200, spacing="constant")],
    }
    live = start(scenario, "--time-scale=300", "--runtime=process")
    live.until_packets(1)
    switch = live.pid("ovs-vswitchd", "/s2/")
    assert "system@ovs-system" in run_command("nsenter", f"--net=/proc/{switch}/ns/net", "ovs-dpctl", "show")
    threads = {int(task.name): (task / "comm").read_text() for task in Path(f"/proc/{switch}/task").iterdir()}
    # They take each path's first packet.
    assert {has_realtime_priority(thread) for thread, name in threads.items() if "handler" in name} == {True}
    os.kill(switch, signal.SIGKILL)
    assert delays_ms(live.finish(status=(1,)))[-1] == pytest.approx(5, abs=0.9)


def test_netem_cuts_a_link_and_restores_it(emulate):
    events = [{"at_ms": 12.5, "event": "link_down", "link": ["a", "b"], "duration_ms": 10}]
    sections = triangle(events=events, orchestrator={"detection_ms": 999})
    sections["requests"][0]["packets"] = 8
    run = emulate(sections, "--time-scale=600", "--runtime=process", env={})
    assert [packet.seq for packet in sorted(run.packets()) if packet.loss == "outage"] == [3, 4]


def test_netem_delays_links_whose_frames_wait_in_htb(emulate):
    """Four packets 1 ms apart: one is sent for 4 ms, two wait behind it, and the last is dropped."""
    topology = line("a", "b", "c", delay_ms=2)
    topology["links"][0] |= {"bandwidth_mbps": 10, "queue_limit": 2}
    burst = {"packets": 4, "packet_bytes": 1250, "rate_pps": 1000, "spacing": "constant"}
    sections = {
        "topology": topology,
        "vnf_types": {"filter": constant(0.5)},
        "instances": [instance("filter-b")],
        "requests": [chain("r1", "filter", ingress="a", egress="c", **burst)],
        # A request cannot reserve more than the link has, so the link is built slower than the model's.
        "emulation": {"wrong_links": [{"between": ["a", "b"], "bandwidth_mbps": 2.5}]},
    }
    run = emulate(sections, "--time-scale=300", "--runtime=process", env={})
    assert run.summary["link_delays"] == "netem"
    assert [row.measured_ms for row in run.links()] == pytest.approx([2] * 4, abs=0.2)
    assert [row["measured_mbps"] for row in run.summary["link_rates"]] == pytest.approx([2.5] * 2, rel=0.2)
    assert delays_ms(run)[:3] == pytest.approx([8.5, 11.5, 14.5], abs=0.5)
    assert sorted(run.packets())[3].loss == "link_queue_full"


def test_ping_and_tcp_pass_through_a_chain_and_round_a_cut_link(tmp_path):
    scale, types = 100, ("filter", "encrypt", "decrypt")
    sections = triangle(vnf_types=dict.fromkeys(types, constant(0.5)), requests=[])
    sections["instances"] = [instance(f"{kind}-b") for kind in types]
    options = "--mode=emulate", f"--time-scale={scale}", "--runtime=process"
    (sent := tmp_path / "sent").write_bytes(random.Random(1).randbytes(20_000))

    def shell_on(node):
        command = [*COMMAND, "exec", server.folder, node, "--", "sh"]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)

    def run_in(shell, script):
        shell.stdin.write(f"{script}; echo done\n".encode())
        return b"".join(takewhile(lambda line: line != b"done\n", shell.stdout)).decode()

    def trips_ms(*options):
        printed = run_in(sender, f"ping -c3 -i0.6 -W3 {' '.join(options)} c")
        assert "wrong data" not in printed
        return [float(ms) / scale for ms in re.findall(r"time=([\d.]+)", printed)]

    with (
        Server(write_scenario(tmp_path, **sections), tmp_path / "run", *options) as server,
        shell_on("a") as sender,
        shell_on("c") as receiver,
    ):
        assert trips_ms() == []  # The switch now has a cached flow that drops them.
        request = {"chain": " > ".join(types), "ingress": "a", "egress": "c", "budget_ms": 500}
        answer = server.submit(classifier="any", **request)
        assert (len(trips := trips_ms()), min(trips)) == (3, pytest.approx(2 + 1.5 + 2, abs=0.8))
        assert trips_ms("-p", b"BLOCKME ".hex()) == []

        got = tmp_path / "got"
        run_in(receiver, f"timeout 60 /busybox nc -l -p 80 -e /busybox dd of={got} >/dev/null 2>&1 & true")
        until(lambda: ":80 " in run_in(receiver, "ss -ltn"))
        run_in(sender, f"timeout 60 /busybox nc c 80 <{sent}")
        run_in(receiver, "wait")
        assert got.read_bytes() == sent.read_bytes()

        server.call("POST", "/events", {"event": "link_down", "link": ["a", "b"]})
        server.until(answer["id"], lambda read: read["moves"] == 1)
        assert min(trips_ms()) == pytest.approx(3 + 1 + 1.5 + 1 + 3, abs=0.9)
        run = server.stop()
    validation = run.summary["validation"]
    assert (run.summary["datapath"], validation["unexplained_losses"]) == ("kernel", {})
    assert validation["ways"] == validation["counters"] == {"faults": 0, "examples": []}
