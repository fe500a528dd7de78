"""A scenario's bandwidths, packet sizes and background traffic on links."""

import math
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import pytest
from helpers import chain, instance, line, write_scenario

from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.topologies import Arc

SECTIONS = {"instances": [instance("filter-a")], "requests": [chain("r1", "filter")]}


def link(ends, **figures):
    return {"between": [*ends], "delay_ms": 1} | figures


def network(*links, **keys):
    return {"nodes": dict.fromkeys("abcd"), "links": [*links]} | keys


def loads(scenario):
    traffic, mbps = scenario.infrastructure.cross_traffic, Counter()
    for route, rate_pps in zip(traffic.routes, traffic.rates_pps, strict=True):
        mbps.update(dict.fromkeys(pairwise(route), rate_pps * sum(traffic.packet_bytes) / 2 / 125_000))
    return {
        arc[:2]: mbps[arc[:2]] / arc.bandwidth_mbps for arc in scenario.infrastructure.topology.limited_arcs
    }


def test_each_direction_has_its_own_figures_or_the_sections(scenario, tmp_path):
    topology = network(
        link("ab", bandwidth_mbps=10, queue_limit=1000),
        link("cb", one_way=True, delay_ms=20, queue_limit=0),
        link("bc", one_way=True, bandwidth_mbps=3),
        link("dc", one_way=True),
        bandwidth_mbps=7,
        queue_limit=50,
        background_load=0.4,
    )
    first = scenario(topology=topology, **SECTIONS)
    (tmp_path / "saved.yaml").write_text(first.to_yaml())
    again = load_scenario(tmp_path / "saved.yaml")
    for each in (first, again):
        assert each.infrastructure.topology.limited_arcs == (
            Arc("a", "b", 1, 10, 1000),
            Arc("b", "a", 1, 10, 1000),
            Arc("c", "b", 20, 7, 0),
            Arc("b", "c", 1, 3, 50),
            Arc("d", "c", 1, 7, 50),
        )
    assert again.infrastructure.cross_traffic == first.infrastructure.cross_traffic
    topology = first.infrastructure.topology
    assert (len(topology.links), topology.main_component()) == (3, ["a", "b", "c"])
    assert [topology.delay_ms(*ends) for ends in ("ac", "ca", "ad")] == [2, 21, math.inf]
    assert topology.delay_column("a").tolist() == [0, 1, 21, 22]
    assert any("no link back (d to c)" in note for note in first.notes)


def test_bandwidths_and_sizes_change_no_other_draw():
    plain = load_scenario("germany50", seed=4)
    overrides = ["topology.bandwidth_mbps=[10,40]", "workload.packet_bytes=[200,1400]"]
    drawn, other = (load_scenario("germany50", seed=seed, overrides=overrides) for seed in (4, 5))
    assert [replace(each, packet_bytes=1000) for each in drawn.requests()] == list(plain.requests())
    assert drawn.infrastructure.instances == plain.infrastructure.instances
    sizes, arcs = [each.packet_bytes for each in drawn.requests()], drawn.infrastructure.topology.arcs
    assert 200 <= min(sizes) < 300 < 1300 < max(sizes) <= 1400
    assert all(10 <= arc.bandwidth_mbps == arcs[b, a].bandwidth_mbps <= 40 for (a, b), arc in arcs.items())
    assert arcs != other.infrastructure.topology.arcs
    assert drawn.conditions() == other.conditions() != plain.conditions()


def test_another_network_keeps_what_holds_for_any_link(tmp_path):
    keys = {"name": "germany50", "bandwidth_gbps": 0.01, "queue_limit": 7, "background_load": 0.3}
    loaded = load_scenario(write_scenario(tmp_path, topology=keys, pool={}, workload={}), topology="polska")
    assert {arc[3:] for arc in loaded.infrastructure.topology.arcs.values()} == {(10, 7)}
    assert (len(loads(loaded)), max(loads(loaded).values())) == (36, pytest.approx(0.3))


