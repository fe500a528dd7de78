"""A Gymnasium environment over the simulator."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import gymnasium
import numpy as np

from rqsafe.orchestrator import Plan, Policy, Rejection, Request, Snapshot
from rqsafe.scenarios import Scenario, ScenarioError, load_scenario
from rqsafe.testbed.loop import RunLoop, in_batches
from rqsafe.testbed.records.metrics import Metrics
from rqsafe.testbed.records.writer import NoRecords
from rqsafe.testbed.simulation import Simulator

from .quick_steps import QuickSteps, first_steps
from .steps import LIMIT, SLOTS, Mask, Observation, Steps, check_version, observation_size


class _AgentAnswer:
    """Proposes what the agent has chosen. The scenario's own policy repairs requests after events."""

    def __init__(self, repairer: Policy) -> None:
        self.answer: Plan | Rejection = Rejection()
        self._repairer = repairer

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        return self._repairer.propose(request, snapshot) if request.id in snapshot.admitted else self.answer


class PlacementEnv(gymnasium.Env[Observation, int]):
    """An episode is one run. The reward is 1 for each request, as it is accepted or as it is delivered."""

    def __init__(
        self,
        scenario: str | os.PathLike[str] = "w1",
        *,
        topology: str | os.PathLike[str] | None = None,
        overrides: Sequence[str] | Mapping[str, Any] = (),
        reward: Literal["accepted", "delivered"] = "accepted",
        slots: int = SLOTS,
        render_mode: None = None,
        version: int = 0,
    ) -> None:
        if reward not in ("accepted", "delivered"):
            raise ValueError(f"the reward is 'accepted' or 'delivered', not {reward!r}")
        if slots < 1:
            raise ValueError(f"slots must be 1 or more, not {slots}")
        self._load = partial(load_scenario, scenario, topology=topology, overrides=overrides)
        if not self._load().request_count:
            raise ScenarioError(f"{scenario} has no request to decide")
        self._reward, self._slots, self._version = reward, slots, check_version(version)
        self._steps: Steps | QuickSteps | None = None
        self._size = observation_size(slots, version)
        self.observation_space = gymnasium.spaces.Box(-LIMIT, LIMIT, (self._size,), np.float32)
        self.action_space: gymnasium.Space[Any] = gymnasium.spaces.Discrete(slots + 1)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """With a seed, the episode is the run of that seed."""
        super().reset(seed=seed)
        scenario: Scenario = self._load(seed=int(self.np_random.integers(2**32) if seed is None else seed))
        self._agent, self._metrics = _AgentAnswer(scenario.make_policy()), Metrics.of(scenario)
        simulator = Simulator(scenario, report_visits=False)
        self._loop = RunLoop(scenario, self._agent, simulator, NoRecords(), self._metrics)
        self._requests = in_batches(scenario.requests())
        self._await_request()
        return self._observe()

    def step(self, action: int) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._steps is None:
            raise gymnasium.error.ResetNeeded("the episode is over; call reset()")
        before = self._metrics.counts[self._reward]
        self._steps.take(int(action))
        if self._steps.answer is not None:
            self._agent.answer = self._steps.answer
            self._loop.admit(self._request)
            self._await_request()
        elif isinstance(self._steps, QuickSteps):
            self._steps = self._steps.unstuck()
        seen, info = self._observe()
        return seen, float(self._metrics.counts[self._reward] - before), self._steps is None, False, info

    def action_masks(self) -> Mask:
        return self._steps.mask() if self._steps else np.arange(self._slots + 1) == self._slots

    def _await_request(self) -> None:
        if request := next(self._requests, None):
            self._loop.advance(request.arrival_ms)
            self._request = request
            self._steps = first_steps(request, self._loop.view(), self._slots, self._version)
        else:
            self._loop.finish()
            self._steps = None

    def _observe(self) -> tuple[Observation, dict[str, Any]]:
        info: dict[str, Any] = {"action_mask": self.action_masks()}
        if self._steps:
            return self._steps.observation(), info | {"request": self._request.id}
        figures = {
            key: value for key, value in self._metrics.figures().items() if not key.startswith("decision_")
        }
        return np.zeros(self._size, np.float32), info | {"summary": figures}


gymnasium.register("rqsafe/Placement-v0", entry_point=f"{__name__}:PlacementEnv")
gymnasium.register("rqsafe/Placement-v1", entry_point=f"{__name__}:PlacementEnv", kwargs={"version": 1})
# Agents that were trained in -v0 need it. Were -v1 ranked above it, Gymnasium would warn that -v0 is out of
# date, and would give -v1 to a program that names no version.
gymnasium.spec("rqsafe/Placement-v1").version = None
