"""The manual's commands run, its links lead somewhere, and its tables agree with the product."""

import json
import re
from collections import Counter
from importlib import import_module

import pytest
import yaml
from helpers import ROOT
from manual import PAGES, blocks, follow, page_name, prose

from rqsafe.orchestrator import Reason
from rqsafe.scenarios import load_scenario

DOCS = ROOT / "docs"
README = ROOT / "README.md"
SCENARIO_PAGE = DOCS / "reference/scenarios.md"
# Another test holds this file equal to what `rqsafe schema` prints.
SCHEMA = json.loads((ROOT / "scenarios/scenario.schema.json").read_text())

# What a page tells its reader to expect.
EXPECTED = {
    "docs/tutorial.md": ["* detect-far", "Predicted 12.50 ms (network 7.00", "Requests 1 rejected: 1 delay"],
    "docs/guides/failures.md": ["Time to repair"],
    "docs/guides/links.md": ["rejected: 1 bandwidth", "Measured delay 6.50 ms"],
    "docs/guides/live.md": ["r1: accepted", '"accepted":true', "r1: deleted"],
    "docs/guides/own-requests.md": ["diamond has 2 paths"],
    "docs/guides/own-topology.md": ["5 requests on the grid", "From a to c: 1.0 ms"],
    "docs/guides/studies.md": ["8 runs, 0 failed"],
}
WITH_COMMANDS = [page for page in PAGES if blocks(page)]
assert EXPECTED.keys() <= set(map(page_name, WITH_COMMANDS)), "a page has moved, or has lost its commands"

# A default that is a value. Any other is a description, such as "the file's name".
LITERAL = re.compile(r"`[^`]+`|[\d.]+|true|false")
# A number with its percent sign or unit of time. The 50 of Germany50 is none.
FIGURE = re.compile(r"(?<![\w.])\d+(?:[.,]\d+)*(?:%| m?s\b|\b)")


