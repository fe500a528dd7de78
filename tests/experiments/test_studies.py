"""Studies: on local processes, on a real Dask cluster, interrupted, and with runs that fail."""

import json
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import yaml
from distributed import Client
from helpers import COMMAND, EXAMPLES, instance, line, rqsafe, rqsafe_json, write_scenario
from typer.testing import CliRunner

from rqsafe.cli.app import app, main
from rqsafe.experiments import StudyError, run_study
from rqsafe.experiments.design.grid import load_grid
from rqsafe.experiments.execution import workers
from rqsafe.experiments.execution.jobs import Cell
from rqsafe.experiments.shipped import cost_terms, optimality
from rqsafe.experiments.shipped.paper import paper_design
from rqsafe.experiments.shipped.promises.limits import best_point, interval_of
from rqsafe.experiments.shipped.promises.parts import PARTS
from rqsafe.orchestrator.policies.registry import OPTIONS, POLICIES
from rqsafe.scenarios.plugins.weights_file import SHIPPED
from rqsafe.testbed import Run

GRID = """
scenarios: [w1]
policies: [rq-safe, gnn-dag]
topologies: [polska, germany50]
seeds: 1-4
set: {workload.requests: 8, orchestrator.weights: own.json}
grid:
  workload.load: [1, 2]
"""


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    shutil.copy(SHIPPED / "gnn-dag.json", folder / "own.json")
    (folder / "grid.yaml").write_text(GRID)
    return folder / "grid.yaml"


@pytest.fixture(scope="module")
def expected(grid):
    rqsafe_json("study", grid, "--jobs", 1, "--out", grid.with_name("serial"))
    return results(grid.with_name("serial"))


def results(folder):
    runs = pd.read_csv(folder / "runs.csv", dtype=str, keep_default_na=False)
    return runs.drop(columns=runs.filter(like="decision_").columns).to_dict("records")


