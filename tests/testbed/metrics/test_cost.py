"""The instances and CPU that a run holds over time, against worked answers and the other records."""

import math
import re
import time

import pytest
from helpers import chain, constant, instance, line, triangle, write_scenario
from serving import Server

from rqsafe.cli.results import print_summary
from rqsafe.experiments import PlacementEnv
from rqsafe.orchestrator import Rejection
from rqsafe.scenarios import load_scenario
from rqsafe.testbed import run_scenario
from rqsafe.testbed.runner import summarize_simulation

KEYS = ("instance_ms", "cpu_held_ms", "instances_mean", "cpu_held_mean", "instances_peak", "cpu_held_peak")


class Declines:
    def propose(self, request, snapshot):
        return Rejection()


def one_node(*requests, **more):
    """A warm filter holds 1 CPU, and a use of it 0.5. A detector holds 4, and takes 10 ms to start."""
    return {
        "topology": line("a"),
        "vnf_types": {"filter": constant(2), "detect": constant(2, cpu=4, cold_start_ms=10)},
        "instances": [instance("filter-a"), instance("detect-a", state="cold")],
        "orchestrator": {"reuse_factor": 0.5, "keep_alive_ms": 30},
        "requests": list(requests),
    } | more


def cost(summary):
    return pytest.approx(tuple(summary[key] for key in KEYS))


def window(summary):
    return summary["cost_from_ms"], summary["cost_until_ms"]


@pytest.mark.parametrize("first_ms", [0, 50_000])
def test_a_start_a_use_and_an_idle_stop_whatever_the_silence_before(simulate, first_ms):
    run = simulate(**one_node(chain("r", "detect", "filter", arrival_ms=first_ms, budget_ms=100)))
    # The packet ends after 14 ms, and with it the run. The detector would have stopped 30 ms later.
    steps = [(0, 1, 1), (first_ms, 2, 5.5), (first_ms + 14, 2, 5), (first_ms + 44, 1, 1)]
    assert list(run.cost()) == steps
    assert window(run.summary) == (first_ms, first_ms + 100)
    assert cost(run.summary) == (100 + 44, 100 + 4 * 44 + 0.5 * 14, 1.44, 2.83, 2, 5.5)


def test_a_keep_alive_counts_only_until_the_last_request_is_due(simulate):
    sections = one_node(chain("r", "detect", budget_ms=100), orchestrator={"keep_alive_ms": 1e6})
    assert cost(simulate(**sections).summary) == (200, 500, 2, 5, 2, 5)


def test_a_policy_whose_run_ends_early_pays_for_the_same_span(simulate):
    flow = chain("r", "filter", arrival_ms=7, packets=11, rate_pps=10, spacing="constant", budget_ms=50)
    accepting, declining = (simulate(policy=each, **one_node(flow)).summary for each in (None, Declines()))
    assert window(accepting) == window(declining) == (7, 1057)
    assert (accepting["cpu_held_ms"], declining["cpu_held_ms"]) == (1050 + 0.5 * 1002, 1050)


@pytest.mark.parametrize(
    ("limits", "held_ms"),
    [
        ({"lifetime_ms": 5000}, 5000),
        ({"duration_ms": 250}, 250),
        ({"lifetime_ms": 900, "duration_ms": 50}, 50),
    ],
)
def test_a_lifetime_or_a_deletion_ends_what_a_request_holds(simulate, limits, held_ms):
    flow = chain("r", "filter", packets=11, rate_pps=10, spacing="constant", **limits)
    summary = simulate(**one_node(flow, chain("last", "cache", arrival_ms=5000))).summary
    assert (summary["instance_ms"], summary["cpu_held_ms"]) == (6000, 6000 + 0.5 * held_ms)


def test_a_repair_pays_for_its_new_instance_and_one_that_is_down_stays_held(simulate):
    run = simulate(
        **triangle(
            instances=[instance("filter-b"), instance("filter-c", state="cold")],
            vnf_types={"filter": constant(2, cold_start_ms=3)},
            events=[{"at_ms": 52.5, "event": "instance_down", "instance": "filter-b"}],
            orchestrator={"policy": "latency-aware", "reuse_factor": 0.5, "detection_ms": 10},
        )
    )
    assert list(run.cost()) == [(0, 1, 1), (0, 1, 1.5), (62.5, 2, 2)]
    assert (run.summary["instance_ms"], run.summary["cpu_held_ms"]) == (157 + 94.5, 1.5 * 62.5 + 2 * 94.5)


def test_a_window_without_length_gives_what_is_held_at_that_time(simulate):
    assert cost(simulate(**one_node()).summary) == (0, 0, 1, 1, 1, 1)
    at_once = chain("r", "filter", arrival_ms=5, duration_ms=0)
    assert cost(simulate(**one_node(at_once)).summary) == (0, 0, 1, 1, 1, 1)


