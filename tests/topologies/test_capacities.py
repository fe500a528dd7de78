"""Bandwidths from the capacities in a network's file."""

import json
import math

import networkx as nx
import pytest
from helpers import rqsafe
from sample_files import BRITE, NETWORK_FILES, REPETITA

from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.topologies import Topology, TopologyError, load_topology

INF = math.inf


@pytest.fixture
def load(tmp_path):
    def load(text, capacities=True, **options):
        (tmp_path / "net").write_text(text, encoding="utf-8")
        return load_topology(tmp_path / "net", capacities=capacities, **options)

    return load


def between(*links, **graph):
    """A file whose links all lead from a to b."""
    edges = [{"source": "a", "target": "b", **link} for link in links]
    return json.dumps({"directed": False, "graph": graph, "nodes": ["a", "b"], "links": edges})


def mbps(network):
    """Of the first link, there and back."""
    return [arc.bandwidth_mbps for arc in network.directions(*network.links[0][:2])]


def notes(network):
    return "\n".join(network.assumptions)


def native(*links, meta=""):
    rows = "".join(f"L ( {link}\n" for link in links)
    return f"?SNDlib\nMETA (\n{meta}\n)\nNODES (\na\nb\nc\n)\nLINKS (\n{rows})\nDEMANDS ( )\n"


def sndlib_xml(installed, meta=""):
    modules = "".join(f"<addModule><capacity>{size}</capacity></addModule>" for size in (155, 622))
    inner = f"<preInstalledModule><capacity>{installed}</capacity></preInstalledModule>"
    text = NETWORK_FILES["net.xml"].replace("<networkStructure>", f"<meta>{meta}</meta><networkStructure>")
    return text.replace("</link>", f"{inner}<additionalModules>{modules}</additionalModules></link>")


ASSUMED = "taken as Mbit/s for lack of a unit (topology.units.bandwidth"
ZOO_LINK = {"LinkSpeed": "2.5", "LinkSpeedUnits": "G", "LinkSpeedRaw": 2.5e9, "LinkLabel": "OC-48"}
FILES = [
    (native("a b ) 9920.00 7 0 0 ( 40000 133 )", meta="unit = MBITPERSEC"), 9920, "capacity in Mbit/s"),
    (native("a b ) 0.00 0 0 156 ( 155 900 622 468 )"), 622, "no pre-installed capacity"),
    (native("a b ) 40 0 0 0 ( )", "b a ) 40 0 0 0 ( )"), 40, ASSUMED),
    (native("a b ) 40 0 0 0 ( )", "b a ) 40 0 0 0 ( )", "b c ) 1 0 0 0 ( )"), 80, "the sum"),
    (sndlib_xml(10, "<unit>GBITPERSEC</unit>"), 10_000, "installed_capacity in Gbit/s"),
    (sndlib_xml(10, "<unit>channels</unit>"), 10, "unit 'channels' is no known bit rate"),
    (sndlib_xml(0.0), 622, ASSUMED),
    (REPETITA, 10_000, "bw in kbit/s"),
    (BRITE.split("Edges: (")[0] + "Edges: ( 1 )\n0 0 1 300 1.5 12.5 0 0 E_RT U\n", 12.5, ASSUMED),
    (between(ZOO_LINK), 2500, "LinkSpeedRaw in bit/s"),
    (between(ZOO_LINK | {"LinkFwdCap": 10}), 10, ASSUMED),
    (between({"LinkSpeed": "622", "LinkSpeedUnits": "M"}), 622, "text of the file's LinkSpeed"),
    (between({"LinkLabel": "< 2.5 Gbps"}), 2500, "'< 2.5 Gbps' as 2500 Mbit/s"),
    (between({"LinkLabel": "OC192/STM64"}), 9953.28, "LinkLabel"),
    (between({"LinkLabel": "10GE"}), 10_000, "LinkLabel"),
    (between({"max_bw": 90, "bw": 51}), 51, ASSUMED),
    (between({"capacity": 2}, capacity_unit="Gbps"), 2000, "capacity in Gbit/s"),
    (between({"resources": {"bandwidth": "1 Gb/s"}}), 1000, "in Gbit/s"),
    (between({"bandwidth": 5, "unit": "m", "time_unit": "k"}), 5, ASSUMED),
    ("source;target;Bandwidth (Gbit/s)\na;b;2,5\n", 2500, "in Gbit/s"),
    ("source;target;bw\na;b;2,5 Gbit/s\n", 2500, "in Gbit/s"),
    ("SOURCE,TARGET,BANDWIDTH_MBPS\na,b,100\n", 100, "in Mbit/s"),
    ("source,target,bandwidth_MBps\na,b,100\n", 800, "in MB/s"),
    ("source,target,capacityKbps\na,b,100\n", 0.1, "in kbit/s"),
    ("x y 2 ms 10 Gbit/s\n", 10_000, "column 4 holds bit rates"),
    ("x y 100Mbps\n", 100, "column 3 holds bit rates"),
    ("from to bw delay\nx y 10 Gbps 2\n", 10_000, "in Gbit/s"),
    ("from to bw unit delay\nx y 10 Gbps 2\n", 10_000, "in Gbit/s"),
    ("x y {'bw': 10}\n", 10, ASSUMED),
]


