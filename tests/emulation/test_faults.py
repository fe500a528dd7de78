"""Break one part of a running testbed at a time."""

import os
import signal
import subprocess
import sys
from collections import Counter

import pytest
from helpers import chain, constant, instance, line
from live import until

from rqsafe.testbed.emulation.host.commands import run_command
from rqsafe.testbed.emulation.host.priority import cores, set_realtime_priority

QUICK = ("--runtime=process", "--time-scale=20")


def flows(*requests, **sections):
    """From a to c, by default through the filter on b. One packet leaves each 0.1 s of wall time."""
    return {
        "topology": line("a", "b", "c", "d"),
        "vnf_types": {"filter": constant(2)},
        "instances": [instance("filter-b"), instance("filter-d")],
        "requests": [
            chain(name, "filter", ingress="a", egress="c", rate_pps=200, spacing="constant", **more)
            for name, more in requests
        ],
    } | sections


def events(run, kind):
    return [(event.subject, event.detail) for event in run.events() if event.event == kind]


def test_a_killed_controller_loses_no_packet_and_reconciles(start):
    live = start(flows(("r1", {"packets": 70}), ("r2", {"packets": 5, "arrival_ms": 60})), *QUICK)
    live.until_packets(3)
    socket = f"unix:{live.workspace}/s4/s4.mgmt"
    run_command("ovs-ofctl", "-O", "OpenFlow14", "add-flow", socket, "cookie=0x777,in_port=1,actions=drop")
    os.kill(live.pid("agents.controller"), signal.SIGKILL)
    live.until(lambda: "cookie=0x777" not in str(live.rules(4)))
    run = live.finish(status=(0, 1))
    assert [run.summary[key] for key in ("accepted", "packets_sent", "packets_lost")] == [2, 75, 0]
    assert sorted(events(run, "switch_connected")) == [
        *((node, "0 rules added, 0 removed") for node in "abc"),
        ("d", "0 rules added, 1 removed"),
    ]
    assert run.summary["validation"]["counters"]["faults"] == 0


@pytest.mark.slow
def test_a_restarted_switch_gets_its_rules_back(start):
    live = start(flows(("r1", {"packets": 60})), *QUICK)
    live.until_packets(3)
    before = live.rules(2)
    os.kill(live.pid("ovs-vswitchd", "/s2/"), signal.SIGKILL)
    live.until_event("switch_connected")
    assert (live.rules(2), len(live.plan_rules(2))) == (before, 1)
    run = live.finish(status=(1,))
    last_ms = [packet.delay_ms for packet in sorted(run.packets())[-5:]]
    assert last_ms[-1] is not None
    assert min(filter(None, last_ms)) == pytest.approx(4, abs=0.9)  # A stall of the host may hit any one.
    assert "the switch of 'b' died and was restarted" in run.summary["validation"]["causes"]


@pytest.mark.slow
def test_a_request_waits_for_a_switch_that_restarts(start):
    # They come 50 ms of wall time apart, and nothing else is said to the switch in between.
    requests = [(f"r{number}", {"arrival_ms": 2.5 * number}) for number in range(80)]
    live = start(flows(*requests), *QUICK)
    live.until_packets(1)
    os.kill(live.pid("ovs-vswitchd", "/s2/"), signal.SIGKILL)
    run = live.finish(status=(1,))
    assert [subject for subject, _ in events(run, "switch_disconnected")] == ["b"]
    assert (run.summary["accepted"], run.summary["rejections"]) == (80, {})


def test_an_error_of_open_vswitchs_own_refuses_the_request(start, tmp_path):
    """The controller asks for a header that does not exist, which the switch answers as an experimenter."""
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\n"
        "if any(word.endswith('agents.controller') for word in sys.orig_argv):\n"
        "    from rqsafe.controller import openflow\n"
        "    openflow._NSH = 0x00011234\n"
    )
    scenario = flows(("r1", {"classifier": "icmp", "duration_ms": 10}))
    run = start(scenario, *QUICK, env={"PYTHONPATH": str(tmp_path)}).finish(status=(1,))
    assert run.summary["rejections"] == {"install_failed": 1}
    assert "of the experimenter 0x00002320" in next(run.traces())["detail"]


@pytest.mark.parametrize(
    ("number", "event"), [(signal.SIGKILL, "instance_died"), (signal.SIGSTOP, "instance_stale")]
)
def test_a_dead_or_silent_container_is_left_out_and_its_requests_move(start, engine, number, event):
    live = start(
        flows(("r1", {"packets": 40}), ("r2", {"arrival_ms": 200})), "--time-scale=20", env=engine[1]
    )
    live.until_packets(3)
    os.kill(live.vnf_pid(0), number)
    run = live.finish(status=(1,))
    assert [trace["nodes"]["v1"] for trace in run.traces()] == ["b", "d"]
    assert [subject for subject, _ in events(run, event)] == ["filter-b"]
    assert [(row.event, row.outcome) for row in run.repairs()] == [("instance_down", "moved")]
    losses = Counter(packet.loss for packet in run.packets())
    assert (losses.keys() <= {"", "instance_down"}, losses.total()) == (True, 41)
    assert losses["instance_down"] >= (10 if event == "instance_stale" else 0)
    assert sorted(run.packets())[39].delay_ms == pytest.approx(6, abs=0.9)
    assert run.summary["packets_lost"] == losses["instance_down"]


@pytest.mark.slow
def test_an_instance_that_reports_again_is_a_candidate_again(start):
    live = start(flows(("r1", {}), ("r2", {"arrival_ms": 220})), *QUICK)
    live.until_packets(1)
    os.kill(pid := live.vnf_pid(0), signal.SIGSTOP)
    live.until_event("instance_stale")
    os.kill(pid, signal.SIGCONT)
    assert [trace["nodes"]["v1"] for trace in live.finish(status=(1,)).traces()] == ["b", "b"]


