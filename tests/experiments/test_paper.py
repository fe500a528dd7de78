"""The paper's own rows, and how its claims are judged."""

from collections import Counter

import pandas as pd
import pytest
from helpers import chain, constant, instance, line, write_scenario

from rqsafe.experiments.design.part import WORKLOADS, at_equal_load, difference
from rqsafe.experiments.execution import jobs
from rqsafe.experiments.shipped.paper import paper_design, zoo
from rqsafe.experiments.shipped.paper.claims import (
    FITTED,
    HIGHER,
    LOWER,
    NOT_COMPARABLE,
    about,
    allow_for_many,
    claim,
)
from rqsafe.experiments.shipped.paper.coupling import swaps_preferred
from rqsafe.experiments.shipped.paper.published import published_runs
from rqsafe.experiments.shipped.paper.same_requests import (
    count_left_out,
    differences,
    left_out_rows,
    on_same_requests,
)
from rqsafe.scenarios import load_scenario

UNIT = {"topology": "t", "workload": "w", "seed": 1}

# The paper's summary table: accepted (%), queue (ms), budget use (%) and decision time (ms).
SUMMARY = {
    "rq-safe": (74.6, 22.0, 77.8, 654.6),
    "gnn-dag": (74.9, 21.8, 77.3, 616.0),
    "latency-aware": (64.1, 38.5, 93.7, 154.3),
    "drl-ddqn": (56.6, 23.1, 97.5, 293.4),
    "greedy-cpu": (51.4, 31.9, 101.9, 149.8),
}


@pytest.mark.parametrize("method", SUMMARY)
def test_the_published_rows_give_the_papers_summary(method):
    runs = published_runs().query("variant == @method")
    assert len(runs.drop_duplicates(["topology", "workload", "seed"])) == len(runs) == 36
    assert runs["arrivals"].sum() == runs["result_rows"].sum() == 2412
    levels = runs[["accepted_ratio", "planned_queue_ms_mean", "planned_budget_use_mean", "decision_ms_mean"]]
    assert list(levels.mean() * [100, 1, 100, 1]) == pytest.approx(SUMMARY[method], abs=0.06)


def run_variants(folder, variants, budgets_ms):
    """The first request meets 10 ms of queue and needs 2 ms of service. The second is much slower."""
    scenario = write_scenario(
        folder,
        topology=line("a", "b"),
        vnf_types={"filter": constant(2, workers=1), "detect": constant(20, workers=2)},
        instances=[instance("filter-a", backlog=5), instance("detect-b", backlog=2)],
        requests=[
            chain(kind, kind, arrival_ms=0, budget_ms=budget_ms)
            for kind, budget_ms in zip(("filter", "detect"), budgets_ms, strict=True)
        ],
    )
    runs, requests = [], []
    for variant, overrides in variants.items():
        outcome = jobs.execute(jobs.Cell({}, str(scenario), overrides=overrides, per_request=True).job())
        runs.append(outcome.summary | UNIT | {"variant": variant, "run": variant})
        requests += [(variant, number, *row) for number, row in enumerate(outcome.requests)]
    return pd.DataFrame(runs), pd.DataFrame(requests, columns=["run", "number", *jobs.REQUEST_COLUMNS])


def test_a_request_that_screening_rejects_is_left_out_for_every_variant(tmp_path):
    variants = {"screens": (), "plans all": ("orchestrator.policy=latency-aware",)}
    runs, requests = run_variants(tmp_path, variants, budgets_ms=(24, 1))
    assert difference(runs, "planned_ms_mean", "screens", "plans all").item() < -5
    runs = on_same_requests(runs, requests)
    means = runs[["planned_ms_mean", "planned_queue_ms_mean", "planned_budget_use_mean"]]
    assert means.to_numpy().tolist() == [[12, 10, 0.5]] * 2
    assert count_left_out(runs) == 1


def test_a_delay_that_was_estimated_without_queues_is_left_out(tmp_path):
    every = ("orchestrator.without=screening",)
    variants = {"sees": every, "blind": (*every, "orchestrator.queue_aware=false")}
    runs, requests = run_variants(tmp_path, variants, budgets_ms=(24, 1))
    assert difference(runs, "planned_queue_ms_mean", "blind", "sees").item() < 0
    assert on_same_requests(runs, requests)["planned_queue_ms_mean"].tolist() == [10, 10]


def test_delays_of_accepted_requests_are_compared_where_every_variant_accepted(tmp_path):
    variants = {"bold": (), "wary": ("orchestrator.queue_error_ms=40",)}
    runs, requests = run_variants(tmp_path, variants, budgets_ms=(100, 60))
    assert difference(runs, "predicted_ms_mean", "wary", "bold").item() < -5
    table = differences(runs, requests, "bold").set_index("metric")
    assert (table.at["accepted_ratio", "mean"], table.at["predicted_ms_mean", "mean"]) == (-0.5, 0)
    assert table.at["measured_ms_mean", "n"] == 0
    (counts,) = left_out_rows(runs, requests)
    assert [counts[key] for key in ("requests", "not_planned_by_all", "not_accepted_by_all")] == [2, 0, 1]


def test_rows_that_a_journal_kept_in_another_shape_are_not_reused(monkeypatch):
    cell = jobs.Cell({}, "w1", per_request=True)
    key = cell.job().key
    monkeypatch.setattr(jobs, "REQUEST_COLUMNS", jobs.REQUEST_COLUMNS[:5])
    assert cell.job().key != key