@pytest.mark.parametrize(("text", "expected", "note"), FILES, ids=range(len(FILES)))
def test_a_capacity_is_read_on_request_and_its_unit_is_stated(load, text, expected, note):
    network = load(text)
    assert mbps(network) == [expected, expected]
    assert note in notes(network)
    if "10 Gbps 2" not in text:
        assert load(text, capacities=False).limited_arcs == ()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (between({"LinkFwdCap": 1024, "LinkBkwdCap": 512}), [1024, 512]),
        (between({"LinkBkwdCap": 512}), [512, 512]),
        (between({"capacity_st": "1.0E3", "capacity_ts": "1.0E4"}), [1000, 10_000]),
        ("source,target,bw\nx,y,20\ny,x,100\n", [20, 100]),
        ("source,target,bw\nx,y,20\ny,x,\n", [20, INF]),
        ("source,target,bw\nx,y,20\ny,x,100\nx,y,20\n", [40, 100]),
        (between({"bw": 10}, {"bw": 1}, {}), [11, 11]),
        (between(*[{"LinkLabel": "OC192"}] * 3), [29859.84, 29859.84]),
        (between({"bw": 10, "delay": 5}, {"bw": 1, "delay": 1}), [1, 1]),
    ],
)
def test_directions_keep_their_capacities_and_a_bundle_adds_up(load, text, expected):
    assert mbps(load(text)) == expected


@pytest.mark.parametrize(
    ("text", "attribute", "unit", "expected"),
    [
        (native("a b ) 10 0 0 0 ( 155 1 622 2 )"), "smallest_module", None, [155, 155]),
        (between({"LinkFwdCap": 2, "LinkBkwdCap": 1}), None, "Gbit/s", [2000, 1000]),
        (between({"LinkFwdCap": 2, "LinkBkwdCap": 1}), "LinkFwdCap", None, [2, 2]),
        (between({"peak_kB/s_down": 125}), "peak_kB/s_down", None, [1, 1]),
        (between(ZOO_LINK), "LinkSpeed", None, [2500, 2500]),
        ("x y 7\n", "column 3", "kbps", [0.007, 0.007]),
    ],
)
def test_the_user_chooses_the_attribute_and_the_unit(load, text, attribute, unit, expected):
    options = {"attributes": attribute and {"bandwidth": attribute}, "units": unit and {"bandwidth": unit}}
    assert mbps(load(text, **options)) == expected
    with pytest.raises(TopologyError, match="'bandwidth' is not read"):
        load(text, capacities=False, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,target,bw\nx,y,0\n", "net:2: bw: a capacity must be above 0"),
        ("source,target,bw\nx,y,-5\n", "net:2: bw: write a number"),
        ("source,target,bw\nx,y,-inf\n", "net:2: bw: write a number"),
        ("source,target,bw\nx,y,fast\n", "net:2: bw: write a number"),
        ("source,target,bw\nx,y,10 GB\n", "'GB' may be bits or bytes"),
        ("source,target,BW (MB/S)\nx,y,10\n", "'MB/S' may be bits or bytes"),
        ("source,target,bw\nx,y,10 MiB/s\n", "unknown unit 'MiB/s'"),
        ('source,target,bw\nx,y,"1,000"\n', "two ways"),
        ("from to bw\nx y 3\ny x 1,000Mbit/s\n", "two ways"),
        ("source,target,bw_mbps,bw_mbps\nx,y,1,2\n", "repeated"),
        ("source,target,thickness\nx,y,3\n", "one of thickness, say so with topology.attributes.bandwidth"),
        (native("a b ) lots 0 0 0 ( )"), "net:11: a capacity is a number"),
        (native("a b ) 0 0 0 0 ( )"), "no link has a capacity"),
        *(
            (between({"LinkLabel": label}), "no link has a capacity")
            for label in ("34-155 Mbps", "2 x 10G", "OC3/STM16", "Dark Blue", "100 km", "0 Mbps")
        ),
    ],
)
def test_a_bad_capacity_is_refused_but_only_if_it_is_asked_for(load, text, message):
    with pytest.raises(TopologyError, match=message):
        load(text)
    assert len(load(text, capacities=False).links) == 1


def test_a_capacity_that_looks_like_bits_is_pointed_out(load):
    assert "1,000 Tbit/s" in notes(load(between({"capacity": 1e9})))


def test_a_scenario_asks_for_capacities_and_fills_the_gaps():
    graph = nx.Graph([(1, 2, {"capacity": 5}), (2, 3, {"capacity": math.nan}), (3, 4)])

    def bandwidths(given, *overrides):
        topology = load_scenario("flows", topology=given, overrides=overrides).infrastructure.topology
        return [topology.arcs[link[:2]].bandwidth_mbps for link in topology.links]

    asked = "topology.bandwidth_mbps=file"
    assert bandwidths(graph) == [INF, INF, INF]
    assert bandwidths(graph, "topology.bandwidth_mbps=7") == [7, 7, 7]
    assert bandwidths(graph, asked) == [5, INF, INF]
    assert bandwidths(graph, asked, "topology.default_bandwidth_gbps=1") == [5, 1000, 1000]
    network = Topology.from_networkx(graph, capacities=True)
    assert "2 links have no capacity" in notes(network)
    assert bandwidths(network, "topology.bandwidth_mbps=7") == [5, 7, 7]
    for given, override, message in (
        ("polska", asked, "TopoHub's networks have no capacities"),
        (Topology.from_networkx(graph), asked, "no link of the Topology has a bandwidth"),
        (graph, "topology.default_bandwidth_mbps=1", "goes with bandwidth_mbps: file"),
    ):
        with pytest.raises(ScenarioError, match=message):
            bandwidths(given, override)


def test_the_command_shows_bandwidths_and_unlike_directions(tmp_path):
    (tmp_path / "n.csv").write_text("source,target,delay_ms,bw\nx,y,4,20\ny,x,2,1000\ny,z,1,\n")
    words = " ".join(rqsafe("topology", tmp_path / "n.csv", "--capacities").stdout.split())
    assert "Longest link 4 ms Bandwidth 20 to 1,000 Mbit/s, on 1 of 2 links" in words
    assert "x to y 4 ms at 20 Mbit/s; y to x 2 ms at 1,000 Mbit/s" in words
