"""Real packets through real switches and containers."""

from collections import Counter

import pytest
from helpers import EXAMPLES, chain, constant, delays_ms, instance, line, trace_of, write_scenario
from scapy.contrib.nsh import NSH
from scapy.utils import rdpcap

from rqsafe.controller.tunnels import Tunnels
from rqsafe.experiments import run_study
from rqsafe.scenarios import load_scenario
from rqsafe.testbed import EmulationOptions, Run, run_scenario


@pytest.mark.parametrize(
    ("name", "predicted_ms", "measured_ms", "reasons"),
    [
        ("order-swap", 19, [19], [""]),
        ("queue-detour", 9, [9], [""]),
        ("branch-merge", 13, [13, 14, 16], [""]),
        ("cold-start", 25, [22], ["", "cpu"]),
    ],
)
def test_examples(emulate, name, predicted_ms, measured_ms, reasons):
    run = emulate(EXAMPLES / f"{name}.yaml")
    assert (run.summary["runtime"], trace_of(run)["predicted_ms"]) == ("docker", predicted_ms)
    assert delays_ms(run) == pytest.approx(measured_ms, abs=0.9)
    assert [row.reason for row in run.requests()] == reasons


def test_the_start_of_the_main_job(emulate):
    """`make fidelity` runs all of it."""
    run = emulate("germany50", "--time-scale=12", "--set=workload.requests=16", env={})
    summary = run.summary
    assert (summary["packets_sent"] >= 300, summary["packets_lost"]) == (True, 0)
    assert (summary["reordered"] > 0, summary["engine"]) == (True, "private")
    assert summary["validation"]["packet_error_p50"] <= 0.05


@pytest.mark.slow
def test_a_shipped_scenario_passes(start, engine):
    """At this scale a step's limit is 12 ms of wall time, which a noisy host keeps too."""
    options = "--time-scale=60", "--set=workload.requests=16"
    validation = start("w1", *options, env=engine[1]).finish(status=(0,)).summary["validation"]
    assert (validation["verdict"], validation["packets_compared"] > 6) == ("pass", True)
    assert validation["decisions"]["repeated"] == 16
    assert 0 < validation["suggested"]["orchestrator"]["control_delay_ms"] < 1


@pytest.mark.parametrize("kept", [slice(0), slice(-1)], ids=["all", "the last"])
def test_nothing_arrives_when_rules_are_withheld(tmp_path, monkeypatch, kept):
    rules = Tunnels.plan_rules
    monkeypatch.setattr(Tunnels, "plan_rules", lambda *arguments: rules(*arguments)[kept])
    scenario = load_scenario(EXAMPLES / "order-swap.yaml")
    run = run_scenario(scenario, tmp_path, mode="emulate", emulation=EmulationOptions(runtime="process"))
    assert (delays_ms(run), run.summary["delivered"]) == ([None], 0)
    assert "the testbed lost packets (1 missing)" in run.summary["validation"]["causes"]


def test_a_queue_that_packets_built_in_a_container_changes_a_placement(emulate):
    run = emulate(
        {
            "topology": line("a", "b", delay_ms=3),
            "vnf_types": {"detect": constant(4)},
            "instances": [instance("detect-a"), instance("detect-b")],
            "requests": [
                chain("burst", "detect", ingress="a", packets=20, rate_pps=5000, spacing="constant"),
                chain("during", "detect", ingress="a", arrival_ms=20),
                chain("after", "detect", ingress="a", arrival_ms=200),
            ],
        }
    )
    assert [trace["nodes"]["v1"] for trace in run.traces()] == ["a", "b", "a"]