def frames(**columns):
    """Runs and their requests, from each column's values for each variant."""
    variants = next(iter(columns.values()))
    runs = [UNIT | {"variant": each, "run": each, "arrivals": len(variants[each])} for each in variants]
    requests = [
        pd.DataFrame({name: values[each] for name, values in columns.items()}).assign(run=each)
        for each in variants
    ]
    return pd.DataFrame(runs), pd.concat(requests).rename_axis("number").reset_index()


def test_swaps_are_counted_among_the_requests_that_both_variants_previewed():
    runs = swaps_preferred(
        *frames(
            swap_previewed={"neither": [0, 0, 0], "order only": [1, 1, 1], "coupled": [1, 1, 0]},
            swap_preferred={"neither": [0, 0, 0], "order only": [1, 0, 1], "coupled": [1, 0, 0]},
        )
    )
    assert (runs["swap_preferred"].tolist(), count_left_out(runs)) == ([0.5, 0.5], 1)


def test_placements_are_compared_over_all_requests():
    runs, requests = frames(
        accepted={"rq-safe": [1, 1, 0, 0], "gnn-dag": [1, 1, 0, 0]},
        placement={"rq-safe": [1, 2, 0, 0], "gnn-dag": [1, 3, 0, 0]},
    )
    row = zoo.placement_claim(runs, requests)
    assert (row["ours"], row["remark"]) == (25, "with those that both reject: +75.00")


def test_admitting_less_does_not_pass_for_better_balance():
    runs = pd.DataFrame(
        {"workload": "w", "seed": seed, "variant": variant, "peak_cpu": peak, "cpu_held_mean": held}
        for seed in range(6)
        for variant, peak, held in (("idle", 0.3, 10), ("busy", 0.5, 20))
    )
    pair = (runs, "peak_cpu", "idle", "busy")
    row = claim("", None, "pp", difference(*pair), LOWER, cross_check=at_equal_load(*pair))
    assert (row["ours"], row["verdict"], row["remark"]) == (
        pytest.approx(-20),
        "unclear",
        "at equal load: +10.00",
    )


@pytest.mark.parametrize(
    ("paper", "region", "status", "verdict", "remark"),
    [
        (3, HIGHER, None, "holds", ""),
        (20, HIGHER, None, "holds", "0.1 times the paper's size"),
        (0.5, HIGHER, FITTED, "fitted", "4 times the paper's size"),
        (-2, LOWER, FITTED, "fitted", "outside its region even so"),
        (600, HIGHER, NOT_COMPARABLE, "not comparable", ""),
        (3, about(3), None, "holds", ""),
        (30, about(30), None, "doesn't hold", ""),
    ],
)
def test_a_verdict_says_what_it_is_worth(paper, region, status, verdict, remark):
    row = claim("", paper, "ms", [1.9, 2, 2.1] * 2, region, status=status)
    assert (row["verdict"], row["remark"]) == (verdict, remark)


@pytest.mark.parametrize(("others", "remark"), [(0, ""), (9, "unclear if corrected for 10 tests")])
def test_a_narrow_verdict_does_not_survive_many_tests(others, remark):
    """Its t is 3.4 with five degrees of freedom, for which p is 0.02."""
    claims = [claim("", None, "ms", [0.5, 2.5] * 3, HIGHER)]
    claims += [claim("", None, "ms", [9, 10] * 3, HIGHER) for _ in range(others)]
    claims += [claim("", None, "ms", [0.5, 2.5] * 3, HIGHER, status=FITTED)] * 9
    allow_for_many(claims)
    assert (claims[0]["verdict"], claims[0]["edge_p"]) == ("holds", pytest.approx(0.02, abs=0.001))
    assert [each["remark"] for each in claims] == [remark] + [""] * (others + 9)


def test_levels_are_ours_less_the_papers():
    runs = published_runs()
    runs.loc[runs["topology"] == "Abvt", "accepted_ratio"] += 0.06
    table = zoo.levels(runs).query("metric == 'accepted_ratio'").set_index(["variant", "topology"])
    assert table.loc["rq-safe", "mean"].to_dict() == pytest.approx(
        {"Aarnet": 0, "Abvt": 0.06, "Aconet": 0, "all three": 0.02}, abs=1e-9
    )
    assert set(table.index[table["fitted"]]) == {
        (method, networks)
        for method in ("rq-safe", "latency-aware", "greedy-cpu")
        for networks in ("Aarnet", "all three")
    }


def test_the_workloads_of_one_seed_draw_independently():
    assert len({load_scenario(name, seed=1).draw_seed for name in WORKLOADS}) == len(WORKLOADS)


def test_the_factorial_makes_no_run_twice():
    cells = [cell for cell in paper_design("factorial", [1], None).cells if cell.source == "w1"]
    networks, regimes = {cell.labels["topology"] for cell in cells}, 2
    assert len({cell.job().key for cell in cells}) == 6 * regimes * len(networks) < len(cells)


def test_even_the_widest_list_of_candidates_leaves_some_out():
    for cell in paper_design("top-k", [1], None).cells:
        scenario = cell.job().scenario
        pools = Counter(each.type.name for each in scenario.infrastructure.instances.values())
        assert min(pools.values()) > scenario.settings.top_k
