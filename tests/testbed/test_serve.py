"""The live testbed in simulation, over real HTTP."""

import json
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import constant, instance, line, rqsafe, rqsafe_json, triangle, write_scenario
from prometheus_client.parser import text_string_to_metric_families
from serving import Server

from rqsafe.scenarios.spec.schema import RequestSpec
from rqsafe.testbed import Run, validate_run
from rqsafe.testbed.live.command_queue import CommandQueue
from rqsafe.testbed.live.live_run import LiveRun
from rqsafe.testbed.runner import open_run

ACROSS = {"chain": "filter", "ingress": "a", "egress": "c", "budget_ms": 12}
LASTING = ACROSS | {"packets": 10**6, "rate_pps": 100, "spacing": "constant"}


def serve(folder, *options, env=None, **sections):
    return Server(write_scenario(folder, **triangle(**sections)), folder / "run", *options, env=env)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("shared"), requests=None) as server:
        yield server
        server.stop()


def test_a_request_from_preview_to_the_run_folder(tmp_path, simulate):
    with serve(tmp_path) as server:
        idle = server.call("GET", "/state")
        preview = server.call("POST", "/preview", LASTING)
        assert server.call("GET", "/state")["nodes"] == idle["nodes"]
        answer = server.submit(id="flow", **LASTING)
        assert (answer["accepted"], answer["predicted_ms"], answer["plan"]) == (True, 4, preview["plan"])
        assert server.submit(id="flow", **LASTING) == answer
        server.call("POST", "/requests", LASTING | {"id": "flow", "budget_ms": 99}, status=409)
        assert server.submit(**ACROSS | {"budget_ms": 3})["reason"] == "delay"
        read = server.until("flow", lambda read: read["packets_sent"] > 5)
        assert (read["state"], read["measured_ms"]) == ("active", pytest.approx(4))
        assert read["trace"]["attempts"][0]["passed"]
        assert server.call("GET", "/state")["nodes"]["b"]["cpu_reserved"] == 1.2
        assert server.call("DELETE", "/requests/flow")["state"] == "deleted"
        assert server.call("GET", "/state")["nodes"]["b"]["cpu_reserved"] == 1
        sent = server.until("flow", lambda read: read["delivered"])["packets_sent"]
        server.submit(id="left", **LASTING)
        run = server.stop()
    rows = [(row.request, row.reason, row.delivered, row.packets_sent) for row in run.requests()]
    assert rows[:2] == [("flow", "deleted", True, sent), ("r1", "delay", False, 0)]
    assert rows[2][:3] == ("left", "deleted", True)
    assert not {"token", "server.json"} & {path.name for path in run.folder.iterdir()}
    assert validate_run(run.folder)["verdict"] == "pass"
    assert list(simulate(run.folder / "scenario.yaml").packets()) == list(run.packets())


def test_a_request_just_before_the_stop_sends_its_first_packet(scenario, tmp_path):
    served = scenario(**triangle()).without_requests()
    with open_run(served, tmp_path / "run", "sim", None, None, lambda _: None, hosts=False) as run:
        run.facts["time_scale"] = 1
        live = LiveRun(run, served, iter(()))
        live.submit(RequestSpec(id="last", **LASTING), has_id=True)
        live.stop()
    assert [packet.delay_ms for packet in Run(run.folder).packets()] == [4]


def test_the_wait_for_a_call_ends_although_a_signal_outlasts_it():
    commands = CommandQueue()
    before = signal.signal(signal.SIGUSR1, lambda *_: time.sleep(0.3))
    threading.Timer(0.05, signal.pthread_kill, (threading.get_ident(), signal.SIGUSR1)).start()
    rescue = threading.Timer(5, commands.ask, (list,))
    rescue.start()
    try:
        commands.serve_one(0.2, list)
        assert not rescue.finished.wait(0.1)
    finally:
        rescue.cancel()
        signal.signal(signal.SIGUSR1, before)


def test_a_run_repeats_when_a_request_with_a_classifier_was_rejected(tmp_path, simulate):
    with serve(tmp_path) as server:
        reasons = [server.submit(classifier="tcp:80", **ACROSS)["reason"] for _ in range(2)]
        server.call("GET", "/state")
        run = server.stop()
    assert reasons == [None, "classifier_taken"]
    assert [row.accepted for row in sorted(simulate(run.folder / "scenario.yaml").requests())] == [
        True,
        False,
    ]


