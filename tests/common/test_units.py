"""One rule for the unit of every time, delay and length, in every kind of file."""

import json
import re

import pytest
from helpers import instance, line, write_scenario

from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.topologies import TopologyError, load_topology


def gml(link, graph):
    def pairs(values):
        return " ".join(f'{re.sub(r"[ ()]+", "_", key)} "{value}"' for key, value in values.items())

    nodes = 'node [ id "a" ] node [ id "b" ]'
    return f'graph [ {pairs(graph)} {nodes} edge [ source "a" target "b" {pairs(link)} ] ]'


def graphml(link, graph):
    def data(values):
        return "".join(f'<data key="{key}">{value}</data>' for key, value in values.items())

    nodes = '<node id="a"/><node id="b"/>'
    edge = f'<edge source="a" target="b">{data(link)}</edge>'
    return f"<graphml><graph>{data(graph)}{nodes}{edge}</graph></graphml>"


def node_link(link, graph):
    return json.dumps(
        {"graph": graph, "nodes": ["a", "b"], "links": [{"source": "a", "target": "b", **link}]}
    )


def table(link, graph):
    cells = {"source": "a", "target": "b", **graph, **link}
    return f"{','.join(cells)}\n{','.join(map(str, cells.values()))}\n"


def dictionary(link, graph):
    return f"a b {graph | link}\n"


FORMATS = {"n.gml": gml, "n.graphml": graphml, "n.json": node_link, "n.csv": table, "n.edgelist": dictionary}


@pytest.fixture(params=FORMATS)
def network(request, tmp_path):
    def load(link, graph=None, **options):
        path = tmp_path / request.param
        path.write_text(FORMATS[request.param](link, graph or {}), encoding="utf-8")
        return load_topology(path, **options)

    return load


@pytest.mark.parametrize(
    ("link", "graph"),
    [
        ({"delay_us": 2500}, {}),
        ({"Latency (s)": 0.0025}, {}),
        ({"delayNs": 2.5e6}, {}),
        ({"latency_in_microseconds": 2500}, {}),
        ({"delay (µs)": 2500}, {}),
        ({"LinkDelayusec": 2500}, {}),
        ({"delay": "2500 μs"}, {}),
        ({"delay_ms": "0.0025 Seconds"}, {}),
        ({"delay": 2500, "delayUnit": "us"}, {"delay_unit": "s"}),
        ({"latency": 2500, "units": "us"}, {}),
        ({"delay": 2500}, {"time_unit": "us"}),
        ({"delay_ms": 2.5}, {"delay_unit": "us"}),
        ({"delay": "2.5 ms"}, {"units": "Mbit/s"}),
        ({"distance_m": 500_000}, {}),
        ({"Length (miles)": 500 / 1.609344}, {}),
        ({"dist": "500000 m"}, {}),
        ({"distance": 500_000, "distanceUnits": "meters"}, {}),
        ({"length": 500_000}, {"distance_unit": "m"}),
    ],
    ids=str,
)
def test_a_link_has_the_same_delay_wherever_its_unit_stands(network, link, graph):
    read = network(link, graph)
    assert read.links == (("a", "b", 2.5),)
    assert not any("lack of a unit" in each for each in read.assumptions)


@pytest.mark.parametrize("name", ["delays", "delay_min", "delay_ps", "latency_max", "weight"])
def test_a_name_that_only_looks_like_a_delay_is_named_and_not_used(network, name):
    try:
        said = " ".join(network({name: 7}).assumptions)
    except TopologyError as error:  # A table refuses what is nearly one of its columns.
        assert f"unknown column {name!r}" in str(error)  # noqa: PT017
    else:
        assert "estimated at 0.5 ms" in said
        assert f"not used: {name};" in said


def test_a_unit_that_measures_something_else_is_not_the_delays(network):
    assert "taken as ms for lack of a unit" in " ".join(
        network({"delay": 2}, {"units": "Mbit/s"}).assumptions
    )


def test_the_user_names_the_attribute_and_its_unit(network):
    link = {"delay": 9, "rtt_us": 2500, "span": 500_000}
    assert network(link, attributes={"delay": "RTT us"}).links[0].delay_ms == 2.5
    assert network(link, units={"delay": "s"}).links[0].delay_ms == 9000
    assert network({"rtt_us_avg": 2500}, attributes={"delay": "rtt_us_avg"}).links[0].delay_ms == 2.5
    chosen = {"delay": "none", "length": "span"}
    assert network(link, attributes=chosen, units={"span": "m"}).links[0].delay_ms == 2.5


