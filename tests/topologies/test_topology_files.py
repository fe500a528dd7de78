"""Networks from files, with the quirks of the public collections."""

import json
import math
import re
import time

import pytest
from helpers import rqsafe, rqsafe_json
from sample_files import NETWORK_FILES, ZOO

from rqsafe.scenarios import load_scenario
from rqsafe.topologies import TopologyError, formats, load_topology
from rqsafe.topologies.catalog import topohub_files
from rqsafe.topologies.meaning.listing import Record, listing_of_links


@pytest.fixture
def load(tmp_path):
    def load(name, text, encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return load_topology(tmp_path / name, **options)

    return load


def delays_ms(network):
    return [link.delay_ms for link in network.links]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("name", NETWORK_FILES)
def test_each_format_gives_the_same_network_however_it_was_saved(load, name, encoding):
    for file, ending in ((name, "\n"), ("NO-SUFFIX", "\r\n")):
        network = load(file, NETWORK_FILES[name].replace("\n", ending), encoding)
        assert network.links == (("Köln", "Bonn", pytest.approx(5.004, abs=1e-3)),)
        assert network.demands == ((("Köln", "Bonn", 36),) if name in ("net.txt", "net.xml") else ())


def test_every_node_stays_and_each_assumption_is_listed(load, tmp_path):
    network = load("zoo.gml", ZOO)
    assert network.nodes == ("Twin#0", "Twin#1", "None", "3", "Annex")
    assert delays_ms(network) == pytest.approx([5.004, 5.004, 0], abs=1e-3)
    facts = rqsafe_json("topology", tmp_path / "zoo.gml")
    assert (facts["nodes"], facts["links"], facts["components"]) == (5, 3, 2)
    for words in ("no label", "great-circle", "median", "self loops", "parallel", "delay of 0", "2 parts"):
        assert sum(words in each for each in facts["assumptions"]) == 1


def drawing(*points):
    nodes = "".join(f"N{index} ( {x} {y} )\n" for index, (x, y) in enumerate(points))
    return f"NODES (\n{nodes})\nLINKS (\nA ( N0 N1 ) 0\nB ( N1 N2 ) 0\n)\nDEMANDS ( )\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("large.txt", drawing((0.5, 0), (100.5, 0), (400.5, 0))),
        ("small.txt", drawing((0, 0), (10, 0), (40, 0))),
        ("virne.gml", "graph [" + "".join(f"node [ id {x} pos {x} pos 0.5 ]" for x in (0.1, 0.2, 0.5))),
        ("named.gml", "graph [" + "".join(f"node [ id {x} lon {x} lat 480 ]" for x in (0.1, 0.2, 0.5))),
    ],
    ids=lambda value: value[:9],
)
def test_pixels_are_not_taken_for_degrees(load, name, text):
    if name.endswith("gml"):
        text += "edge [ source 0.1 target 0.2 ] edge [ source 0.2 target 0.5 ] ]"
    assert delays_ms(load(name, text)) == pytest.approx([0.25, 0.75])


def test_the_user_can_say_what_coordinates_are(load):
    network = load("n.txt", drawing((0, 0), (9, 0), (27, 0)), coordinates="degrees")
    assert delays_ms(network) == pytest.approx([5.004, 10.008], abs=1e-3)
    assert delays_ms(load("n.xml", NETWORK_FILES["net.xml"].replace("geographical", "pixel"))) == [0.5]


def test_all_of_sndlib_and_the_zoo_in_topohub_load_with_earthly_delays():
    for name in topohub_files():
        if name.startswith(("sndlib/", "topozoo/")):
            assert 0 < max(delays_ms(load_topology(name))) < (35 if name.startswith("sndlib/") else 100), name


def test_names_in_any_case_and_a_near_miss():
    assert len(load_topology("TopoZoo/AARNET").nodes) == 19
    assert len(load_topology("gabriel/500/0").nodes) == 500
    with pytest.raises(TopologyError, match=r"did you mean .*'topozoo/Aarnet'"):
        load_topology("topozoo/arnet")


