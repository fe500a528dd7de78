"""Train sb3-contrib's MaskablePPO in the Gymnasium environment, and run the agent as a policy.

python examples/ppo_agent.py
rqsafe run action-rich --policy examples/ppo_agent.py:Agent
"""

import argparse
from collections.abc import Callable
from statistics import fmean
from typing import Any

import gymnasium
import numpy as np
import torch
from numpy.typing import NDArray
from sb3_contrib import MaskablePPO

from rqsafe.experiments import AgentPolicy

torch.set_num_threads(1)  # The network is so small that more threads only cost time.


class Agent(AgentPolicy):
    def __init__(self, model: str = "ppo_agent.zip") -> None:
        network = MaskablePPO.load(model)
        super().__init__(
            lambda seen, mask: int(network.predict(seen, action_masks=mask, deterministic=True)[0])
        )


def accepted_ratio(env: gymnasium.Env[Any, int], act: Callable[[Any, Any], int], seeds: range) -> float:
    ratios = []
    for seed in seeds:
        (seen, info), over = env.reset(seed=seed), False
        while not over:
            seen, _, over, _, info = env.step(act(seen, info["action_mask"]))
        ratios.append(info["summary"]["accepted_ratio"])
    return fmean(ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=40_000)
    parser.add_argument("--model", default="ppo_agent.zip")
    arguments = parser.parse_args()

    env = gymnasium.make("rqsafe/Placement-v0", scenario="action-rich")
    # A request is decided in a few steps, so a short horizon learns fastest.
    model = MaskablePPO("MlpPolicy", env, gamma=0.9, learning_rate=2e-3, n_steps=1024, batch_size=256, seed=0)
    model.learn(arguments.steps).save(arguments.model)

    rng = np.random.default_rng(0)

    def at_random(seen: NDArray[np.float32], mask: NDArray[np.bool_]) -> int:
        """It never gives up by choice, which would be too easy to beat."""
        return int(rng.choice(np.flatnonzero(mask)[:-1] if mask[:-1].any() else [len(mask) - 1]))

    for name, act in (("random", at_random), ("agent", Agent(arguments.model).act)):
        print(f"{name} accepts {accepted_ratio(env, act, range(831, 836)):.1%}")


if __name__ == "__main__":
    main()
