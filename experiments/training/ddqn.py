"""Double DQN. An episode places one request; each step chooses the next VNF's instance."""

import random
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch

from rqsafe.orchestrator.policies.baselines.ddqn import SHAPES, Features
from rqsafe.orchestrator.policies.mlp import UNIT_MS, Array, Weights, mlp
from rqsafe.orchestrator.policies.partial import PartialPlacement

from .cases import MAX_POOL, Case, OnProgress, placement_cost_ms
from .fitting import MASKED, Learner

METHOD = "double DQN with replay, a target network and epsilon-greedy episodes, one for each request"

_EPISODES = 60_000
_BATCH = 128
_REPLAY = 100_000
_TARGET_INTERVAL = 250
_CHECKPOINTS = 10
_ACCEPTED_REWARD = 0.25
_LEAST_EPSILON, _EPSILON_DECAY = 0.1, 4  # Exploration falls from 1 at this slope over the whole training.


class _Replay:
    def __init__(self) -> None:
        features = SHAPES["w1"][0]
        self._added = 0
        self._taken = np.zeros((_REPLAY, features), np.float32)
        self._rewards = np.zeros(_REPLAY, np.float32)
        self._next = np.zeros((_REPLAY, MAX_POOL, features), np.float32)
        self._next_counts = np.zeros(_REPLAY, np.int64)

    def add(self, taken: Array, reward: float, following: Array) -> None:
        at = self._added % _REPLAY
        self._taken[at], self._rewards[at], self._next_counts[at] = taken, reward, len(following)
        self._next[at, : len(following)] = following
        self._added += 1

    def sample(self, rng: random.Random) -> list[Any]:
        rows = np.array(rng.choices(range(max(1, min(self._added, _REPLAY))), k=_BATCH))
        return [
            torch.from_numpy(each[rows])
            for each in (self._taken, self._rewards, self._next, self._next_counts)
        ]


def double_q_targets(online: Weights, target: Weights, rewards: Any, following: Any, counts: Any) -> Any:
    """The online network chooses the next option, and the target network says what it is worth."""
    absent = torch.arange(following.shape[1]) >= counts[:, None]
    best = mlp(online, following).masked_fill(absent, MASKED).argmax(-1, keepdim=True)
    return rewards + mlp(target, following).gather(-1, best)[:, 0] * (counts > 0)


def fit(
    cases: Sequence[Case], effort: float, rng: random.Random, on_progress: OnProgress
) -> Iterator[Weights]:
    episodes = max(_CHECKPOINTS, round(_EPISODES * effort))
    learner, replay = Learner(SHAPES, episodes, rate=2e-3), _Replay()
    online = learner.tensors
    acting = {name: each.detach().numpy() for name, each in online.items()}  # These follow the tensors.
    for episode in range(episodes):
        if episode % _TARGET_INTERVAL == 0:
            target = {name: each.detach().clone() for name, each in online.items()}
            on_progress("learning", episode / episodes)
        epsilon = max(_LEAST_EPSILON, 1 - _EPSILON_DECAY * episode / episodes)
        _play(rng.choice(cases), acting, epsilon, replay, rng)
        taken, *rest = replay.sample(rng)
        with torch.no_grad():
            wanted = double_q_targets(online, target, *rest)
        learner.step(torch.nn.functional.smooth_l1_loss(mlp(online, taken), wanted, beta=0.2))
        if (episode + 1) % (episodes // _CHECKPOINTS) == 0:
            yield learner.arrays()


def _play(case: Case, weights: Weights, epsilon: float, replay: _Replay, rng: random.Random) -> None:
    partial, features = PartialPlacement(*case), Features(*case)
    options = partial.options()
    rows = features.of(partial, options) if options else np.zeros(0)
    spent_ms = 0.0
    while options:
        index = rng.randrange(len(options)) if rng.random() < epsilon else int(mlp(weights, rows).argmax())
        taken, partial = rows[index], partial.take(options[index])
        options = [] if partial.is_complete else partial.options()
        rows = features.of(partial, options) if options else rows[:0]
        cost_ms = placement_cost_ms(partial, ended=not options)
        accepted = partial.is_complete and partial.delay_ms <= case.request.budget_ms
        replay.add(taken, (spent_ms - cost_ms) / UNIT_MS + _ACCEPTED_REWARD * accepted, rows)
        spent_ms = cost_ms
