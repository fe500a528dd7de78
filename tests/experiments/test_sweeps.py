"""A key that is swept for one policy, and the curves of a user's study."""

import math

import pandas as pd
import pytest
from helpers import chain, constant, instance, line, write_scenario

from rqsafe.experiments import run_study
from rqsafe.experiments.design.curves import curve_points
from rqsafe.report import write_report
from rqsafe.scenarios import ScenarioError

OWN = """
from rqsafe.orchestrator import Plan, Rejection

class Own:
    def __init__(self, least_ms):
        self.least_ms = least_ms

    def propose(self, request, snapshot):
        return Plan({"v1": "filter-a"}) if request.budget_ms >= self.least_ms else Rejection()
"""


@pytest.fixture
def study(tmp_path):
    """Two requests whose packets take 2 and 3 ms. The one with 2.5 ms is a broken promise if accepted."""
    burst = {"packets": 2, "rate_pps": 1000, "spacing": "constant"}
    write_scenario(
        tmp_path,
        topology=line("a"),
        vnf_types={"filter": constant(2, workers=1)},
        instances=[instance("filter-a")],
        requests=[chain(f"r{ms}", "filter", arrival_ms=10 * ms, budget_ms=ms, **burst) for ms in (2.5, 9)],
    )
    (tmp_path / "own.py").write_text(OWN)

    def run(text):
        (tmp_path / "s.yaml").write_text(f"scenarios: scenario-in.yaml\nseeds: 1-2\n{text}")
        return run_study(tmp_path / "s.yaml", tmp_path / "out", jobs=1)

    return run


def test_each_policy_is_swept_over_its_own_key_alone(study):
    result = study(
        """
policies: [latency-aware, "own.py:Own", greedy-cpu, exact]
set: {orchestrator.queue_error_ms: 0.1}
sweep:
  latency-aware: {orchestrator.queue_error_ms: [0, 1, 1]}
  "own.py:Own": {orchestrator.policy_options.least_ms: [99, 5, 1]}
  exact: {orchestrator.risk: [0.1, 0.2]}
"""
    )
    points = result.tables["curves"].fillna(-1)
    assert (result.summary["runs"], result.summary["failed"]) == (16, [])
    assert points[["policy", "setting", "delivered_ratio", "broken_promise_ratio"]][
        :6
    ].to_numpy().tolist() == [
        ["latency-aware", "orchestrator.queue_error_ms=0", 0.5, 0.5],
        ["latency-aware", "orchestrator.queue_error_ms=1", 0.5, 0],
        ["own.py:Own", "orchestrator.policy_options.least_ms=99", 0, -1],
        ["own.py:Own", "orchestrator.policy_options.least_ms=5", 0.5, 0],
        ["own.py:Own", "orchestrator.policy_options.least_ms=1", 0.5, 0.5],
        ["greedy-cpu", "default", 0.5, 0.5],
    ]
    paired = result.tables["paired"].query("metric == 'accepted_ratio'")
    assert (
        paired[["policy", "setting"]].to_numpy().tolist()
        == points[["policy", "setting"]][1:].to_numpy().tolist()
    )
    assert list(paired["mean"]) == [-0.5, -1, -0.5, 0, 0, 0, 0]
    assert [note[:26] for note in result.summary["notes"]] == [
        "exact gave the same result",
        "2 of the runs accepted not",
    ]
    drawn = pd.read_csv(result.folder / "figures" / "curves.csv", dtype=str)
    assert drawn.loc[3, ["line", "label"]].tolist() == ["own.py:Own by least_ms", "5"]
    page = write_report(result.folder).read_text(encoding="utf-8")
    assert "Curves, with ratios pooled" in page
    assert page.count("<th>Mean CPU held</th>") == 3


