"""What the Gymnasium environments see of links."""

import math

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import chain, constant, instance, write_scenario
from thin_links import detour, flow, link

from rqsafe.experiments import AgentPolicy, PlacementEnv
from rqsafe.orchestrator.policies.mlp import UNIT_MS

THIN = ["topology.bandwidth_mbps=[2,20]", "topology.background_load=0.5", "workload.requests=8"]
OLD, REQUEST, SLOT = 88, 6, 8


def slot(seen, number):
    return seen[OLD + REQUEST :].reshape(-1, SLOT)[number].tolist()


def most_slack(seen, mask):
    return int(np.argmax(np.where(mask, [*seen[9:OLD:10], -8], -9)))


@pytest.mark.filterwarnings("error")
def test_it_passes_check_env_with_bandwidth():
    check_env(gymnasium.make("rqsafe/Placement-v1", scenario="germany50", overrides=THIN).unwrapped)


@pytest.mark.parametrize("overrides", [THIN, THIN[2:]], ids=["thin", "unlimited"])
def test_v1_extends_v0_and_runs_as_a_policy(simulate, overrides):
    old, new = (
        gymnasium.make(f"rqsafe/Placement-v{n}", scenario="germany50", overrides=overrides) for n in "01"
    )
    (before, _), (seen, info), over = old.reset(seed=4), new.reset(seed=4), False
    while not over:
        assert seen in new.observation_space
        assert np.array_equal(seen[:OLD], before)
        action = most_slack(seen, info["action_mask"])
        (before, *_), (seen, _, over, _, info) = old.step(action), new.step(action)
    run = simulate("germany50", *overrides, "seed=4", policy=AgentPolicy(most_slack, version=1))
    keys = ("accepted", "rejections", "measured_ms_mean")
    assert [info["summary"][key] for key in keys] == [run.summary[key] for key in keys]
    assert run.summary["accepted"] > 0


def test_a_slot_has_the_figures_of_its_routes(tmp_path):
    env = PlacementEnv(
        write_scenario(tmp_path, **detour(flow("r1", 7), flow("r2", 1), flow("r3", 4))), version=1
    )
    seen, _ = env.reset(seed=0)
    assert seen[OLD : OLD + REQUEST] == pytest.approx([1, math.log10(1.25), math.log10(8), 0, -1, -1])
    seen, *_ = env.step(0)
    # r2 waits 1 ms behind r1, and leaves 2 of the 10 Mbit/s: room for two more of its kind.
    room = math.log(3) / math.log(1001)
    assert slot(seen, 0) == pytest.approx([1.1 / UNIT_MS, 1 / UNIT_MS, 0, room, 0.8, 0.8, 0, 1.5 / 4])
    assert slot(seen, 1) == [0] * SLOT
    seen, *_ = env.step(0)
    # r3 must go by d, which is 2 ms longer.
    room = math.log(5) / math.log(1001)
    assert slot(seen, 0) == pytest.approx([0.6 / UNIT_MS, 0, 2 / UNIT_MS, room, 0.2, 0.2, 0, 1.5 / 4])


def test_an_order_that_compresses_too_late_is_masked(tmp_path):
    """Only compressed packets fit the link from a to b, and the cache is behind it."""

    def environment(mbps, version):
        ends = {"ingress": "a", "egress": "b", "packet_bytes": 1250, "rate_pps": 100 * mbps}
        sections = {
            "topology": {"nodes": {"a": {"cpu": 9}, "b": {"cpu": 9}}, "links": [link("a", "b", 1, 10)]},
            "vnf_types": {"compress": constant(0.1, size_ratio=0.5)},
            "swap_rules": {"linear": [["cache", "compress"]]},
            "instances": [instance(name) for name in ("filter-a", "cache-b", "compress-a", "forward-b")],
            "requests": [chain("r1", "filter", "cache", "compress", "forward", **ends)],
        }
        return PlacementEnv(write_scenario(tmp_path, **sections), slots=2, version=version)

    assert environment(12, 0).reset(seed=0)[1]["action_mask"].tolist() == [True, True, True]
    assert environment(12, 1).reset(seed=0)[1]["action_mask"].tolist() == [False, True, True]
    env = environment(30, 1)
    assert env.reset(seed=0)[1]["action_mask"].tolist() == [False, False, True]
    assert env.step(2)[4]["summary"]["rejections"] == {"bandwidth": 1}


def test_an_unknown_version_is_refused():
    with pytest.raises(ValueError, match="0 or 1"):
        AgentPolicy(most_slack, version=2)
