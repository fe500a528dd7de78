"""The benchmark's upper bound, against the simulator."""

import sys
from statistics import fmean

import pytest
from helpers import ROOT, chain, instance, line

sys.path.append(str(ROOT / "benchmarks"))
from upper_bound import chances, most_delivered


@pytest.mark.parametrize(
    ("sender", "service", "budget_ms"),
    [({"spacing": "bursty"}, {}, 45), ({}, {"distribution": "lognormal", "service_cv": 1.5}, 42)],
)
def test_a_request_that_is_alone_reaches_the_bound(simulate, sender, service, budget_ms):
    keys = {"packets": 100, "rate_pps": 50, "budget_ms": budget_ms, "ingress": "a", "egress": "a"} | sender
    run = simulate(
        topology=line("a", "b", "c", delay_ms=3),
        vnf_types=dict.fromkeys(("detect", "encrypt"), service),
        instances=[instance(name) for name in ("detect-c", "detect-b", "encrypt-b")],
        requests=[chain(f"r{n}", "detect", "encrypt", arrival_ms=9000 * n, **keys) for n in range(400)],
        orchestrator={"policy": "exact"},
    )
    on_one_plan, with_moves = map(fmean, zip(*chances(run.scenario, 20), strict=True))
    assert 0.3 < on_one_plan < 0.9 < with_moves
    assert run.summary["delivered_ratio"] == pytest.approx(on_one_plan, abs=0.06)


def test_sure_requests_pay_for_risky_ones():
    assert most_delivered([1, 1, 0.5, 0], 0) == 0.5
    assert most_delivered([1, 1, 0.5, 0], 0.1) == pytest.approx((2 + 0.5 * 0.5) / 4)
    assert most_delivered([0.5], 0.1) == 0