def test_a_thousand_submissions_from_32_clients(tmp_path):
    sections = {"topology": line("a", "b", cpu=11), "vnf_types": {"filter": constant(0.01)}}
    sections["instances"] = [instance("filter-a"), instance("filter-b")]
    with serve(tmp_path, requests=None, **sections) as server, ThreadPoolExecutor(32) as clients:
        body = {"chain": "filter", "budget_ms": 50, "packets": 10**6, "rate_pps": 0.1}
        answers = list(clients.map(lambda n: server.submit(id=f"q{n // 2}", **body), range(2000)))
        nodes = server.call("GET", "/state")["nodes"]
        run = server.stop(signal.SIGTERM)
    assert answers[::2] == answers[1::2]
    assert sum(answer["accepted"] for answer in answers[::2]) == 100
    assert [node["cpu_reserved"] for node in nodes.values()] == pytest.approx([11, 11])
    assert sorted((row.request, row.accepted) for row in run.requests()) == sorted(
        (answer["id"], answer["accepted"]) for answer in answers[::2]
    )
    assert max(trace["peak_cpu"] for trace in run.traces()) <= 1 + 1e-9


def test_injected_failures_move_a_request_and_are_saved(tmp_path, simulate):
    with serve(tmp_path, "--policy=rq-guard") as server:
        server.submit(id="flow", **LASTING)
        server.call("POST", "/events", {"event": "instance_down", "instance": "filter-b"})
        assert server.read("flow")["placement"] == {"filter": "filter-c"}
        assert not server.call("GET", "/state")["instances"]["filter-b"]["available"]
        server.call("POST", "/events", {"event": "instance_down", "instance": "filter-b"}, status=409)
        server.call("POST", "/events", {"event": "instance_up", "instance": "filter-b"})
        server.call("POST", "/events", {"event": "link_down", "link": ["c", "b"]})
        state = server.call("GET", "/state")
        assert (state["instances"]["filter-b"]["available"], state["down_links"]) == (True, [["b", "c"]])
        server.call(
            "POST", "/events", {"event": "surge", "node": "b", "background_pps": 400, "duration_ms": 50}
        )
        server.call("POST", "/events", {"event": "node_down", "node": "a"})
        assert server.until("flow", lambda read: read["state"] == "ended")["reason"] == "node_down"
        run = server.stop()
    again = simulate(run.folder / "scenario.yaml")
    assert [row.outcome for row in run.repairs()] == ["moved", "moved", "ended"]
    assert (list(again.repairs()), list(again.packets())) == (list(run.repairs()), list(run.packets()))
    assert any(not visit.request for visit in run.visits())


def test_model_time_follows_the_wall_clock_and_plays_the_scenario(tmp_path):
    with serve(tmp_path, "--time-scale=4", "--play", env={"RQSAFE_TOKEN": "mine"}) as server:
        assert not (server.folder / "token").exists()
        began_s, first_ms, got_s = time.monotonic(), server.call("GET", "/state")["now_ms"], time.monotonic()
        assert server.until("r1", lambda read: read["state"] == "ended")["packets_sent"] == 30
        asked_s, last_ms, ended_s = time.monotonic(), server.call("GET", "/state")["now_ms"], time.monotonic()
        assert asked_s - got_s <= (last_ms - first_ms) * 4 / 1000 <= ended_s - began_s
        assert "RQSAFE_TOKEN" in rqsafe("list", server.folder, env={}).stderr


