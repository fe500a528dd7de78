"""A user's program, written against release 0.1.0. It runs in an empty folder. Never adapt it to a change."""

import csv
import dataclasses
import json
import os
import signal
import subprocess
import sys
import time
from http.client import HTTPConnection
from pathlib import Path

import gymnasium

import rqsafe.experiments
from rqsafe.experiments import AgentPolicy, PlacementEnv, StudyError, run_study
from rqsafe.orchestrator import (
    Admitted,
    Commitment,
    Dag,
    Estimate,
    InstanceState,
    NodeState,
    Plan,
    Reason,
    Rejection,
    Request,
    RqGuard,
    RqSafe,
    Segment,
    Settings,
    Snapshot,
)
from rqsafe.report import explain_request, write_report
from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.testbed import EmulationOptions, Run, run_scenario, validate_run
from rqsafe.topologies import Demand, Link, Topology, TopologyError, load_topology

HERE = Path(__file__).parent
FILES, GENERATED = HERE / "inputs" / "files.yaml", HERE / "inputs" / "generated.yaml"
RQSAFE = [sys.executable, "-P", "-m", "rqsafe.cli"]
TABLES = ("requests", "packets", "visits", "telemetry", "events", "repairs")


def raises(error, call):
    try:
        call()
    except error:
        return True
    return False


def tuples_are_unpacked_and_compared():
    network = Topology(["a", "b"], [Link("a", "b", 2.0)], demands=[Demand("a", "b", 5.0)])
    ((a, b, delay_ms),), ((source, target, volume),) = network.links, network.demands
    assert (a, b, delay_ms, source, target, volume) == ("a", "b", 2.0, "a", "b", 5.0)
    assert (network.delay_ms("b", "a"), network.route("b", "a")) == (2.0, ("b", "a"))
    read = load_topology(HERE / "inputs" / "network.gml", coordinates="planar")
    assert read.links == (("a", "b", 0.5), ("b", "c", 2.0))
    assert raises(TopologyError, lambda: load_topology("nowhere"))

    class Looks:
        def propose(self, request, snapshot):
            assert [len(each) for each in snapshot.instances.values()] == [15, 15]
            capacity, reserved, live = snapshot.nodes["b"]
            assert capacity == 12 > reserved >= 2 >= live
            for commitment, packets_left, late_allowed in snapshot.admitted.values():
                network_ms, waiting_ms, activation_ms, service_ms = commitment.estimate
                assert network_ms + waiting_ms + activation_ms + service_ms == commitment.estimate.total_ms
                assert commitment.segments[0] == (None, "filter", ("a", "b"))
                seen.append((packets_left > 0, late_allowed))
            if request.id != "chain":
                return Rejection(Reason.DECLINED, "no")
            return Plan({"filter": "filter-b", "detect": "detect-c"}, request.edges, {"mine": 1})

    seen = []
    run_scenario(load_scenario(FILES), "looks", policy=Looks())
    assert seen[0] == (True, 0)


