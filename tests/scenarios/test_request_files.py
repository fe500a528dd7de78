"""Requests from files, the notation for their shapes, and the workload that a run saves."""

import csv
import json
import pickle
import re

import pytest
from helpers import ROOT, chain, instance, line, rqsafe, rqsafe_json, triangle, write_scenario
from hypothesis import given
from hypothesis import strategies as st
from sample_files import REQUESTS_CSV

from rqsafe.common.formulas import escape_formula, unescape_formula
from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.scenarios.spec.notation import format_chain, parse_chain
from rqsafe.testbed import Run


@pytest.fixture
def read(tmp_path):
    source = write_scenario(tmp_path, topology=line("Łódź", "NO"), pool={}, workload={})

    def read(text, name="r.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return list(load_scenario(source, requests=tmp_path / name).requests())

    return read


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("a", ""),
        ("a > b -> c → d", "ab bc cd"),
        ("a > (b > c | d) > e", "bc ab ad ce de"),
        ("(a | b) > (c | d)", "ac ad bc bd"),
        ("a > b > d; a > c > d; b > c", "ab bd ac cd bc"),
    ],
)
def test_the_notation(text, edges):
    assert parse_chain(text).edges == tuple(map(tuple, edges.split()))


def test_a_type_that_comes_again_in_one_path_is_another_vnf():
    assert parse_chain("filter > out:cache > filter").vnfs == {
        "filter": "filter",
        "out": "cache",
        "filter-2": "filter",
    }


@given(st.data(), st.dictionaries(st.text(min_size=1), st.text(min_size=1), min_size=1, max_size=6))
def test_any_dag_survives_the_notation(data, vnfs):
    names = data.draw(st.permutations(list(vnfs)))
    pairs = [(a, b) for index, a in enumerate(names) for b in names[index + 1 :]]
    edges = tuple(data.draw(st.lists(st.sampled_from(pairs), unique=True))) if pairs else ()
    shape = parse_chain(format_chain(vnfs, edges))
    assert (list(shape.vnfs.items()), shape.edges) == (list(vnfs.items()), edges)


def test_a_clean_file(read):
    second, first = read(REQUESTS_CSV)
    assert (first.arrival_ms, first.budget_ms, first.ingress, first.packets) == (1.5, 40.25, "Łódź", 1000)
    assert first.dag.predecessors["forward"] == ("detect", "cache")
    assert (second.id, second.ingress, second.packets) == ("r2", None, 1)
    assert pickle.loads(pickle.dumps(first)) == first


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1250", "iso8859-2"])
def test_a_file_from_a_spreadsheet_gives_the_same(read, encoding):
    saved = (
        "Trace of Monday;;;;;\r\n\r\nID; Arrival (ms);Budget ms;CHAIN;Ingress ;Packets;Remark\r\n"
        "r1;1,5;40,25; Filter>( DETECT|cache )>forward ;Łódź ;1 000;x\r\n;;;;;\r\nr2;0;1,2E+01;filter\r\n"
    )
    assert read(saved, encoding=encoding) == read(REQUESTS_CSV)


def test_json_lines_give_the_same(read):
    rows = [
        {key: value for key, value in row.items() if value and key != "id"}
        for row in csv.DictReader(REQUESTS_CSV.splitlines())
    ]
    rows[1] = {"budget_ms": 12, "vnfs": {"filter": "filter"}, "edges": [], "egress": None}
    assert read("\r\n\r\n".join(map(json.dumps, rows)), "r.jsonl", "utf-16") == read(REQUESTS_CSV)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("arrival_ms", "arival_ms", "csv:1: unknown column 'arival_ms'; did you mean 'arrival_ms'"),
        ("packets", "Chain", "csv:1: the column 'chain' is repeated"),
        ("budget_ms", "cost", "csv:1: there is no column 'budget_ms'"),
        ("r2", "r1", "csv:3: id: .* used twice"),
        ("40.25", "-4", "csv:2: budget_ms: should be greater than 0"),
        ("40.25", "NaN", "csv:2: budget_ms: should be a finite number"),
        ("1000", '"1,000"', "csv:2: packets: 1,000 can be read in two ways"),
        ("detect", "detcet", "csv:2: chain: unknown type 'detcet'; did you mean 'detect'"),
        ("Łódź", "Lodz", "csv:2: ingress: unknown node"),
        (") >", " >", r"csv:2: chain: expected '\)'"),
        ("12,filter", "12,filter > cache; cache > filter", "csv:3: chain: the edges form a cycle"),
        ("12,filter", "12," + ">".join(["filter"] * 201), "200 VNFs at most"),
        ("12,filter", "12," + "(" * 10**6, "nested"),
    ],
    ids=lambda value: value[:12],
)
def test_a_fault_has_its_file_and_line(read, old, new, message):
    with pytest.raises(ScenarioError, match=message):
        read(REQUESTS_CSV.replace(old, new))


