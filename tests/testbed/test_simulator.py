"""The simulator against queueing theory, and the model's rules."""

import math
from itertools import pairwise
from statistics import fmean, pstdev

import pytest
from helpers import chain, constant, delays_ms, instance, line, trace_of

from rqsafe.vnfs.draws import ServiceTimes, send_times_ms


def erlang_c_delay_ms(rate, service_ms, workers):
    load = rate * service_ms
    last = load**workers / math.factorial(workers) / (1 - load / workers)
    waits = last / (sum(load**k / math.factorial(k) for k in range(workers)) + last)
    return service_ms + waits * service_ms / (workers - load)


def pollaczek_khinchine_ms(rate, service_ms, cv):
    load = rate * service_ms
    return service_ms + load * service_ms * (1 + cv**2) / (2 * (1 - load))


@pytest.mark.parametrize(
    ("distribution", "workers", "rate", "expected_ms"),
    [
        pytest.param("exponential", 1, 0.3, erlang_c_delay_ms(0.3, 2, 1), id="M/M/1"),
        pytest.param("exponential", 3, 1.05, erlang_c_delay_ms(1.05, 2, 3), id="M/M/3"),
        pytest.param("constant", 1, 0.35, pollaczek_khinchine_ms(0.35, 2, 0), id="M/D/1"),
        pytest.param("gamma", 1, 0.3, pollaczek_khinchine_ms(0.3, 2, 0.5), id="M/G/1"),
    ],
)
def test_mean_delay_matches_theory(simulate, distribution, workers, rate, expected_ms):
    run = simulate(
        topology=line("a"),
        vnf_types={"filter": {"service_ms": 2, "distribution": distribution, "workers": workers}},
        instances=[instance("filter-a")],
        requests=[chain("r1", "filter", packets=60_000, rate_pps=rate * 1000)],
        telemetry_ms=1e6,
    )
    assert run.summary["measured_ms_mean"] == pytest.approx(expected_ms, rel=0.04)


def test_loss_matches_the_finite_queue(simulate):
    load, room = 0.9, 4
    run = simulate(
        topology=line("a"),
        vnf_types={"filter": {"service_ms": 1, "distribution": "exponential", "queue_limit": room - 1}},
        instances=[instance("filter-a")],
        requests=[chain("r1", "filter", packets=40_000, rate_pps=load * 1000)],
        telemetry_ms=1e6,
    )
    lost = run.summary["packets_lost"]
    assert lost / 40_000 == pytest.approx((1 - load) * load**room / (1 - load ** (room + 1)), rel=0.05)
    assert lost == run.summary["jobs_dropped"] == sum(row.loss == "queue_full" for row in run.packets())


def test_background_jobs_share_the_queue(simulate):
    run = simulate(
        topology=line("a"),
        vnf_types={"filter": {"service_ms": 2, "distribution": "exponential"}},
        instances=[instance("filter-a", background_pps=200)],
        requests=[chain("r1", "filter", packets=20_000, rate_pps=100)],
        telemetry_ms=1e6,
    )
    assert run.summary["measured_ms_mean"] == pytest.approx(erlang_c_delay_ms(0.3, 2, 1), rel=0.05)


@pytest.mark.parametrize(
    ("distribution", "cv"), [("constant", 0), ("exponential", 1), ("gamma", 0.7), ("lognormal", 0.7)]
)
def test_service_times_have_their_mean_and_spread(distribution, cv):
    times = ServiceTimes(1, "i", distribution, 3.0, 0.7)
    draws = [times.draw_ms(times.own_jobs(), seq) for seq in range(30_000)]
    assert fmean(draws) == pytest.approx(3, rel=0.02)
    assert pstdev(draws) / 3 == pytest.approx(cv, abs=0.03)


def test_spacings_keep_the_rate_and_differ_in_burstiness():
    spread = {}
    for spacing in ("constant", "poisson", "bursty"):
        times = list(send_times_ms(1, "r", 7.0, 40_000, 250, spacing, 5, 10))
        gaps = [later - earlier for earlier, later in pairwise(times)]
        assert (times[0], fmean(gaps)) == (7, pytest.approx(4, rel=0.04))
        spread[spacing] = pstdev(gaps) / 4
    assert spread["constant"] < 1e-6
    assert spread["poisson"] == pytest.approx(1, abs=0.03)
    assert spread["bursty"] > 2


def test_the_default_bursts_are_those_of_the_first_release():
    assert list(send_times_ms(1, "r", 0.0, 12, 100, "bursty", 5.0, 10.0))[-1] == 262.3032502518058


