"""Matrices in files set the ends of requests, and a series of them the rate too."""

import gzip
import re
from collections import Counter
from functools import partial

import numpy as np
import pytest
from arrival_checks import assert_repeats_without_its_files, fits, has_note, load_workload
from helpers import line

from rqsafe.scenarios import ScenarioError, demand_files, load_scenario

MATRIX = {("a", "b"): 1.5, ("a", "c"): 2, ("c", "a"): 4}


@pytest.fixture
def load(tmp_path):
    def load(files, demands, topology=(), **keys):
        return load_workload(tmp_path, files, topology={"demands": demands, **dict(topology)}, **keys)

    return load


def xml(matrix, meta="", links=""):
    entry = "<demand><source>{}</source><target>{}</target><demandValue> {} </demandValue></demand>\n".format
    demands = "".join(entry(*ends, volume) for ends, volume in matrix.items())
    structure = f"<networkStructure><links>{links}</links></networkStructure>"
    return f"<network>\n<meta>{meta}</meta>{structure}\n<demands>\n{demands}</demands></network>"


def volumes(scenario):
    return {demand[:2]: demand.volume for demand in scenario.infrastructure.topology.demands}


def counted(scenario, step_ms):
    return Counter((each.arrival_ms // step_ms, each.ingress + each.egress) for each in scenario.requests())


FORMS = {
    "xml": xml(MATRIX),
    "gzip": gzip.compress(xml(MATRIX).encode()),
    "native": "?SNDlib native format\nNODES (\n a\n)\nLINKS (\n)\nDEMANDS (\n"
    + "".join(f" d ( {a} {b} ) 1 {volume} UNLIMITED\n" for (a, b), volume in MATRIX.items())
    + ")\n",
    "rows": "src,dst,Mbit/s\nA,b,1\na,c,2\nc,a,4\na,b,0.5\nb,b,9\nb,c,0\n",
    "rows without a header": "a b 1.5\na c 2\nc a 4\n",
    "square": ";c;b;a\na;2;1,5;0\nb;0;;0\nc;-;0;4\n",
    "square with empty cells": ",a,b,c\na,,1.5,2\nb,,0,\nc,4,,\n",
    "square with the names last": "a,b,c,\n0,1.5,2,a\n0,0,0,b\n4,0,0,c\n",
    "square with a corner": "from/to,a,b,c\na,0,1.5,2\nb,0,0,0\nc,4,0,0\n",
    "square without a corner": "a b c\na 0 1.5 2\nb 0 0 0\nc 4 0 0\n",
    "square with a header only": "a,b,c\n0,1.5,2\n0,0,0\n4,0,0\n",
    "bare square": "# made by hand\n0 1.5 2\n0 0 0\n4 0 0\n",
    "one line": "0,1.5,2,0,0,0,4,0,0\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_matrix_means_the_same(load, form):
    assert volumes(load({"m": FORMS[form]}, "m")) == MATRIX


def test_one_matrix_sets_the_ends_in_its_directions_and_leaves_the_times(load, tmp_path):
    scenario = load({"m.xml": xml(MATRIX)}, "m.xml", requests=1500)
    counts = counted(scenario, 1e9)
    assert fits([counts[0, ends] for ends in ("ab", "ac", "ca", "ba")], [300, 400, 800, 0])
    steady = load({}, [["b", "c", 1]], requests=9).requests()
    assert all(a.arrival_ms == b.arrival_ms for a, b in zip(steady, scenario.requests(), strict=False))
    assert_repeats_without_its_files(scenario, tmp_path)


def test_a_whole_network_without_directions_sends_both_ways(load):
    files = {"m.xml": xml({("a", "b"): 2}, links="<link><source>a</source><target>b</target></link>")}
    assert volumes(load(files, "m.xml")) == {("a", "b"): 2, ("b", "a"): 2}
    assert volumes(load(files, {"path": "m.xml", "both_ways": False})) == {("a", "b"): 2}


FOLDER = {
    "day/tm2.xml": xml({("a", "b"): 1000, ("b", "c"): 3000}, "<unit>MBITPERSEC</unit>"),
    "day/tm9.csv": "source,target,volume\na,b,0\n",
    "day/tm10.xml": xml({("c", "a"): 8}, "<unit>GBITPERSEC</unit>"),
    "day/README.txt": "Three matrices",
}


def test_a_folder_plays_whole_and_its_totals_set_the_rate(load, tmp_path, monkeypatch):
    monkeypatch.setattr(demand_files, "_PART_ROWS", 6)
    links = {"bandwidth_mbps": 10, "background_load": 0.5}
    scenario = load(FOLDER, "day", links, arrivals_per_s=40, load=2)
    counts, expected = counted(scenario, 10_000), {(0, "ab"): 200, (0, "bc"): 600, (2, "ca"): 1600}
    assert counts.keys() == expected.keys()
    found, right = [counts[key] for key in expected], np.array([*expected.values()])
    assert fits(found, right)
    assert not fits(found, 1.15 * right)
    assert not fits(found, [300, 900, 1200])  # As if the totals did not count.
    background = scenario.infrastructure.cross_traffic
    assert background.rates_pps == pytest.approx([625 / 8, 625 * 3 / 8, 625])
    assert has_note(scenario, "README.txt")
    assert has_note(scenario, "the mean of the matrices")
    assert_repeats_without_its_files(scenario, tmp_path)


@pytest.mark.parametrize(("repeat", "steps"), [(True, {0, 2, 3, 5}), (False, {0, 2, 3, 4, 5})])
def test_after_the_last_matrix_they_begin_again_or_it_stays(load, repeat, steps):
    counts = counted(load(FOLDER, {"path": "day", "step_s": 1, "repeat": repeat}, duration_ms=6000), 1000)
    assert {step for step, _ in counts} == steps
    assert ((3, "bc") in counts, (3, "ca") in counts) == (repeat, not repeat)


def test_the_times_that_the_files_state_order_them(load):
    early, late = (
        xml({("a", "b"): 1}, "<time>20040301-0800</time>"),
        xml({("b", "a"): 1}, "<time>20040301-2000</time>"),
    )
    assert set(counted(load({"d/evening.xml": late, "d/morning.xml": early}, "d"), 10_000)) == {
        (0, "ab"),
        (1, "ba"),
    }


def test_beside_a_log_or_rates_the_matrices_set_only_the_ends(load):
    files = {
        "m.csv": "time,source,target,volume\n1,a,b,1\n1,c,b,0\n2,a,c,99\n",
        "log": "t_ms\n0\n999\n1000\n2000\n",
    }
    load = partial(load, files, {"path": "m.csv", "step_ms": 1000})
    assert [each.egress for each in load(arrivals="log").requests()] == ["b", "b", "c", "b"]
    counts = counted(load(rates=[[0, "a", 100]], duration_ms=2000), 1000)
    assert set(counts) == {(0, "ab"), (1, "ac")}
    assert fits([*counts.values()], [100, 100])


def test_odd_names_of_nodes_survive_in_a_runs_folder(tmp_path):
    names = [" a", "=b", 'c,"d"', "#1.234", "source"]
    files = {
        "m.csv": "1 1 1 1 1\n" * 5,
        "r.csv": "time_ms,node,rate\n" + "".join(f"0,pop{n},9\n" for n in range(5)),
    }
    scenario = load_workload(tmp_path, files, topology=line(*names) | {"demands": "m.csv"}, rates="r.csv")
    assert {each.ingress for each in scenario.requests()} == set(names)
    assert_repeats_without_its_files(scenario, tmp_path)


def test_an_option_gives_a_named_network_its_matrices(tmp_path):
    for name, target in (("1.csv", "Krakow"), ("2.csv", "Lodz")):
        (tmp_path / name).write_text(f"source,target,volume\nGdansk,{target},1\n")
    scenario = load_scenario("flows", topology="polska", overrides={"topology.demands": tmp_path})
    assert set(counted(scenario, 10_000)) == {(0, "GdanskKrakow"), (1, "GdanskLodz")}
    assert scenario.request_count > 200


def test_a_node_that_the_network_lacks_is_refused_or_skipped(load):
    files = {"m.xml": xml(MATRIX | {("a", "z"): 1})}
    with pytest.raises(ScenarioError, match=r"m.xml:7: unknown node 'z'.*skip_unknown=true"):
        load(files, "m.xml")
    scenario = load(files, "m.xml", overrides=["topology.demands.skip_unknown=true"])
    assert volumes(scenario) == MATRIX
    assert has_note(scenario, "the network lacks z")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,target,volume\na,b,0\n", "no demand above 0"),
        ("source,target,volume\na,b,-1\n", "m:2: "),
        ("source,target,volume\na,b\n", "m:2: a demand needs"),
        ("time,source,target,volume\n1,a,b,1\n2,a,b,1\n1,b,a,1\n", "m:4: the rows of time 1 are apart"),
        ("0,5\n7,0\n", "no matrix of 3 nodes"),
        ("<graphml/>", "SNDlib's matrix is a <network>"),
        (xml(MATRIX)[:-20], "cut short"),
    ],
)
def test_a_file_that_is_no_matrix_is_refused(load, text, message):
    with pytest.raises(ScenarioError, match=re.escape(message)):
        load({"m": text}, "m")
