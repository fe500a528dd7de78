"""Requests that hold their CPU for a lifetime, and those that a limit cuts short."""

from statistics import fmean, stdev

import pytest
from helpers import chain, constant, instance, line, write_scenario
from serving import Server

from rqsafe.orchestrator import RqSafe
from rqsafe.orchestrator.policies.registry import POLICIES
from rqsafe.scenarios import load_scenario
from rqsafe.testbed import validate_run


def room_for_one(*requests, **more):
    return {
        "topology": line("a", cpu=2),
        "vnf_types": {"filter": constant(1)},
        "instances": [instance("filter-a")],
        "orchestrator": {"reuse_factor": 1},
        "requests": list(requests),
    } | more


def accepted(run):
    return [row.request for row in run.requests() if row.accepted]


@pytest.mark.parametrize("policy", POLICIES)
def test_cpu_is_held_until_the_lifetime_is_over(simulate, policy):
    requests = [chain(f"r{ms}", "filter", arrival_ms=ms, lifetime_ms=100) for ms in (0, 99, 100, 150)]
    run = simulate(**room_for_one(*requests, orchestrator={"reuse_factor": 1, "policy": policy}))
    assert (accepted(run), run.summary["delivered"]) == (["r0", "r100"], 2)
    assert [(row.time_ms, row.subject) for row in run.events()] == [(100, "r0"), (200, "r100")]
    last = list(run.telemetry())[-1]
    assert (last.time_ms, last.node_cpu_reserved) == (200, 1)
    assert validate_run(run.folder)["verdict"] == "pass"


@pytest.mark.parametrize("limits", [(50, 500), (500, 50), (None, 50)])
def test_the_earlier_limit_ends_it_and_unsent_packets_are_excused(simulate, limits):
    given = dict(zip(("duration_ms", "lifetime_ms"), limits, strict=True))
    long = chain("long", "filter", packets=1000, rate_pps=90, spacing="constant", **given)
    short = chain("short", "filter", arrival_ms=51, **given)
    later = [chain(f"r{ms}", "filter", arrival_ms=ms) for ms in (100, 102)]
    run = simulate(**room_for_one(long, short, *later))
    assert [(row.packets_sent, row.delivered) for row in run.requests()] == [
        (5, True),
        (1, True),
        (0, False),
        (1, True),
    ]


def test_a_silent_holder_stays_admitted_and_keeps_its_instance(simulate):
    class Looks(RqSafe):
        def propose(self, request, snapshot):
            seen.append(({key: each.packets_left for key, each in snapshot.admitted.items()}, snapshot))
            return super().propose(request, snapshot)

    seen = []
    requests = chain("held", "filter", packets=3, lifetime_ms=5000), chain("r", "detect", arrival_ms=4000)
    run = simulate(policy=Looks(), **room_for_one(*requests, instances=[instance("filter-a", state="cold")]))
    assert (seen[1][0], seen[1][1].instances["filter-a"].running) == ({"held": 0}, True)
    assert [row.event for row in run.events()] == ["instance_started", "request_expired"]


def test_a_silent_holder_is_no_load_to_the_guard(simulate):
    def forecast_ms(*before):
        flow = chain("r", "filter", arrival_ms=500, packets=100, rate_pps=500)
        sections = room_for_one(*before, flow, topology=line("a"))
        sections["orchestrator"] = {"policy": "rq-guard", "without": "correction"}
        return list(simulate(**sections).traces())[-1]["predicted_p95_ms"]

    assert forecast_ms(chain("held", "filter", packets=50, rate_pps=500, lifetime_ms=9000)) == forecast_ms()


def test_a_workload_draws_exponential_lifetimes_and_nothing_else_changes():
    plain, held = (
        list(load_scenario("w1", overrides={"workload.requests": 2000, **more}).requests())
        for more in ({}, {"workload.lifetime_s": 3})
    )
    lifetimes_ms = [request.lifetime_ms for request in held]
    assert (fmean(lifetimes_ms), stdev(lifetimes_ms)) == pytest.approx((3000, 3000), rel=0.08)
    assert [(each.arrival_ms, each.budget_ms, each.vnfs) for each in plain] == [
        (each.arrival_ms, each.budget_ms, each.vnfs) for each in held
    ]


def test_a_run_with_lifetimes_repeats_from_its_workload(simulate):
    first = simulate("germany50", "workload.requests=20", "workload.packets=3", "workload.lifetime_ms=2000")
    again = simulate("germany50", f"requests={first.folder / 'workload.csv'}")
    assert list(first.traces()) == list(again.traces())
    assert sum(row.event == "request_expired" for row in first.events()) > 10


def test_a_live_holder_is_active_until_it_is_deleted(tmp_path):
    body = {"chain": "filter", "budget_ms": 50}
    with Server(write_scenario(tmp_path, **room_for_one()), tmp_path / "run") as server:
        server.submit(id="held", lifetime_s=3600, **body)
        assert server.until("held", lambda answer: answer["delivered"])["state"] == "active"
        assert server.submit(**body)["reason"] in ("cpu", "screening")
        assert server.call("DELETE", "/requests/held")["state"] == "deleted"
        assert server.submit(lifetime_s=3600, **body)["accepted"]
        assert server.stop().summary["delivered"] == 2


@pytest.mark.parametrize("key", ["duration_ms", "lifetime_ms"])
@pytest.mark.parametrize("spacing", ["constant", "poisson"])
def test_the_guard_judges_a_flow_by_the_packets_that_it_has_time_for(simulate, key, spacing):
    def run(budget_ms, **flow):
        flows = [
            chain(f"r{n}", "filter", arrival_ms=n * 1000, budget_ms=budget_ms, spacing=spacing, **flow)
            for n in range(200)
        ]
        types = {"filter": {"service_ms": 2, "distribution": "exponential"}}
        sections = room_for_one(
            *flows, topology=line("a"), vnf_types=types, orchestrator={"policy": "rq-guard", "risk": 0.04}
        )
        return simulate(**sections).summary

    cut = {"packets": 2000, key: 195}
    # Of 2,000 packets, 3% late is safe. Of 20, it is not.
    assert run(9, **cut)["accepted"] == run(9, packets=20)["accepted"] == 0
    # A Poisson sender gets to 20 packets only half the time, and with fewer none may be late.
    assert run(12, **cut)["broken_promise_ratio"] <= 0.04
    roomy = run(15, **cut)
    assert (roomy["accepted"], roomy["broken_promise_ratio"] <= 0.04) == (200, True)
