"""Instances on demand in standby containers, and a review's actions on the real network."""

import pytest
import scripted
from helpers import chain, constant, instance, triangle

from rqsafe.testbed import validate_run


def anywhere(steps=(), first=None, **more):
    options = {"steps": [*map(list, steps)], "first": first or {}}
    policy = {"policy": f"{scripted.__file__}:Scripted", "policy_options": options, "review_ms": 20}
    return triangle(pool={"anywhere": True}, orchestrator=policy | {"keep_alive_ms": 10}, **more)


def test_moves_starts_and_stops_go_as_in_the_simulator(emulate, simulate):
    """Both VNFs end up behind one dock, in containers that have been other instances before."""
    steps = [
        (20, "start", "detect@c"),
        (40, "stop", "filter-b"),
        (60, "move", "r1", "filter@c", "detect@c"),
        (80, "stop", "detect@c"),
        (120, "move", "r1", "filter@a", "detect@a"),
        (140, "start", "filter-b"),
        (240, "move", "r1", "filter-b", "detect@b"),  # It has sent all by now.
    ]
    flow = {"packets": 40, "rate_pps": 200, "spacing": "constant", "budget_ms": 45, "lifetime_ms": 300}
    sections = anywhere(
        steps,
        {"r1": ["filter-b", "detect@b"]},
        instances=[instance("filter-b", background_pps=50)],
        requests=[chain("r1", "filter", "detect", ingress="a", egress="c", **flow)],
        vnf_types={"filter": constant(2), "detect": constant(1, dedicated=True)},
        emulation={"standby": 4},
    )
    real, model = emulate(sections, "--time-scale=20"), simulate(**sections)
    assert [row[1:5] for row in real.actions()] == [row[1:5] for row in model.actions()]
    assert {row.outcome for row in real.actions()} == {"done"}
    assert sorted(row[1:] for row in real.events()) == sorted(row[1:] for row in model.events())
    assert (real.summary["packets_sent"], real.summary["packets_lost"]) == (40, 0)
    assert real.summary["validation"]["packet_error_p50"] < 0.05
    assert real.summary["cpu_held_mean"] == pytest.approx(model.summary["cpu_held_mean"], rel=0.05)
    assert validate_run(real.folder, run_own_policy=True)["decisions"]["difference"] is None


def test_a_commit_waits_when_no_container_stands_by(emulate):
    sections = anywhere(
        instances=[],
        requests=[chain("r1", "filter", "cache", "forward", ingress="a", packets=3)],
        emulation={"standby": 1},
    )
    run = emulate(sections, "--runtime=process", "--time-scale=10", env={})
    assert run.summary["standby"]["waits"] >= 1
    assert run.summary["standby"]["containers"] >= 3
    assert (run.summary["delivered"], run.summary["packets_lost"]) == (1, 0)
