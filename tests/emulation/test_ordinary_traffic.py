"""Unmodified ping, iperf3 and curl between the hosts of a live network."""

import json
import random
import re
import subprocess
import sys
from contextlib import contextmanager

import pytest
from helpers import COMMAND, ROOT, constant, instance, rqsafe, triangle, write_scenario
from live import until
from serving import Server

SCALE = 4
TYPES = ("filter", "encrypt", "decrypt", "compress", "detect", "monitor", "forward")


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """a - b - c with 1 ms each, and a direct link of 3 ms. Every VNF is on b, and takes 0.5 ms."""
    folder = tmp_path_factory.mktemp("network")
    own = {"mask": constant(0.5, function=f"{ROOT}/examples/own_vnf/function.py:process")}
    sections = triangle(vnf_types=dict.fromkeys(TYPES, constant(0.5)) | own, requests=[])
    sections["instances"] = [instance(f"{kind}-b") for kind in (*TYPES, "mask")]
    options = "--mode=emulate", f"--time-scale={SCALE}", "--pcap"
    with Server(write_scenario(folder, **sections), folder / "run", *options) as server:
        yield server
        run = server.stop()
    validation = run.summary["validation"]
    assert (run.folder / "testbed.log").read_text() == ""
    assert not any(validation[key] for key in ("unexplained_losses", "faults"))
    assert validation["ways"] == validation["counters"] == {"faults": 0, "examples": []}


@contextmanager
def carrying(server, chain, classifier):
    answer = server.submit(chain=chain, classifier=classifier, ingress="a", egress="c", budget_ms=500)
    assert answer["accepted"], answer
    yield answer
    server.call("DELETE", f"/requests/{answer['id']}")


def on(server, node, *command, **options):
    return rqsafe("exec", server.folder, node, "--", *command, **options)


@contextmanager
def listening(server, port, *command):
    words = [*COMMAND, "exec", server.folder, "c", "--", *map(str, command)]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            until(lambda: f":{port} " in on(server, "c", "ss", "-ltn").stdout)
            yield
        finally:
            process.kill()


def ping(server, *options):
    """The round trips in model ms, and all that ping printed."""
    printed = on(server, "a", "ping", "-c4", "-i0.08", "-W0.4", *options, "c").stdout
    return [float(ms) / SCALE for ms in re.findall(r"time=([\d.]+)", printed)], printed


def test_a_round_trip_is_the_plan_and_the_way_back_until_the_request_is_deleted(network):
    assert ping(network)[0] == []
    with carrying(network, "filter > encrypt > decrypt", "icmp") as answer:
        trips_ms, printed = ping(network)
        assert (answer["predicted_ms"], answer["traffic"]["return_ms"], len(trips_ms)) == (3.5, 2, 4)
        assert min(trips_ms) == pytest.approx(5.5, abs=0.8)
        assert "wrong data" not in printed
        assert network.until(answer["id"], lambda read: read["packets_sent"] == 4)["measured_ms"] > 3
    assert ping(network)[0] == []


def test_a_filter_blocks_what_it_should(network):
    with carrying(network, "filter", "icmp") as answer:
        assert ping(network, "-p", b"BLOCKME ".hex())[0] == []
        assert len(ping(network, "-p", b"PASS ME ".hex())[0]) == 4
        assert network.read(answer["id"])["packets_lost"] == 4


def test_encryption_alone_changes_the_payload(network):
    with carrying(network, "encrypt", "icmp"):
        assert "wrong data" in ping(network)[1]


def test_a_branch_and_merge_delivers_each_packet_once(network):
    with carrying(network, "filter > (detect | monitor) > forward > (compress | encrypt)", "any"):
        trips_ms, printed = ping(network, "-s1372")
        assert (len(trips_ms), "DUP" in printed, "wrong data" in printed) == (4, False, False)


