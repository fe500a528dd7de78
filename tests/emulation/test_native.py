"""Real functions at real speed, against the forecast that was made before."""

import os
from statistics import fmean

import pytest
from helpers import chain, instance, line, rqsafe_json, write_scenario

from rqsafe.report import write_report
from rqsafe.scenarios import load_scenario
from rqsafe.testbed import validate_run

# They take their time by the clock, so that a host whose speed drifts cannot move the result.
FUNCTIONS = """
import time

def sleep(payload):
    time.sleep(len(payload) / 100_000)
    return payload[: len(payload) // 2]

def spin(payload):
    until = time.process_time() + 0.02
    while time.process_time() < until:
        pass
    return payload
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(FUNCTIONS)
    return lambda name, **more: {"function": f"{tmp_path / 'own.py'}:{name}", "service_ms": 1, **more}


def test_a_chain_meets_its_forecast_and_a_wrong_profile_does_not(emulate, own):
    """The first function takes 6 to 14 ms and halves the payload, so the second takes half of that."""
    sections = {
        "topology": line("a", "b"),
        "vnf_types": {"one": own("sleep"), "two": own("sleep", cold_start_ms=500)},
        "instances": [instance("one-a"), instance("two-b", state="cold")],
        "requests": [chain("r1", "one", "two", ingress="a", packets=100, rate_pps=30)],
        "emulation": {"payload_bytes": [600, 1400]},
    }
    run = emulate(sections, "--cpu=native")
    validation = run.summary["validation"]
    forecast, functions = validation["forecast"], run.summary["profile"]["functions"]
    assert (validation["causes"], run.summary["time_scale"]) == ([], 1)
    assert [functions[name]["service_ms"] for name in ("one", "two")] == pytest.approx([10, 5], rel=0.15)
    measured_ms, forecast_ms = (
        fmean(row.delay_ms for row in rows) for rows in (run.packets(), run.forecast())
    )
    assert forecast["mean_error"] == pytest.approx(measured_ms / forecast_ms - 1, abs=1e-4)
    assert max(row.busy_share for row in run.telemetry()) > 0.2
    assert validate_run(run.folder) == validation
    assert "Measured delays against the forecast" in write_report(run.folder).read_text()

    sections["vnf_types"]["one"]["samples"] = [3]
    sections["requests"][0]["packets"] = 30
    validation = emulate(sections, "--cpu=native", "--runtime=process").summary["validation"]
    assert "above the forecast" in validation["causes"][0]
    assert any("'one' took" in each and "the scenario has 3 ms" in each for each in validation["warnings"])


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="it needs two cores")
@pytest.mark.slow
def test_two_functions_on_one_core_miss_the_forecast(emulate, own):
    flow = {"packets": 20, "rate_pps": 15, "spacing": "constant"}
    sections = {
        "topology": line("a"),
        "vnf_types": {"one": own("spin"), "two": own("spin")},
        "instances": [instance("one-a"), instance("two-a")],
        # Both get a copy of each packet at once.
        "requests": [
            {"id": "r1", "budget_ms": 999, "vnfs": {"x": "one", "y": "two"}, "edges": [], **flow},
        ],
        "emulation": {"one_core": ["one-a", "two-a"]},
    }
    validation = emulate(sections, "--cpu=native", "--runtime=process").summary["validation"]
    assert validation["forecast"]["mean_error"] > 0.7
    assert any("for a core" in each for each in validation["warnings"])


@pytest.mark.slow
def test_measured_samples_are_drawn_by_the_containers(emulate, own, tmp_path):
    sections = {
        "topology": line("a"),
        "vnf_types": {"one": own("sleep")},
        "instances": [instance("one-a")],
        "requests": [chain("r1", "one", packets=8)],
        "emulation": {"payload_bytes": [20, 80]},
    }
    path, samples = write_scenario(tmp_path, **sections), tmp_path / "one.csv"
    measured = rqsafe_json("measure", path, "one", "--runtime=process", "--samples", samples)
    path = write_scenario(tmp_path, **sections | {"vnf_types": measured["vnf_types"]})
    kind = load_scenario(path).vnf_types["one"]
    assert (len(kind.samples_ms), 0.5 < kind.service_ms < 1.5) == (measured["calls"], True)
    validation = emulate(path, "--runtime=process", "--time-scale=50").summary["validation"]
    assert validation["step_error_ms_p95"]["length"] < 0.1