def a_snapshot_is_built_by_hand_and_copied():
    network = Topology("abc", [Link("a", "b", 1.0), Link("b", "c", 1.0)])
    busy = InstanceState("busy", "filter", "b", True, 30, 1.0, 30.0, 0.0, 2.0, 0.4)
    idle = busy._replace(id="idle", node="c", jobs=0, waiting_ms=0.0)
    nodes = dict.fromkeys("abc", NodeState(16.0, 2.0, 0.0))
    rules = load_scenario(FILES).infrastructure.swap_rules
    snapshot = Snapshot(0.0, network, rules, Settings(top_k=2), {"busy": busy, "idle": idle}, nodes)
    request = Request(id="r", vnfs={"v": "filter"}, budget_ms=20.0, ingress="a", packets=10)
    other = dataclasses.replace(request, id="other", budget_ms=99.0, packets=100)
    segments = Segment(None, "v", ("a", "b")), Segment("v", None, ("b",))
    commitment = Commitment(other, Dag(["v"], []), {"v": "busy"}, segments, Estimate(1, 0, 0, 1), ())
    swapped = {"busy": idle._replace(id="busy", node="b"), "idle": busy._replace(id="idle", node="c")}
    for policy in (RqSafe, RqGuard):
        assert policy().propose(request, snapshot).placement == {"v": "idle"}
        copy = dataclasses.replace(snapshot, instances=swapped)
        assert policy().propose(request, copy).placement == {"v": "busy"}
        copy = dataclasses.replace(snapshot, admitted={"other": Admitted(commitment, 50, 5)})
        assert policy().propose(request, copy).placement == {"v": "idle"}
        assert policy().propose(request, dataclasses.replace(snapshot, instances={})).reason == "no_instance"

    class WithoutCold:
        def propose(self, request, snapshot):
            warm = {key: each for key, each in snapshot.instances.items() if each.running}
            return RqSafe().propose(request, dataclasses.replace(snapshot, instances=warm))

    summary = run_scenario(load_scenario(GENERATED), "warm", policy=WithoutCold()).summary
    assert summary["accepted"] > summary["cold_started"] == 0


def a_run_has_its_rows_columns_and_keys():
    scenario = load_scenario(GENERATED, seed=7, policy="rq-safe", overrides={"workload.load": 1})
    run = run_scenario(scenario, "run", mode="sim", emulation=EmulationOptions(), on_progress=lambda _: None)
    old = Run(HERE / "simulated")
    assert [len(next(getattr(run, name)())) for name in TABLES] == [19, 7, 7, 10, 4, 9]
    emulated = Run(HERE / "emulated")
    assert (len(next(emulated.rules())), len(next(emulated.links()))) == (5, 3)
    for name in (*TABLES, "workload"):
        before, now = (header(each.folder / f"{name}.csv") for each in (old, run))
        assert now[: len(before)] == before, name
    assert run.summary.keys() >= old.summary.keys()
    assert next(run.traces()).keys() >= next(old.traces()).keys()
    assert validate_run("run")["verdict"] == "pass"
    assert "r1" in explain_request(run, "r1")
    assert raises(ScenarioError, lambda: load_scenario(GENERATED, overrides=["workload.load=-1"]))
    parts = "screening fallback service path exposure scarcity waiting cpu hotspot concentration reuse"
    parts += " draining protection correction starts swaps search priority"
    load_scenario(GENERATED, overrides={"orchestrator.without": parts.split()})
    for name in ("germany50", "flows", "w1", "w2", "w3", "w4", "high-concurrency", "action-rich"):
        assert load_scenario(name, topology="polska", requests=None).request_count
    for name in ("rq-guard", "exact", "greedy-cpu", "latency-aware", "drl-ddqn", "gnn-dag"):
        assert load_scenario(GENERATED, policy=name).policy == name


def header(path):
    with path.open(newline="") as file:
        return next(csv.reader(file))


def a_study_has_its_names_and_columns():
    class Found(Exception):
        pass

    def stop(progress):
        raise Found

    result = run_study(HERE / "inputs" / "study.yaml", "study", seeds=[1, 2], jobs=1)
    assert (result.summary["runs"], result.summary["failed"]) == (8, [])
    for name in ("runs", "means", "paired"):
        assert set(header(HERE / "study" / f"{name}.csv")) <= set(result.tables[name].columns), name
    assert write_report(result.folder, out="pages").is_file()
    for name in (HERE / "study_names.txt").read_text().split():
        assert raises(Found, lambda name=name: run_study(name, seeds=[831], on_progress=stop)), name
    assert raises(StudyError, lambda: run_study("nowhere"))