def test_the_capacities_and_delays_of_other_tools(load, tmp_path):
    nodes = [{"id": "a", "NodeCap": 10, "NodeType": "Ingress"}, {"id": "b", "cpu": "84"}, {"id": "c"}]
    links = [
        {"source": "a", "target": "b", "LinkDelay": 15, "LinkFwdCap": 1024},
        {"source": "b", "target": "c", "delay": "250us", "bw": 50},
    ]
    network = load("n.json", json.dumps({"nodes": nodes, "links": links}))
    assert delays_ms(network) == [15, 0.25]
    assert {demand.source for demand in network.demands} == {"a"}

    def cpu(*overrides):
        scenario = load_scenario("flows", topology=tmp_path / "n.json", overrides=overrides)
        return list(scenario.infrastructure.node_cpu.values())

    assert cpu() == [10, 84, pytest.approx(20, abs=4)]
    assert cpu("topology.cpu=7") == [7, 7, 7]


@pytest.mark.parametrize(
    "text",
    [
        "My network\r\n\r\n Source ;TARGET; Delay (ms) ;\r\na;b;1,5;\r\n;;;\r\nb;c;1.234,5;\r\n",
        'sep=,\nfrom,to,latency,owner\n"a" , "b","1,5",me\nb,c,"1 234,5",\n',
        "delay_us\tsrc\tdst\r1500\ta\tb\r1234500\tb\tc\r",
    ],
)
def test_an_edge_list_from_a_spreadsheet(load, text):
    assert load("n.csv", text).links == (("a", "b", 1.5), ("b", "c", 1234.5))


def test_a_disconnected_file_runs_and_the_run_says_what_it_assumed(load, tmp_path):
    load("zoo.gml", ZOO)
    result = rqsafe(
        "run", "flows", "--topology", "zoo.gml", "--set=workload.requests=5", "--json", cwd=tmp_path
    )
    assert "note: zoo.gml: it has 2 parts" in result.stderr
    assert json.loads(result.stdout)["accepted"] > 0


def test_a_scenario_finds_a_network_beside_it(load, tmp_path):
    load("net.gml", ZOO)
    (tmp_path / "s.yaml").write_text("{topology: net.gml, pool: {}, workload: {}}")
    assert len(load_scenario(tmp_path / "s.yaml").infrastructure.topology.nodes) == 5


@pytest.mark.parametrize("name", ["net.gml", "net.graphml", "net.xml", "net.json"])
def test_a_file_that_is_cut_short_anywhere_is_refused(load, name):
    for length in range(len(NETWORK_FILES[name].rstrip())):
        with pytest.raises(TopologyError):
            load(name, NETWORK_FILES[name][:length])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("empty.gml", "graph [ ]", "has no nodes"),
        ("apart.gml", "graph [ node [ id 1 ] node [ id 2 ] ]", "no link"),
        ("twice.gml", ZOO.replace("id 1", "id 0"), r"gml:3: the node id '0' is used twice"),
        ("stray.gml", ZOO.replace("target 4", "target 5"), r"gml:11: unknown node '5'"),
        ("pole.gml", ZOO.replace("0 Latitude 0", "0 Latitude 95"), "gml:2: .* no longitude and latitude"),
        ("nan.gml", ZOO.replace("target 4", "target 4 delay NaN"), "gml:11: delay: write a number"),
        ("cut.txt", NETWORK_FILES["net.txt"].partition("LINKS")[0], "no section LINKS"),
        ("open.txt", NETWORK_FILES["net.txt"].partition("  D2")[0], "DEMANDS is never closed"),
        ("two.graphml", "<graphml><graph/><graph/></graphml>", "2 graphs"),
        ("hyper.graphml", "<graphml><graph><hyperedge/></graph></graphml>", "hyperedge"),
        ("keys.json", '{"nodes": [],\n"nodes": []}', "'nodes' is repeated"),
        ("minus.csv", "source,target,delay_ms\n\na,b,-1\n", "csv:3: delay_ms: write a number"),
        ("typo.csv", "source,target,dealy_ms\na,b,1\n", "did you mean 'delay_ms'"),
        ("bare.csv", "x,y,z\n", "no header"),
        ("comma.csv", "source,target,delay_ms\na,b,1,5\n", "csv:2: this row has more cells"),
        ("either.csv", "source;target;km\na;b;1.234\n", "csv:2: .* two ways"),
        ("quote.csv", 'source,target\n"a,b\nb,c\n', "csv:2: a double quote"),
        ("book.xlsx", "PK\x03\x04", "workbook"),
    ],
    ids=lambda value: value[:12],
)
def test_an_unusable_file_is_refused_with_its_place(load, name, text, message):
    with pytest.raises(TopologyError, match=message):
        load(name, text)


