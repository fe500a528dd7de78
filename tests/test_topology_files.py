"""GraphML and GML files with the Topology Zoo's quirks."""

import pytest

from rqsafe.scenarios import load_scenario
from rqsafe.topologies import TopologyError, load_topology

GML = """graph [
  node [ id 0 label "Twin" Longitude 0 Latitude 0 ]
  node [ id 1 label "Twin" Longitude 9 Latitude 0 ]
  node [ id 2 label "None" hyperedge 1 ]
  node [ id 3 label "Alone" ]
  edge [ source 0 target 1 ]
  edge [ source 1 target 0 ]
  edge [ source 1 target 1 ]
  edge [ source 1 target 2 ]
]
"""
GRAPHML = """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d" for="edge" attr.name="LinkDelay" attr.type="double"/>
  <graph edgedefault="undirected">
    <node id="a"/><node id="b"/><edge source="a" target="b"><data key="d">2.5</data></edge>
  </graph>
</graphml>
"""


def load(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return load_topology(str(tmp_path / name))


def test_every_node_stays_and_a_missing_delay_is_estimated(tmp_path):
    network = load(tmp_path, "net.gml", GML)
    assert network.nodes == ("Twin#0", "Twin#1", "None", "Alone")
    # Nine degrees of the equator are 1,001 km.
    assert [link.delay_ms for link in network.links] == pytest.approx([5.004, 5.004], abs=1e-3)
    assert len(network.assumptions) == 3


def test_a_files_own_delay_counts(tmp_path):
    assert load(tmp_path, "net.GraphML", GRAPHML).links == (("a", "b", 2.5),)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text"), [("net.gml", GML), ("net.graphml", GRAPHML)], ids=["gml", "graphml"]
)
def test_files_from_windows_read_the_same(tmp_path, encoding, name, text):
    expected = load(tmp_path, name, text).links
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_topology(str(tmp_path / name)).links == expected


def test_a_scenario_finds_a_network_beside_it(tmp_path):
    load(tmp_path, "net.gml", GML)
    (tmp_path / "s.yaml").write_text("{topology: net.gml, pool: {}, workload: {}}")
    assert len(load_scenario(tmp_path / "s.yaml").infrastructure.topology.nodes) == 4


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("cut.gml", GML[:100], "cannot be read as gml"),
        ("empty.gml", "graph [ ]", "has no nodes"),
        ("pixels.gml", GML.replace("Latitude 0", "Latitude 480"), "not degrees"),
        ("flat.gml", GML.replace("Latitude", "y"), "no link has a LinkDelay"),
        ("negative.graphml", GRAPHML.replace("2.5", "-1"), "no number of milliseconds"),
        ("bomb.graphml", '<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "XML entities"),
        ("net.txt", GML, ".graphml or .gml"),
    ],
    ids=lambda value: value[:12],
)
def test_an_unusable_file_is_refused(tmp_path, name, text, message):
    with pytest.raises(TopologyError, match=message):
        load(tmp_path, name, text)