def an_agent_sees_and_acts_as_it_was_trained():
    env = gymnasium.make("rqsafe/Placement-v0", scenario=GENERATED, reward="accepted")
    assert isinstance(env.unwrapped, rqsafe.experiments.PlacementEnv)
    assert (env.observation_space.shape, env.action_space.n) == ((88,), 9)
    assert PlacementEnv(GENERATED, slots=3).observation_space.shape == (38,)
    seen, info = env.reset(seed=1)
    steps = []
    for action in (0, 1, 0, 0, 8, 0):
        steps.append([[round(float(value), 4) for value in seen], info["action_mask"].tolist()])
        seen, _, _, _, info = env.step(action)
    assert steps == json.loads((HERE / "observations.json").read_text())
    assert run_scenario(load_scenario(GENERATED), "agent", policy=AgentPolicy(lambda seen, mask: 0)).complete


def command(*words):
    done = subprocess.run([*RQSAFE, *map(str, words), "--json"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def commands_take_their_flags():
    flags = "--mode sim --policy rq-guard --seed 3 --topology polska --set workload.requests=3 --out cli"
    flags += " --no-report --runtime process --time-scale 2 --datapath auto --cpu modelled"
    assert command("run", GENERATED, "--set", "events=[]", *flags.split())["arrivals"] == 3
    assert command("run", FILES, "--requests", HERE / "inputs" / "requests.csv")["accepted"] == 3
    assert command("validate", "cli")["verdict"] == "pass"
    assert command("explain", "cli", "r1")
    assert command("topology", "polska", "--coordinates", "degrees")["links"] == 18
    assert "topology" in command("schema")["properties"]
    for name, flags in json.loads((HERE / "flags.json").read_text()).items():
        words = subprocess.run([*RQSAFE, name, "--help"], capture_output=True, text=True).stdout.split()
        assert set(flags) <= set(words), name


def routes_answer():
    def call(method, path, body=None):
        connection = HTTPConnection("127.0.0.1", json.loads(Path("live/server.json").read_text())["port"])
        connection.request(method, path, body and json.dumps(body), {"Authorization": "Bearer secret"})
        response = connection.getresponse()
        text = response.read().decode()
        assert response.status == 200, text
        return text if path == "/metrics" else json.loads(text)

    os.environ["RQSAFE_TOKEN"] = "secret"
    server = subprocess.Popen([*RQSAFE, "serve", FILES, "--port", "0", "--out", "live"])
    try:
        while not Path("live/server.json").exists():
            assert server.poll() is None
            time.sleep(0.05)
        body = {"id": "r", "chain": "filter", "budget_ms": 99, "ingress": "a", "packets": 100_000}
        assert call("POST", "/preview", body)["trace"]["request"] == "r"
        assert call("POST", "/requests", body)["plan"]["placement"] == {"filter": "filter-b"}
        assert command("submit", "live", "filter", "--id", "s", "--budget-ms", 99)["accepted"]
        assert call("POST", "/requests", {"chain": "filter", "budget_ms": 0.01})["reason"] == "delay"
        assert call("GET", "/requests?state=active")["requests"][0]["id"] == "r"
        assert call("GET", "/requests/r")["state"] == "active"
        assert call("GET", "/state")["instances"]["filter-b"]["running"]
        assert call("POST", "/events", {"event": "instance_down", "instance": "detect-c"})["known_ms"]
        metrics = call("GET", "/metrics").splitlines()
        for wanted in (HERE / "metrics.txt").read_text().splitlines():
            name, _, label = wanted.partition(" ")
            assert any(line.split("{")[0].split()[0] == name and label in line for line in metrics), wanted
        assert call("DELETE", "/requests/r")["state"] == "deleted"
        assert len(command("list", "live")["requests"]) == 3
        assert command("delete", "live", "r")["state"] == "deleted"
    finally:
        server.send_signal(signal.SIGTERM)
        server.wait()
    assert Run("live").complete


if __name__ == "__main__":
    tuples_are_unpacked_and_compared()
    a_snapshot_is_built_by_hand_and_copied()
    a_run_has_its_rows_columns_and_keys()
    a_study_has_its_names_and_columns()
    an_agent_sees_and_acts_as_it_was_trained()
    commands_take_their_flags()
    routes_answer()
    print("All of it works.")
