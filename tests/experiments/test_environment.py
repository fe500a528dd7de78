"""The Gymnasium environment, and its agents as policies."""

import re
import subprocess
import sys
from collections import Counter
from random import Random

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import ROOT, rqsafe_json
from random_cases import admit, random_infrastructure, random_readings, random_request, random_settings

from rqsafe.experiments import AgentPolicy
from rqsafe.experiments.quick_steps import QuickSteps, first_steps
from rqsafe.experiments.steps import Steps
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.scenarios import load_scenario
from rqsafe.testbed.runner import summarize_simulation

SURGE = "events=[{at_ms: 900, event: surge, background_load: 0.5}]"


@pytest.mark.filterwarnings("error")
def test_it_passes_check_env():
    check_env(gymnasium.make("rqsafe/Placement-v0").unwrapped)


def most_slack(seen, mask):
    return int(np.argmax(np.where(mask[:-1], seen[9::10], -9))) if mask[:-1].any() else len(mask) - 1


@pytest.mark.parametrize(("name", "reward"), [("w1", "accepted"), ("germany50", "delivered")])
def test_an_episode_is_the_run_of_its_seed(simulate, name, reward):
    env = gymnasium.make(
        "rqsafe/Placement-v0", scenario=name, overrides=["workload.requests=25"], reward=reward
    )
    (seen, info), total, over = env.reset(seed=5), 0, False
    while not over:
        assert seen in env.observation_space
        seen, gained, over, _, info = env.step(most_slack(seen, info["action_mask"]))
        total += gained
    summary = simulate(name, "workload.requests=25", "seed=5", policy=AgentPolicy(most_slack)).summary
    assert total == summary[reward] > 0
    assert summary["reordered"] > 0
    assert info["summary"].items() <= summary.items()


def test_an_allowed_action_never_breaks_a_rule_and_events_are_survived():
    env = gymnasium.make(
        "rqsafe/Placement-v0", scenario="germany50", overrides=["workload.requests=40", SURGE], slots=3
    )
    (_, info), over, rng = env.reset(seed=1), False, np.random.default_rng(0)
    while not over:
        *_, over, _, info = env.step(rng.choice(np.flatnonzero(info["action_mask"])[:-1].tolist() or [3]))
    assert set(info["summary"]["rejections"]) <= {"delay", "cpu"}
    assert sum(info["summary"]["repairs"].values()) > 0


@pytest.mark.slow
def test_the_example_beats_random_choice_and_runs_as_a_policy(tmp_path):
    pytest.importorskip("sb3_contrib")
    script, model = ROOT / "examples/ppo_agent.py", tmp_path / "agent.zip"
    printed = subprocess.check_output([sys.executable, script, "--steps=4096", f"--model={model}"], text=True)
    at_random, learned = map(float, re.findall(r"([\d.]+)%", printed))
    assert learned > at_random + 10
    options = f"--policy={script}:Agent", f"--set=orchestrator.policy_options.model={model}"
    assert (
        rqsafe_json("run", "action-rich", *options, "--out", tmp_path / "r")["accepted_ratio"]
        > at_random / 100
    )


def test_the_compiled_steps_show_and_answer_as_the_plain_ones():
    seen = Counter()

    class Both:
        def propose(self, request, snapshot):
            slots = rng.choice([1, 2, 3, 8])
            quick, plain = first_steps(request, snapshot, slots, 0), Steps(request, snapshot, slots)
            while plain.answer is None:
                assert quick.observation().tolist() == plain.observation().tolist()
                assert quick.mask().tolist() == plain.mask().tolist()
                seen[type(quick), bool(plain.observation()[0])] += 1
                action = rng.choice(
                    [slots, -1] if rng.random() < 0.02 else np.flatnonzero(plain.mask())[:-1].tolist() or [0]
                )
                quick.take(action)
                plain.take(action)
                quick = quick.unstuck() if isinstance(quick, QuickSteps) else quick
            assert quick.answer == plain.answer
            return plain.answer

    for rng in map(Random, range(200)):
        infrastructure = random_infrastructure(rng)
        orchestrator = Orchestrator(infrastructure, Both(), random_settings(rng))
        for number in range(6):
            request = random_request(rng, infrastructure.topology.nodes, f"r{number}")
            admit(orchestrator, request, number, random_readings(rng, infrastructure))
    anywhere = ["pool.anywhere=true", "vnf_defaults.dedicated=true", "workload.requests=15"]
    for name, overrides in (("w1", []), ("flows", ["workload.packets=5"]), ("germany50", anywhere)):
        summarize_simulation(load_scenario(name, overrides=overrides), policy=Both())
    assert min(seen[QuickSteps, False], seen[QuickSteps, True], seen[Steps, False]) > 30