def test_curl_uploads_intact_and_only_to_the_classified_port(network, tmp_path):
    sent, got = tmp_path / "sent", tmp_path / "got"
    sent.write_bytes(random.Random(1).randbytes(100_000) + b" card 4111 1111 1111 1234 ")
    receiver = f"""
import http.server
class Handler(http.server.BaseHTTPRequestHandler):
    def do_PUT(self):
        open({str(got)!r}, "wb").write(self.rfile.read(int(self.headers["Content-Length"])))
        self.send_response(204)
        self.end_headers()
http.server.HTTPServer(("10.0.0.3", 80), Handler).serve_forever()
"""
    upload = "curl", "-sf", "-HExpect:", "--connect-timeout", 1, "--max-time", 20, "-T", sent, "http://c/"
    with listening(network, 80, sys.executable, "-c", receiver):
        with carrying(network, "forward", "tcp:81"):
            assert on(network, "a", *upload).returncode == 28
        with carrying(network, "encrypt > compress > decrypt", "tcp:80"):
            assert on(network, "a", *upload).returncode == 0
            assert got.read_bytes() == sent.read_bytes()
        with carrying(network, "mask", "tcp:80"):
            sent.write_bytes(b"card 4111 1111 1111 1234 ")
            assert on(network, "a", *upload).returncode == 0
            assert got.read_bytes() == b"card **** **** **** 1234 "


def test_iperf3_is_held_to_the_rate_of_the_slowest_vnf(network):
    with (
        carrying(network, "forward > monitor", "any"),
        listening(network, 5201, "iperf3", "-s", "-B10.0.0.3"),
    ):
        tcp = json.loads(on(network, "a", "iperf3", "-Jc", "c", "-t2", "-w40K").stdout)["end"]
        udp = json.loads(on(network, "a", "iperf3", "-Jc", "c", "-t1", "-u", "-b1M").stdout)["end"]
    limit_bps = 1348 * 8 * 1000 / (0.5 * SCALE)
    assert 0.4 * limit_bps < tcp["sum_received"]["bits_per_second"] < 1.02 * limit_bps
    assert (udp["sum"]["packets"] > 50, udp["sum"]["lost_packets"]) == (True, 0)


def test_traffic_and_its_replies_go_round_an_injected_failure(network):
    with carrying(network, "filter", "icmp") as answer:
        network.call("POST", "/events", {"event": "link_down", "link": ["a", "b"]})
        assert network.read(answer["id"])["moves"] == 1
        assert min(ping(network)[0]) == pytest.approx(3 + 1 + 0.5 + 1 + 3, abs=0.9)
        network.call("POST", "/events", {"event": "instance_down", "instance": "filter-b"})
        assert network.until(answer["id"], lambda read: read["state"] == "ended")["reason"] == "instance_down"
        assert ping(network)[0] == []
    network.call("POST", "/events", {"event": "link_up", "link": ["a", "b"]})
    network.call("POST", "/events", {"event": "instance_up", "instance": "filter-b"})
    probes = network.submit(chain="filter", ingress="a", egress="c", budget_ms=9, packets=3)
    assert network.until(probes["id"], lambda read: read["state"] == "ended")["packets_lost"] == 0


def test_tshark_decodes_the_capture(network):
    with carrying(network, "monitor", "icmp") as answer:
        ping(network, "-s99")
        network.until(answer["id"], lambda read: read["packets_sent"] == 4)
    fields = "-Tfields", "-ensh.si", "-eip.dst", "-eicmp.seq", "-eicmp.checksum.status"
    command = ["tshark", "-nr", network.folder / "frames.pcap", "-Ynsh && ip.len == 127", *fields]
    rows = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    assert sorted(rows) == [f"{si}\t10.0.0.3\t{seq}\t1" for si in (254, 255) for seq in range(1, 5)]


def test_exec_names_an_unknown_node_and_passes_the_exit_status_on(network):
    assert "unknown node 'z'" in on(network, "z", "true").stderr
    assert on(network, "A", "sh", "-c", "exit 7").returncode == 7
