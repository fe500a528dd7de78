"""Bit rates in a scenario, and packet sizes in a request file."""

import json

import pytest
from helpers import line

from rqsafe.scenarios import ScenarioError


@pytest.fixture
def bandwidth(scenario):
    def load(on_link, **keys):
        topology = line("a", "b")
        (topology["links"][0] if on_link else topology).update(keys)
        loaded = scenario(topology=topology, instances=[], requests=[])
        return loaded.infrastructure.topology.arcs["a", "b"].bandwidth_mbps

    return load


@pytest.mark.parametrize("on_link", [False, True])
def test_a_bandwidth_in_any_unit(bandwidth, on_link):
    for text in ("1 Gbit/s", "1000Mbps", "1 Gb/s", "1e6 kbit/s", "1e9 bit/s", "1G", "1 GBit/s", "125 MB/s"):
        assert bandwidth(on_link, bandwidth_mbps=text) == 1000, text
    for unit, number in {"gbps": 1, "Gbps": 1, "kbps": 1e6, "bps": 1e9, "MBps": 125, "gbit_s": 1}.items():
        assert bandwidth(on_link, **{f"bandwidth_{unit}": number}) == 1000, unit


def test_both_ends_of_a_range_are_converted(bandwidth):
    drawn = bandwidth(False, bandwidth_mbps=[500, 2000])
    assert bandwidth(False, bandwidth_gbps=[0.5, 2]) == drawn
    assert bandwidth(False, bandwidth_mbps=[500, "2 Gbit/s"]) == drawn


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bandwidth_mbps": "10 GB"}, "may be bits or bytes"),
        ({"bandwidth_GB": 10}, "may be bits or bytes"),
        ({"bandwidth_mbps": "10 ms"}, "unknown unit 'ms'"),
        ({"bandwidth_gbps": "file"}, "give the file's unit as units.bandwidth"),
        ({"bandwidth_mbps": 1, "bandwidth_gbps": 1}, "given twice"),
        ({"bandwith_gbps": 1}, "did you mean 'bandwidth_gbps'"),
        ({"bandwith_MBps": 1}, "did you mean 'bandwidth_MBps'"),
        ({"bandwith_mbps": 1}, "did you mean 'bandwidth_mbps'"),
        ({"bandwidth": 1}, "with values in Mbit/s"),
        ({"bandwidth_pps": 1}, "unknown key 'bandwidth_pps'; (?!did you mean 'bandwidth_mbps')"),
        ({"background_bits": 1}, "whose values must be in bytes"),
    ],
)
def test_a_unit_is_never_changed_in_silence(bandwidth, keys, message):
    with pytest.raises(ScenarioError, match=message):
        bandwidth(False, **keys)


@pytest.fixture(params=["csv", "jsonl"])
def size(request, scenario, tmp_path):
    def read(cells, limited=True, **columns):
        row, path = {"chain": "filter", "budget_ms": 9} | cells, tmp_path / f"r.{request.param}"
        table = f"{','.join(row)}\n{','.join(map(str, row.values()))}\n"
        path.write_text(table if request.param == "csv" else json.dumps(row))
        topology = line("a", "b") | ({"bandwidth_mbps": 10} if limited else {})
        loaded = scenario(topology=topology, instances=[], requests={"file": str(path), "columns": columns})
        return next(iter(loaded.requests())).packet_bytes

    return read


def test_the_other_names_of_a_size_count_where_links_have_a_bandwidth(size):
    for name in ("packet_size", "Packet size (bytes)", "pktLen", "frame_bytes", "bytes_per_packet"):
        assert (size({name: 200}), size({name: "mixed"}, limited=False)) == (200, 1000), name
    assert size({"packet_size": 5, "packet_bytes": "200 B"}) == size({"packet_bytes": 200}, False) == 200
    assert size({"size": 200}, packet_bytes="size") == 200


def test_a_column_that_is_no_size_in_bytes_is_not_taken_for_one(size):
    others = dict.fromkeys(("packets", "size", "bytes", "packet_type", "packet_rate", "packet_bits"), 7)
    assert size(others) == 1000
    with pytest.raises(ScenarioError, match="'packet_bits' is in bits"):
        size(others, packet_bytes="packet_bits")
    with pytest.raises(ScenarioError, match="packet_bytes: should be a valid integer"):
        size({"packet_size": "1500 bit"})
