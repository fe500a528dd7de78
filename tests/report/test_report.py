"""Reports, as headless Chromium shows them."""

import json
import shutil

import pandas as pd
import pytest
from helpers import EXAMPLES, ROOT, chain, constant, line, rqsafe, trace_of, triangle
from matplotlib.figure import Figure

from rqsafe.experiments import run_study
from rqsafe.report import run_data, write_report
from rqsafe.report.figures import study_figures
from rqsafe.report.figures.curves import paint_curves
from rqsafe.report.pages import explorer
from rqsafe.scenarios import load_scenario
from rqsafe.testbed import RunFolderError, run_scenario, validate_run

ROWS = "#requests tbody tr"


@pytest.fixture(scope="module")
def germany(tmp_path_factory):
    run = run_scenario(load_scenario("germany50"), tmp_path_factory.mktemp("report") / "run")
    assert str(run.folder / "report.html") in rqsafe("report", run.folder).stdout
    return run


def column(page, number):
    return page.locator(f"{ROWS} td:nth-child({number})").all_inner_texts()


def test_the_top_has_the_summary_and_each_figure_its_files(visit, germany, tmp_path):
    page = visit(shutil.copy(germany.folder / "report.html", tmp_path / "alone.html"))
    ratios = [germany.summary[f"{name}_ratio"] for name in ("accepted", "delivered", "broken_promise")]
    assert page.locator(".tile b").all_inner_texts()[:3] == [f"{ratio:.1%}" for ratio in ratios]
    cost = [f"{germany.summary[key]:,.1f}" for key in ("instances_mean", "cpu_held_mean")]
    assert page.locator(".tile b").all_inner_texts()[4:] == [
        *cost,
        f"{germany.summary['revenue_cost_ratio']:.3f}",
    ]
    links = [each.get_attribute("href") for each in page.locator(".files a").all()]
    starts = [(germany.folder / link).read_bytes()[:4] for link in links]
    assert starts == [b"\x89PNG", b"%PDF"] * 9


def test_choosing_a_request_shows_its_route_order_and_decision(visit, germany):
    page = visit(germany.folder / "report.html")
    reordered = [row.request for row in germany.requests() if row.accepted and row.reordered]
    for name in reordered[-2:]:
        trace = trace_of(germany, name)
        page.fill("#search", name)
        page.locator(ROWS).first.click()
        assert page.locator("#detail h3").first.inner_text().startswith(f"Request {name}:")
        stops = {trace["ingress"], trace["egress"], *trace["nodes"].values()}
        assert page.locator("#map .visited").count() == len(stops)
        assert stops <= set(page.locator("#map .visited-name").all_text_contents())
        drawn = [len(each.get_attribute("points").split()) for each in page.locator("#map .route").all()]
        assert drawn == [len(each["route"]) for each in trace["segments"] if len(each["route"]) > 1]
        assert page.locator(".dag .swapped").count() == 4
        assert page.locator(".timeline rect.service").count() == len(trace["vnfs"])
        slowest_ms = max(each.delay_ms for each in germany.packets() if each.request == name)
        text = page.inner_text("#detail")
        assert f"took {slowest_ms:.2f} ms" in text
        assert all(word in text for word in ("as previewed", "exposure", *trace["placement"].values()))


def test_the_list_sorts_filters_and_follows_the_address(visit, germany):
    page, rows = visit(germany.folder / "report.html", "#request=r90"), list(germany.requests())
    assert page.inner_text("#requests [aria-selected=true] td") == "r90"
    for _ in range(2):
        page.click("#requests th:has-text('Budget')")
    assert column(page, 1)[0] == max(rows, key=lambda row: row.budget_ms).request
    page.select_option("#outcome", label="rejected")
    assert set(column(page, 1)) == {row.request for row in rows if not row.accepted}
    page.fill("#search", "no such thing")
    assert page.inner_text("#count") == "No request matches"