def start_midway(grid, out, *options):
    process = subprocess.Popen(
        [*COMMAND, "study", grid, "--out", out, *map(str, options)],
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not (out / "journal.jsonl").exists() or (out / "journal.jsonl").read_text().count("\n") < 3:
        assert process.poll() is None
        time.sleep(0.01)
    return process


def workers_of(process):
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    return [int(pid) for pid in children if "spawn_main" in Path(f"/proc/{pid}/cmdline").read_text()]


def test_a_grid_has_a_row_for_each_run_equal_to_that_run_alone(grid, expected, simulate):
    assert (
        len({(row["topology"], row["workload.load"], row["policy"], row["seed"]) for row in expected}) == 32
    )
    row = next(
        r
        for r in expected
        if [r[k] for k in ("topology", "workload.load", "policy", "seed")] == ["polska", "2", "gnn-dag", "3"]
    )
    overrides = ["topology.name=polska", "workload.load=2", "orchestrator.policy=gnn-dag", "seed=3"]
    alone = simulate("w1", "workload.requests=8", *overrides).summary
    assert (int(row["accepted"]), float(row["peak_cpu"])) == (
        alone["accepted"],
        pytest.approx(alone["peak_cpu"]),
    )
    assert set(pd.read_csv(grid.with_name("serial") / "paired.csv")["reference"]) == {"rq-safe"}


@pytest.mark.slow
def test_a_killed_local_worker_changes_no_result(grid, expected, tmp_path):
    with start_midway(grid, tmp_path, "--jobs", 2) as process:
        os.kill(workers_of(process)[0], signal.SIGKILL)
    assert (process.returncode, results(tmp_path)) == (0, expected)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_an_interrupted_study_resumes(grid, expected, tmp_path, number, status):
    with start_midway(grid, tmp_path, "--jobs", 2) as process:
        pids = workers_of(process)
        assert len(pids) == 2
        process.send_signal(number)
    journal = tmp_path / "journal.jsonl"
    before = journal.read_text()
    journal.write_text(before + '{"key": "cut sh')
    summary = rqsafe_json("study", grid, "--jobs", 1, "--out", tmp_path)
    assert (process.returncode, results(tmp_path)) == (status, expected)
    assert 3 <= summary["resumed"] == before.count("\n") < 32 == journal.read_text().count("\n")
    assert not any(
        path.exists() and path.read_text() for path in (Path(f"/proc/{pid}/cmdline") for pid in pids)
    )


def test_a_cluster_gives_the_local_results_also_when_a_worker_is_killed(grid, expected, tmp_path):
    def dask(program, *options):
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.dask_{program}",
            "--host=127.0.0.1",
            "--no-dashboard",
        ]
        command += [
            "--dashboard-address=127.0.0.1:0",
            f"--scheduler-file={tmp_path}/scheduler.json",
            *options,
        ]
        return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)

    own = shutil.copytree(grid.parent, tmp_path / "own", ignore=shutil.ignore_patterns("serial"))
    daemons = [
        dask("scheduler", "--port=0"),
        *(dask("worker", "--nthreads=1", "--no-nanny") for _ in range(2)),
    ]
    try:
        with Client(scheduler_file=tmp_path / "scheduler.json", timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        with start_midway(own / "grid.yaml", tmp_path / "out", "--cluster", address) as process:
            shutil.rmtree(own)  # So no worker can be reading the study's files.
            daemons[1].kill()
            assert (tmp_path / "out" / "journal.jsonl").read_text().count("\n") < 32
    finally:
        for daemon in daemons:
            daemon.kill()
            daemon.wait()
    assert (process.returncode, results(tmp_path / "out")) == (0, expected)


def test_a_study_says_when_it_leaves_earlier_runs_out(tmp_path):
    (tmp_path / "s.yaml").write_text("{scenarios: w1, set: {workload.requests: 4}}")
    notes = [
        run_study(tmp_path / "s.yaml", tmp_path / "out", seeds=seeds, jobs=1).summary["notes"]
        for seeds in ([1, 2], [3], [1, 2, 3])
    ]
    assert ["2 earlier runs" in " ".join(each) for each in notes] == [False, True, False]


def test_a_failed_run_is_reported_and_stops_no_other(tmp_path):
    shutil.copy(EXAMPLES / "order-swap.yaml", tmp_path)
    study = "{scenarios: order-swap.yaml, records: true, grid: {requests.0.budget_ms: [25, -1, 5]}}"
    (tmp_path / "s.yaml").write_text(study)
    result = rqsafe("study", tmp_path / "s.yaml", "--seeds", 5, "--out", tmp_path / "out")
    assert (result.returncode, "failed: " in result.stderr, "3 runs, 1 failed" in result.stdout) == (
        1,
        True,
        True,
    )
    good, bad, tight = results(tmp_path / "out")
    assert (good["accepted"], tight["accepted"], "greater than 0" in bad["error"]) == ("1", "0", True)
    assert Run(tmp_path / "out" / good["records"]).summary["seed"] == 5


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("scenarios: w1\npolices: [a]", [], "s.yaml:2: polices: unknown key"),
        ("scenarios: w1\nseeds: [x]", [], "s.yaml:2: seeds: seeds are written"),
        ("scenarios: w1\ngrid: {workload.load: 2}", [], "should be a list"),
        ("scenarios: w1\ngrid: {workload.lod: [2]}", [], "did you mean 'load'"),
        ("scenarios: w1\ntopologies: polska\nset: {topology: germany50}", [], "give this under 'topologies'"),
        ("scenarios: w1\nversion: 2", [], "needs a newer rqsafe"),
        ("scenarios: w1", ["--seeds", "9-1"], "--seeds 9-1"),
        ("scenarios: w1", ["--out", "."], "already exists"),
    ],
)
def test_a_bad_study_creates_nothing(tmp_path, monkeypatch, capsys, text, options, message):
    (tmp_path / "s.yaml").write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["rqsafe", "study", "s.yaml", *options])
    with pytest.raises(SystemExit) as result:
        main()
    assert (result.value.code, os.listdir(tmp_path)) == (2, ["s.yaml"])
    assert message in capsys.readouterr().err


