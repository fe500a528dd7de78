"""The docs' examples run, and their tables name every key."""

import re
import subprocess
import sys

import pytest
from helpers import ROOT, rqsafe_json

from rqsafe.scenarios import schema

DOCS = ROOT / "docs"


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)[1]


def test_the_scenario_example(tmp_path):
    (tmp_path / "s.yaml").write_text(example("scenarios.md", "yaml"))
    assert rqsafe_json("run", tmp_path / "s.yaml", "--out", tmp_path / "out")["accepted"] == 1


def test_the_failures_example(tmp_path):
    (tmp_path / "s.yaml").write_text(example("failures.md", "yaml"))
    assert rqsafe_json("run", tmp_path / "s.yaml", "--out", tmp_path / "out")["repairs"]["moved"] > 0


def test_the_study_example(tmp_path):
    (tmp_path / "s.yaml").write_text(example("studies.md", "yaml"))
    assert rqsafe_json("study", tmp_path / "s.yaml", "--out", tmp_path / "out")["runs"] == 24


def test_the_policy_example(tmp_path):
    printed = subprocess.check_output([sys.executable, "-c", example("algorithm.md", "python")], cwd=tmp_path)
    assert 0 < float(printed.split()[0]) < 1


def test_every_scenario_key_is_documented():
    words = set(re.findall(r"\w+", (DOCS / "scenarios.md").read_text()))
    sections = [each for each in schema.Section.__subclasses__() if each.__module__ == schema.__name__]
    assert {key for section in sections for key in section.model_fields} <= words


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(DOCS.glob("*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
