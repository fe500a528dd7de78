"""A warm-up is run and recorded, and is in no metric."""

import re

import pytest
from helpers import chain, constant, instance, line, triangle, write_scenario
from serving import Server

from rqsafe.cli.results import print_summary
from rqsafe.experiments import PlacementEnv
from rqsafe.scenarios import load_scenario
from rqsafe.testbed import run_scenario, validate_run

WARM_UP = {"warm_up_ms": 1000}
FLOW = {"ingress": "a", "egress": "c", "packets": 30, "rate_pps": 200, "spacing": "constant"}


def one_node(*requests):
    return {
        "topology": line("a"),
        "vnf_types": {"filter": constant(2)},
        "instances": [instance("filter-a")],
        "requests": list(requests),
        "metrics": WARM_UP,
    }


def test_the_summary_is_that_of_a_run_without_the_early_requests(simulate):
    """They are rejected, repaired, and dropped by an instance and by a link, all before the others come."""
    early = [
        chain("repaired", "filter", **FLOW),
        chain("rejected", "filter", **FLOW, budget_ms=1),
        chain("bursty", "filter", **FLOW | {"spacing": "poisson", "rate_pps": 900}, arrival_ms=300),
    ]
    late = [chain(f"r{n}", "filter", **FLOW, arrival_ms=1000 + 201 * n, lifetime_ms=300) for n in range(3)]
    sections = triangle(
        events=[{"at_ms": 52, "event": "instance_down", "instance": "filter-b", "duration_ms": 100}],
        vnf_types={"filter": constant(2, queue_limit=1)},
        orchestrator={"policy": "latency-aware", "audit": True},
    )
    sections["topology"] |= {"bandwidth_mbps": 10, "queue_limit": 1}
    whole = simulate(**sections | {"requests": early + late})
    warmed = simulate(**sections | {"requests": early + late, "metrics": WARM_UP})
    alone = simulate(**sections | {"requests": late})
    assert all(whole.summary[key] for key in ("jobs_dropped", "link_drops", "rejections", "repair_ms_mean"))
    for key in alone.summary.keys() - {"warm_up_ms", "warm_up_requests"}:
        assert key.startswith("decision_") or warmed.summary[key] == alone.summary[key], key
    assert (warmed.summary["warm_up_ms"], warmed.summary["warm_up_requests"]) == (1000, 3)
    assert list(warmed.intervals()) == list(alone.intervals())
    for name in ("packets", "repairs", "cost", "events"):
        assert list(getattr(warmed, name)()) == list(getattr(whole, name)())
    assert [row.number for row in warmed.requests()] == [*range(6)]
    assert validate_run(warmed.folder) == validate_run(whole.folder)


def test_an_early_request_stays_out_however_long_it_lasts_but_its_cpu_is_held(simulate):
    sections = triangle(
        requests=[
            chain("early", "filter", **FLOW, arrival_ms=990, lifetime_ms=9000),
            chain("late", "filter", arrival_ms=1200, lifetime_ms=100),
        ],
        events=[{"at_ms": 1050, "event": "instance_down", "instance": "filter-b"}],
        orchestrator={"policy": "latency-aware", "reuse_factor": 0.5},
    )
    run = simulate(**sections, metrics=WARM_UP)
    assert [row.outcome for row in run.repairs()] == ["moved"]
    wanted = {"packets_sent": 1, "packets_lost": 0, "delivered": 1, "repair_ms_mean": None, "revenue": 0.1}
    wanted |= {"cost_from_ms": 1200, "cost_until_ms": 1300, "cpu_held_mean": 2 + 2 * 0.5}
    assert {key: run.summary[key] for key in wanted} == wanted


def test_a_warm_up_that_leaves_nothing_says_so(tmp_path, caplog, capsys):
    scenario = load_scenario(write_scenario(tmp_path, **one_node(chain("r", "filter"))))
    run = run_scenario(scenario, tmp_path / "run")
    assert "every request arrived during the warm-up of 1,000 ms" in caplog.text
    assert [run.summary[key] for key in ("arrivals", "cpu_held_mean", "interval_ms")] == [0, None, None]
    assert list(run.intervals()) == []
    print_summary(run.summary)
    assert "Warm-up 1 requests of the first 1 s are left out" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("reward", ["accepted", "delivered"])
def test_an_agent_is_rewarded_in_the_warm_up_too(tmp_path, reward):
    requests = [chain(f"r{n}", "filter", arrival_ms=400 * n) for n in range(4)]
    environment = PlacementEnv(write_scenario(tmp_path, **one_node(*requests)), reward=reward)
    environment.reset(seed=1)
    steps = [environment.step(0) for _ in requests]
    assert (sum(step[1] for step in steps), steps[-1][-1]["summary"][reward]) == (4, 1)


def test_a_live_run_counts_all_requests_and_gives_the_metrics_of_the_later_ones(tmp_path):
    requests = chain("early", "filter"), chain("late", "filter", arrival_ms=1000, lifetime_ms=1e7)
    path = write_scenario(tmp_path, **one_node(*requests))
    with Server(path, tmp_path / "live", "--play", "--time-scale=0.05") as server:
        while server.call("GET", "/state")["delivered"] < 2:
            pass
        state, text = server.call("GET", "/state"), server.raw("GET", "/metrics")[1]
        intervals = server.call("GET", "/intervals")["intervals"]
        run = server.stop()
    earned = (state["now_ms"] - 1000) / 1000  # One CPU since its arrival.
    counts = {"arrivals": 1, "accepted": 1, "delivered": 1, "warm_up_requests": 1}
    money = {"revenue": earned, "cost": earned, "revenue_cost_ratio": 1}
    assert state["metrics"] == pytest.approx(WARM_UP | counts | money)
    scraped = {name: float(value) for name, value in re.findall(r"^rqsafe_(\w+) (.+)", text, re.MULTILINE)}
    assert [scraped[f"{name}requests_total"] for name in ("", "warm_up_", "counted_")] == [2, 1, 1]
    assert (
        scraped["revenue_total"] == scraped["cost_total"] == pytest.approx(scraped["model_time_seconds"] - 1)
    )
    assert intervals[0]["revenue"] == pytest.approx(intervals[-1]["until_ms"] / 1000 - 1)
    assert run.summary["revenue"] == pytest.approx(run.summary["cost_until_ms"] / 1000 - 1)
    assert sum(row.revenue for row in run.intervals()) == pytest.approx(run.summary["revenue"], abs=1e-5)
