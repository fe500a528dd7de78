"""Tuning RQ-SAFE's cost and fitting the workloads, and that what is shipped stands on other seeds."""

from statistics import fmean

import pytest
import yaml
from helpers import chain, constant, instance, rqsafe, write_scenario

from rqsafe.experiments.fitting import cost, workloads
from rqsafe.experiments.shipped.paper.published import published_runs
from rqsafe.experiments.shipped.promises.parts import TOPOLOGIES
from rqsafe.orchestrator.model.settings import UNTUNED_COST
from rqsafe.scenarios import load_scenario
from rqsafe.testbed.runner import summarize_simulation


def mean_of(metric, name, seeds, **options):
    return fmean(summarize_simulation(load_scenario(name, seed=seed, **options))[metric] for seed in seeds)


def test_tuning_finds_a_cost_that_serves_a_scenario_and_can_be_pasted(tmp_path):
    """The queue at `near` takes 12 ms and the link to `far` 9 ms, but the node `far` would be hot."""
    sections = {
        "topology": {
            "nodes": {"near": {"cpu": 1000}, "far": {"cpu": 1.25}},
            "links": [{"between": ["near", "far"], "delay_ms": 9}],
        },
        "vnf_types": {"filter": constant(2)},
        "instances": [instance("filter-near", backlog=6), instance("filter-far")],
        "requests": [chain("r1", "filter", ingress="near", budget_ms=12)],
        "orchestrator": {"without": "fallback"},
    }
    path = write_scenario(tmp_path, **sections)
    assert summarize_simulation(load_scenario(path))["delivered"] == 0
    printed = rqsafe("tune", path, "--seeds=1", "--jobs=1").stdout
    found = yaml.safe_load(printed[printed.index("orchestrator:") :])["orchestrator"]["cost"]
    assert summarize_simulation(load_scenario(path, overrides={"orchestrator.cost": found}))["delivered"] == 1
    assert all(found.values())


def test_nothing_is_tuned_on_what_the_studies_judge():
    assert not {*cost.NETWORKS} & {*TOPOLOGIES, "topozoo/Abvt", "topozoo/Aconet"}
    assert max(*cost.SEEDS, *workloads.SEEDS) < 831


@pytest.mark.slow
def test_the_fit_recovers_from_levels_that_are_far_off_and_reads_only_aarnet(monkeypatch):
    rows = published_runs()
    rows.loc[rows["topology"] != "Aarnet", list(workloads.FITTED_METRICS)] = float("nan")
    rows.loc[rows["topology"] == "Aarnet", "planned_queue_ms_mean"] *= 2
    monkeypatch.setattr(workloads, "published_runs", lambda: rows)
    fit = workloads.fit_workloads(["w2"], seeds=[1, 2], jobs=1)["w2"]
    assert fit.values["pool.background_load"] > 0.85
    again = mean_of(
        "planned_queue_ms_mean",
        "w2",
        [1, 2],
        topology="topozoo/Aarnet",
        policy="greedy-cpu",
        overrides=fit.values,
    )
    assert again == fit.ours["greedy-cpu"]["planned_queue_ms_mean"] == pytest.approx(2 * 32.4, rel=0.25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "flows"], "the paper has no runs"),
        (["tune", "nowhere"], "no such file"),
        (["fit", "--seeds=x"], "seeds"),
    ],
)
def test_bad_input_is_named(arguments, message):
    result = rqsafe(*arguments)
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr


@pytest.mark.parametrize(("policy", "points"), [("rq-safe", 5), ("latency-aware", 10), ("greedy-cpu", 10)])
def test_the_workloads_have_the_papers_levels_on_seeds_that_were_not_fitted(policy, points):
    paper = published_runs().groupby(["topology", "variant"]).get_group(("Aarnet", policy))
    scenarios = [
        load_scenario(name, seed=seed, topology="topozoo/Aarnet", policy=policy)
        for name in ("w1", "w2", "w3", "w4")
        for seed in range(831, 836)
    ]
    runs = list(map(summarize_simulation, scenarios))
    for metric, most in (("accepted_ratio", points / 100), ("planned_queue_ms_mean", 5)):
        assert fmean(run[metric] for run in runs) == pytest.approx(paper[metric].mean(), abs=most)


@pytest.mark.parametrize(("name", "least_gain"), [("flows", 0.2), ("action-rich", 0.08)])
def test_the_tuned_cost_delivers_more_on_a_network_that_it_was_not_tuned_on(name, least_gain):
    def delivered(**settings):
        overrides = {f"orchestrator.{key}": value for key, value in settings.items()}
        return mean_of("delivered_ratio", name, range(831, 835), overrides=overrides)

    tuned = delivered()
    assert tuned > delivered(cost=UNTUNED_COST._asdict()) + least_gain
    assert tuned > delivered(without=["service", "reuse", "exposure"]) - 0.05