@pytest.mark.parametrize(
    ("link", "options", "message"),
    [
        ({"delay": "5 km"}, {}, "delay: unknown unit 'km'; choose from ns, us, ms, s"),
        ({"delay": 5, "delay_unit": "ticks"}, {}, "unknown unit 'ticks'"),
        ({"delay": 5}, {"units": {"delay": "m"}}, "the unit of delay: unknown unit 'm'"),
        ({"delay": 5}, {"units": {"length": "m"}}, "no time or length is read from 'length'"),
        (
            {"delay": 5},
            {"attributes": {"delay": "rtt"}},
            "nothing is called 'rtt', to be the delay; it has .*delay",
        ),
        ({"delay": 5}, {"attributes": {"lag": "delay"}}, "unknown meaning 'lag'; choose from delay"),
    ],
)
def test_a_unit_or_a_choice_that_does_not_fit_is_refused(network, link, options, message):
    with pytest.raises(TopologyError, match=message):
        network(link, **options)


@pytest.fixture
def read(tmp_path):
    source = write_scenario(tmp_path, topology=line("a", "b"), instances=[instance("filter-a")], requests=[])

    def read(rows, *overrides, suffix="csv"):
        rows = [
            {"chain": "filter"}
            | ({} if re.search("(?i)budget|deadline", str(row)) else {"budget_ms": 9})
            | row
            for row in rows
        ]
        path = tmp_path / f"r.{suffix}"
        lines = map(json.dumps, rows)
        if suffix == "csv":
            lines = (";".join(map(str, cells)) for cells in (rows[0], *(row.values() for row in rows)))
        path.write_text("\n".join(lines), encoding="utf-8")
        scenario = load_scenario(source, requests=path, overrides=overrides)
        return sorted(scenario.requests(), key=lambda request: request.id), " ".join(scenario.notes)

    return read


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
@pytest.mark.parametrize(
    "row",
    [
        {"arrival_s": 1.5, "budget_us": 2500, "duration_min": 0.5, "lifetime_h": 2},
        {"Time (s)": 1.5, "Budget [µs]": 2500, "durationSeconds": 30, "lifetime_ms": "2 h"},
        {"timestamp": "1.5 s", "budget": "2.5ms", "duration": "30 sec", "lifetime": "120 min"},
        {"arrival": 1.5, "budget": 0.0025, "duration": 30, "lifetime": 7200, "time_unit": "s"},
    ],
    ids=["name", "brackets", "cell", "sibling"],
)
def test_a_request_has_the_same_times_wherever_their_unit_stands(read, row, suffix):
    (request,), notes = read([row], suffix=suffix)
    times_ms = request.arrival_ms, request.budget_ms, request.duration_ms, request.lifetime_ms
    assert (times_ms, notes) == ((1500, 2.5, 30_000, 7_200_000), "")


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-03-01T10:00:01.25Z", "2024-03-01T11:00:00+01:00"),
        ("2023-11-16 18:17:05.2299600", "2023-11-16 18:17:03.9799600"),
        ("2024-03-01 00:00:00.25 UTC", "2024-02-29 23:59:59 UTC"),
        ("01.03.2024 00:00:00,25", "29.02.2024 23:59:59"),
        ("3/1/2024 1:00:00.25 PM", "3/1/2024 12:59:59 PM"),
        ("14/03/2024 00:00:00.25", "13/03/2024 23:59:59"),
        ("14 Mar 2024 10:00:01.25", "14 Mar 2024 10:00:00"),
        ("12:00:01.25", "12:00:00"),
        ("1709287201.25", "1709287200"),
        ("1709287201250", "1709287200000"),
        ("1709287201250000001", "1709287200000000001"),
    ],
    ids=lambda cells: cells[0],
)
def test_dates_and_epoch_times_count_from_the_earliest(read, cells):
    requests, notes = read([{"timestamp": cell} for cell in cells])
    assert [request.arrival_ms for request in requests] == [1250, 0]
    assert f"count from the earliest, {cells[1]}" in notes


def test_a_number_with_an_exponent_is_no_date(read):
    assert read([{"arrival_s": "2.5E-01"}])[0][0].arrival_ms == 250


def test_a_date_without_separators(read):
    rows = [{"timestamp": "20240301100059"}, {"timestamp": "20240301100100"}]
    assert [request.arrival_ms for request in read(rows)[0]] == [0, 1000]


def test_gaps_between_arrivals_add_up(read):
    requests, notes = read([{"inter_arrival_s": 0.5}] * 3)
    assert ([request.arrival_ms for request in requests], "not used" in notes) == ([500, 1000, 1500], False)


def test_a_column_that_means_something_else_is_not_taken_in_silence(read):
    assert "not as a point in time" in read([{"deadline_ms": 1040}])[1]
    with pytest.raises(ScenarioError, match="deadline: this looks like a point in time"):
        read([{"deadline": 1709287201}])
    with pytest.raises(ScenarioError, match="'rate_mbps' is in mbps"):
        read([{"rate_mbps": 5}], "requests.columns.rate_pps=rate_mbps")
    with pytest.raises(ScenarioError, match="leave it empty for none"):
        read([{"lifetime_s": -1}])


