"""A user's policy: how it is found, and what it cannot do."""

import json
import math
import os
import shutil
from ast import literal_eval

import numpy as np
import pytest
from helpers import EXAMPLES, ROOT, rqsafe, rqsafe_json, trace_of, triangle

from rqsafe.orchestrator import Plan, PolicyError, Rejection, RqGuard, RqSafe
from rqsafe.report import explain_request
from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.testbed import Run, run_scenario, validate_run

EXAMPLE = ROOT / "examples" / "shortest_queue.py"
PICKY = """
from __future__ import annotations
from dataclasses import dataclass
from helper import NAME
from rqsafe.orchestrator import Plan

@dataclass
class Picky:
    node: str = "b"
    fail: bool = False

    def propose(self, request, snapshot):
        print("thinking")
        if self.fail:
            return 1 / 0
        return Plan({"v1": f"{NAME}-{self.node}"})
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "picky.py").write_text(PICKY)
    (tmp_path / "helper.py").write_text("NAME = 'filter'")
    (tmp_path / "s.yaml").write_text(json.dumps(triangle()))
    return tmp_path


class Calling:
    def __init__(self, propose):
        self.propose = propose


def test_the_example_is_short_and_runs_alike_in_a_run_and_a_study(tmp_path):
    assert len(EXAMPLE.read_text().splitlines()) <= 30
    shutil.copy(EXAMPLE, tmp_path / "mine.py")
    (tmp_path / "study.yaml").write_text("{scenarios: w1, seeds: 1-2, policies: ['mine.py:ShortestQueue']}")
    assert rqsafe_json("study", tmp_path / "study.yaml", "--jobs=2", "--out", tmp_path / "s")["failed"] == []
    studied = [json.loads(row)["summary"] for row in (tmp_path / "s/journal.jsonl").read_text().splitlines()]
    alone = rqsafe_json(
        "run", "w1", "--seed=1", "--policy", f"{EXAMPLE}:ShortestQueue", "--out", tmp_path / "r"
    )
    assert [each["accepted"] for each in studied if each["seed"] == 1] == [alone["accepted"]]
    assert alone["accepted"] > 0


def test_a_file_with_options_and_its_run_repeats_from_anywhere(folder):
    options = "--policy=picky.py:Picky", "--set=orchestrator.policy_options.node=c", "--json", "--out=one"
    assert json.loads(rqsafe("run", "s.yaml", *options, cwd=folder).stdout)["policy"] == "picky.py:Picky"
    (folder / "picky.py").unlink()
    rqsafe_json("run", folder / "one/scenario.yaml", "--out", folder / "two")
    assert trace_of(Run(folder / "two"))["placement"] == {"v1": "filter-c"}

    (folder / "one/picky.py").write_text("raise SystemExit('opening a run must run no code')\nPicky = 1")
    assert validate_run(folder / "one")["verdict"] == "pass"


@pytest.mark.parametrize(
    ("file", "counts"), [("picky.py", True), ("helper.py", True), ("kit/deep.py", True), ("other.py", False)]
)
def test_an_edit_of_the_policy_or_of_what_it_imports_makes_another_run(folder, file, counts):
    (folder / "kit").mkdir()
    (folder / "helper.py").write_text("import kit.deep, picky\nNAME = 'filter'")
    before = load_scenario(folder / "s.yaml", policy="picky.py:Picky").fingerprint()
    with (folder / file).open("a") as edited:
        edited.write("\nLIMIT = 2")
    assert (load_scenario(folder / "s.yaml", policy="picky.py:Picky").fingerprint() != before) == counts


def test_the_run_of_an_object_is_not_repeated_with_another_policy(simulate):
    run = simulate(policy=Calling(lambda *_: Plan({"v1": "filter-c"})), **triangle())
    assert validate_run(run.folder)["verdict"] == "pass"
    assert "filter-c" in explain_request(str(run.folder), "r1")
    with pytest.raises(ScenarioError, match="object of the class Calling; name one with --policy"):
        load_scenario(run.folder / "scenario.yaml")
    assert load_scenario(run.folder / "scenario.yaml", policy="exact").policy == "exact"


@pytest.mark.parametrize("policy", ["rq-guard", RqGuard])
def test_a_name_or_a_class_is_no_object(simulate, tmp_path, policy):
    with pytest.raises(PolicyError, match="give an object with a method propose"):
        simulate(policy=policy, **triangle())
    assert not (tmp_path / "sim-0").exists()


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("star.py:Mien", "did you mean 'Mine'"),
        ("star:Mine", "for a file, write star.py:Mine"),
        ("rqsafe.orchestrator:RqGard", "did you mean 'RqGuard'"),
    ],
)
def test_a_name_that_only_loading_can_check_gets_no_traceback(folder, policy, message):
    (folder / "star.py").write_text("from math import *\nclass Mine: pass")
    result = rqsafe("run", "s.yaml", "--policy", policy, "--out=r", cwd=folder)
    assert (result.returncode, message in result.stderr, "Traceback" in result.stderr) == (2, True, False)


def test_an_entry_point_and_its_run_opens_without_it(folder):
    (info := folder / "picky-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: picky\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[rqsafe.policies]\npicky = picky:Picky\n")
    environment = os.environ | {"PYTHONPATH": str(folder)}
    assert rqsafe("run", "s.yaml", "--policy=picky", "--out=r", cwd=folder, env=environment).returncode == 0
    assert Run(folder / "r").scenario.policy == "picky"
    assert Run(folder / "r").summary["accepted"] == 1


ECHO = """
from rqsafe.orchestrator import Rejection