def test_a_cluster_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_TIMEOUT_S", 1)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(StudyError, match="no Dask scheduler answers"):
            run_study(
                "decision-time", tmp_path / "out", cluster=f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
            )
    assert not (tmp_path / "out").exists()


def test_the_topology_study_has_the_papers_size():
    design = paper_design("topologies", (831, 832, 833), None)
    cells = [cell for cell in design.cells if cell.labels["study"] == "topologies"]
    own = [cell for cell in cells if cell.labels["variant"] == "gnn-dag"]
    assert (len(cells), sum(cell.job().scenario.request_count for cell in own)) == (180, 2412)
    assert "22 nodes" in design.notes[0]


def test_the_topology_study_takes_the_zoos_own_files(tmp_path):
    nodes = "".join(f"node [ id {n} Longitude {n} Latitude 0 ]" for n in range(2))
    for name in ("Aarnet", "abvt", "ACONET"):
        (tmp_path / f"{name}.gml").write_text(f"graph [ {nodes} edge [ source 0 target 1 ] ]")
    cells = paper_design("topologies", [1], tmp_path).cells
    assert {len(cell.job().scenario.infrastructure.topology.nodes) for cell in cells} == {2}


@pytest.fixture
def shortened(monkeypatch):
    """Run a shipped study from the command line, on one seed, with each run cut down."""

    def run(name, out, *overrides):
        job = Cell.job
        monkeypatch.setattr(
            Cell, "job", lambda cell: job(replace(cell, overrides=(*cell.overrides, *overrides)))
        )
        result = CliRunner().invoke(app, ["study", name, "--seeds=1", "--jobs=1", f"--out={out}"])
        assert result.exit_code == 0, result.output
        return json.loads((out / "study.json").read_text()), result.output

    return run


def test_the_study_of_cost_terms_pairs_each_variant_with_the_tuned_cost(shortened, tmp_path, monkeypatch):
    monkeypatch.setattr(cost_terms, "TOPOLOGIES", ["polska"])
    shortened("cost-terms", tmp_path, "workload.requests=12")
    runs, paired = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("runs", "paired"))
    instances = runs.query("workload == 'long flows'").set_index("variant")["instances_mean"]
    found = paired.query("workload == 'long flows' and metric == 'instances_mean'").set_index("variant")[
        "mean"
    ]
    assert dict(found) == pytest.approx(dict(instances.drop("tuned") - instances["tuned"]))
    assert (len(found), found["untuned"] < 0) == (11, True)


def test_the_backhaul_study_finds_gains_only_where_they_have_a_cause(shortened, tmp_path):
    shortened("backhaul", tmp_path, "workload.requests=10", "workload.packets=4", "workload.rate_pps=150")
    paired = pd.read_csv(tmp_path / "paired.csv").query("metric == 'accepted_ratio'")
    found = paired.set_index(["group", "variant"])["mean"]
    assert found["rq-safe, backhaul", "ignores links, shortest paths"] < 0
    assert set(found["rq-safe, wide links"]) == {0}
    assert set(pd.read_csv(tmp_path / "policies.csv")["policy"]) == set(POLICIES)