@pytest.mark.parametrize(
    ("text", "lines", "panels"),
    [
        ("grid: {orchestrator.queue_error_ms: [0, 1]}", ["rq-safe"], 0),
        (
            "grid: {orchestrator.queue_error_ms: [0, 1], orchestrator.policy: [exact, greedy-cpu]}",
            ["exact", "greedy-cpu"],
            0,
        ),
        ("policies: exact\ngrid: {telemetry_ms: [5, 9], orchestrator.queue_error_ms: [0, 1]}", ["exact"], 2),
        (f"grid: {{telemetry_ms: {[*range(1, 14)]}, orchestrator.queue_error_ms: [0, 1]}}", ["rq-safe"], 0),
    ],
)
def test_a_plain_grid_has_curves_along_its_last_key(study, text, lines, panels):
    drawn = pd.read_csv(study(text).folder / "figures" / "curves.csv")
    assert (list(drawn["line"].unique()), len(set(drawn.get("panel", ())))) == (lines, panels)
    assert [list(own) for _, own in drawn.groupby("line")["label"]] == [[0, 1] * max(panels, 1)] * len(lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sweep: {exact: {orchestrator.risk: [0.1]}}", "s.yaml:3: sweep.exact: list this policy under"),
        ("policies: exact\nsweep: {exakt: {orchestrator.risk: [0.1]}}", "did you mean 'exact'"),
        ("policies: exact\nsweep: {orchestrator.risk: [0.1]}", "give a policy one scenario key"),
        ("policies: exact\nsweep: {exact: {orchestrator.risk: [0.1], salt: [a]}}", "one scenario key"),
        ("policies: exact\nsweep: {exact: {orchestrator.risk: 0.1}}", "should be a list"),
        ("policies: exact\nsweep: {exact: {orchestrator.rsk: [0.1]}}", "s.yaml:4: .*did you mean 'risk'"),
        (
            "policies: exact\nsweep: {exact: {orchestrator.risk: [0.1, 7]}}",
            "sweep.exact.orchestrator.risk: should",
        ),
        ("policies: exact\nsweep: {exact: {seed: [1]}}", "give this under 'seeds'"),
        ("policies: exact\ngrid: {salt: [a]}\nsweep: {exact: {salt: [b]}}", "keep one of the two"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(study, tmp_path, text, message):
    with pytest.raises(ScenarioError, match=message):
        study(text)
    assert not (tmp_path / "out").exists()


def test_ratios_are_pooled_so_that_accepting_nothing_keeps_no_promise():
    counts = [("a", 1, 0, 0, 0), ("a", 2, 2, 0, 0), ("a", 3, 8, 6, 1), ("b", 1, 0, 0, 0), ("b", 2, 0, 0, 0)]
    runs = pd.DataFrame(counts, columns=["policy", "seed", "accepted", "delivered", "sent_nothing"])
    runs = runs.assign(arrivals=10, instances_mean=runs["seed"], cpu_held_mean=1.0)
    a, b = curve_points(runs, ["policy"]).to_dict("records")
    assert [a[f"broken_promise_ratio{end}"] for end in ("", "_low", "_high")] == [3 / 10, 1 / 8, 1]
    assert (a["delivered_ratio"], a["instances_mean"], b["delivered_ratio"]) == (0.2, 2, 0)
    assert math.isnan(b["broken_promise_ratio"])
    # The same seeds on a second network are no new samples.
    twice = curve_points(pd.concat([runs, runs]), ["policy"]).to_dict("records")[0]
    assert twice == a | {"accepted": 20}


def test_one_policy_may_run_under_several_labels_with_keys_of_its_own(study):
    result = study(
        """
set: {orchestrator.queue_error_ms: 1}
policies:
  wary: first-fit
  bold: {policy: first-fit, set: {orchestrator.queue_error_ms: 0}}
  mine: {policy: "own.py:Own", set: {orchestrator.queue_error_ms: 0}}
sweep:
  mine: {orchestrator.policy_options.least_ms: [1, 99]}
"""
    )
    runs = result.tables["runs"].query("seed == 1")
    assert [*zip(runs["policy"], runs["accepted"], strict=True)] == [
        ("wary", 1),
        ("bold", 2),
        ("mine", 2),
        ("mine", 0),
    ]


@pytest.mark.parametrize("log", ["log.csv", "{file: [log.csv]}"])
def test_files_of_demand_are_found_beside_the_study(tmp_path, log):
    (tmp_path / "log.csv").write_text("arrival_ms\n0\n5\n9\n")
    (tmp_path / "matrices").mkdir()
    (tmp_path / "matrices" / "1.csv").write_text("source,target,volume\nAachen,Berlin,1\n")
    keys = f"workload.arrivals: {log}, workload.requests: 3, topology.demands: matrices"
    (tmp_path / "s.yaml").write_text(f"scenarios: w1\nseeds: 1\nset: {{{keys}}}")
    assert run_study(tmp_path / "s.yaml", tmp_path / "out", jobs=1).tables["runs"]["arrivals"].tolist() == [3]
