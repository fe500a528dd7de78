"""NetworkX graphs as networks. The oracle is the same graph, saved by NetworkX and read as a file."""

import copy
import json
import math
import random
import subprocess
import sys
from fractions import Fraction
from itertools import product

import networkx as nx
import numpy as np
import pytest

from rqsafe.topologies import Demand, Link, Topology, TopologyError, load_topology
from rqsafe.topologies.catalog import topohub_files

CONTENT = ("nodes", "links", "demands", "positions", "node_cpu", "node_ids")


def content(network, *more):
    return {name: getattr(network, name) for name in (*CONTENT, *more)}


def graph_of(*edges, kind=nx.Graph, nodes=(), **attributes):
    graph = kind(**attributes)
    graph.add_nodes_from(nodes)
    graph.add_edges_from(edges)
    return graph


def saved_as_json(graph, folder):
    edges = [attributes | {"source": a, "target": b} for a, b, attributes in graph.edges(data=True)]
    nodes = [attributes | {"id": node} for node, attributes in graph.nodes(data=True)]
    data = {"directed": graph.is_directed(), "graph": graph.graph, "nodes": nodes, "edges": edges}
    (folder / "graph.json").write_text(json.dumps(data))
    return folder / "graph.json"


def saved_as_graphml(graph, folder):
    nx.write_graphml(graph, folder / "graph.graphml")
    return folder / "graph.graphml"


WEIGHTED = graph_of((1, 2, {"weight": 800}), (2, 3, {"weight": 250}))
ON_THE_EQUATOR = graph_of("ab", nodes=[("a", {"x": 0, "y": 0}), ("b", {"x": 9, "y": 0})])
# Each graph, the user's choices, and the delays of its links.
GRAPHS = {
    "no delays": (nx.path_graph(3), {}, [0.5, 0.5]),
    "grid": (nx.grid_2d_graph(2, 2), {}, [0.5] * 4),
    "weight": (WEIGHTED, {}, [0.5, 0.5]),
    "chosen weight": (WEIGHTED, {"attributes": {"delay": "weight"}, "units": {"delay": "us"}}, [0.8, 0.25]),
    "units": (
        graph_of((1, 2, {"latency_us": 40}), (2, 3, {"delay": "2 s"}), (3, 4, {"dist": 9}), dist_unit="m"),
        {},
        [0.04, 2000, 0.000045],
    ),
    "rounded": (graph_of((1, 2, {"delay_ms": 1 / 3})), {}, [0.333333333]),
    "degrees": (ON_THE_EQUATOR, {"coordinates": "degrees"}, [pytest.approx(5.004, abs=1e-3)]),
    "directed": (graph_of((1, 2, {"delay": 5}), (2, 1, {"delay": 3}), (2, 3), kind=nx.DiGraph), {}, [3, 4]),
    "parallel": (graph_of((1, 2, {"delay": 5}), (1, 2, {"delay": 3}), (1, 1), kind=nx.MultiGraph), {}, [3]),
    "labels, CPU and two parts": (
        graph_of((1, 2), nodes=[(1, {"label": "Bonn", "cpu": 4}), (2, {"NodeType": "Ingress"}), (3, {})]),
        {},
        [0.5],
    ),
    "one node": (nx.empty_graph(1), {}, []),
}


@pytest.mark.parametrize("save", [saved_as_json, saved_as_graphml])
@pytest.mark.parametrize("name", GRAPHS)
def test_a_graph_is_read_as_its_file_is(tmp_path, name, save):
    graph, choices, delays_ms = GRAPHS[name]
    before = copy.deepcopy(graph)
    network = Topology.from_networkx(graph, **choices)
    assert nx.utils.graphs_equal(graph, before)
    assert [link.delay_ms for link in network.links] == delays_ms
    from_file = load_topology(save(before, tmp_path), **choices)
    assert content(network, "assumptions") == content(from_file, "assumptions")


def test_numbers_and_positions_of_any_type():
    a, b, c = np.int64(1), (np.int64(0), "x"), frozenset("cba")
    graph = graph_of(
        (a, b, {"delay_ms": np.float32(0.1), "features": np.ones((3, 3)), 7: object()}),
        (b, c, {"delay_ms": Fraction(1, 4), "length": None}),
        nodes=[(a, {"pos": np.array([1.5, 2, 9]), "cpu": np.uint8(4)}), (b, {"pos": (np.int32(3), 4)})],
        demands={a: {b: np.float64(2)}},
    )
    assert content(Topology.from_networkx(graph)) == {
        "nodes": ("1", "(0, x)", "{a, b, c}"),
        "links": (("1", "(0, x)", 0.1), ("(0, x)", "{a, b, c}", 0.25)),
        "demands": (("1", "(0, x)", 2),),
        "positions": {"1": (1.5, 2), "(0, x)": (3, 4)},
        "node_cpu": {"1": 4},
        "node_ids": {},
    }


def test_the_default_values_of_a_graphml_file_count():
    graph = graph_of((1, 2), (2, 3, {"delay": 1}), edge_default={"delay": 7}, node_default={"cpu": 2})
    network = Topology.from_networkx(graph)
    assert ([link.delay_ms for link in network.links], set(network.node_cpu.values())) == ([7, 1], {2})


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("use_names", [False, True])
@pytest.mark.parametrize("name", ["sndlib/germany50", "sndlib/atlanta"])
def test_a_graph_from_topohub_has_its_delays_and_demands(name, use_names):
    import topohub

    data = topohub.get(name, use_names=use_names)
    # NetworkX has changed the key under which it expects the edges.
    network = Topology.from_networkx(nx.node_link_graph(data | {"links": data["edges"]}))
    named = load_topology(name)
    assert (network.nodes, network.demands, network.positions) == (
        named.nodes,
        named.demands,
        named.positions,
    )
    assert {(frozenset(ends), ms) for *ends, ms in network.links} == {
        (frozenset(ends), ms) for *ends, ms in named.links
    }


