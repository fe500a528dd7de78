"""The manual's commands run, its links lead somewhere, and its tables name every key and public name."""

import re
from importlib import import_module

import pytest
from helpers import ROOT
from manual import PAGES, blocks, follow

from rqsafe.orchestrator import Reason
from rqsafe.scenarios.spec import schema

DOCS = ROOT / "docs"
# What a page tells its reader to expect.
EXPECTED = {
    "tutorial.md": ["* detect-far", "Predicted 11.50 ms (network 6.00", "rejected: 1 delay"],
    "failures.md": ["Time to repair"],
    "live.md": ["r1: accepted", '"accepted":true', "r1: deleted"],
    "studies.md": ["8 runs, 0 failed"],
}


def words_of(page):
    return set(re.findall(r"\w+", (DOCS / page).read_text()))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_commands_run(page, tmp_path):
    if "setup-train" in page.read_text():
        pytest.importorskip("sb3_contrib")
    printed = follow(page, tmp_path, as_root=False)
    assert [text for text in EXPECTED.get(page.name, ()) if text not in printed] == []


def test_every_scenario_key_and_reason_is_documented():
    sections = [each for each in schema.Section.__subclasses__() if each.__module__ == schema.__name__]
    assert {key for section in sections for key in section.model_fields} <= words_of("reference/scenarios.md")
    assert set(Reason) <= words_of("reference/records.md")


def test_the_documented_api_is_the_public_one():
    rows = re.findall(
        r"^\| `(rqsafe\.\w+)` \|(.*)", (DOCS / "reference/architecture.md").read_text(), re.MULTILINE
    )
    listed = {package: sorted(re.findall(r"`(\w+)`", names)) for package, names in rows}
    packages = [import_module(f"rqsafe.{path.parent.name}") for path in ROOT.glob("*/py.typed")]
    assert listed == {each.__name__: sorted(each.__all__) for each in packages if each.__all__}


def test_the_equations_lead_to_code():
    places = re.findall(r"`([\w/]+\.py)`: `(\w+)`", (DOCS / "reference/code-map.md").read_text())
    assert len(places) > 15
    for file, name in places:
        source = (ROOT / file if "/" in file else ROOT / "orchestrator" / file).read_text()
        assert re.search(rf"(def|class) {name}\b", source), (file, name)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings], (
                file,
                anchor,
            )


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page for page in DOCS.rglob("*.md") if f"({page.relative_to(ROOT)})" not in readme] == []