@pytest.mark.parametrize(
    "names",
    [
        ["</script><img src=x onerror=alert(1)>", "=$\\frac{$ {{ 1 }} 北京" + "n" * 60, "__proto__"],
        ["007", "7", "1e3"],
    ],
    ids=["markup", "numbers"],
)
def test_names_stay_text(visit, simulate, names):
    run = simulate(
        name=names[0],
        topology=line(*names),
        vnf_types={"filter": constant(2)},
        instances=[{"id": names[0], "type": "filter", "node": names[1]}],
        requests=[chain(name, "filter", ingress=names[0], egress=names[2]) for name in names],
    )
    page = visit(write_report(run.folder))
    assert column(page, 1) == names
    assert page.inner_text("h1") == f"{names[0]}: rq-safe"
    for number, name in enumerate(names):
        page.locator(ROWS).nth(number).click()
        assert f"Request {name}:" in page.inner_text("#detail")
        assert page.locator(".timeline rect.service").count() == page.locator("#map .node").count() == 1


def test_a_large_run_is_sampled_and_says_so(visit, simulate, monkeypatch):
    monkeypatch.setattr(explorer, "_MAX_DETAILS", 40)
    run = simulate("w1", "workload.requests=300")
    page = visit(write_report(run.folder))
    assert "all of the 300 requests, and has the details of a sample of 40" in page.inner_text("main")
    assert page.locator(".tile b").first.inner_text() == f"{run.summary['accepted_ratio']:.1%}"
    detailed = dict(json.loads(page.text_content("#data"))["details"])
    worst = max(run.requests(), key=lambda row: (row.max_delay_ms or 0) / row.budget_ms)
    assert worst.request in detailed
    page.fill("#search", next(row.request for row in run.requests() if row.request not in detailed))
    page.locator(ROWS).first.click()
    assert "not in the page's sample" in page.inner_text("#detail")


def test_a_moved_request_shows_each_plan(visit, simulate):
    run = simulate(**triangle(events=[{"at_ms": 52, "event": "node_down", "node": "b"}]))
    page = visit(write_report(run.folder))
    assert "1 filter-b" in page.text_content("#map")
    page.select_option("[aria-label=Plan]", label="After move 1")
    assert "1 filter-c" in page.text_content("#map")
    page.select_option("[aria-label=Packet]", label="The first lost packet")
    assert "was lost (outage)" in page.inner_text("#detail")


def test_the_verdict_is_in_plain_words(visit, simulate):
    folder = simulate(EXAMPLES / "branch-merge.yaml").folder
    summary, validation = json.loads((folder / "summary.json").read_text()), validate_run(folder)
    for changes, words in (
        ({"validation": validation}, "Real packets agree"),
        ({"validation": validation | {"verdict": "fail", "causes": ["a slow link"]}}, "a slow link"),
        ({"complete": False}, "incomplete"),
    ):
        (folder / "summary.json").write_text(json.dumps(summary | changes))
        assert words in visit(write_report(folder)).inner_text("#verdict")


def test_a_run_without_requests_has_a_page(visit, simulate):
    run = simulate("w1", "workload.requests=0")
    warm = sum(each.warm for each in run.scenario.infrastructure.instances.values())
    assert visit(write_report(run.folder)).locator(".tile b").all_inner_texts()[:5] == [*"----", f"{warm}.0"]


@pytest.mark.parametrize("most_steps", [2000, 10])
def test_the_chart_of_the_cost_encloses_its_integral(germany, monkeypatch, most_steps):
    monkeypatch.setattr(run_data, "_COST_STEPS", most_steps)
    steps, is_averaged = run_data.read_cost(germany)
    areas = steps[:-1].mul(steps.index.diff()[1:], axis=0).sum()
    assert list(areas) == pytest.approx([germany.summary[key] for key in ("instance_ms", "cpu_held_ms")])
    assert is_averaged == (most_steps == 10)


def test_a_released_run_shows_no_cost_alone_or_beside_a_new_one(visit, tmp_path):
    old = shutil.copytree(ROOT / "tests/released/0.1.0/simulated", tmp_path / "old")
    new = run_scenario(load_scenario(old / "scenario.yaml", policy="greedy-cpu"), tmp_path / "new")
    assert visit(write_report(old)).locator(".tile").count() == 4
    page = visit(write_report(old, new.folder, out=tmp_path / "both"))
    table = page.locator("details").first
    number = table.locator("th").all_text_contents().index("Mean instances") + 1
    shown = table.locator(f"td:nth-child({number})").all_text_contents()
    assert shown == ["-", f"{new.summary['instances_mean']:.2f}"]
    assert "release 0.1.0" in page.inner_text("main")


