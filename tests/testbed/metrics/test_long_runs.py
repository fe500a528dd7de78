"""What keeps a long run's memory flat must not change its figures."""

import random
import tracemalloc

import numpy as np
import pytest

from rqsafe.orchestrator import Request
from rqsafe.scenarios import load_scenario
from rqsafe.testbed import run_scenario
from rqsafe.testbed.records import sorting
from rqsafe.testbed.records.metrics import Metrics, cost, quantiles


@pytest.mark.parametrize("warm_up_ms", [0, 1500])
def test_forgetting_steps_and_sorting_on_disk_change_no_result(tmp_path, monkeypatch, warm_up_ms):
    overrides = {"workload.requests": 40, "workload.packets": [1, 30], "metrics.warm_up_ms": warm_up_ms}
    overrides |= {"topology.bandwidth_mbps": 100, "orchestrator.keep_alive_ms": 50}
    scenario = load_scenario("flows", policy="greedy-cpu", overrides=overrides)
    kept = run_scenario(scenario, tmp_path / "kept")
    monkeypatch.setattr(cost, "_MOST_STEPS", 3)
    monkeypatch.setattr(sorting, "_ROWS_IN_MEMORY", 4)
    monkeypatch.setattr(sorting, "_MOST_FILES", 3)
    flat = run_scenario(scenario, tmp_path / "flat")
    for key, value in kept.summary.items():
        if isinstance(value, int | float) and not key.startswith("decision_"):
            assert flat.summary[key] == pytest.approx(value, rel=1e-12), key
    assert np.array(list(flat.intervals())) == pytest.approx(np.array(list(kept.intervals())), abs=2e-6)
    assert [row.number for row in flat.requests()] == [*range(40)]
    assert [row[:7] for row in flat.requests()] == [row[:7] for row in kept.requests()]
    assert {each.name for each in flat.folder.iterdir()} == {each.name for each in kept.folder.iterdir()}


def test_the_steps_of_the_cost_take_no_more_memory_as_a_run_goes_on(monkeypatch):
    monkeypatch.setattr(cost, "_MOST_STEPS", 50)
    held = Metrics({"a": 1}, interval_ms=1000).cost
    requests = [Request(id="r", vnfs={"v": "t"}, budget_ms=1, arrival_ms=ms) for ms in range(4000)]
    tracemalloc.start()
    for request in requests:
        held.expect(request)
        held.note(request.arrival_ms, (request.arrival_ms % 2, 3.0))
    grown, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert grown < 8 * len(requests)  # Each step has three numbers.
    assert held.so_far(4000) == {
        "instances": 1,
        "cpu_held": 3,
        "instance_ms_total": 2000,
        "cpu_held_ms_total": 12_000,
    }


def test_quantiles_are_exact_at_first_and_close_beyond(monkeypatch):
    monkeypatch.setattr(quantiles, "_MOST_KEPT", 3000)
    rng, durations = random.Random(1), quantiles.Durations()
    values = [0.0, *(rng.lognormvariate(0, 0.5) for _ in range(20_000))]
    for count, value in enumerate(values, 1):
        durations.add(value)
        if count == 3000:
            assert durations.quantile(0.99) == np.quantile(values[:count], 0.99)
    for share in (0.5, 0.99):
        assert durations.quantile(share) == pytest.approx(np.quantile(values, share), rel=1e-3)
