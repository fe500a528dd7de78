"""Links whose directions differ, in files, in graphs and in a run's saved scenario."""

import json
import math
import pickle
import random
from itertools import combinations

import networkx as nx
import pytest
from helpers import write_scenario

from rqsafe.scenarios import load_scenario
from rqsafe.scenarios.sections.links import saved_links
from rqsafe.topologies import Arc, Link, Topology, TopologyError, load_topology

ROWS = [(0, 1, 20), (1, 0, 2), (1, 2, 5)]
UNLIKE = {("0", "1"): 20, ("1", "0"): 2, ("1", "2"): 5, ("2", "1"): 5}


def rows(form):
    return "".join(form.format(a=a, b=b, ms=ms) for a, b, ms in ROWS)


def gml(directed):
    nodes = "node [ id 0 ] node [ id 1 ] node [ id 2 ]"
    return f"graph [ directed {directed} {nodes} {rows('edge [ source {a} target {b} delay {ms} ]')} ]"


def graphml(default, own=""):
    edges = rows('<edge source="{a}" target="{b}" ' + own + '><data key="delay">{ms}</data></edge>')
    nodes = '<node id="0"/><node id="1"/><node id="2"/>'
    return f'<graphml><graph edgedefault="{default}">{nodes}{edges}</graph></graphml>'


def node_link(**more):
    links = [{"source": a, "target": b, "delay": ms} for a, b, ms in ROWS]
    return json.dumps({"nodes": ["0", "1", "2"], "links": links, **more})


def brite(mark):
    edges = rows("9 {a} {b} 1 {ms} 10 0 0 E_RT " + mark + "\n")
    return f"Topology: ( 3 Nodes, 3 Edges )\nNodes: ( 3 )\n0 0 0\n1 1 1\n2 2 2\nEdges: ( 3 )\n{edges}"


DIRECTED = {
    "gml": gml(1),
    "graphml": graphml("directed"),
    "graphml edges": graphml("undirected", 'directed="true"'),
    "json": node_link(directed=True),
    "d3": node_link(),
    "brite": brite("D"),
    "repetita": "NODES 3\nlabel x y\n0 0 0\n1 0 0\n2 0 0\nEDGES 3\nlabel src dest weight bw delay\n"
    + rows("e {a} {b} 1 10 {ms}000\n"),
    "table": "source,target,delay\n" + rows("{a},{b},{ms}\n"),
    "plain": rows("{a} {b} {ms}\n"),
}
UNDIRECTED = {
    "gml": gml(0),
    "graphml": graphml("undirected"),
    "graphml edges": graphml("directed", 'directed="false"'),
    "json": node_link(directed=False),
    "brite": brite("U"),
}


def load(folder, text):
    (folder / "net").write_text(text)
    return load_topology(folder / "net")


def delays_ms(network):
    return {ends: arc.delay_ms for ends, arc in network.arcs.items()}


@pytest.mark.parametrize("name", DIRECTED)
def test_a_directed_file_keeps_each_direction(tmp_path, name):
    network = load(tmp_path, DIRECTED[name])
    assert delays_ms(network) == UNLIKE
    assert network.links == (("0", "1", 2), ("1", "2", 5))
    notes = "\n".join(network.assumptions)
    assert "1 links have another delay in each direction" in notes
    assert "parallel" not in notes
    assert ("1 links are listed one way only" in notes) == (
        name in ("gml", "graphml", "json", "brite", "repetita")
    )


@pytest.mark.parametrize("name", UNDIRECTED)
def test_in_an_undirected_file_they_are_parallel_links(tmp_path, name):
    assert delays_ms(load(tmp_path, UNDIRECTED[name])) == UNLIKE | {("0", "1"): 2}


def test_each_direction_of_a_graph_has_its_own_fastest_edge():
    graph = nx.MultiDiGraph([(a, b, {"delay": ms}) for a, b, ms in [(0, 1, 30), *ROWS, (1, 0, 3)]])
    assert delays_ms(Topology.from_networkx(graph)) == UNLIKE


def test_a_direction_without_a_delay_takes_that_of_the_other():
    graph = nx.DiGraph([(0, 1, {"delay": 20}), (1, 0), (1, 2, {"delay": 1}), (2, 3, {"delay": 1})])
    network = Topology.from_networkx(graph)
    assert (network.link_delay_ms("1", "0"), network.asymmetric_links()) == (20, [])


def random_network(seed):
    """Even seeds give links whose directions are alike."""
    rng, links, arcs = random.Random(seed), [], []

    def figures():
        return rng.choice([1 / 3, 2.0]), rng.choice([math.inf, rng.random(), 1e-7]), rng.choice([0, 7, 1000])

    for pair in rng.sample(list(combinations("abcdef", 2)), 12):
        a, b = rng.sample(pair, 2)
        links.append(Link(a, b, 1 / 3))
        there = figures()
        kinds = [[], [Arc(a, b, *there), Arc(b, a, *there)]]
        if seed % 2:
            kinds += [[Arc(b, a, *there)], [Arc(b, a, *figures()), Arc(a, b, *there)]]
        arcs += rng.choice(kinds)
    return Topology("abcdef", links, arcs=arcs)


def whole(network):
    return network.links, list(network.arcs.values()), network.limited_arcs


@pytest.mark.parametrize("seed", range(8))
def test_every_copy_keeps_the_arcs_and_their_order(tmp_path, seed):
    network = random_network(seed)
    graph = network.to_networkx()
    assert graph.is_directed() == bool(seed % 2)
    edges = [{"source": a, "target": b, **values} for a, b, values in graph.edges(data=True)]
    saved = {"directed": graph.is_directed(), "graph": graph.graph, "nodes": list(graph), "edges": edges}
    section = {"nodes": {node: {} for node in graph}, "links": saved_links(network)}
    path = write_scenario(tmp_path, topology=section, instances=[], requests=[])
    copies = [
        network.checked(),
        Topology.from_networkx(graph),
        load(tmp_path, json.dumps(saved)),
        pickle.loads(pickle.dumps(network)),
        *(load_scenario(path, topology=given).infrastructure.topology for given in (None, network, graph)),
    ]
    assert [whole(each) for each in copies] == [whole(network)] * len(copies)


@pytest.mark.parametrize(
    ("arc", "message"),
    [
        (Arc("a", "b", -1), "delay_ms: write a number"),
        (Arc("a", "b", 1, 1e13), "bandwidth_mbps: write a number"),
        (Arc("a", "b", 1, 5, 2.5), "queue_limit: write a whole number"),
    ],
)
def test_an_arc_that_no_run_could_save_is_refused(arc, message):
    with pytest.raises(TopologyError, match=message):
        Topology("ab", (), arcs=[arc, Arc("b", "a", 1)]).checked()