def test_a_code_page_is_assumed_only_where_it_looks_right(load):
    assert "Windows-1252" in load("n.csv", NETWORK_FILES["net.csv"], "cp1252").assumptions[0]
    for name, page in (("Москва", "cp1251"), ("Łódź", "cp1250"), ("東京", "cp932")):
        with pytest.raises(TopologyError, match=r"csv:2: .* save the file as UTF-8"):
            load("n.csv", NETWORK_FILES["net.csv"].replace("Köln", name), page)


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        (
            "bomb.graphml",
            lambda: '<!DOCTYPE a [<!ENTITY b SYSTEM "b.txt">]><graphml>&b;</graphml>',
            "entities",
        ),
        ("deep.graphml", lambda: "<graphml>" * 10**6, "nested"),
        ("deep.gml", lambda: "graph [ " * 10**6, "nested"),
        ("deep.json", lambda: "[" * 10**6, "nested"),
        ("many.gml", lambda: "graph [" + "node [ id 1 ]" * 10**6, "20,000 nodes"),
        ("many.graphml", lambda: "<graphml><graph>" + "<node id='1'/>" * 10**6, "20,000 nodes"),
        ("many.json", lambda: '{"links": [], "nodes": [' + '{"id": 1},' * 10**6 + "1]}", "20,000 nodes"),
        ("many.txt", lambda: "NODES (\n" + "a\n" * 10**6, "20,000 nodes"),
        ("many.csv", lambda: "source,target\n" + "a,b\n" * 10**6, "200,000 links"),
        ("large.csv", lambda: "x" * (2**26 + 1), "64 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_past_a_limit_a_file_is_refused_without_being_read_through(tmp_path, name, make, message):
    (tmp_path / name).write_text(make())
    began_s = time.process_time()
    with pytest.raises(TopologyError, match=message):
        load_topology(tmp_path / name)
    assert math.floor(time.process_time() - began_s) <= 1  # Parsing any of these takes ten times that.


def test_a_new_format_is_one_reader_and_one_entry(load, monkeypatch):
    def read_arrows(file):
        rows = [re.split(" => |: ", line) for line in file.text.splitlines()[1:]]
        links = [Record(file.source, (a, b), {"delay": delay}) for a, b, delay in rows]
        return listing_of_links(file.source, links)

    arrows = formats.FileFormat("Arrows", lambda file: file.starts_with("ARROWS"), read_arrows, (".arrows",))
    monkeypatch.setattr(formats, "FORMATS", (arrows, *formats.FORMATS))
    assert load("any name", "ARROWS\na => b: 250 us\n").links == (("a", "b", 0.25),)
    with pytest.raises(TopologyError, match="in these forms: Arrows, CSV"):
        load("letter", "Dear reader, this is a letter.\nIt has no links at all.\n")
    with pytest.raises(TopologyError, match=r"^missing.arrows: no such file$"):
        load_topology("missing.arrows")
