"""Reading scenarios, and the generators."""

import json
import re
from collections import Counter

import jsonschema
import pydantic
import pytest
import yaml
from helpers import EXAMPLES, ROOT, chain, instance, line

from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.scenarios.plugins.weights_file import SHIPPED
from rqsafe.scenarios.spec.json_schema import scenario_schema
from rqsafe.topologies import load_topology

GOOD = (EXAMPLES / "queue-detour.yaml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "budget_ms: 30",
            "budget: 30",
            r":20: requests\[0\].budget: unknown key .* did you mean 'budget_ms'",
        ),
        ("budget_ms: 30", "budget_ms: -1", ":20: .*greater than 0"),
        ("budget_ms: 30", "budget_ms: .nan", ":20: .*budget_ms"),
        ("node: c}", "node: z}", ":16: .*unknown node 'z'"),
        ("v2: detect}", "v2: detec}", "did you mean 'detect'"),
        ("[[v1, v2]]", "[[v1, v2], [v2, v1]]", "cycle"),
        ("[[v1, v2]]", "[[v1, v9]]", "'v9', which is not under 'vnfs'"),
        ("id: detect-far", "id: detect-near", "used twice"),
        ("b: {cpu: 16}", "b: {cpu: 0.5}", "need 1 CPU, and it has 0.5"),
        ("version: 1", "events: [{at_ms: 1, event: surge, rate_pps: 9}]", "choose from .*background_pps"),
        ("version: 1", "version: 2", "needs a newer rqsafe"),
        ("version: 1", "version: 1\nversion: 1", "'version' is repeated"),
        ("  links:", "\tlinks:", "indent with spaces"),
        (", delay_ms: 4", "", "give 'delay_ms' or 'length_km'"),
        (GOOD, "", "a scenario is a mapping"),
        (GOOD, "a: !!python/object/apply:os.getpid []", "unknown key 'a'"),
        (GOOD, "a: " + "[" * 500 + "]" * 500, "nested more than"),
    ],
    ids=lambda text: text[:24],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, message):
    assert old in GOOD
    (tmp_path / "s.yaml").write_text(GOOD.replace(old, new))
    with pytest.raises(ScenarioError, match=message):
        load_scenario(tmp_path / "s.yaml")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("workload.lod=2", "--set workload.lod=2: .*did you mean 'load'"),
        ("queue_aware=false", "did you mean 'orchestrator.queue_aware'"),
        ("background_load=0.5", "did you mean 'topology.background_load' or 'pool.background_load'"),
        ("at_ms=1", "choose from"),
        ("workload.load", "write KEY=VALUE"),
        ("seed.x=1", "single value"),
        ("orchestrator.policy=best", "unknown policy"),
        ("topology=germany5", "did you mean 'germany50'"),
    ],
)
def test_a_bad_override_is_named(override, message):
    with pytest.raises(ScenarioError, match=message):
        load_scenario("germany50", overrides=[override])