def test_a_refused_rule_leaves_no_rule_and_no_reservation(start):
    scenario = flows(("r1", {"arrival_ms": 100}), instances=[instance("filter-b", state="cold")])
    scenario["requests"].append(chain("end", "detect", arrival_ms=200))
    live = start(scenario, *QUICK)
    live.until(lambda: "running" in live.output)
    # Switch a takes its rule, and b refuses.
    limit = (
        "-- --id=@t create Flow_Table flow_limit=1 overflow_policy=refuse -- set Bridge s2 flow_tables:0=@t"
    )
    run_command("ovs-vsctl", f"--db=unix:{live.workspace}/s2/db.sock", *limit.split())
    live.until(lambda: "install_failed" in (live.folder / "requests.csv").read_text())
    assert [live.plan_rules(switch) for switch in (1, 2, 3)] == [[], [], []]
    run = live.finish(status=(1,))
    assert "the switch of 'b' refused a rule: OFPFMFC_TABLE_FULL" in run.summary["validation"]["faults"][0]
    assert {(row.running, row.node_cpu_reserved) for row in run.telemetry()} == {(False, 0)}
    assert run.summary["accepted"] == run.summary["packets_sent"] == 0


def test_rules_go_when_their_request_ends(start):
    live = start(flows(("r1", {"packets": 10}), ("r2", {"arrival_ms": 10_000})), *QUICK)
    live.until_packets(1)
    assert [len(live.plan_rules(switch)) for switch in (1, 2, 3, 4)] == [1, 1, 0, 0]
    until(lambda: not any(live.plan_rules(switch) for switch in (1, 2, 3)), timeout_s=8)


_GARBAGE = """
import random, socket, time
rng, port = random.Random(1), socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
for _ in range(300):
    port.sendto(bytes(12) + b"\\x89\\x4f" + rng.randbytes(rng.randrange(1400)), ("s2-eth4", 0))
    time.sleep(0.002)
"""


def test_malformed_frames_are_counted_and_harm_nothing(start, engine):
    live = start(flows(("r1", {"packets": 30})), "--time-scale=20", env=engine[1])
    live.until_packets(1)
    run_command(
        "nsenter", f"--net=/proc/{live.pid('ovs-vswitchd', '/s2/')}/ns/net", sys.executable, "-c", _GARBAGE
    )
    run = live.finish(status=(0, 1))
    assert sum(int(detail.split(":")[0]) for _, detail in events(run, "frames_discarded")) == 300
    assert (run.summary["packets_sent"], run.summary["packets_lost"]) == (30, 0)


def test_a_vnf_that_dies_before_the_run_ends_it_with_a_reason(start):
    live = start(flows(("r1", {})), *QUICK)
    live.until(lambda: "calibrating" in live.output)
    os.kill(live.vnf_pid(0), signal.SIGKILL)
    assert not live.finish(status=(1,)).complete
    assert "error: the instance 'filter-b' died before the run began" in live.output


@pytest.mark.slow
def test_a_flood_of_background_jobs_cannot_keep_requests_out(start):
    flood = [instance(f"filter-{node}", background_pps=9000, workers=99) for node in "bd"]
    scenario = flows(("r1", {"arrival_ms": 500, "packets": 3}), instances=flood)
    run = start(scenario, "--runtime=process", "--time-scale=1").finish(status=(0, 1))
    assert (run.complete, run.summary["arrivals"]) == (True, 1)


def test_a_dead_probe_ends_the_run_with_a_reason(start):
    live = start(flows(("r1", {"packets": 500})), *QUICK)
    live.until_packets(1)
    os.kill(live.pid("agents.probe"), signal.SIGKILL)
    assert not live.finish(status=(1,)).complete
    assert "error: the testbed's probe process died" in live.output


def test_a_wrong_link_fails_the_verdict_and_is_named(start):
    wrong = {"wrong_links": [{"between": ["c", "b"], "delay_ms": 1.8}]}
    live = start(flows(("r1", {"packets": 10}), emulation=wrong), *QUICK)
    validation = live.finish(status=(1,)).summary["validation"]
    (link,) = validation["wrong_links"]
    assert link == {"between": ["b", "c"], "model_ms": 1, "measured_ms": pytest.approx(1.8, abs=0.1)}
    assert validation["packet_error_p50"] == pytest.approx(0.2, abs=0.08)
    assert "the link between 'b' and 'c' takes 1." in live.output


# It takes 40 ms of each 50, and ends by itself.
_HOG = """
import time
end = time.monotonic() + 4
while (now := time.monotonic()) < end:
    if now % 0.05 > 0.04:
        time.sleep(0.01)
"""


@pytest.mark.slow
def test_a_starved_host_fails_the_verdict_and_gets_a_larger_time_scale(start):
    live = start(flows(("r1", {"packets": 40})), *QUICK)
    live.until_packets(1)
    hogs = [subprocess.Popen([sys.executable, "-c", _HOG]) for _ in cores()]
    for hog, core in zip(hogs, cores(), strict=True):
        set_realtime_priority(hog.pid, 50)
        os.sched_setaffinity(hog.pid, [core])
    for hog in hogs:
        hog.wait()
    validation = live.finish(status=(1,)).summary["validation"]
    assert validation["causes"][0].startswith("the host was overloaded")
    assert validation["suggested_time_scale"] > 40
    assert f"--time-scale {validation['suggested_time_scale']}" in live.output