def test_the_guard_study_prints_findings_and_keeps_its_released_tables(shortened, tmp_path, monkeypatch):
    for name, part in PARTS.items():
        few = {key: each for key, each in part.variants.items() if each.policy in ("rq-guard", "headroom")}
        variants = few if name == "curves" else part.variants
        monkeypatch.setitem(PARTS, name, type(part)(part.workloads[-1:], ["polska"], variants))
    crowded = "workload.requests=40", "workload.arrivals_per_s=60"  # So that the best policies do not tie.
    _, output = shortened("guard", tmp_path, *crowded, "workload.packets=20", "pool.warm=1")
    runs, limits, findings, targets = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("runs", "limits", "findings", "targets")
    )
    found = findings.set_index("finding")["mean"]
    loads = runs.query("part == 'loads'").set_index("variant")
    delivered, instances = 100 * loads["delivered_ratio"], loads["instances_mean"]
    lead = delivered["rq-guard"] - delivered[list(POLICIES)].drop("rq-guard").max()
    assert found["Points delivered over the best other policy"] == pytest.approx(lead) != 0
    more = 100 * (instances["rq-guard"] / instances["rq-safe"] - 1)
    assert found["Instances over rq-safe's, flows, %"] == pytest.approx(more) != 0
    within = 100 * limits.set_index("policy")["delivered_ratio"]
    assert found["Points delivered over headroom within 5% broken, heavy-tailed"] == pytest.approx(
        within["rq-guard"] - within["headroom"]
    )
    assert runs.query("part == 'curves'").groupby("policy")["accepted"].nunique().min() > 1
    assert list(targets) == ["target", "goal", "n", "mean", "low", "high", "verdict"]
    assert list(targets["mean"]) == list(found[targets["target"]])
    for shown in (output, (tmp_path / "report.html").read_text()):
        assert ("over the best other policy" in shown, "at least 15" in shown) == (True, False)


def swept(*points):
    """Two like runs of 100 requests at each setting, from their accepted, delivered and instances."""
    rows = [(seed, setting, *point) for setting, point in enumerate(points) for seed in (1, 2)]
    runs = pd.DataFrame(rows, columns=["seed", "setting", "accepted", "delivered", "instances_mean"])
    return runs.assign(arrivals=100, sent_nothing=0, cpu_held_mean=1)


@pytest.mark.parametrize(
    ("points", "settings", "delivered", "instances"),
    [
        ([(100, 80, 30), (50, 50, 10), (0, 0, 5)], (0, 1), 0.6, 10 + 20 / 3),  # A third of the way up.
        ([(100, 60, 30), (80, 78, 20), (50, 50, 10)], (1,), 0.78, 20),  # Bolder settings deliver less.
        ([(100, 80, 30), (50, 40, 10), (0, 0, 5)], (), 0, math.nan),
    ],
)
def test_the_best_point_within_a_limit(points, settings, delivered, instances):
    best = best_point(swept(*points), 0.1)
    figures = [interval_of(best.samples[name], 2)[1:] for name in ("delivered_ratio", "instances_mean")]
    assert best.settings == settings
    assert figures == [pytest.approx([each] * 3, nan_ok=True) for each in (delivered, instances)]


def test_the_interval_of_the_best_point_includes_the_choice():
    runs = swept((100, 95, 1), (50, 50, 1))
    runs.loc[0, "delivered"] = 80  # With this seed alone, the limit is a third of the way up.
    assert interval_of(best_point(runs, 0.1).samples["delivered_ratio"], 2)[2:] == pytest.approx((0.6, 0.95))


@pytest.mark.parametrize(
    ("options", "admit", "note"),
    [("{skip: 1, weight: 9}", 1, "cannot take 'skip'"), ("{admit: 3}", 3, "takes the shared")],
)
def test_headroom_beside_an_own_policy_with_options(tmp_path, options, admit, note):
    (tmp_path / "mine.py").write_text("class Mine: pass")
    (tmp_path / "study.yaml").write_text(
        "{scenarios: flows, seeds: 1, policies: ['mine.py:Mine', headroom],"
        f" set: {{orchestrator.policy_options: {options}}},"
        " sweep: {headroom: {orchestrator.policy_options.cold: [0]}}}"
    )
    design = load_grid(tmp_path / "study.yaml", None)
    mine, headroom = (cell.job().scenario.policy_source.options for cell in design.cells)
    assert (mine, headroom) == (yaml.safe_load(options), OPTIONS["headroom"] | {"admit": admit, "cold": 0})
    assert [note in each for each in design.notes] == [True]