def test_curves_leave_out_what_has_no_ratio_and_give_half_the_axis_to_few_broken_promises():
    table = pd.DataFrame(
        {
            "policy": [*"aaaab"],
            "risk": ["0", "1", "2", "3", ""],
            "broken_promise_ratio": [None, 0.01, 0.01, 0.04, 0.6],
            "delivered_ratio": [0, 0.5, 0.5, 0.7, 0.3],
        }
    )
    figure = Figure(layout="constrained")
    paint_curves(figure, table, "broken_promise_ratio", "delivered_ratio", "policy", "risk")
    (axes,) = figure.axes
    assert axes.lines[0].get_xydata().tolist() == [[1, 50], [1, 50], [4, 70]]
    assert [each.get_text() for each in axes.texts] == ["1 to 2", "3"]
    assert [each.get_text() for each in figure.legends[0].texts] == ["a (1 of 4 not drawn)", "b"]
    assert 0.45 < (axes.transData - axes.transAxes).transform((5, 50))[0] < 0.55


def test_bars_have_a_row_of_panels_for_each_value():
    rows = [("x", "ours", 0.1), ("y", "paper", 0.2), ("y", "ours", 0.3)]
    table = pd.DataFrame(rows, columns=["network", "of", "mean"])
    table = table.assign(method="m", metric="accepted_ratio", low=None, high=None)
    study_figures._bars(figure := Figure(), table, "method", ["accepted_ratio"], group="of", row="network")
    bars = {
        axes.get_title("left"): {bar.get_facecolor(): bar.get_width() for bar in axes.patches}
        for axes in figure.axes
    }
    ours, paper = (each.get_facecolor() for each in figure.legends[0].legend_handles)
    assert bars == {"x": {ours: 10}, "y": {paper: 20, ours: 30}}


def test_runs_and_studies_compare_policies_alike(visit, tmp_path):
    grid = {"scenarios": ["w1"], "policies": ["rq-safe", "latency-aware"], "seeds": "1-3", "records": True}
    (tmp_path / "grid.yaml").write_text(json.dumps(grid | {"set": {"workload.requests": 20}}))
    means = run_study(tmp_path / "grid.yaml", out=tmp_path / "study", jobs=1).tables["means"]
    own = means[(means["policy"] == "rq-safe") & (means["metric"] == "accepted_ratio")].iloc[0]
    mean, low, high = (100 * own[key] for key in ("mean", "low", "high"))
    assert low < high
    for folder in (tmp_path / "study", tmp_path / "study" / "runs"):
        page = visit(write_report(folder))
        row = page.locator("details").first.locator("tr", has_text="rq-safe")
        assert f"{mean:.2f} [{low:.2f}, {high:.2f}]" in row.text_content()
        assert page.locator("img").count() > 0


@pytest.mark.parametrize(
    ("source", "change", "label"),
    [
        ("w1", "pool.background_load=0.1", "pool.background_load=[0.1, 0.1]"),
        (EXAMPLES / "order-swap.yaml", "instances.0.backlog=3", "instances=#"),
        (EXAMPLES / "order-swap.yaml", "topology.nodes.a.cpu=99", "topology.nodes=#"),
    ],
)
def test_only_runs_that_differ_in_their_seed_alone_share_a_row(
    visit, simulate, tmp_path, source, change, label
):
    runs = [simulate(source, f"seed={seed}", *more) for seed in (1, 2) for more in ([], [change])]
    page = visit(write_report(*(run.folder for run in runs), out=tmp_path / "page"))
    names = page.locator("details").last.locator("tbody tr > :nth-child(2)").all_text_contents()
    assert names[0] == names[2] != names[1] == names[3]
    assert label in names[1]


@pytest.mark.parametrize(
    "file", ["summary.json", "requests.csv", "traces.jsonl", "telemetry.csv", "cost.csv"]
)
def test_a_damaged_file_is_named(simulate, file):
    folder = simulate(EXAMPLES / "order-swap.yaml").folder
    (folder / file).write_text("{]\n,\n")
    with pytest.raises(RunFolderError, match=file):
        write_report(folder)