@pytest.mark.parametrize(("length", "factor"), [(1, 10), (3, 200), (12, 1000)])
def test_a_sender_has_the_bursts_that_its_request_declares(simulate, length, factor):
    bursts = {"spacing": "bursty", "burst_packets": length, "burst_factor": factor}
    run = simulate(
        topology=line("a"),
        instances=[instance("forward-a")],
        requests=[chain("r1", "forward", packets=20_000, rate_pps=10, **bursts)],
    )
    gaps = [later - earlier for earlier, later in pairwise(sorted(row.sent_ms for row in run.packets()))]
    assert fmean(gaps) == pytest.approx(100, rel=0.08)
    pauses = [gap for gap in gaps if length == 1 or gap > 10 * 100 / factor]
    assert len(gaps) / len(pauses) == pytest.approx(length, rel=0.08)
    if length > 1:
        assert (sum(gaps) - sum(pauses)) / (len(gaps) - len(pauses)) == pytest.approx(100 / factor, rel=0.08)


def records(run):
    files = ("packets.csv", "visits.csv", "telemetry.csv", "traces.jsonl", "events.csv")
    rows = [row._replace(decision_ms=0) for row in run.requests()]
    return [rows, *((run.folder / name).read_bytes() for name in files)]


def test_a_seed_or_the_saved_scenario_repeats_a_run(simulate):
    first = simulate("germany50", "workload.requests=12")
    assert records(first) == records(simulate("germany50", "workload.requests=12"))
    assert records(first) == records(simulate(first.folder / "scenario.yaml"))
    assert records(first) != records(simulate("germany50", "workload.requests=12", "seed=1"))


def test_other_decisions_meet_the_same_luck(simulate):
    def lengths(*overrides):
        run = simulate("germany50", "workload.requests=12", *overrides)
        return {v[:3]: (v.finish_ms - v.start_ms, v.instance) for v in run.visits() if v.request}

    one, other = lengths(), lengths("orchestrator.queue_aware=false")
    shared = one.keys() & other.keys()
    assert any(one[key][1] != other[key][1] for key in shared)
    assert all(one[key][0] == pytest.approx(other[key][0], abs=1e-5) for key in shared)


def test_ingress_egress_and_several_sinks_count(simulate):
    request = {"id": "r1", "budget_ms": 99, "ingress": "a", "egress": "a", "edges": [["f", "d"], ["f", "c"]]}
    run = simulate(
        topology=line("a", "b", "c", delay_ms=2),
        vnf_types={"filter": constant(1), "detect": constant(9), "cache": constant(1)},
        instances=[instance("filter-b"), instance("detect-b"), instance("cache-c")],
        requests=[request | {"vnfs": {"f": "filter", "d": "detect", "c": "cache"}}],
    )
    assert [trace_of(run)["predicted_ms"]] == delays_ms(run) == [2 + 1 + 9 + 2]


def test_an_idle_instance_stops_and_frees_its_cpu(simulate):
    run = simulate(
        topology=line("a", cpu=1),
        vnf_types={"filter": constant(1, cold_start_ms=5), "cache": constant(1, cold_start_ms=5)},
        instances=[instance("filter-a", state="cold"), instance("cache-a", state="cold")],
        requests=[
            chain("r1", "filter"),
            chain("early", "cache", arrival_ms=50),
            chain("late", "cache", arrival_ms=107),
            chain("again", "filter", arrival_ms=300),
        ],
        orchestrator={"keep_alive_ms": 100},
    )
    assert [row.accepted for row in run.requests()] == [True, False, True, True]
    assert delays_ms(run) == [6, 6, 6]


@pytest.mark.parametrize(("late", "delivered"), [(1, True), (2, False)])
def test_delivered_means_95_percent_in_budget(simulate, late, delivered):
    # Each packet waits 1 ms longer than the one before.
    run = simulate(
        topology=line("a"),
        vnf_types={"filter": constant(2)},
        instances=[instance("filter-a")],
        requests=[chain("r1", "filter", packets=20, rate_pps=1000, spacing="constant", budget_ms=21 - late)],
    )
    assert next(run.requests()).delivered == delivered


def test_a_long_silence_is_sampled_sparsely(simulate):
    run = simulate(
        topology=line("a", "b", delay_ms=1e9),
        instances=[instance("filter-b")],
        requests=[chain("r1", "filter", ingress="a", budget_ms=1e10)],
    )
    assert 100 < len(list(run.telemetry())) < 1000
