"""A DAG to and from NetworkX, and its order against NetworkX's."""

from random import Random

import networkx as nx
import pytest
from random_cases import random_request

from rqsafe.orchestrator import Dag


def random_dags():
    for rng in map(Random, range(200)):
        request = random_request(rng, [])
        yield Dag(request.vnfs, rng.sample(request.edges, len(request.edges)))


def test_nothing_is_lost_on_the_way_there_and_back(tmp_path):
    for dag in random_dags():
        nx.write_graphml(dag.to_networkx(), tmp_path / "dag.graphml")
        for graph in (dag.to_networkx(), dag.to_networkx().copy(), nx.read_graphml(tmp_path / "dag.graphml")):
            back = Dag.from_networkx(graph)
            assert (back.vnfs, back.edges) == (dag.vnfs, dag.edges)


def test_the_order_is_the_topological_one_that_keeps_the_listed_order():
    for dag in random_dags():
        assert dag.order == tuple(nx.lexicographical_topological_sort(dag.to_networkx(), dag.vnfs.index))


def test_a_merge_takes_its_payload_from_the_input_that_was_added_first():
    graph = nx.DiGraph([(0, 1), (0, 2), (2, 3), (1, 3)])
    graph.add_node("alone")
    dag = Dag.from_networkx(graph)
    assert (dag.predecessors["3"], dag.sinks) == (("2", "1"), ("3", "alone"))


@pytest.mark.parametrize(
    ("graph", "error", "message"),
    [
        ([("a", "b")], TypeError, "DiGraph is needed, not a list"),
        (nx.Graph([("a", "b")]), ValueError, "has no directions"),
        (nx.DiGraph(), ValueError, "has no node"),
        (nx.DiGraph([(1, "1")]), ValueError, "1 and '1' have the same name"),
        (nx.MultiDiGraph([("a", "b"), ("a", "b")]), ValueError, "from 'a' to 'b' is listed twice"),
        (nx.DiGraph(["sa", "ab", "bc", "ca"]), ValueError, r"cycle \(a -> b -> c -> a\)"),
    ],
)
def test_a_graph_that_is_no_dag_is_refused_with_the_cause(graph, error, message):
    with pytest.raises(error, match=message):
        Dag.from_networkx(graph)
