"""How the emulation meets a host's noise: how far it stretches time, and when it keeps the cores awake."""

import pytest
from helpers import chain, constant, instance, line

from rqsafe.scenarios import load_scenario
from rqsafe.testbed.emulation.timing.idle_spinning import IdleSpinning
from rqsafe.testbed.emulation.timing.time_scale import Calibration, choose_time_scale
from rqsafe.testbed.emulation.timing.trial_decisions import try_decisions

QUIET, SLOW, SLOWER = [0.05] * 50, [0.05, 0.6] * 5, [0.05, 3] * 5
STALL = [99, 79, 59, 39, 19]


def host(noise_ms):
    return Calibration(switch_ns=150_000, link_ns=250_000, noise_ns=noise_ms * 1e6)


@pytest.mark.parametrize(
    ("backlog", "noise_ms", "expected"), [(0, 0.1, 20), (999, 0.1, 4), (999, 0.4, 8), (999, 9, 20)]
)
def test_a_short_run_is_stretched_fully_and_a_long_one_as_noise_needs(scenario, backlog, noise_ms, expected):
    loaded = scenario(
        topology=line("a", "b"),
        vnf_types={"filter": constant(30)},
        instances=[instance("filter-b", backlog=backlog)],
        requests=[chain("r1", "filter")],
    )
    assert choose_time_scale(loaded, host(noise_ms), cores=2) == expected


def test_long_flows_get_headroom():
    """At 9 they would use half of the cores."""
    assert choose_time_scale(load_scenario("flows"), host(0.25), cores=2) == 18


def test_only_heavy_traffic_goes_past_twenty():
    light, heavy = (load_scenario("germany50", overrides=[f"workload.load={load}"]) for load in (1, 8))
    assert choose_time_scale(light, host(0.3), cores=2) <= 20 < choose_time_scale(heavy, host(0.3), cores=2)


@pytest.mark.parametrize(
    ("lateness_ms", "awake"),
    [
        (QUIET, False),
        (QUIET + STALL + QUIET, False),
        (SLOW + QUIET * 9, True),
        (SLOW + STALL + QUIET * 2 + SLOW, False),
        (SLOW + STALL + SLOWER, True),
    ],
)
def test_cores_spin_where_they_wake_late_unless_the_host_punishes_it(lateness_ms, awake):
    spinning = IdleSpinning()
    spinning.observe(ms * 1e6 for ms in lateness_ms)
    assert spinning.is_on == awake


def burst(scenario, gap_ms, packets):
    requests = [chain(f"r{n}", "filter", arrival_ms=n * gap_ms, packets=packets) for n in range(40)]
    return scenario(topology=line("a", "b"), instances=[instance("filter-b")], requests=requests)


def test_slow_decisions_stretch_a_burst_until_commits_keep_up(scenario):
    """Each takes 2 x 25 ms, so a lag of 1 model ms needs the scale 50."""
    slow = host(0.1)._replace(decision_ns=20e6, install_ns=5e6)
    assert [choose_time_scale(burst(scenario, 2, 1), each, cores=2) for each in (host(0.1), slow)] == [20, 50]


def test_first_packets_set_the_scale_where_they_are_many(scenario):
    cold = host(0.1)._replace(first_noise_ns=3e6)
    assert [choose_time_scale(burst(scenario, 50, packets), cold, cores=2) for packets in (1, 25)] == [60, 20]


def test_a_run_that_may_last_long_is_not_stretched_past_twenty(scenario):
    """Its requests queue for 60 s, or it is live."""
    slow = host(3)._replace(first_noise_ns=9e6, install_ns=50e6)
    queued = [chain(f"r{n}", "filter", packets=1000, rate_pps=1e6) for n in range(4)]
    loaded = scenario(
        topology=line("a"),
        vnf_types={"filter": constant(15)},
        instances=[instance("filter-a")],
        requests=queued,
    )
    assert [choose_time_scale(each, slow, cores=2) for each in (loaded, loaded.without_requests())] == [
        20,
        20,
    ]


@pytest.mark.parametrize(("service_ms", "expected"), [(2, 60), (30, 20)])
def test_short_delays_are_stretched_until_the_hops_lateness_hides(scenario, service_ms, expected):
    loaded = scenario(
        topology=line("a"),
        vnf_types={"filter": constant(service_ms)},
        instances=[instance("filter-a")],
        requests=[chain("r1", "filter")],
    )
    calibration = host(0.1)._replace(probe_ns=0.6e6)
    assert choose_time_scale(loaded, calibration, 2, try_decisions(loaded).plans) == expected
