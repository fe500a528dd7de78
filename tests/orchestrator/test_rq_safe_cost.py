"""The forms of RQ-SAFE's cost, its key in a scenario, and the two readings of its fallback."""

import shutil

import pytest
from helpers import ROOT, chain, constant, instance, trace_of

from rqsafe.orchestrator import RqSafeCost
from rqsafe.orchestrator.model.settings import UNTUNED_COST
from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.testbed import Run, run_scenario


def star(*instances, cost=None, orchestrator=None, **request):
    """One filter of 2 ms to place, on the node `near` or on `far`. It takes 20 ms to start."""
    return {
        "topology": {
            "nodes": {"in": {}, "near": {"cpu": 1000}, "far": {"cpu": 1000}},
            "links": [{"between": ["in", "near"], "delay_ms": 1}, {"between": ["in", "far"], "delay_ms": 3}],
        },
        "vnf_types": {"filter": constant(2, cold_start_ms=20)},
        "instances": list(instances),
        "requests": [chain("r1", "filter", ingress="in", **request)],
        "orchestrator": {"cost": cost, **(orchestrator or {})},
    }


def terms_of(run):
    return trace_of(run)["attempts"][0]["stages"][0]["top_k"][0]["terms"]


@pytest.mark.parametrize(
    ("request_keys", "amortise", "charged_ms"),
    [
        ({}, True, 10),
        # Of packets 10 ms apart, the first and two more come during the start.
        ({"packets": 100}, True, 10 * 3 / 100),
        ({"packets": 100}, False, 10),
        ({"packets": 2}, True, 10),
        ({"packets": 1000, "duration_ms": 90}, True, 10 * 3 / 10),
        # The first packet would need 23 ms, so the commit check would refuse the plan.
        ({"packets": 100, "budget_ms": 22.5}, True, 20),
    ],
)
def test_the_part_of_a_cold_start_that_a_request_is_charged(simulate, request_keys, amortise, charged_ms):
    cost = {"start_share": 0.5, "amortise": amortise, "scale_ms": 20}
    keys = {"budget_ms": 50, "rate_pps": 100} | request_keys
    terms = terms_of(simulate(**star(instance("filter-near", state="cold"), cost=cost, **keys)))
    assert terms["service"] == pytest.approx((2 + charged_ms) / (22 + charged_ms), abs=1e-6)
    use = (3 + charged_ms) / keys["budget_ms"]
    assert terms["exposure"] == pytest.approx(0.8 * use**2 / (1 + use**2), abs=1e-6)


def test_a_flow_starts_a_near_instance_where_the_untuned_cost_goes_far(simulate):
    def node(cost):
        sections = star(instance("filter-near", state="cold"), instance("filter-far"), cost=cost, packets=100)
        return trace_of(simulate(**sections))["nodes"]["v1"]

    assert (node(None), node(UNTUNED_COST._asdict())) == ("near", "far")


def test_a_start_that_would_miss_the_budget_needs_no_fallback(simulate):
    instances = instance("filter-near", state="cold"), instance("filter-far")
    run = simulate(**star(*instances, orchestrator={"without": "fallback"}, packets=100, budget_ms=15))
    assert trace_of(run)["nodes"] == {"v1": "far"}


def test_a_run_records_its_whole_cost(simulate):
    run = simulate(**star(instance("filter-near"), cost={"cpu": 3}))
    assert run.scenario.settings.cost == RqSafeCost(cpu=3)
    saved = (run.folder / "scenario.yaml").read_text()
    assert all(f"{name}: " in saved for name in RqSafeCost._fields)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("cost.wating=1", "did you mean 'waiting'"),
        ("cost.cpu=-1", "cost.cpu"),
        ("cost.start_share=2", "start_share"),
    ],
)
def test_a_bad_cost_is_named(override, message):
    with pytest.raises(ScenarioError, match=message):
        load_scenario("w1", overrides=[f"orchestrator.{override}"])


def test_a_run_of_the_first_release_repeats_with_its_own_cost(tmp_path):
    old = Run(shutil.copytree(ROOT / "tests/released/0.1.0/simulated", tmp_path / "old"))
    scenario = load_scenario(old.folder / "scenario.yaml")
    assert any("orchestrator.cost={}" in note for note in scenario.notes)
    again = run_scenario(scenario, tmp_path / "again")
    assert [each.get("attempts") for each in again.traces()] == [
        each.get("attempts") for each in old.traces()
    ]
    assert (
        load_scenario(old.folder / "scenario.yaml", overrides=["orchestrator.cost={}"]).settings.cost
        == RqSafeCost()
    )


@pytest.mark.parametrize(("is_driven", "node", "predicted_ms"), [(False, None, 43), (True, "far", 5)])
def test_the_check_may_drive_the_fallback_of_a_policy_that_sees_no_queue(
    simulate, is_driven, node, predicted_ms
):
    settings = {"queue_aware": False, "check_drives_fallback": is_driven}
    instances = instance("filter-near", backlog=20), instance("filter-far")
    trace = trace_of(simulate(**star(*instances, orchestrator=settings, budget_ms=10)))
    assert (trace.get("nodes", {}).get("v1") if trace["accepted"] else None) == node
    assert trace["predicted_ms"] == predicted_ms
    # The preview and the ranking stay blind.
    assert trace["actions"][0]["preview"]["predicted_ms"] == 3
    ranked = trace["attempts"][0]["stages"][0]["top_k"]
    assert [(each["node"], each["waiting_ms"]) for each in ranked] == [("near", 0), ("far", 0)]


def test_a_blind_plan_that_passes_is_kept_though_a_faster_one_exists(simulate):
    settings = {"queue_aware": False, "check_drives_fallback": True}
    instances = instance("filter-near", backlog=20), instance("filter-far")
    assert trace_of(simulate(**star(*instances, orchestrator=settings, budget_ms=50)))["nodes"] == {
        "v1": "near"
    }