def test_the_background_gives_the_fullest_link_its_load(scenario):
    links = link("ab", bandwidth_mbps=10), link("bc", bandwidth_mbps=2), link("cd")
    demands = [["a", "c", 1], ["a", "b", 3], ["b", "a", 1], ["c", "d", 99]]
    keys = {"demands": demands, "background_load": 0.8, "background_bytes": [100, 400]}
    listed = scenario(topology=network(*links, **keys), **SECTIONS)
    both = scenario(topology=network(*links, **keys, background_both_ways=True), **SECTIONS)
    expected = {("a", "b"): 0.64, ("b", "a"): 0.16, ("b", "c"): 0.8, ("c", "b"): 0}
    assert loads(listed) == pytest.approx(expected)
    assert loads(both) == pytest.approx(expected | {("b", "a"): 0.32, ("c", "b"): 0.8})


@pytest.mark.parametrize(
    ("name", "streams", "is_assumed"), [("polska", 132, True), ("sndlib/abilene", 132, False)]
)
def test_a_matrix_without_directions_sends_both_ways_and_is_saved_so(tmp_path, name, streams, is_assumed):
    overrides = ["topology.bandwidth_mbps=[5,9]", "topology.background_load=0.2"]
    first = load_scenario("flows", topology=name, overrides=overrides)
    (saved := tmp_path / "saved.yaml").write_text(first.to_yaml())
    again, traffic = load_scenario(saved), first.infrastructure.cross_traffic
    assert (len(traffic.routes), any("both ways" in note for note in first.notes)) == (streams, is_assumed)
    assert (again.infrastructure.cross_traffic, again.notes) == (traffic, ())
    (note,) = load_scenario(saved, overrides=["topology.bandwidth_mbps=100"]).notes
    assert "topology.bandwidth_mbps is not used" in note


def test_runs_with_another_bandwidth_on_one_link_are_told_apart():
    changed = load_scenario("backhaul", overrides=["topology.links.0.bandwidth_mbps=3"])
    assert (
        load_scenario("backhaul", seed=1).conditions()
        == load_scenario("backhaul").conditions()
        != changed.conditions()
    )


def test_without_demands_all_pairs_send_alike(scenario):
    loaded = scenario(topology=line(*"abcd") | {"bandwidth_mbps": 5, "background_load": 0.4}, **SECTIONS)
    assert [loads(loaded)[hop] for hop in pairwise("abcd")] == pytest.approx([0.3, 0.4, 0.3])
    assert any("equal between all pairs" in note for note in loaded.notes)


@pytest.mark.parametrize(("load", "is_noted"), [(1.3, False), (50, True)])
@pytest.mark.parametrize("where", ["topology", "pool", "surge"])
def test_a_load_that_looks_like_a_percentage_is_noted(scenario, where, load, is_noted):
    sections = {
        "topology": {"topology": line(*"abcd") | {"bandwidth_mbps": 5, "background_load": load}},
        "pool": {"pool": {"warm": 1, "cold": 0, "background_load": [0, load]}},
        "surge": {"events": [{"at_ms": 1, "event": "surge", "node": "a", "background_load": load}]},
    }[where]
    listed = {"requests": SECTIONS["requests"]} if where == "pool" else SECTIONS
    loaded = scenario(**{"topology": line(*"abcd")} | listed | sections)
    assert any(where in note and "for 50%, write 0.5" in note for note in loaded.notes) == is_noted


@pytest.mark.parametrize(
    ("topology", "message"),
    [
        (network(link("ab", bandwidth_mbps=0)), r"links\[0\].bandwidth_mbps: should be greater than 0"),
        (
            network(link("ab", queue_limit=-1)),
            r"links\[0\].queue_limit: should be greater than or equal to 0",
        ),
        (network(bandwidth_mbps=[9, 1]), r"topology.bandwidth_mbps: a range is \[low, high\]"),
        (network(bandwidth_mbps="fast"), "should be a number, a range such as .* or file"),
        (network(bandwidth_mbps="file"), "these links come from no file"),
        (network(link("ab"), background_load=0.5), "no link has one; set topology.bandwidth_mbps"),
        (
            network(link("ab", bandwidth_mbps=1), link("cd"), demands=[["c", "d", 1]], background_load=0.5),
            "no demand crosses a link with a bandwidth_mbps",
        ),
    ],
)
def test_a_fault_is_named(scenario, topology, message):
    with pytest.raises(ScenarioError, match=message):
        scenario(topology=topology, **SECTIONS)


def test_a_queue_limit_without_a_bandwidth_gets_a_note(scenario):
    notes = scenario(topology=network(link("ab", queue_limit=5)), **SECTIONS).notes
    assert any("queue_limit is not used" in note for note in notes)
