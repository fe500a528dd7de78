"""What the live API and its clients show of links."""

import json

import pytest
from helpers import rqsafe, write_scenario
from prometheus_client.parser import text_string_to_metric_families
from serving import Server
from thin_links import detour, flow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, sections = tmp_path_factory.mktemp("links"), detour(queue_limit=0)
    sections["topology"]["nodes"]["e"] = {}
    sections["topology"]["links"].append({"between": ["c", "e"], "delay_ms": 1, "one_way": True})
    with Server(write_scenario(folder, **sections | {"requests": None}), folder / "run") as server:
        yield server
        server.stop()


def links(server):
    def refuse(word):
        raise AssertionError(f"{word} is no JSON")

    state = json.loads(server.raw("GET", "/state")[1], parse_constant=refuse)
    return {each["source"] + each["target"]: each for each in state["links"]}


def metrics(server):
    families = text_string_to_metric_families(server.raw("GET", "/metrics")[1])
    samples = (sample for family in families for sample in family.samples)
    return {(each.name.removeprefix("rqsafe_"), *each.labels.values()): each.value for each in samples}


def test_each_direction_has_its_own_figures(server):
    shown = {hop: (each["delay_ms"], each["bandwidth_mbps"]) for hop, each in links(server).items()}
    both_ways = {"ab": (2, 10), "ba": (2, 10), "ad": (3, 20), "da": (3, 20)}
    assert shown == both_ways | {"db": (1, None), "bc": (1, 50), "cb": (7, 4), "ce": (1, None)}
    assert links(server)["db"]["packets_sent"] is None
    widths = {key[1:]: value for key, value in metrics(server).items() if key[0].startswith("link_bandwidth")}
    assert (len(widths), widths["c", "b"]) == (6, 500_000)


def test_replies_take_the_way_back_if_there_is_one(server):
    back, none = (
        server.call("POST", "/preview", flow("p", 1, classifier="icmp", egress=end))["traffic"]
        for end in "ce"
    )
    assert (back["return_ms"], back["return_route"]) == (9, ["c", "b", "a"])
    assert (none["return_ms"], none["return_route"]) == (None, None)


def test_requests_reserve_fill_and_free_a_link(server):
    lasting = {"packets": 10**6, "spacing": "poisson"}
    answer = server.submit(**flow("r1", 7, **lasting))
    segments = [(each["route"], each["bytes"]) for each in answer["plan"]["segments"]]
    assert (answer["packet_bytes"], segments) == (1250, [(["a", "b"], 1250), (["b", "c"], 625)])
    assert [each["mbps"] for each in answer["plan"]["reserved_links"]] == [7, 3.5]
    assert [links(server)[hop]["reserved_mbps"] for hop in ("ab", "ba", "bc")] == [7, 0, 3.5]
    assert metrics(server)["link_reserved_bytes_per_second", "a", "b"] == 875_000
    assert server.submit(**flow("r2", 21))["reason"] == "bandwidth"
    options = "--ingress=a", "--egress=c", "--budget-ms=99", "--packet-bytes=5000", "--preview"
    printed = " ".join(rqsafe("submit", server.folder, "compress", *options).stdout.split())
    assert "to compress 5000 bytes a -> d -> b to the egress 2500 bytes b -> c" in printed
    # No packet may wait at this link, so Poisson traffic loses some.
    server.until("r1", lambda read: read["packets_lost"])
    server.call("DELETE", "/requests/r1")
    read = server.until("r1", lambda read: read["delivered"] is not None)
    assert [(each["route"], each["bytes"]) for each in read["segments"]] == segments
    lost, link, counted = read["packets_lost"], links(server)["ab"], metrics(server)
    passed = read["packets_sent"] - lost
    keys = ("reserved_mbps", "packets_dropped", "packets_sent", "bytes_sent")
    assert [link[key] for key in keys] == [0, lost, passed, 1250 * passed]
    assert counted["link_packets_dropped_total", "a", "b"] == lost
    assert counted["packets_lost_by_cause_total", "link_queue_full"] == lost
    assert counted["link_sent_bytes_total", "b", "c"] == 625 * passed
    assert counted["requests_rejected_total", "bandwidth"] == 1


def test_a_link_that_is_down_keeps_its_counters(server):
    server.call("POST", "/events", {"event": "link_down", "link": ["a", "d"]})
    link, counted = links(server)["da"], metrics(server)
    assert [link[key] for key in ("up", "reserved_mbps", "packets_sent")] == [False, None, 0]
    assert (counted["link_up", "d", "a"], counted["link_up", "a", "b"]) == (0, 1)
    server.call("POST", "/events", {"event": "link_up", "link": ["a", "d"]})
