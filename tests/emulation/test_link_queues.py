"""Links with a bandwidth on the real network, against worked answers and the simulator."""

import json
import subprocess

import pytest
from helpers import (
    CASES,
    COMMAND,
    EXAMPLES,
    ROOT,
    chain,
    constant,
    delays_ms,
    instance,
    line,
    rqsafe,
    trace_of,
)
from live import until
from scapy.contrib.nsh import NSH
from scapy.utils import rdpcap

from rqsafe.scenarios import load_scenario
from rqsafe.testbed import EmulationOptions, PrerequisiteError
from rqsafe.testbed.emulation import prerequisites
from rqsafe.vnfs.draws import cross_bytes, cross_traffic_key

PLAIN = {"env": {}}
DETOUR = """
from rqsafe.orchestrator import Plan

class Detour:
    def propose(self, request, snapshot):
        return Plan({"v1": "shrink-c", "v2": "grow-a"}, routes={(None, "v1"): ("a", "b", "c")})
"""


def thin_line(*requests, **link):
    """From a to a filter on b, over 1 ms and 8 Mbit/s, at which 1,000 bytes take 1 ms to send."""
    topology = line("a", "b")
    topology["links"][0] |= {"bandwidth_mbps": 8} | link
    sections = {"topology": topology, "vnf_types": {"filter": constant(0.5)}}
    return sections | {"instances": [instance("filter-b")], "requests": list(requests)}


def flow(name, packets, **more):
    return chain(name, "filter", ingress="a", packets=packets, rate_pps=1000, spacing="constant", **more)


def built_with(mbps):
    """The ledger admits no more than a link's bandwidth, so a slower link is the plain way to overload it."""
    return {"emulation": {"wrong_links": [{"between": ["a", "b"], "bandwidth_mbps": mbps}]}}


def test_the_example_with_frames_of_the_modelled_size(emulate):
    run = emulate(EXAMPLES / "link-queue.yaml", "--pcap", "--time-scale=60")
    first, second = sorted(run.packets())
    assert [first.delay_ms, second.sent_ms + second.delay_ms - first.sent_ms] == pytest.approx(
        [6, 7], abs=0.3
    )
    assert [row.reason for row in run.requests()].count("bandwidth") == 1
    frames = rdpcap(str(run.folder / "frames.pcap"))
    assert sorted((frame[NSH].si, len(frame)) for frame in frames) == [(254, 625)] * 2 + [(255, 1250)] * 2
    last = {row[1:3]: row for row in run.link_telemetry()}
    assert [last[hop][-3:] for hop in (("a", "b"), ("b", "c"), ("b", "a"))] == [
        (2, 2500, 0),
        (2, 1250, 0),
        (0, 0, 0),
    ]


def test_each_direction_has_its_own_delay(emulate):
    budget = "--set=requests=[{id: up, chain: filter, ingress: ue, egress: edge, budget_ms: 30}]"
    run = emulate(CASES / "scenarios" / "asymmetric.yaml", budget, "--runtime=process", **PLAIN)
    assert delays_ms(run) == pytest.approx([21], abs=0.5)
    assert run.summary["validation"]["wrong_links"] == []


def test_odd_sizes_on_a_detour_of_one_way_links_that_a_plan_crosses_twice(emulate, tmp_path):
    ring = [("a", "b", 8), ("b", "c", None), ("c", "a", 0.08), ("a", "c", 80_000)]
    links = [
        {"between": [a, b], "delay_ms": 1, "one_way": True, "bandwidth_mbps": mbps} for a, b, mbps in ring
    ]
    sections = {
        "topology": line("a", "b", "c") | {"links": links},
        "vnf_types": {"shrink": constant(1, size_ratio=1 / 30), "grow": constant(1, size_ratio=200)},
        "instances": [instance("shrink-c"), instance("grow-a")],
        "requests": [chain("r1", "shrink", "grow", ingress="a", egress="b", packet_bytes=300, rate_pps=10)],
    }
    (tmp_path / "detour.py").write_text(DETOUR)
    run = emulate(sections, f"--policy={tmp_path}/detour.py:Detour", "--runtime=process", **PLAIN)
    assert [(row.source, row.target, row.packet_bytes) for row in run.crossings()] == [
        ("a", "b", 300),
        ("c", "a", 10),
        ("a", "b", 2000),
    ]
    # Four links and two services of 1 ms each, and 0.3, 1 and 2 ms to send.
    assert [trace_of(run)["predicted_ms"], *delays_ms(run)] == pytest.approx([9.3, 9.3], abs=0.3)
    assert (
        run.summary["validation"]["wrong_links"] == []
    )  # The fast link is surveyed with the largest frames.


@pytest.mark.parametrize(("limit", "delivered"), [(0, [0, 4, 8]), (2, [0, 1, 2, 4, 7])])
def test_a_full_queue_drops_what_finds_no_place(emulate, limit, delivered):
    """A packet comes every ms, and takes 3.4 ms to send."""
    sections = thin_line(flow("r1", 10), queue_limit=limit) | built_with(8 / 3.4)
    run = emulate(sections, "--runtime=process", "--time-scale=40", **PLAIN)
    losses = ["" if seq in delivered else "link_queue_full" for seq in range(10)]
    assert [packet.loss for packet in sorted(run.packets())] == losses
    samples = [row for row in run.link_telemetry() if row.source == "a"]
    assert samples[-1][-3:] == (len(delivered), 1000 * len(delivered), 10 - len(delivered))
    assert max(row.packets_waiting for row in samples) <= limit
    assert "between 'a' and 'b' sends 2.3" in " ".join(run.summary["validation"]["causes"])


