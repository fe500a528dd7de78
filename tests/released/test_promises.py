"""Both promises, against what each release wrote and a program that was written for it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from facts import questions
from helpers import rqsafe_json

from rqsafe.experiments import run_study
from rqsafe.report import explain_request, write_report
from rqsafe.testbed import Run

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/answers.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    """A copy, since reports and studies write into their folders."""
    return shutil.copytree(request.param, tmp_path / "release")


def holds(new, old):
    """Whether all that was there still is. A later release may say more."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(key in new and holds(new[key], old[key]) for key in old)
    return new == (pytest.approx(old, rel=1e-9, abs=1e-12) if isinstance(old, float) else old)


@pytest.mark.parametrize("question", questions(RELEASES[0]))
def test_stored_files_give_what_they_gave(release, question):
    old = json.loads((release / "answers.json").read_text())[question]
    new = questions(release)[question]()
    assert holds(new, old), (new, old)


@pytest.mark.parametrize("name", ["simulated", "emulated"])
def test_a_stored_run_keeps_its_verdict_and_is_reported(release, name):
    run = Run(release / name)
    assert rqsafe_json("validate", run.folder)["verdict"] == "pass"
    assert all(row.request in explain_request(run, row.request) for row in run.requests())
    assert 'id="map"' in write_report(run.folder).read_text(encoding="utf-8")


def test_a_stored_study_is_reported_and_can_be_taken_up(release):
    assert "latency-aware" in write_report(release / "study").read_text(encoding="utf-8")
    journal = (release / "study" / "journal.jsonl").read_bytes()
    result = run_study(release / "inputs" / "study.yaml", release / "study", jobs=1)
    assert (result.summary["runs"], result.summary["failed"]) == (8, [])
    assert (release / "study" / "journal.jsonl").read_bytes().startswith(journal)


def test_a_program_keeps_working(release, tmp_path):
    result = subprocess.run(
        [sys.executable, release / "program.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.stdout.endswith("All of it works.\n"), result.stderr
