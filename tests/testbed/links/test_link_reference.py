"""The simulator's links against queueing theory, and against the same model in plain Python."""

import random

import pytest
from helpers import chain, constant, instance
from link_inputs import flows_of, last_counters, random_network, thin_line
from link_theory import md1_wait_ms, measure_md1, measure_mm1k, mm1k_loss_and_stay_ms
from plain_network import PlainNetwork

from rqsafe.testbed import validate_run


def test_the_mean_wait_is_that_of_md1(scenario):
    assert measure_md1(scenario, 1, 0.7, 100_000) == pytest.approx(md1_wait_ms(0.7), rel=0.06)


@pytest.mark.parametrize(("load", "room"), [(0.9, 5), (1.3, 10)])
def test_loss_and_delay_are_those_of_mm1k(scenario, load, room):
    loss, stay_ms = measure_mm1k(scenario, 1, load, room, 100_000, classes=100)
    expected_loss, expected_ms = mm1k_loss_and_stay_ms(load, room)
    # One place more or less would change the stay by 12% or more.
    assert (loss, stay_ms) == (pytest.approx(expected_loss, rel=0.05), pytest.approx(expected_ms, rel=0.03))


def test_a_packet_waits_for_background_traffic_as_pollaczek_and_khinchine_say(simulate):
    background = {"background_load": 0.6, "background_bytes": [1, 1999]}
    run = simulate(
        topology=thin_line("ab", bandwidth_mbps=8) | background,
        vnf_types={"filter": constant(0.001)},
        instances=[instance("filter-b")],
        requests=[chain("r1", "filter", ingress="a", packet_bytes=1, packets=10_000, rate_pps=20)],
        telemetry_ms=1000,
    )
    assert run.summary["measured_ms_mean"] - 1.002 == pytest.approx(0.6 * (4 / 3) / (2 * 0.4), rel=0.06)
    shares = [row.busy_share for row in run.link_telemetry()]
    assert sum(shares) / len(shares) == pytest.approx(0.6, rel=0.03)


@pytest.mark.parametrize("seed", range(6))
def test_each_packet_fares_as_in_plain_python(simulate, seed):
    """With forks, background traffic, links without a bandwidth or a queue, and outages that stay unknown."""
    rng, sections = random.Random(seed), random_network(seed, 8, requests=6, packets=80, forks=True)
    links = sections["topology"]["links"]
    rng.choice([link for link in links if "queue_limit" in link])["queue_limit"] = 0
    events = [
        {"at_ms": rng.uniform(50, 400), "event": "link_down", "link": link["between"], "duration_ms": 9}
        for link in links[::2]
    ]
    run = simulate(**sections, events=events, orchestrator={"detection_ms": 10})
    plain = PlainNetwork(run.scenario, list(flows_of(run))).run()

    ends = {packet[:2]: packet.loss or packet.delay_ms for packet in run.packets()}
    assert ends == pytest.approx(plain.ends, abs=1e-6)
    assert {"outage", "link_queue_full"} < set(ends.values())
    crossings = {row[:5]: row[5:] for row in run.crossings()}
    assert all(crossings[key] == pytest.approx(times, abs=1e-6) for key, times in plain.crossings.items())
    assert all(tuple(plain.counters[ends]) == figures for ends, figures in last_counters(run).items())
    # The rest are copies of lost packets, which were still waiting when the last packet ended.
    assert all(isinstance(ends[key[:2]], str) for key in crossings.keys() - plain.crossings.keys())


def test_a_replay_repeats_a_run_with_background_traffic_and_drops(simulate):
    run = simulate(**random_network(11, 8, requests=6, packets=40))
    validation = validate_run(run.folder)
    assert run.summary["packets_lost_at_links"] > 0
    assert (validation["verdict"], validation["packets_unreplayed"]) == ("pass", 0)
    assert validation["packet_error_p95"] == validation["request_error_p95"] == 0