@pytest.mark.slow
def test_live_cpu_load_changes_a_placement(emulate):
    # Each node's neighbour instance is busy in turn; the ledger and the filters' queues stay alike.
    run = emulate(
        {
            "topology": line("a", "b", cpu=8),
            "vnf_types": {"detect": constant(5, cpu=4), "rerank": constant(5, cpu=4)},
            "instances": [
                *map(instance, ("filter-a", "filter-b", "rerank-b")),
                instance("detect-a", backlog=10),
            ],
            "requests": [
                chain("a is busy", "filter", arrival_ms=40),
                chain("load", "rerank", arrival_ms=60, packets=8, rate_pps=5000, spacing="constant"),
                chain("b was busy", "filter", arrival_ms=115),
            ],
            "orchestrator": {"cpu_window_ms": 50},
        }
    )
    assert [trace["nodes"]["v1"] for trace in run.traces()] == ["b", "b", "a"]
    assert max(row.node_cpu_live for row in run.telemetry() if row.node == "a") > 3


def test_a_cold_instance_waits_is_activated_and_stops_again(emulate):
    run = emulate(
        {
            "topology": line("a"),
            "vnf_types": {"cache": constant(1, cold_start_ms=10)},
            "instances": [instance("cache-a", state="cold", backlog=1)],
            "requests": [chain("r1", "cache", arrival_ms=20), chain("r2", "cache", arrival_ms=90)],
            "orchestrator": {"keep_alive_ms": 20},
        }
    )
    assert min(visit.start_ms for visit in run.visits()) >= trace_of(run)["commit_ms"] + 10
    assert delays_ms(run) == pytest.approx([12, 11], abs=0.9)
    assert [event.event for event in run.events()] == [
        "instance_started",
        "instance_stopped",
        "instance_started",
    ]


def test_awkward_plans_and_names(emulate):
    """One instance twice in a row, several sources and sinks, links of no delay, and a full queue."""
    odd = 'Köln "Süd",\n$(x)'
    shape = {"w": "forward", "x": "forward", "y": "encrypt", odd: "compress", "z": "forward"}
    edges = [["w", "x"], ["x", odd], ["y", odd], ["y", "z"]]
    run = emulate(
        {
            "topology": line(odd, "b", "c", delay_ms=0) | {"nodes": {odd: {}, "b": {}, "c": {}, "alone": {}}},
            "vnf_types": {"detect": constant(10, queue_limit=1)},
            "instances": [
                {"id": odd, "type": "forward", "node": odd},
                *map(instance, ("encrypt-b", "compress-c", "detect-b")),
            ],
            "requests": [
                {"id": odd, "budget_ms": 99, "vnfs": shape, "edges": edges, "packets": 5},
                chain(
                    "flood", "detect", packets=5, rate_pps=2000, spacing="constant", ingress="c", egress="c"
                ),
            ],
        },
        "--runtime=process",
    )
    assert Counter((p.request, p.loss) for p in run.packets()) == {
        (odd, ""): 5,
        ("flood", ""): 2,
        ("flood", "queue_full"): 3,
    }


def test_pcap_holds_each_segment_of_each_packet(emulate):
    run = emulate(EXAMPLES / "branch-merge.yaml", "--pcap", "--runtime=process", "--time-scale=10")
    frames = rdpcap(str(run.folder / "frames.pcap"))
    assert Counter(frame[NSH].si for frame in frames) == dict.fromkeys(range(250, 256), 3)
    assert run.summary["time_scale"] == 10
    times_s = [float(frame.time) for frame in frames]
    assert max(times_s) - min(times_s) == pytest.approx(0.18, abs=0.02)


def test_a_study_can_emulate(tmp_path):
    study = {
        "scenarios": str(EXAMPLES / "queue-detour.yaml"),
        "policies": ["gnn-dag", "greedy-cpu"],
        "seeds": 1,
    }
    path = write_scenario(tmp_path, **study, mode="emulate", emulation={"runtime": "process"})
    runs = run_study(path, tmp_path / "out").tables["runs"]
    assert runs[["runtime", "accepted"]].to_numpy().tolist() == [["process", 1], ["process", 0]]
    assert delays_ms(Run(tmp_path / "out" / runs["records"][0])) == pytest.approx([9], abs=0.9)
