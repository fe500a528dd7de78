"""The time that a decision takes to reach the network, and making recorded decisions again."""

import json

import pytest
from helpers import EXAMPLES, ROOT, chain, constant, delays_ms, instance, line, trace_of, triangle

from rqsafe.testbed import RunFolderError, validate_run

RECORDED = "record_snapshots=true"
EVENTS = (
    "events=[{at_ms: 150, event: link_down, link: [Warsaw, Lodz], duration_ms: 200},"
    " {at_ms: 250, event: node_down, node: Krakow, duration_ms: 150},"
    " {at_ms: 300, event: surge, node: Gdansk, background_load: 0.9, duration_ms: 300}]"
)


def edit_lines(path, change):
    path.write_text("".join(json.dumps(each) + "\n" for each in change([*map(json.loads, path.open())])))


def test_the_first_packet_and_the_cold_start_follow_the_control_delay(simulate):
    run = simulate(
        topology=line("a"),
        vnf_types={"cache": constant(1, cold_start_ms=10)},
        instances=[instance("cache-a", state="cold")],
        requests=[chain("r1", "cache", arrival_ms=5, packets=2, rate_pps=50, spacing="constant")],
        orchestrator={"control_delay_ms": 3},
    )
    assert [(packet.sent_ms, packet.delay_ms) for packet in run.packets()] == [(8, 11), (28, 1)]
    validation = validate_run(run.folder)
    assert (validation["causes"], validation["prediction"]["commit_lag_ms_p50"]) == ([], 3)


def test_a_request_that_ends_or_moves_before_its_first_packet(simulate):
    events = [{"at_ms": 1, "event": "instance_down", "instance": "filter-b"}]
    sections = triangle(events=events, orchestrator={"control_delay_ms": 20, "detection_ms": 1})
    sections["requests"].append(chain("brief", "filter", duration_ms=5))
    run = simulate(**sections)
    assert {(packet.request, packet.plan) for packet in run.packets()} == {("r1", 1)}
    assert (delays_ms(run), min(packet.sent_ms for packet in run.packets())) == ([4] * 30, 20)
    assert {row.repair_ms for row in run.repairs() if row.request == "r1"} == {0}
    assert validate_run(run.folder)["causes"] == []


@pytest.mark.parametrize("policy", ["rq-safe", "rq-guard", "random"])
def test_each_snapshot_gives_its_decision_again(simulate, policy):
    overrides = "topology.name=polska", "workload.requests=24", "workload.lifetime_ms=900", EVENTS
    run = simulate("flows", RECORDED, f"orchestrator.policy={policy}", "workload.load=4", *overrides)
    decisions = validate_run(run.folder)["decisions"]
    assert (decisions["difference"], decisions["must_repeat"]) == (None, True)
    assert decisions["repeated"] == decisions["recorded"] == 24 + len([*run.replans()]) > 24


def test_decisions_on_links_with_a_bandwidth_repeat(simulate):
    decisions = validate_run(simulate("backhaul", RECORDED, "workload.requests=12").folder)["decisions"]
    assert (decisions["repeated"], decisions["difference"]) == (12, None)


@pytest.fixture
def detour(simulate):
    """A long queue at the near instance sends the request to the far one."""
    return simulate(EXAMPLES / "queue-detour.yaml", RECORDED)


def empty_queues(calls):
    for call in calls:
        yield call | {"instances": {key: [0, 0, 0, 0] for key in call.get("instances", ())}}


def test_other_telemetry_than_the_policy_saw_fails(detour):
    edit_lines(detour.folder / "snapshots.jsonl", empty_queues)
    (cause,) = validate_run(detour.folder)["causes"]
    assert f"another decision; request 'r1': placement was {trace_of(detour)['placement']}" in cause


def test_another_version_of_the_policy_may_decide_otherwise(detour):
    edit_lines(
        detour.folder / "snapshots.jsonl", lambda calls: [calls[0] | {"basis": "0"}, *empty_queues(calls[1:])]
    )
    result = validate_run(detour.folder)
    assert (result["causes"], "its code has changed" in result["warnings"][0]) == ([], True)


def test_a_missing_or_damaged_snapshot_is_named(detour):
    path = detour.folder / "snapshots.jsonl"
    edit_lines(path, lambda calls: calls[:1])
    assert "1 decisions have no snapshot" in validate_run(detour.folder)["causes"][0]
    edit_lines(path, lambda calls: [*calls, {"call": "__init__", "arguments": []}])
    with pytest.raises(RunFolderError, match=r"snapshots.jsonl is damaged"):
        validate_run(detour.folder)


def test_a_users_policy_runs_only_when_asked(simulate, tmp_path):
    marker, source = tmp_path / "ran", (ROOT / "examples" / "shortest_queue.py").read_text()
    (tmp_path / "mine.py").write_text(f"{source}\nopen({str(marker)!r}, 'w').close()\n")
    policy = f"orchestrator.policy={tmp_path / 'mine.py'}:ShortestQueue"
    run = simulate(EXAMPLES / "queue-detour.yaml", RECORDED, policy)
    marker.unlink()
    assert (validate_run(run.folder)["decisions"]["is_checked"], marker.exists()) == (False, False)
    assert validate_run(run.folder, run_own_policy=True)["decisions"]["repeated"] == 1
