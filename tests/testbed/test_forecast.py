"""The forecast of a native run against queueing theory, and the queue of a native instance."""

import time
from statistics import fmean

import pytest
from helpers import EXAMPLES, chain, instance, line, rqsafe

from rqsafe.testbed import EmulationOptions
from rqsafe.testbed.forecast import forecast
from rqsafe.testbed.profile import FunctionProfile, NativeProfile
from rqsafe.vnfs.queue import NativeQueue, VnfJob

# With its handling, a service takes 0.6 or 1.6 ms.
PROFILE = NativeProfile({"own": FunctionProfile([0.5, 1.5], 1.0, 0.1)}, segment_ms=0.07, link_ms=0.2)


def delays_of(scenario, kind, state="warm", **traffic):
    loaded = scenario(
        topology=line("a", "b", "c"),
        vnf_types={"own": kind},
        instances=[instance("own-c", state=state)],
        requests=[chain("r1", "own", ingress="a", egress="c", **traffic)],
    )
    return [row.delay_ms for row in forecast(loaded, loaded.make_policy, PROFILE)]


def test_the_forecast_is_pollaczek_and_khinchines_with_the_overheads(scenario):
    waiting_ms = 0.45 * (0.6**2 + 1.6**2) / 2 / (2 * (1 - 0.45 * 1.1))
    delays_ms = delays_of(scenario, {"service_ms": 0.01}, packets=20_000, rate_pps=450)
    assert fmean(delays_ms) == pytest.approx(2 * 1.2 + 2 * 0.07 + 1.1 + waiting_ms, abs=0.04)


def test_given_samples_go_before_the_profile_and_no_cold_start_is_waited_out(scenario):
    delays_ms = delays_of(scenario, {"samples": [3], "cold_start_ms": 50}, state="cold")
    assert delays_ms == pytest.approx([2 * 1.2 + 2 * 0.07 + 3.1] * 5)


def test_a_native_queue_serves_in_real_time_and_drops_what_found_it_full():
    def offer(at_ns):
        return queue.offer(VnfJob("r1", 0, "v1", at_ns, 0, None))

    queue = NativeQueue(1, lambda job: (time.sleep(0.01) or [b"frame"], ""))
    queue.ready_ns = 0
    assert offer(began_ns := time.monotonic_ns())
    queue.burn()
    (service,) = queue.finish(now_ns := time.monotonic_ns())
    assert (service.frames, service.cpu_ns < 5e6 < now_ns - service.start_ns) == ([b"frame"], True)
    # Two came during that service, with one place to wait. The third came after it, when that was free again.
    assert [offer(at_ns) for at_ns in (began_ns + 10**6, began_ns + 2 * 10**6, now_ns)] == [True, False, True]


def test_what_cannot_be_native_is_refused(tmp_path):
    with pytest.raises(ValueError, match="leave the time scale out"):
        EmulationOptions(cpu="native", time_scale=10)
    options = "run", EXAMPLES / "order-swap.yaml", "--cpu=native", "--out", tmp_path / "run"
    assert "add --mode emulate" in rqsafe(*options).stderr
    assert "has 2 workers" in rqsafe(*options, "--mode=emulate", "--set=vnf_types.filter.workers=2").stderr