def test_only_a_block_that_merely_groups_is_looked_into(tmp_path):
    node = {"id": "a", "usage": {"cpu": 0.3}, "capacity": {"cpu": 8}}
    links = [
        {"source": "a", "target": "b", "queue": {"delay": 30, "length": 1000}, "length_km": 400},
        {"source": "b", "target": "c", "properties": {"delay": 500, "unit": "us"}},
    ]
    (tmp_path / "n.json").write_text(json.dumps({"nodes": [node, "b", "c"], "links": links}))
    network = load_topology(tmp_path / "n.json")
    assert ([link.delay_ms for link in network.links], network.node_cpu) == ([2, 0.5], {"a": 8})
    assert all(
        name in " ".join(network.assumptions) for name in ("queue.delay", "usage.cpu", "(capacity.cpu)")
    )


def test_a_day_in_a_column_of_its_own_counts(read):
    rows = [{"date": "2024-03-01", "time": "23:59:59"}, {"date": "2024-03-02", "time": "00:00:01"}]
    requests, notes = read(rows)
    assert ([request.arrival_ms for request in requests], "not used" in notes) == ([0, 2000], False)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("01/02/2024 10:00", "02/02/2024 10:00"), "csv:3: .* the day, the month or the year may come first"),
        (("2024-03-01T10:00:00Z", "2024-03-01T10:00:01"), "csv:3: .* only one has a time zone"),
        (("2024-03-01T10:00:00Z", "17"), "csv:3: .* not written like the dates before it"),
        (("24/03/01 23:59:59", "24/03/02 00:00:01"), "csv:3: .* may come first"),
        (("05:10.2", "05:11.2"), "csv:2: .* no date that we can read"),
        (("2024-13-45 10:00", "2024-03-01"), "csv:2: .* no date that we can read"),
        (("1 fortnight", "2"), "csv:2: arrival: unknown unit 'fortnight'"),
        (("soon", "2"), "csv:2: arrival_ms: should be a valid number"),
    ],
)
def test_a_time_that_is_unclear_is_refused(read, cells, message):
    with pytest.raises(ScenarioError, match=message):
        read([{"arrival": cell} for cell in cells])


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_the_user_says_which_column_is_which(read, suffix):
    rows = [{"when": 2, "my_budget_s": 0.5, "n": 7, "tokens": 4808}]
    columns = "requests.columns={arrival: when, budget: my_budget_s, packets: n}"
    (request,), notes = read(rows, columns, "requests.units.when=min", suffix=suffix)
    assert (request.arrival_ms, request.budget_ms, request.packets) == (120_000, 500, 7)
    assert "are not used: tokens;" in notes
    with pytest.raises(ScenarioError, match="nothing is called 'then', to be the arrival"):
        read([{"when": 2}], "requests.columns.arrival=then", suffix=suffix)


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_a_default_arrival_is_said(read, suffix):
    empty = "" if suffix == "csv" else None
    assert "1 of 2 rows have no arrival" in read([{"arrival_ms": 5}, {"arrival_ms": empty}], suffix=suffix)[1]
    assert "requests.columns.arrival=NAME" in read([{"when": 5}, {"when": 6}], suffix=suffix)[1]


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("arival_s", "did you mean 'arrival_s'"),
        ("Durration (us)", "did you mean 'duration_us'"),
        ("arival", "did you mean 'arrival_ms', with values in ms"),
        ("arrival_ps", "write 'arrival_' and the unit of its values"),
        ("arrival (0.1 s)", "write 'arrival_' and the unit of its values"),
        ("rate_kpps", "whose values must be in packets a second"),
    ],
)
def test_advice_never_changes_a_unit(read, scenario, name, advice):
    for suffix in ("csv", "jsonl"):
        with pytest.raises(ScenarioError, match=advice):
            read([{name: 1}], suffix=suffix)
    with pytest.raises(ScenarioError, match=advice):
        scenario(topology=line("a"), instances=[], requests=[{"id": "r", name: 1}])


def test_a_scenario_follows_the_same_rule(scenario):
    links = [{"between": ["a", "b"], "delay_us": 500}, {"between": ["b", "c"], "length_km": "200000 m"}]
    sections = {
        "topology": line("a", "b", "c") | {"links": links},
        "vnf_types": {"filter": {"service_ms": "0.002 s"}},
        "instances": [],
        "requests": [{"id": "r", "chain": "filter", "budget_s": 1, "arrival_min": 1}],
    }
    loaded = scenario(**sections)
    assert [link.delay_ms for link in loaded.infrastructure.topology.links] == [0.5, 1]
    assert loaded.vnf_types["filter"].service_ms == 2
    assert [(each.budget_ms, each.arrival_ms) for each in loaded.requests()] == [(1000, 60_000)]
    links[0]["delay_ms"] = 1
    with pytest.raises(ScenarioError, match="'delay_ms' is given twice"):
        scenario(**sections)
