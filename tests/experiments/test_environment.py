"""The Gymnasium environment, and its agents as policies."""

import re
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import ROOT, rqsafe_json

from rqsafe.experiments import AgentPolicy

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