@pytest.mark.slow
def test_a_packet_that_waits_long_is_not_taken_for_lost(emulate):
    sections = thin_line(flow("r1", 3)) | built_with(0.06) | {"telemetry_ms": 20}
    run = emulate(sections, "--runtime=process", "--time-scale=10", **PLAIN)
    assert delays_ms(run) == pytest.approx([134.8, 267.2, 399.5], abs=3)
    sent_ms = min(packet.sent_ms for packet in run.packets())
    busy = [row for row in run.link_telemetry() if row.source == "a" and 110 < row.time_ms < 380]
    assert [row.time_ms + row.waiting_ms for row in busy] == pytest.approx([sent_ms + 400] * len(busy), abs=4)
    assert min(row.busy_share for row in busy) > 0.9


@pytest.mark.slow
def test_background_traffic_and_an_outage_go_as_in_the_simulator(emulate):
    request = "{id: r1, budget_ms: 500, chain: filter, ingress: a, egress: d, rate_pps: 250, packets: 60}"
    options = (
        f"--set=requests=[{request}]",
        "--set=events=[{at_ms: 100, event: link_down, link: [a, b], duration_ms: 30}]",
        "--set=orchestrator.detection_ms=999",
    )
    run = emulate(ROOT / "benchmarks" / "busy_links.yaml", *options, "--runtime=process", **PLAIN)
    validation = run.summary["validation"]
    assert validation["outage_losses"]["measured"] > 3 > validation["outage_losses"]["mismatched"]
    assert validation["packet_error_p50"] < 0.03
    waits_ms = [link["waiting_ms"] for link in validation["link_queues"]["links"]]
    assert [each["measured"] for each in waits_ms] == pytest.approx(
        [each["replayed"] for each in waits_ms], rel=0.2
    )
    assert min(each["measured"] for each in waits_ms) > 0.1
    # The ordered replay knows a background packet by its number.
    key, background = (
        cross_traffic_key(run.scenario.draw_seed),
        [row for row in run.crossings() if not row.request],
    )
    assert len(background) > 300
    assert all(row.packet_bytes == cross_bytes(key, row.seq, 100, 1500) for row in background)


@pytest.mark.slow
def test_iperf3_gets_the_rate_of_the_bottleneck(start):
    request = (
        "{id: r1, budget_ms: 500, chain: forward, ingress: a, egress: c, classifier: any, duration_ms: 1500}"
    )
    options = "--runtime=process", "--time-scale=4", f"--set=requests=[{request}]"
    live = start(ROOT / "benchmarks" / "bottleneck.yaml", *options)
    live.until(lambda: (live.folder / "traces.jsonl").exists() and (live.folder / "traces.jsonl").read_text())
    with subprocess.Popen([*COMMAND, "exec", live.folder, "c", "--", "iperf3", "-s1"]) as server:
        try:
            until(lambda: ":5201 " in rqsafe("exec", live.folder, "c", "--", "ss", "-ltn").stdout)
            printed = rqsafe("exec", live.folder, "a", "--", "iperf3", "-Jc", "c", "-t2", timeout=30).stdout
        finally:
            server.kill()
    assert 4 * json.loads(printed)["end"]["sum_received"]["bits_per_second"] == pytest.approx(10e6, rel=0.1)
    assert live.finish(status=(0, 1)).summary["validation"]["ways"]["faults"] == 0


def test_only_links_with_a_bandwidth_need_htb(monkeypatch):
    assert prerequisites.has_htb()
    monkeypatch.setattr(prerequisites, "has_htb", lambda: False)
    options = EmulationOptions(runtime="process")
    prerequisites.require_emulation(load_scenario(EXAMPLES / "order-swap.yaml"), options, hosts=False)
    with pytest.raises(PrerequisiteError, match="no sch_htb module"):
        prerequisites.require_emulation(load_scenario(EXAMPLES / "link-queue.yaml"), options, hosts=False)


def test_a_detour_keeps_its_time_where_it_joins_a_tunnel(emulate):
    """The direct link is too thin. From b the shortest path leads back, so only d is on a tunnel."""
    links = [("a", "c", 1, 1), ("a", "b", 1, 10), ("b", "d", 2, 10), ("d", "c", 2, 10)]
    topology = {
        "nodes": {node: {} for node in "abcd"},
        "links": [{"between": [a, b], "delay_ms": ms, "bandwidth_mbps": mbps} for a, b, ms, mbps in links],
    }
    request = chain("r1", "filter", ingress="a", packet_bytes=1250, rate_pps=500)
    sections = {"topology": topology, "instances": [instance("filter-c")], "requests": [request]}
    run = emulate(sections, "--runtime=process")
    arrivals_ms = {row.source: row.arrive_ms - next(run.packets()).sent_ms for row in run.crossings()}
    assert arrivals_ms == pytest.approx({"a": 0, "b": 2, "d": 5}, abs=0.5)
