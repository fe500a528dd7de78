"""A scenario on a `Topology` or a NetworkX graph that a program passes in."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest
from helpers import rqsafe_json

from rqsafe.report import write_report
from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.testbed import Run, run_scenario, validate_run
from rqsafe.topologies import Demand, Link, Topology, load_topology

FEW = {"workload.requests": 8, "workload.packets": 10}


def grid():
    graph = nx.grid_2d_graph(3, 3)
    graph.graph["demands"] = {(0, 0): {(2, 2): np.int64(3), (0, 2): 1}}
    nx.set_edge_attributes(graph, np.float64(1000 / 3), "weight")
    nx.set_node_attributes(graph, {node: np.array(node) for node in graph}, "pos")
    graph.nodes[1, 1]["cpu"] = np.float32(40)
    return graph


def built_by_hand():
    links = [Link(np.int64(node), (node + 1) % 6, np.float64(1 / 3)) for node in range(6)]
    demands = [Demand(0, 3, np.int64(2)), Demand(1, 4, 0), Demand(0, 3, 1)]
    return Topology(range(7), links, demands=demands, positions={0: np.zeros(2)}, node_cpu={1: np.int64(40)})


@pytest.mark.parametrize("make", [grid, built_by_hand])
def test_the_run_is_repeated_from_its_folder_alone(tmp_path, make):
    scenario = pickle.loads(pickle.dumps(load_scenario("flows", topology=make(), overrides=FEW)))
    run = run_scenario(scenario, tmp_path / "run")
    assert run.summary["accepted"] > 0
    assert 40 in Run(run.folder).scenario.infrastructure.node_cpu.values()
    assert validate_run(run.folder)["verdict"] == "pass"
    assert 'id="map"' in write_report(run.folder).read_text(encoding="utf-8")
    rqsafe_json("run", run.folder / "scenario.yaml", "--out", tmp_path / "again")
    for name in ("workload.csv", "packets.csv", "visits.csv"):
        assert (tmp_path / "again" / name).read_bytes() == (run.folder / name).read_bytes()


@pytest.mark.parametrize("convert", [lambda network: network, Topology.to_networkx], ids=["itself", "graph"])
def test_an_object_gives_the_same_scenario_as_its_name(convert):
    named = load_scenario("flows", topology="polska")
    given = load_scenario("flows", topology=convert(load_topology("polska")))
    assert given.fingerprint() == named.fingerprint()
    assert list(given.requests()) == list(named.requests())
    assert all(any(each in note for note in given.notes) for each in load_topology("polska").assumptions)


def test_overrides_apply_to_a_graph():
    overrides = {
        "topology.cpu": 7,
        "topology.attributes.delay": "weight",
        "topology.units.delay": "us",
        "topology.demands": [["(0, 1)", "(2, 1)", 5]],
    }
    infrastructure = load_scenario("flows", topology=grid(), overrides=overrides).infrastructure
    assert set(infrastructure.node_cpu.values()) == {7}
    assert {link.delay_ms for link in infrastructure.topology.links} == {0.333333333}
    assert infrastructure.topology.demands == (("(0, 1)", "(2, 1)", 5),)


@pytest.mark.parametrize("key", ["topology", "topology.name"])
def test_an_override_that_names_a_network_wins_as_it_does_over_a_file(key):
    scenario = load_scenario("flows", topology=grid(), overrides={key: "polska"})
    assert len(scenario.infrastructure.topology.nodes) == 12


def test_the_run_says_what_it_assumed():
    notes = "\n".join(load_scenario("flows", topology=nx.Graph([(1, 2, {"weight": 3})], name="mine")).notes)
    assert "NetworkX graph 'mine': these numbers of the links are not used: weight" in notes
    assert "Topology object: it has 2 parts" in load_scenario("flows", topology=built_by_hand()).notes[0]


@pytest.mark.parametrize(
    ("topology", "overrides", "message"),
    [
        (nx.Graph(), (), "the graph has no nodes"),
        (Topology((), ()), (), "the Topology has no nodes"),
        (Topology("ab", [Link("a", "b", math.nan)]), (), "edge a - b: delay_ms: write a number"),
        (Topology("a", (), demands=[Demand("a", "z", 1)]), (), "names the node 'z'"),
        (Topology("a", ()), "topology.units.delay=us", "topology.units: a Topology has been read already"),
        ([("a", "b")], (), "a Topology or a NetworkX graph, not a value of type list"),
    ],
)
def test_an_unusable_network_is_refused_with_the_cause(topology, overrides, message):
    with pytest.raises(ScenarioError, match=message):
        load_scenario("flows", topology=topology, overrides=overrides)