@pytest.mark.parametrize("policy", ["rq-safe", "rq-guard"])
def test_the_integrals_are_the_sums_of_the_other_records(tmp_path, policy):
    overrides = {"workload.requests": 25, "workload.packets": 20, "orchestrator.keep_alive_ms": 40}
    overrides |= {"pool.warm": 1, "orchestrator.reuse_factor": 0.5, "orchestrator.without": ["moves"]}
    run = run_scenario(load_scenario("flows", policy=policy, overrides=overrides), tmp_path / "run")
    instances, (from_ms, until_ms) = run.scenario.infrastructure.instances, window(run.summary)
    assert until_ms == max(r.arrival_ms + 19_000 / r.rate_pps + r.budget_ms for r in run.scenario.requests())
    assert run.summary["packets_lost"] == 0 < run.summary["cold_started"]
    end_ms = {}
    for packet in run.packets():
        end_ms[packet.request] = max(end_ms.get(packet.request, 0), packet.sent_ms + packet.delay_ms)
    spans = {key: [[0, math.inf]] if each.warm else [] for key, each in instances.items()}
    cpu_ms = 0
    for trace in (each for each in run.traces() if each["accepted"]):
        begin_ms, over_ms = trace["commit_ms"], end_ms[trace["request"]]
        uses = list(trace["placement"].values())
        for key in trace["started"]:
            spans[key].append([begin_ms, 0])
        for key in uses:
            spans[key][-1][1] = max(spans[key][-1][1], over_ms + 40)
        for key in trace["started"]:
            uses.remove(key)
        cpu_ms += sum(0.5 * instances[key].type.cpu for key in uses) * (min(over_ms, until_ms) - begin_ms)
    running_ms = {key: sum(min(b, until_ms) - max(a, from_ms) for a, b in own) for key, own in spans.items()}
    cpu_ms += sum(instances[key].type.cpu * each for key, each in running_ms.items())
    assert run.summary["instance_ms"] == pytest.approx(sum(running_ms.values()), abs=1e-3)
    assert run.summary["cpu_held_ms"] == pytest.approx(cpu_ms, abs=1e-3)
    sparse = load_scenario("flows", policy=policy, overrides=overrides | {"telemetry_ms": 900})
    assert cost(run.summary) == tuple(map(summarize_simulation(sparse).get, KEYS))


def test_the_printed_summary_and_an_episode_have_the_cost(simulate, tmp_path, capsys):
    sections = one_node(chain("r", "detect", "filter", budget_ms=100))
    print_summary(summary := simulate(**sections).summary)
    assert "Instances 1.4 mean over 0.100 s; peak 2 CPU held 2.8" in " ".join(capsys.readouterr().out.split())
    environment = PlacementEnv(write_scenario(tmp_path, **sections))
    info = environment.reset(seed=1)[1]
    while "summary" not in info:
        info = environment.step(0)[-1]
    assert cost(info["summary"]) == tuple(map(summary.get, KEYS))


def test_a_live_run_costs_what_its_repeat_does(tmp_path):
    with Server(write_scenario(tmp_path, **one_node()), tmp_path / "live") as server:
        server.submit(**chain("r", "detect", "filter", packets=100_000))
        server.until("r", lambda answer: answer["packets_sent"] > 3)
        state, metrics = server.call("GET", "/state"), server.raw("GET", "/metrics")[1]
        server.call("DELETE", "/requests/r")
        time.sleep(0.1)  # The server is idle, which is nobody's cost.
        live = server.stop()
    from_ms, until_ms = window(live.summary)
    now_ms = state["now_ms"]
    totals = {"instance_ms_total": 2 * now_ms - from_ms, "cpu_held_ms_total": 5.5 * now_ms - 4.5 * from_ms}
    assert state["cost"] == pytest.approx({"instances": 2, "cpu_held": 5.5} | totals)
    scraped = {name: float(value) for name, value in re.findall(r"^rqsafe_(\w+) (.+)", metrics, re.MULTILINE)}
    assert (scraped["instances"], scraped["cpu_held"]) == (2, 5.5)
    assert scraped["instance_seconds_total"] == pytest.approx(
        2 * scraped["model_time_seconds"] - from_ms / 1000
    )
    assert until_ms == pytest.approx(next(e.time_ms for e in live.events() if e.event == "request_deleted"))
    assert cost(live.summary) == (2 * (until_ms - from_ms), 5.5 * (until_ms - from_ms), 2, 5.5, 2, 5.5)
    assert cost(summarize_simulation(load_scenario(live.folder / "scenario.yaml"))) == tuple(
        map(live.summary.get, KEYS)
    )