def test_the_command_line_reports_a_fault_without_a_traceback(tmp_path):
    (tmp_path / "r.jsonl").write_text('{"chain": "filter", "budget_ms": 9}\n{"chain": "a", "chain": "b"}')
    result = rqsafe("run", "w1", "--requests", "r.jsonl", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (
        2,
        "error: r.jsonl:2: the key 'chain' is repeated; keep one\n",
    )


def test_a_saved_workload_repeats_its_run(simulate):
    first = simulate("germany50", "workload.requests=20", "workload.packets=3")
    second = simulate("germany50", f"requests={first.folder / 'workload.csv'}")
    third = simulate(second.folder / "scenario.yaml")
    for name in ("workload.csv", "packets.csv", "traces.jsonl"):
        assert len({(run.folder / name).read_bytes() for run in (first, second, third)}) == 1


def test_the_shipped_example(tmp_path):
    summary = rqsafe_json("run", "flows", "--requests", ROOT / "examples/requests.csv", "--out", tmp_path)
    assert (summary["arrivals"], summary["accepted"]) == (3, 2)


HOSTILE = ["=1+1", "+x", "-2", "@SUM(A1)", "'=kept", " =x ", "\t=x", "a;=x", '"q"', "$(x) `y`", "a\n=b"]


@given(st.text(alphabet="'=+-@;\t\r\n \"a"))
def test_escaping_a_formula_can_be_undone(text):
    assert unescape_formula(escape_formula(text)) == text


def test_names_never_become_formulas_and_read_back_whole(simulate, tmp_path):
    sections = {
        "topology": line(*HOSTILE),
        "instances": [instance("filter-x", id="=i", node="=1+1")],
        "requests": [
            chain(name, "filter", family=name, ingress=name) | {"vnfs": {name: "filter"}} for name in HOSTILE
        ],
    }
    run = simulate(**sections)
    assert [row.request for row in run.requests()] == HOSTILE
    assert {(visit.vnf, visit.instance) for visit in run.visits()} == {(name, "=i") for name in HOSTILE}
    again = load_scenario(run.folder / "scenario.yaml", requests=run.folder / "workload.csv")
    assert list(again.requests()) == list(run.scenario.requests())

    (tmp_path / "=s.yaml").write_text((run.folder / "scenario.yaml").read_text())
    (tmp_path / "study.yaml").write_text("{scenarios: ['=s.yaml'], seeds: 1, grid: {salt: ['=x', '@y']}}")
    rqsafe_json("study", tmp_path / "study.yaml", "--jobs=1", "--out", tmp_path / "study")
    for path in tmp_path.rglob("*.csv"):
        for delimiter in ",;\t":
            with path.open(newline="") as file:
                cells = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]
            assert not [cell for cell in cells if re.match(r"\s*([=+@]|-[^\d])", cell)], path


def test_records_that_a_spreadsheet_has_saved_still_open(simulate):
    run = simulate(**triangle())
    expected = list(run.requests()), list(run.packets())
    for name in ("requests.csv", "packets.csv"):
        text = (run.folder / name).read_text().replace(",", ";").replace(".", ",").replace("true", "TRUE")
        (run.folder / name).write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert (list(Run(run.folder).requests()), list(Run(run.folder).packets())) == expected