def nested_without_end():
    block = {}
    block["again"] = block
    return block


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.Graph(), "the graph has no nodes"),
        (nx.empty_graph(3), "3 nodes and no link"),
        (graph_of((1, "1")), "the nodes 1 and '1' are the same as text"),
        (graph_of((object(), 1)), "has no name of its own"),
        (graph_of(("", 1)), "1 to 900 characters"),
        (graph_of((1, 2, {"delay": math.nan})), "edge 1 - 2: delay: write a number .* not 'nan'"),
        (graph_of((1, 2, {"delay": np.inf})), "not 'inf'"),
        (graph_of((1, 2, {"delay": -1})), "not '-1'"),
        (graph_of((1, 2, {"delay": np.True_})), "delay: write a number .* not 'True'"),
        (graph_of((1, 2, {"delay": np.ones(2)})), "delay: write a number"),
        (graph_of((1, 2, {"block": nested_without_end()})), "nested more than 32 deep"),
        (graph_of((1, 2), nodes=[(1, {"pos": (0, math.nan)})]), "node 1: pos: write two numbers"),
        (graph_of((1, 2), nodes=[(1, {"cpu": "many"})]), "node 1: cpu: write a number"),
        (graph_of((1, 2), demands={1: {3: 5}}), "names the node '3', which the graph does not have"),
        (graph_of((1, 2), demands={(1, 2): 5}), "graph.demands looks like"),
        (graph_of((1, 2), demands=[(1, 2, np.ones(2))]), "volume: write a number"),
        (graph_of((1, 2), rqsafe={"link_order": 5}), "not as to_networkx wrote it"),
        (nx.empty_graph(20_001), "20,000 nodes at most"),
        ({1: [2]}, "expected a NetworkX graph, not a value of type dict"),
    ],
)
def test_an_unusable_graph_is_refused_with_the_cause(graph, message):
    with pytest.raises(TopologyError, match=message):
        Topology.from_networkx(graph)


def test_a_choice_that_meets_nothing_is_refused():
    with pytest.raises(TopologyError, match="nothing is called 'cost', to be the delay; it has weight"):
        Topology.from_networkx(WEIGHTED, attributes={"delay": "cost"})


def shuffled_grid(seed):
    """Many paths are equally short, so the order of the links decides the routes."""
    rng = random.Random(seed)
    grid = nx.relabel_nodes(nx.grid_2d_graph(4, 4), str)
    nodes = rng.sample(list(grid), len(grid))
    links = [Link(*rng.sample(ends, 2), 1 / 3) for ends in rng.sample(list(grid.edges), len(grid.edges))]
    return Topology(
        nodes,
        links,
        demands=[Demand(*rng.choices(nodes[:3], k=2), rng.random()) for _ in range(20)],
        positions={node: (rng.random(), 1000 * rng.random()) for node in nodes[3:]},
        node_cpu={node: rng.random() for node in nodes[:5]},
        node_ids={"7": nodes[0]},
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_round_trip_loses_nothing(tmp_path, seed):
    network = shuffled_grid(seed)
    graph = network.to_networkx()
    pairs = list(product(network.nodes, repeat=2))
    from_file = load_topology(saved_as_json(graph, tmp_path))
    for again in (Topology.from_networkx(graph), Topology.from_networkx(graph.copy()), from_file):
        assert content(again) == content(network)
        assert [again.route(*pair) for pair in pairs] == [network.route(*pair) for pair in pairs]


def test_all_of_sndlib_makes_the_round_trip_and_keeps_what_was_assumed():
    for network in (load_topology(name) for name in topohub_files() if name.startswith("sndlib/")):
        again = Topology.from_networkx(network.to_networkx())
        assert content(again) == content(network)
        assert {f"earlier: {each}" for each in network.assumptions} <= set(again.assumptions)


def test_nodes_without_links_make_the_round_trip():
    assert Topology.from_networkx(Topology("ab", ()).to_networkx()).nodes == ("a", "b")


def test_the_graph_is_the_users_to_change():
    network = Topology("abc", [Link("c", "b", 2), Link("b", "a", 1)], node_cpu={"a": 4})
    graph = network.to_networkx()
    assert (nx.shortest_path_length(graph, "a", "c", "delay_ms"), graph.nodes["a"]) == (3, {"cpu": 4})
    graph.add_edge("a", "d", length_km=100)
    graph.edges["a", "b"]["delay_ms"] = 9
    assert Topology.from_networkx(graph).links == (("c", "b", 2), ("b", "a", 9), ("a", "d", 0.5))
    assert network.to_networkx().edges["a", "b"] == {"delay_ms": 1}


def test_components_are_those_of_networkx_largest_first():
    graph = nx.relabel_nodes(nx.gnm_random_graph(60, 40, seed=1), str)
    expected = [
        sorted(part, key=int) for part in sorted(nx.connected_components(graph), key=len, reverse=True)
    ]
    assert Topology.from_networkx(graph).components() == expected


def test_a_scenario_without_a_graph_does_not_import_networkx():
    program = (
        "import sys; from rqsafe.scenarios import load_scenario; load_scenario('flows', topology='polska'); "
        "sys.exit('networkx' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-P", "-c", program]).returncode == 0
