"""The actions of reviews, instances on demand and a warm-up, wherever the product shows them."""

import json
import re

import pytest
from helpers import chain, constant, line, write_scenario
from serving import Server
from typer.testing import CliRunner

from rqsafe.cli.app import app
from rqsafe.cli.results import print_summary
from rqsafe.experiments import run_study
from rqsafe.report import explain_request, run_data, write_report
from rqsafe.report.pages import run_page
from rqsafe.report.pages.actions import read_actions
from rqsafe.scenarios import load_scenario
from rqsafe.testbed import run_scenario

POLICY = """
from rqsafe.orchestrator import Move, Plan, Start, Stop

def on(node):
    return Plan({"v1": f"filter@{node}"})

class Scripted:
    def propose(self, request, snapshot):
        return on("a")

    def review(self, snapshot):
        return {
            100: [Start("filter@b"), Start("detect@b")],
            200: [Move("r", on("b")), Move("<b>nobody", on("b"))],
            300: [Move("r", on("b"))],
            400: [Move("r", on("b"))],
            500: [Move("r", on("nowhere")), Stop("filter@b")],
            600: [Move("r", on("a"))],
        }.get(round(snapshot.now_ms), [])
"""
ACTIONS = {"moves": 2, "starts": 1, "stops": 1, "unchanged": 2, "refused": 3}


def scripted(folder, *requests, **more):
    """Node b has the memory for one instance."""
    (folder / "scripted.py").write_text(POLICY)
    topology = line("a", "b")
    topology["nodes"]["b"]["memory"] = 3
    flow = {"packets": 80, "rate_pps": 100, "spacing": "constant", "ingress": "a", "egress": "a"}
    sections = {
        "topology": topology,
        "vnf_types": {"filter": constant(2, memory=2, cpu=4), "detect": constant(2, memory=2)},
        "pool": {"warm": 0, "cold": 0, "anywhere": True},
        "orchestrator": {"policy": "scripted.py:Scripted", "keep_alive_ms": 50},
        "requests": [chain("r", "filter", arrival_ms=20, **flow), *requests],
    }
    return write_scenario(folder, **sections | more)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("actions")
    path = scripted(folder, chain("early", "filter"), metrics={"warm_up_ms": 10})
    return run_scenario(load_scenario(path), folder / "run")


def words(text):
    return " ".join(text.split())


def explain(run, *arguments):
    return CliRunner().invoke(app, ["explain", str(run.folder), *arguments]).stdout


def test_the_summary_counts_actions_and_refusals(run, capsys):
    assert run.summary["actions"] == ACTIONS
    assert run.summary["refusals"] == {"illegal_action": 1, "illegal_placement": 1, "memory": 1}
    assert len(list(run.actions())) == sum(ACTIONS.values())
    # It sends 0.8 Mbit/s for 792 ms, and crosses the link twice in the 400 ms that it spends on b.
    assert (run.summary["revenue"], run.summary["cost"]) == pytest.approx(
        (7.6 * 0.792, 6 * 0.792 + 1.6 * 0.4)
    )
    print_summary(run.summary)
    printed = words(capsys.readouterr().out)
    assert "Actions done 4 2 moves, 1 starts, 1 stops; 2 more changed nothing Actions refused 3" in printed


def test_a_request_is_explained_with_its_moves(run):
    text = words(explain_request(run, "r"))
    parts = (
        "At 200.00 ms: a review's move, done filter (v1) from filter@a to filter@b.",
        "At 300.00 ms: a review's move, no change, since it had that plan, 2 times until 400.00 ms",
        "At 500.00 ms: a review's move, refused (illegal_placement) 'filter@nowhere' is no available",
        "At 600.00 ms: a review's move, done filter (v1) from filter@b to filter@a. Cold-started: filter@a.",
    )
    assert re.search(".*".join(map(re.escape, parts)), text), text