def test_the_optimality_study_measures_against_a_worked_optimum(shortened, tmp_path, monkeypatch):
    """The chain takes 29 ms in its base order, and 19 ms with the swap. The budgets lie around those."""
    sections = yaml.safe_load((EXAMPLES / "order-swap.yaml").read_text())
    sections["topology"] = line(*"abcde", delay_ms=5)
    sections["instances"].insert(0, instance("encrypt-e"))  # Listed first, and one link too far.
    sections["requests"] = [
        sections["requests"][0]
        | {"id": f"r{budget_ms}", "arrival_ms": 100 * budget_ms, "budget_ms": budget_ms}
        for budget_ms in (10, 25, 40)
    ]
    monkeypatch.setattr(optimality, "WORKLOADS", [str(write_scenario(tmp_path, **sections))])
    shortened("optimality", tmp_path / "out")
    means = pd.read_csv(tmp_path / "out" / "means.csv").pivot(index="policy", columns="metric", values="mean")
    figures = means[
        ["predicted_ms_mean", "optimality_gap", "feasible_rejections", "feasible_rejection_ratio"]
    ]
    assert list(figures.loc["exact"]) == pytest.approx([19, 0, 0, 0])
    # It never swaps, so it serves only the largest budget, and one of its two rejections was needless.
    assert list(figures.loc["latency-aware"]) == pytest.approx([29, 29 / 19 - 1, 1, 1 / 2])


@pytest.mark.slow
def test_the_whole_paper_on_one_seed(shortened, tmp_path):
    summary, output = shortened("paper", tmp_path, "workload.requests=8")
    assert summary["failed"] == []
    assert len({claim["study"] for claim in summary["claims"]}) == 9
    assert all(claim["ours"] is not None for claim in summary["claims"])
    for name in json.loads((tmp_path / "study.json").read_text())["figures"]:
        heads = [(tmp_path / "figures" / f"{name}.{kind}").read_bytes()[:4] for kind in ("png", "pdf")]
        assert heads == [b"\x89PNG", b"%PDF"]

    runs = pd.read_csv(tmp_path / "runs.csv").query("study == 'factorial'")
    accepted = runs.groupby("variant")["accepted_ratio"].mean()
    claims = pd.read_csv(tmp_path / "claims.csv", index_col="claim")["ours"]
    gain = 100 * (accepted["coupled"] - accepted["neither"])
    assert claims["Coupled accepts more than Neither"] == pytest.approx(gain) != 0
    adoption = pd.read_csv(tmp_path / "factorial-adoption.csv", index_col="variant")["alternative_applied"]
    assert adoption["neither"] == adoption["queue only"] == 0 < adoption["coupled"]

    verdicts = {claim["claim"]: claim["verdict"] for claim in summary["claims"]}
    assert [
        verdicts[f"On {networks}, RQ-SAFE accepts more than Greedy-CPU"]
        for networks in ("Aarnet", "Abvt and Aconet", "all three")
    ] == ["fitted", "unclear", "fitted"]
    assert verdicts["It decides more slowly than GNN-DAG"] == "not comparable"
    for text in (output, (tmp_path / "report.html").read_text()):
        assert "at equal load" in text


def test_a_run_that_cannot_be_loaded_is_not_called_a_repeat(tmp_path):
    (tmp_path / "s.yaml").write_text(
        "scenarios: w1\npolicies: [first-fit]\nseeds: 1\ntopologies: [polska, sndlib/polska, atlantis9]\n"
    )
    result = rqsafe("study", "s.yaml", "--jobs", "1", cwd=tmp_path)
    assert "3 runs, 1 failed" in result.stdout
    assert "\n1 of the runs have the settings of another" in result.stdout
