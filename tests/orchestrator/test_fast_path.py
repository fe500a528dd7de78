"""The compiled RQ-SAFE decides as the plain transcription does."""

import math
import os
from collections import Counter
from dataclasses import replace
from random import Random

import pytest
from helpers import rqsafe
from plain_rq_safe import PlainRqSafe
from random_cases import (
    admit,
    random_flow,
    random_infrastructure,
    random_links,
    random_readings,
    random_request,
    random_settings,
)

from rqsafe.orchestrator import Plan, RqSafe, RqSafeCost
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.orchestrator.policies.rq_safe.constants import MODULES
from rqsafe.orchestrator.state.tables import Reading
from rqsafe.scenarios import load_scenario
from rqsafe.testbed.runner import summarize_simulation


class Both:
    def __init__(self):
        self.seen = Counter()

    def propose(self, request, snapshot):
        fast, plain = RqSafe().propose(request, snapshot), PlainRqSafe().propose(request, snapshot)
        assert outcome(fast) == outcome(plain)
        trace = fast.trace
        previews_ms = [action["preview"].get("predicted_ms", math.inf) for action in trace["actions"]]
        assert previews_ms == pytest.approx(plain.trace.get("previews_ms", []), rel=1e-12)
        assert trace["retained"] == plain.trace.get("retained", [])
        for attempt, stages in zip(trace["attempts"], plain.trace.get("placements", ()), strict=True):
            ours = [each for stage in attempt["stages"] for each in stage["top_k"]]
            for one, (key, cost, terms) in zip(ours, (each for top in stages for each in top), strict=True):
                assert one["instance"] == key
                assert math.dist([one["cost"], *one["terms"].values()], [cost, *terms.values()]) < 1e-5
                self.seen.update(name for name, term in terms.items() if term)
            self.seen["fallback"] += any(retry["kept"] for retry in attempt["fallbacks"])
        self.seen[getattr(fast, "reason", "swap" if trace.get("action") else "base")] += 1
        return fast


def outcome(answer):
    return (answer.placement, answer.edges) if isinstance(answer, Plan) else answer.reason


def test_on_random_networks_requests_and_settings():
    both = Both()
    for rng in map(Random, range(500)):
        infrastructure = random_infrastructure(rng)
        without = tuple(name for name in MODULES if rng.random() < 0.05)
        settings = replace(random_settings(rng), retries=rng.randint(0, 3), without=without)
        cost = RqSafeCost(
            *(rng.uniform(0.05, 1) for _ in range(9)), 15, rng.random(), rng.random(), rng.random() < 0.7
        )
        settings = replace(
            settings, cost=rng.choice([cost, RqSafeCost()]), check_drives_fallback=rng.random() < 0.5
        )
        orchestrator = Orchestrator(infrastructure, both, settings)
        for number in range(6):
            up = [key for key in infrastructure.instances if rng.random() < 0.98]
            readings = {
                key: Reading(rng.choice([0, 0, 1, 3, 9]), rng.choice([0, rng.random()])) for key in up
            }
            request = random_request(rng, infrastructure.topology.nodes, f"r{number}")
            admit(orchestrator, replace(request, packets=rng.choice([1, 1, 2, 50])), number, readings)
    for each in (*MODULES, "base", "swap", "no_instance", "no_path", "delay"):
        assert both.seen[each] >= 5, each


def test_on_random_links_that_fill_up():
    both, filtered = Both(), 0
    for rng in map(Random, range(150)):
        infrastructure = random_links(rng)
        settings = replace(random_settings(rng), retries=rng.randint(0, 3), route_aware=rng.random() < 0.8)
        orchestrator = Orchestrator(infrastructure, both, settings)
        for number in range(6):
            request = random_flow(rng, infrastructure.topology.nodes, f"r{number}")
            decision = admit(orchestrator, request, number, random_readings(rng, infrastructure))
            filtered += "'bandwidth': " in str(decision.proposal.trace)
            if isinstance(decision.proposal, Plan) and settings.queue_aware:
                foreseen_ms = decision.proposal.trace["attempts"][-1]["predicted_ms"]
                assert decision.commitment.estimate.total_ms == pytest.approx(foreseen_ms, rel=1e-12)
            elif isinstance(decision.proposal, Plan):
                assert decision.reason in ("", "delay")
    assert filtered > 50
    for each in ("fallback", "base", "bandwidth", "no_path", "cpu", "delay"):
        assert both.seen[each] >= 3, each


@pytest.mark.parametrize("name", ["w1", "w4", "action-rich", "germany50", "backhaul"])
def test_on_shipped_scenarios(name):
    scenario = load_scenario(name, seed=5)
    assert summarize_simulation(scenario, policy=Both())["arrivals"] == scenario.request_count


def test_the_compiled_code_gives_the_same_run_as_python(tmp_path):
    """Python also checks each index, which compiled code does not."""
    outage = "events=[{at_ms: 10, event: node_down, node: Warsaw}]"
    options = "germany50", "--topology=polska", "--set=workload.requests=4", f"--set={outage}"
    for disabled in "01":
        environment = os.environ | {"NUMBA_DISABLE_JIT": disabled}
        result = rqsafe("run", *options, "--out", tmp_path / disabled, env=environment)
        assert (result.returncode, "Warning" in result.stderr) == (0, False), result.stderr
    for name in ("packets.csv", "visits.csv", "telemetry.csv", "traces.jsonl"):
        compiled, plain = ((tmp_path / each / name).read_text() for each in "01")
        assert compiled == plain
        assert compiled.count("\n") >= 4