@pytest.mark.parametrize("name", ["tiny", "tiny.yml"])
def test_a_file_with_another_suffix_is_suggested(tmp_path, name):
    (tmp_path / "tiny.yaml").write_text(GOOD)
    with pytest.raises(ScenarioError, match=r"did you mean '.*/tiny\.yaml'"):
        load_scenario(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_files_from_windows_read_the_same(tmp_path, encoding):
    (tmp_path / "queue-detour.yaml").write_bytes(GOOD.replace("\n", "\r\n").encode(encoding))
    expected = load_scenario(EXAMPLES / "queue-detour.yaml").to_yaml()
    assert load_scenario(tmp_path / "queue-detour.yaml").to_yaml() == expected


@pytest.mark.parametrize("name", ["no", "1", "null", "Köln, Süd", 'a "b"\nc\rd', " x ", "0x1F", "<<"])
def test_names_are_any_text(simulate, name):
    first = simulate(
        topology=line(name, "b"),
        instances=[{"id": name, "type": "filter", "node": name}],
        requests=[{"id": name, "budget_ms": 50, "ingress": "b", "vnfs": {name: "filter"}}],
    )
    for run in (first, simulate(first.folder / "scenario.yaml")):
        assert [row.request for row in run.requests()] == [name]
        assert [(row.request, row.vnf, row.instance) for row in run.visits()] == [(name, name, name)]


def test_a_request_without_an_instance_or_a_path_is_rejected(simulate):
    run = simulate(
        topology={"nodes": {"a": {}, "b": {}}},
        instances=[instance("filter-a")],
        requests=[chain("r1", "detect"), chain("r2", "filter", egress="b")],
    )
    assert [row.reason for row in run.requests()] == ["no_instance", "no_path"]


@pytest.mark.parametrize(
    ("override", "note"),
    [
        (f"orchestrator.weights={SHIPPED / 'gnn-dag.json'}", "those of gnn-dag, and are not used"),
        ("orchestrator.policy_options.top_k=1", "policy_options are not used"),
        ("vnf_types.filtr.service_ms=5", "did you mean 'filter'"),
        ("topology.links.0.length_km=1000", "length_km is not used"),
    ],
)
def test_a_setting_without_effect_gets_a_note(override, note):
    assert load_scenario(EXAMPLES / "order-swap.yaml").notes == ()
    assert note in load_scenario(EXAMPLES / "order-swap.yaml", overrides=[override]).notes[0]


@pytest.mark.parametrize("overrides", ["pool.backlog=[1, 2]", {"pool.backlog": (1, 2)}])
def test_overrides_as_one_text_or_by_key(overrides):
    assert load_scenario("w1", overrides=overrides).given()["pool.backlog"] == [1, 2]


def test_a_newer_version_is_refused_from_an_option_too():
    with pytest.raises(ScenarioError, match="needs a newer rqsafe"):
        load_scenario("w1", overrides={"version": 2})


def test_germany50_as_published():
    network = load_topology("germany50")
    delays_ms = [link.delay_ms for link in network.links]
    assert (len(network.nodes), len(network.links), len(network.demands)) == (50, 88, 662)
    assert (round(min(delays_ms), 2), round(max(delays_ms), 2)) == (0.13, 1.26)


def test_generated_flows_follow_the_demands_and_cover_the_families():
    loaded = load_scenario("germany50", overrides=["workload.requests=8000"])
    requests = list(loaded.requests())
    volumes = Counter()
    for source, target, volume in loaded.infrastructure.topology.demands:
        volumes[frozenset((source, target))] += volume
    drawn = Counter(frozenset((request.ingress, request.egress)) for request in requests)
    assert drawn.keys() <= volumes.keys()
    for ends, volume in volumes.most_common(3):
        assert drawn[ends] / 8000 == pytest.approx(volume / volumes.total(), rel=0.2)
    assert len({request.family for request in requests}) == 7


def test_load_changes_the_arrival_times_alone():
    normal, double = (load_scenario("germany50", overrides=[f"workload.load={load}"]) for load in (1, 2))
    for one, other in zip(normal.requests(), double.requests(), strict=True):
        assert other.arrival_ms == pytest.approx(one.arrival_ms / 2, abs=1e-3)
        assert (one.vnfs, one.budget_ms, one.ingress) == (other.vnfs, other.budget_ms, other.ingress)


def test_the_published_schema_is_current_and_judges_as_the_loader_does():
    schema = json.loads((ROOT / "scenarios/scenario.schema.json").read_text())
    # Each release of pydantic words a schema a little differently.
    pinned = re.search(r"^pydantic==(\S+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)[1]
    if pinned == pydantic.VERSION:
        assert schema == scenario_schema(), "run: rqsafe schema > scenarios/scenario.schema.json"
    validator = jsonschema.Draft202012Validator(schema)
    texts = [path.read_text() for path in (*EXAMPLES.glob("*.yaml"), *(ROOT / "scenarios").glob("*.yaml"))]
    texts += [load_scenario("germany50").to_yaml(), "{topology: polska, pool: {backlog: 3}, requests: r.csv}"]
    for text in texts:
        validator.validate(yaml.safe_load(text))
    for old, new in (("budget_ms", "budget"), ("delay_ms: ", "delay_ms: -"), ("topology", "network")):
        assert not validator.is_valid(yaml.safe_load(GOOD.replace(old, new)))