def test_every_route_but_the_page_needs_the_token(shared):
    paths = json.loads(shared.raw("GET", "/openapi.json", headers={})[1])["paths"]
    routes = {"/requests", "/requests/{id}", "/preview", "/state", "/intervals", "/events", "/metrics"}
    assert routes == paths.keys()
    for path, methods in paths.items():
        for method in methods:
            for headers in (
                {},
                {"Authorization": "Bearer wrông"},
                {"Authorization": f"Basic {shared.token}"},
            ):
                assert shared.raw(method.upper(), path.format(id="x"), headers=headers)[0] == 401
    status, page = shared.raw("GET", "/docs", headers={})
    assert (status, "https://" in page) == (200, False)
    assert (shared.folder / "token").stat().st_mode & 0o777 == 0o600
    with socket.socket() as other:
        assert other.connect_ex(("127.0.0.2", shared.port)) != 0


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (ACROSS | {"arrival_ms": 0}, 422, "arrival_ms: leave this out"),
        (ACROSS | {"function": "x.py:f"}, 422, "unknown key 'function'"),
        (ACROSS | {"chain": "filtr"}, 422, "did you mean 'filter'"),
        (ACROSS | {"egress": "z"}, 422, "egress: unknown node"),
        (ACROSS | {"budget_ms": float("nan")}, 422, "budget_ms"),
        (ACROSS | {"rate_pps": 1e12}, 422, "100,000 at most"),
        (ACROSS | {"classifier": "icmp:80"}, 422, "only tcp and udp have ports"),
        (ACROSS | {"classifier": "tcp", "egress": "a"}, 422, "two hosts"),
        ({"vnfs": {"x": "filter"}, "edges": [["x", "x"]], "budget_ms": 1}, 422, "cycle"),
        ([], 422, "one JSON object"),
        (b"{", 400, "not valid JSON"),
        (b'{"id": "\\ud800"}', 400, "half of a character"),
        (b"\xff", 400, "UTF-8"),
        (b"[" * 5000, 400, "nest"),
        pytest.param(b" " * 300_000, 413, "262,144 bytes", id="large"),
        pytest.param(iter([b" " * 300_000]), 413, "262,144 bytes", id="large in chunks"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_bad_body_is_refused_with_its_cause(shared, body, status, cause):
    before = shared.call("GET", "/state")["arrivals"]
    answer = shared.raw("POST", "/requests", json.dumps(body) if isinstance(body, dict | list) else body)
    assert (answer[0], cause in answer[1]) == (status, True), answer
    assert shared.call("GET", "/state")["arrivals"] == before


def test_classifiers_may_not_overlap(shared):
    def reason(name, classifier, **more):
        return shared.submit(id=name, classifier=classifier, **ACROSS | more)["reason"]

    assert [reason("web", "tcp:80"), reason("dns", "udp:53"), reason("back", "any", ingress="b")] == [
        None
    ] * 3
    assert reason("tcp", {"protocol": "tcp", "source_port": 5}) == "classifier_taken"
    shared.call("DELETE", "/requests/web")
    assert reason("tcp again", "tcp:5:") is None


def test_metrics(shared):
    shared.until(shared.submit(**ACROSS)["id"], lambda read: read["delivered"])
    families = text_string_to_metric_families(shared.raw("GET", "/metrics")[1])
    samples = {
        (each.name, *each.labels.values()): each.value for family in families for each in family.samples
    }
    assert samples["rqsafe_requests_total",] == shared.call("GET", "/state")["arrivals"]
    assert samples["rqsafe_node_cpu_capacity", "b"] == 16
    assert samples["rqsafe_packet_delay_seconds_count",] >= 1
    assert (
        'rqsafe_instance_running{instance="filter-b",vnf_instance="filter-b"} 1'
        in shared.raw("GET", "/metrics")[1]
    )


def test_the_command_line_submits_lists_and_deletes(shared):
    odd, folder = "../a b\n?#é", shared.folder
    assert (
        "accepted"
        in rqsafe("submit", folder, "filter", "--budget-ms=20", "--packets=99999", "--id", odd).stdout
    )
    assert (
        rqsafe_json("submit", folder, "filter", "--budget-ms=1", "--preview", status=1)["reason"] == "delay"
    )
    assert rqsafe("submit", folder, "-", input=json.dumps(ACROSS)).returncode == 0
    assert rqsafe_json("delete", folder, odd)["state"] == "deleted"
    assert {each["id"]: each["state"] for each in rqsafe_json("list", folder)["requests"]}[odd] == "deleted"
    assert "predicted" in rqsafe("list", folder).stdout
    for arguments, cause in (
        (("delete", folder, "none"), "no request 'none'"),
        (("submit", folder, "filter"), "budget_ms"),
        (("list", folder.parent), "no server is running"),
        (("exec", folder, "a", "--", "true"), "rqsafe serve --mode emulate|sudo"),
        (("exec", folder / "none", "a", "--", "true"), "no such folder"),
        (("serve", "w1", f"--port={shared.port}", "--out", folder.parent / "no"), "choose another --port"),
    ):
        result = rqsafe(*arguments)
        assert result.returncode == 2
        assert any(each in result.stderr for each in cause.split("|")), result.stderr
    assert not (folder.parent / "no").exists()
