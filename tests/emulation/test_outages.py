"""Outages and surges on the real network, against the simulator."""

import pytest
from helpers import chain, instance, triangle


def test_outages_and_a_surge_go_as_in_the_simulator(emulate, simulate):
    sections = triangle(
        events=[
            {"at_ms": 32.5, "event": "link_down", "link": ["a", "b"], "duration_ms": 20},
            {"at_ms": 74, "event": "instance_down", "instance": "filter-c", "duration_ms": 20},
            {"at_ms": 110, "event": "surge", "instance": "filter-b", "background_load": 4, "duration_ms": 15},
            {"at_ms": 182.5, "event": "node_down", "node": "a"},
        ]
    )
    sections["requests"][0]["packets"] = 60
    sections["requests"].append(chain("after", "filter", ingress="b", arrival_ms=200))
    real, model = emulate(sections, "--time-scale=30"), simulate(**sections)
    assert [row[:6] for row in real.repairs()] == [row[:6] for row in model.repairs()]
    assert [row.outcome for row in real.repairs()] == ["moved", "moved", "moved", "ended"]
    assert real.summary["repair_ms_mean"] == pytest.approx(10.5, abs=1)
    assert [row.packets_lost for row in real.repairs()] == pytest.approx([2, 2, 0, 2], abs=1)
    assert real.summary["validation"]["outage_losses"]["mismatched"] <= 1
    assert real.summary["validation"]["packet_error_p50"] < 0.05
    assert {row.plan for row in real.rules() if row.request == "r1"} == {0, 1, 2, 3}
    assert [row.reason for row in real.requests()] == ["node_down", ""]


def test_a_lifetime_holds_cpu_and_the_run_does_not_wait_it_out(emulate):
    requests = [
        chain(f"r{ms}", "filter", ingress="a", arrival_ms=ms, lifetime_ms=3e6, packets=3) for ms in (0, 80)
    ]
    sections = triangle(requests=requests, instances=[instance("filter-b")], orchestrator={"reuse_factor": 1})
    sections["topology"]["nodes"]["b"]["cpu"] = 2
    run = emulate(sections, "--runtime=process", "--time-scale=10", env={})
    assert [(row.accepted, row.delivered) for row in run.requests()] == [(True, True), (False, False)]
    assert [row.time_ms for row in run.events() if row.event == "request_expired"] == [3e6]
