"""For a kernel with openvswitch, netem and cgroup v2. `make test-kernel` runs this file in QEMU."""

import os
import signal
from pathlib import Path

import pytest
from helpers import EXAMPLES, chain, constant, delays_ms, instance, line, triangle

from rqsafe.testbed.emulation.host.commands import run_command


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
    os.kill(switch, signal.SIGKILL)
    assert delays_ms(live.finish(status=(1,)))[-1] == pytest.approx(5, abs=0.9)


def test_netem_cuts_a_link_and_restores_it(emulate):
    events = [{"at_ms": 12.5, "event": "link_down", "link": ["a", "b"], "duration_ms": 10}]
    sections = triangle(events=events, orchestrator={"detection_ms": 999})
    sections["requests"][0]["packets"] = 8
    run = emulate(sections, "--time-scale=600", "--runtime=process", env={})
    assert [packet.seq for packet in sorted(run.packets()) if packet.loss == "outage"] == [3, 4]