class Echo:
    def __init__(self, **options):
        self.options = options

    def propose(self, request, snapshot):
        return Rejection(trace={"options": repr(self.options)})
"""
WRITTEN = """{a: "007", b: '1e3', c: "true", d: 007, e: [true, "null", 1.5], f: {g: '2'}, h: !!str 5}"""
MEANT = repr(
    {"a": "007", "b": "1e3", "c": "true", "d": 7, "e": [True, "null", 1.5], "f": {"g": "2"}, "h": "5"}
)


def test_a_quoted_option_stays_text_on_every_way_to_the_policy(folder, simulate):
    (folder / "echo.py").write_text(ECHO)
    section = f"{{policy: 'echo.py:Echo', policy_options: {WRITTEN}}}"
    sections = (folder / "s.yaml").read_text().strip().removesuffix("}")
    (folder / "own.yaml").write_text(f"{sections}, orchestrator: {section}}}")
    from_a_file = simulate(folder / "own.yaml")
    from_python = {"orchestrator.policy": "echo.py:Echo", "orchestrator.policy_options": literal_eval(MEANT)}
    (folder / "study.yaml").write_text(
        f"{{scenarios: s.yaml, policies: 'echo.py:Echo', seeds: 1, records: true,"
        f" grid: {{orchestrator.policy_options: [{WRITTEN}, {{a: 007}}]}}}}"
    )
    rqsafe_json("study", folder / "study.yaml", "--jobs=1", "--out", folder / "study")
    runs = [
        from_a_file,
        simulate(from_a_file.folder / "scenario.yaml"),
        simulate(folder / "s.yaml", f"orchestrator={section}"),
        run_scenario(load_scenario(folder / "s.yaml", overrides=from_python), folder / "python"),
        *map(Run, (folder / "study/runs").iterdir()),
    ]
    assert sorted(trace_of(run)["options"] for run in runs) == [MEANT] * 5 + ["{'a': 7}"]


def test_a_policy_that_raises_gets_its_own_traceback(folder):
    options = "--policy=picky.py:Picky", "--set=orchestrator.policy_options.fail=true", "--out=r"
    result = rqsafe("run", "s.yaml", *options, cwd=folder)
    assert result.returncode == 1
    assert "return 1 / 0" in result.stderr
    assert result.stderr.count('File "') == 1
    assert "failed on request 'r1'" in result.stderr
    assert not Run(folder / "r").complete


def test_one_that_cannot_start_leaves_no_folder(folder):
    (folder / "helper.py").unlink()
    result = rqsafe("run", "s.yaml", "--policy=picky.py:Picky", "--out=r", cwd=folder)
    assert (result.returncode, (folder / "r").exists()) == (2, False)
    assert "from helper import NAME" in result.stderr


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("picky.py:Piky", "did you mean 'Picky'"),
        ("picky.py", "as in picky.py:Picky"),
        ("absent.py:Picky", "No such file"),
        ("broken.py:Picky", "broken.py:2: not valid Python"),
    ],
)
def test_a_wrong_reference(folder, policy, message):
    (folder / "broken.py").write_text("\nclass Picky(:")
    with pytest.raises(ScenarioError, match=message):
        load_scenario(folder / "s.yaml", policy=policy)


@pytest.mark.parametrize(
    "statement",
    [
        "request.budget_ms = 1e9",
        "request.vnfs['v1'] = 'cache'",
        "request.dag.order = ()",
        "request.dag.predecessors['v1'] = ()",
        "snapshot.instances['x'] = None",
        "snapshot.instances['filter-b'].waiting_ms = 0",
        "snapshot.nodes['b'] = None",
        "snapshot.settings.queue_error_ms = -9",
        "snapshot.topology.delay_ms = min",
        "del snapshot.topology.links",
        "snapshot.topology.delays_from('a')['c'] = 0",
        "snapshot.admitted['r0'].commitment.placement['v1'] = 'filter-c'",
        "del snapshot.admitted['r0']",
    ],
)
def test_the_shared_state_is_read_only(simulate, statement):
    def propose(request, snapshot):
        if request.id == "r1":
            exec(statement, {"request": request, "snapshot": snapshot})
        return Plan({"v1": "filter-b"})

    sections = triangle()
    sections["requests"].insert(0, sections["requests"][0] | {"id": "r0"})
    with pytest.raises(PolicyError, match=r"'r1': it raised (TypeError|AttributeError|FrozenInstanceError)"):
        simulate(policy=Calling(propose), **sections)


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (Plan(None), "illegal_placement"),
        (Plan({"v1": ["filter-b"]}), "illegal_placement"),
        (Plan({"v1": "filter-b"}, edges=7), "illegal_order"),
        (Plan({"v1": "filter-b"}, edges=[[["v1"], "v1"]]), "illegal_order"),
        (Rejection("too busy", predicted_ms=math.nan), "declined"),
        (
            Rejection(trace={"accepted": True, "placement": 1, "actions": 3, "x": {np.float32(1), math.inf}}),
            "declined",
        ),
    ],
)
def test_a_bad_answer_is_a_rejection_with_readable_records(simulate, answer, reason):
    run = simulate(policy=Calling(lambda request, snapshot: answer), **triangle())
    assert (trace_of(run)["accepted"], trace_of(run)["reason"]) == (False, reason)
    assert "placement" not in trace_of(run)
    assert f"rejected ({reason})" in explain_request(run, "r1")


def test_no_answer_is_an_error(simulate):
    with pytest.raises(PolicyError, match="'r1': it must return a Plan or a Rejection, not NoneType"):
        simulate(policy=Calling(lambda request, snapshot: None), **triangle())


@pytest.mark.parametrize(
    ("own", "partner", "cause"),
    [
        ("stateful: true", "cache", "both are stateful"),
        ("stateful: true", "filter", "filter drops packets"),
        ("writes: payload", "detect", "nat writes 'payload', which detect reads"),
        ("writes: [address, hops]", "forward", "nat writes 'hops', which forward writes"),
        ("function: encrypt", "compress", "nat writes 'payload'"),
    ],
)
def test_a_swap_of_types_that_conflict_is_refused(own, partner, cause):
    overrides = f"vnf_types.nat={{service_ms: 1, {own}}}", f"swap_rules.linear=[[nat, {partner}]]"
    with pytest.raises(ScenarioError, match=f"cannot swap: {cause}"):
        load_scenario(EXAMPLES / "order-swap.yaml", overrides=overrides)


def test_a_built_in_swap_goes_when_its_types_are_made_to_conflict(simulate):
    run = simulate(EXAMPLES / "order-swap.yaml", "vnf_types.forward.stateful=true")
    assert run.summary["reordered"] == 0
    assert run.summary["assumptions"] == ["the built-in swap of cache and forward is off: both are stateful"]


@pytest.mark.parametrize("screening", ["passed", {"state": "mine"}])
def test_a_trace_may_use_rq_safes_keys_for_things_of_its_own(simulate, screening):
    trace = {"screening": screening, "actions": [1], "retained": [], "attempts": ["first"]}
    run = simulate(
        policy=Calling(lambda request, snapshot: Plan({"v1": "filter-b"}, None, trace)), **triangle()
    )
    assert (trace_of(run)["attempts"], run.summary["trace_events"]) == (["first"], {"commit_checks": 1})
    assert "filter-b" in rqsafe("explain", run.folder, "r1").stdout


def test_a_trace_is_recorded_as_it_was_when_the_policy_answered(simulate):
    class Counting:
        def __init__(self):
            self.seen = []

        def propose(self, request, snapshot):
            self.seen.append(request.id)
            return Rejection(trace={"seen": self.seen})

    run = simulate("w1", "workload.requests=3", policy=Counting())
    assert [len(trace["seen"]) for trace in run.traces()] == [1, 2, 3]


def test_a_subclass_of_rq_safe_is_asked_and_gets_the_recorded_trace_as_plain_data(simulate):
    class Copying(RqSafe):
        def propose(self, request, snapshot):
            answer = super().propose(request, snapshot)
            copies.append(json.loads(json.dumps(answer.trace))["attempts"])
            return answer

    copies = []
    simulate("w1", "workload.requests=8", policy=Copying())
    assert copies == [trace["attempts"] for trace in simulate("w1", "workload.requests=8").traces()]
    assert any(copies)