def sections(page):
    """The text under each heading, up to the next heading of any level."""
    _, *parts = re.split(r"^#+ (.*)\n", prose(page), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def table_rows(text):
    """The cells of each row of the tables in a text, without the tables' headers."""
    bodies = re.findall(r"^\|[-:|]+\|\n((?:\|.*\n)+)", text, re.MULTILINE)
    return [re.split(r"\s*(?<!\\)\|\s*", row)[1:-1] for body in bodies for row in body.splitlines()]


def schema_sections(part, path=()):
    """Each part of the scenario's schema that has keys of its own, with the keys that lead to it."""
    if "$ref" in part:
        part = SCHEMA["$defs"][part["$ref"].rpartition("/")[2]]
    if "properties" in part:
        yield path, part
    for key, inner in part.get("properties", {}).items():
        yield from schema_sections(inner, (*path, key))
    for inner in (*part.get("anyOf", ()), part.get("items"), part.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from schema_sections(inner, path)


def heading_of(path, section):
    if path == ("requests",):  # The one key that has two forms.
        return "`requests` from a file" if "file" in section["properties"] else "`requests` as a list"
    return f"`{'.'.join(path)}`" if path else "Top level"


SCHEMA_SECTIONS = {heading_of(path, section): section for path, section in schema_sections(SCHEMA)}


def documented_defaults(heading):
    return {key.strip("`"): default for key, default, _ in table_rows(sections(SCENARIO_PAGE)[heading])}


def literal_value(cell):
    return yaml.safe_load(cell.strip("`")) if LITERAL.fullmatch(cell) else None


@pytest.mark.parametrize("page", WITH_COMMANDS, ids=page_name)
def test_the_commands_run(page, tmp_path):
    if any("setup-train" in text for _, _, text in blocks(page)):
        pytest.importorskip("sb3_contrib")
    printed = " ".join(follow(page, tmp_path, as_root=False).split())
    assert [text for text in EXPECTED.get(page_name(page), ()) if text not in printed] == []


def test_the_scenario_page_has_a_table_for_each_section_and_no_other():
    with_keys = [heading for heading, text in sections(SCENARIO_PAGE).items() if "| Key |" in text]
    assert sorted(with_keys) == sorted(heading_of(*each) for each in schema_sections(SCHEMA))


@pytest.mark.parametrize("heading", SCHEMA_SECTIONS)
def test_each_scenario_key_has_one_entry_in_its_own_section(heading):
    rows = table_rows(sections(SCENARIO_PAGE)[heading])
    keys = SCHEMA_SECTIONS[heading]["properties"]
    assert sorted(key for key, _, meaning in rows if meaning) == sorted(f"`{key}`" for key in keys)


@pytest.mark.parametrize("heading", SCHEMA_SECTIONS)
def test_the_documented_defaults_are_the_schemas(heading):
    section, documented = SCHEMA_SECTIONS[heading], documented_defaults(heading)
    assert {key for key, cell in documented.items() if cell == "required"} == set(section.get("required", ()))
    if heading == "`vnf_types`":  # These defaults depend on the type, so the schema has none.
        return
    for key, field in section["properties"].items():
        default, value = field.get("default"), literal_value(documented[key])
        if default in (None, "", [], {}):
            assert value is None, key
        else:
            # A range may be written as one value.
            assert default == ([value, value] if isinstance(default, list) else value), key


def test_the_documented_defaults_of_a_vnf_type_are_those_of_a_new_type(tmp_path):
    scenario = {
        "topology": {"nodes": {"a": {}}},
        "vnf_types": {"new": {"service_ms": 1}},
        "instances": [{"id": "new-1", "type": "new", "node": "a"}],
        "requests": [{"id": "r1", "chain": "new", "budget_ms": 10}],
    }
    (tmp_path / "new.yaml").write_text(yaml.safe_dump(scenario))
    new_type = load_scenario(tmp_path / "new.yaml").infrastructure.instances["new-1"].type
    for key, cell in documented_defaults("`vnf_types`").items():
        if key not in ("service_ms", "image"):  # The first is given above, and the second has no default.
            actual = getattr(new_type, "samples_ms" if key == "samples" else key)
            assert literal_value(cell) == (None if actual == () else actual), key


def test_each_rejection_reason_has_one_entry():
    rows = table_rows(sections(DOCS / "reference/records.md")["Rejection reasons"])
    assert sorted(name for name, meaning in rows if meaning) == sorted(f"`{reason}`" for reason in Reason)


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
        source = (ROOT / file).read_text()
        assert re.search(rf"(def|class) {name}\b", source), (file, name)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        if anchor:
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in sections(target)]
            assert anchor in anchors, (file, anchor)


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\((docs/[^)#]+)\)", sections(README)["Manual"])
    assert sorted(listed) == sorted(map(page_name, DOCS.rglob("*.md")))


def test_the_readmes_figures_stand_on_the_results_page_that_it_cites():
    def figures(text):
        return set(FIGURE.findall(" ".join(text.split())))

    _, *headlines = re.split(r"^- ", sections(README)["Results"], flags=re.MULTILINE)
    assert headlines
    for headline in headlines:
        (cited,) = re.findall(r"\]\((docs/results/[^)#]+)", headline)
        assert figures(headline), headline
        assert figures(headline) - figures(prose(ROOT / cited)) == set(), cited


def test_the_claims_are_counted_rightly():
    page = DOCS / "results/paper.md"
    verdicts = Counter(row[4].strip("*") for row in table_rows(prose(page)) if len(row) == 6)
    kinds = ("holds", "doesn't hold", "unclear", "fitted", "not comparable")
    counts = [verdicts.total(), *(verdicts[each] for each in kinds)]
    sentence = (
        r"Of (\d+) claims, (\d+) hold, (\d+) do not hold, (\d+) are unclear, "
        r"(\d+) are fitted and (\d+) are not comparable"
    )
    for text in (prose(page), prose(README)):
        assert [*map(int, re.search(sentence, " ".join(text.split())).groups())] == counts
