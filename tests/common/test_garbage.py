"""A run leaves the garbage collector as the program had set it."""

import gc

import pytest

from rqsafe.scenarios import load_scenario
from rqsafe.testbed import run_scenario


@pytest.mark.parametrize(("before", "during"), [(555, 100_000), (0, 0), (10**6, 10**6)])
def test_the_threshold_is_raised_only_for_the_run(tmp_path, before, during):
    usual, seen = gc.get_threshold(), set()
    scenario = load_scenario("w1", overrides=["workload.requests=3"])
    gc.set_threshold(before, 7, 8)
    try:
        run_scenario(scenario, tmp_path, on_progress=lambda _: seen.add(gc.get_threshold()))
        assert gc.get_threshold() == (before, 7, 8)
    finally:
        gc.set_threshold(*usual)
    assert seen == {(during, 7, 8)}