def test_an_instance_is_explained_with_its_actions(run):
    told = [row.split(" ms ")[1].strip() for row in explain(run, "filter@b").splitlines() if " ms " in row]
    assert told == [
        "a review's start, done",
        "started",
        "the request r moved here (review)",
        "a review's stop, done",
        "takes no new plans, and drains",
        "the request r moved away (review)",
        "stopped",
    ]
    assert "refused (memory): node 'b' has 1 memory free" in explain(run, "detect@b")
    assert json.loads(explain(run, "filter@a", "--instance", "--json"))["admitted"] == 2


def test_the_page_shows_refusals_and_leads_to_a_moved_request(run, visit, monkeypatch):
    monkeypatch.setattr(run_page, "draw_run", lambda *data: [])  # Other tests draw these six slow figures.
    page = visit(write_report(run.folder))
    assert "Moves: 2. Starts: 1. Stops: 1. Refused: 3. Without a change: 2." in words(page.inner_text("main"))
    assert "warm-up of 0.01 s, in which 1 of the requests arrived" in page.inner_text("main")
    assert "1 of 1 requests passed" in page.inner_text(".tiles")
    refusals = page.inner_text("#refusals")
    assert all(text in refusals for text in ("node 'b' has 1 memory free", "<b>nobody", "illegal_placement"))
    page.click("#refusals a")
    page.wait_for_selector("#detail h3:has-text('Request r:')")
    assert "from filter@b to filter@a" in page.inner_text("#detail")
    assert page.locator("select[aria-label=Plan] option").count() == 3
    assert all((run.folder / "figures" / f"{name}.pdf").exists() for name in ("actions", "intervals"))


def test_a_warm_up_hides_its_actions_and_a_node_without_rows_holds_nothing(tmp_path):
    late = chain("late", "filter", arrival_ms=4000, lifetime_ms=550, packets=55, spacing="constant")
    run = run_scenario(load_scenario(scripted(tmp_path, late, metrics={"warm_up_ms": 450})), tmp_path / "run")
    assert run.summary["actions"] == dict.fromkeys(ACTIONS, 0) | {"stops": 1}
    assert read_actions(run, ["r"]).times["kind"].tolist() == ["stop"]
    load = run_data.read_load(run, 450)
    # A quarter of a node is held: of b until 600 ms, and of a from then to 862 ms and for the late request.
    assert dict(load.nodes["reserved"]) == pytest.approx(
        {"a": 0.25 * 812 / 4100, "b": 0.25 * 150 / 4100}, abs=3e-3
    )
    assert set(load.series.loc[1000:3990, "reserved_max"]) == {0}
    assert len(run_data.read_packets(run, run_data.read_requests(run), []).delays_ms) == 55


def test_a_study_has_the_means_of_the_actions(tmp_path):
    (tmp_path / "study.yaml").write_text(f"scenarios: [{scripted(tmp_path).name}]\nseeds: 1")
    means = run_study(tmp_path / "study.yaml", tmp_path / "out", jobs=1).tables["means"].set_index("metric")
    assert [means["mean"][f"actions.{key}"] for key in ("moves", "starts", "stops", "refused")] == [
        2,
        1,
        1,
        3,
    ]


def test_a_live_run_shows_memory_actions_and_only_the_instances_that_run(tmp_path):
    settings = {"policy": "scripted.py:Scripted"}
    with Server(scripted(tmp_path, orchestrator=settings), tmp_path / "live", "--time-scale=0.2") as server:
        while not (state := server.call("GET", "/state"))["actions"]["stops"] or state["instances"]:
            pass
        server.submit(**chain("kept", "filter", lifetime_ms=1e7))
        state, metrics = server.call("GET", "/state"), server.raw("GET", "/metrics")[1]
    assert list(state["instances"]) == ["filter@a"]
    assert (state["nodes"]["b"]["memory_capacity"], state["nodes"]["b"]["memory_reserved"]) == (3, 0)
    assert "memory_capacity" not in state["nodes"]["a"]
    assert re.findall(r'rqsafe_instance_running\{instance="(.+?)"', metrics) == ["filter@a"]
    for sample in (
        'rqsafe_node_memory_capacity{node="b"} 3.0',
        'rqsafe_actions_total{action="start"} 1.0',
        'rqsafe_actions_refused_total{reason="memory"} 1.0',
    ):
        assert sample in metrics
