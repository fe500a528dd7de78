"""The paper's workloads, and the settings that its studies vary."""

import math
from dataclasses import replace
from statistics import fmean, stdev

import pytest
from helpers import EXAMPLES, trace_of

from rqsafe.orchestrator.model.resources import SwapRules
from rqsafe.scenarios import load_scenario
from rqsafe.testbed.runner import summarize_simulation


@pytest.mark.parametrize(("name", "count"), [("w1", 64), ("w2", 64), ("w3", 70), ("w4", 70)])
def test_workloads_have_the_papers_requests(name, count):
    requests = [request for seed in (831, 832, 833) for request in load_scenario(name, seed=seed).requests()]
    assert (len(requests), {request.packets for request in requests}) == (3 * count, {1})
    assert fmean(len(request.vnfs) for request in requests) == pytest.approx(6, abs=0.5)
    # An emulation needs about 2.5 ms of model time to install a request's rules.
    assert fmean(each.arrival_ms for each in requests[count - 1 :: count]) / count > 5


def test_every_action_rich_request_has_a_swap():
    rules = SwapRules()
    pairs = set(map(frozenset, (*rules.linear, *rules.branch)))

    def have_a_pair(*overrides):
        requests = load_scenario("action-rich", overrides=overrides).requests()
        return {any({each.vnfs[a], each.vnfs[b]} in pairs for a, b in each.edges) for each in requests}

    assert have_a_pair() == {True}
    assert have_a_pair("workload.swappable=false", "workload.families={}") == {True, False}


def test_budgets_scatter_by_a_lognormal_factor_and_nothing_else_changes():
    plain, scattered = (
        list(
            load_scenario(
                "flows", overrides={"workload.requests": 2000, "workload.budget_sigma": sigma}
            ).requests()
        )
        for sigma in (0, 0.4)
    )
    logs = [math.log(b.budget_ms / a.budget_ms) for a, b in zip(plain, scattered, strict=True)]
    assert (fmean(logs), stdev(logs)) == pytest.approx((0, 0.4), abs=0.025)
    assert [replace(each, budget_ms=1) for each in plain] == [
        replace(each, budget_ms=1) for each in scattered
    ]


def test_workloads_draw_apart_under_one_seed():
    one, other = (load_scenario(name).infrastructure.node_cpu for name in ("w1", "w2"))
    assert one != other == load_scenario("w1", overrides=["salt=w2"]).infrastructure.node_cpu


def test_a_summary_without_a_folder_is_the_same(simulate):
    def untimed(summary):
        return {key: value for key, value in summary.items() if not key.startswith("decision_")}

    run = simulate("w1")
    origin = {key: run.summary[key] for key in ("given", "assumptions")}  # The saved scenario lists it all.
    assert untimed(summarize_simulation(run.scenario)) | origin == untimed(run.summary)
    assert sum(run.summary["decision_stage_ms"].values()) == pytest.approx(run.summary["decision_ms_mean"])


@pytest.mark.parametrize(
    ("setting", "believed_ms"), [("underestimate_ms=20", 26), ("underestimate_share=0.75", 16)]
)
def test_a_falsified_snapshot_fools_the_check_too(simulate, setting, believed_ms):
    near_only = ["instances.2.type=cache", f"orchestrator.{setting}"]
    run = simulate(EXAMPLES / "queue-detour.yaml", *near_only)
    assert (trace_of(run)["predicted_ms"], trace_of(run)["unfalsified_ms"]) == (believed_ms, 46)
    assert [run.summary[f"{key}_ratio"] for key in ("accepted", "recovered", "delivered")] == [1, 0, 0]


def test_a_margin_as_large_as_the_error_lets_nothing_unsound_through():
    def unsound(margin_ms):
        overrides = ["orchestrator.underestimate_ms=3", f"orchestrator.queue_error_ms={margin_ms}"]
        summary = summarize_simulation(load_scenario("w1", overrides=overrides))
        assert summary["accepted"] > 0
        return summary["accepted_ratio"] - summary["recovered_ratio"]

    assert unsound(0) > unsound(3) == 0


def test_the_main_job_has_its_size_and_its_variety(simulate):
    run = simulate("germany50")
    summary = run.summary
    assert summary["arrivals"] > summary["accepted"] >= 64
    assert summary["packets_sent"] >= 2000
    assert min(summary["reordered"], summary["cold_started"]) > 0
    assert max(row.jobs for row in run.telemetry() if row.time_ms > 500) >= 5
