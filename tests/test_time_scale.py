"""How far time is stretched."""

import pytest
from helpers import chain, constant, instance, line

from rqsafe.scenarios import load_scenario
from rqsafe.testbed.emulation.calibration import Calibration
from rqsafe.testbed.emulation.time_scale import choose_time_scale


def host(noise_ms):
    return Calibration(switch_ns=150_000, link_ns=250_000, noise_ns=noise_ms * 1e6)


@pytest.mark.parametrize(
    ("backlog", "noise_ms", "expected"), [(0, 0.1, 20), (999, 0.1, 2), (999, 0.4, 8), (999, 9, 20)]
)
def test_a_short_run_is_stretched_fully_and_a_long_one_as_noise_needs(scenario, backlog, noise_ms, expected):
    loaded = scenario(
        topology=line("a", "b"),
        vnf_types={"filter": constant(30)},
        instances=[instance("filter-b", backlog=backlog)],
        requests=[chain("r1", "filter")],
    )
    assert choose_time_scale(loaded, host(noise_ms), cores=2) == expected


def test_only_heavy_traffic_goes_past_twenty():
    light, heavy = (load_scenario("germany50", overrides=[f"workload.load={load}"]) for load in (1, 8))
    assert choose_time_scale(light, host(0.3), cores=2) <= 20 < choose_time_scale(heavy, host(0.3), cores=2)
