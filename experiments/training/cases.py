"""What the models learn from: requests, each with the snapshot that it met in a simulated run."""

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from rqsafe.orchestrator import Plan, Policy, Rejection, Request, RqSafe, Snapshot
from rqsafe.orchestrator.admission import check_plan
from rqsafe.orchestrator.policies.partial import PartialPlacement
from rqsafe.orchestrator.policies.rq_safe.constants import PROFILES
from rqsafe.scenarios import load_scenario
from rqsafe.testbed.runner import summarize_simulation

# Studies test on seeds from 831 up, and on three Topology Zoo networks that are not among these.
TRAINING_SEEDS = range(1_000_000, 2_000_000)
VALIDATION_SEEDS = range(2_000_000, 3_000_000)
SCENARIOS = ("w1", "w2", "w3", "w4", "high-concurrency", "action-rich")
FLOWS = ("flows", "germany50")
TOPOLOGIES = ("germany50", "germany50", "polska", "nobel-eu", "janos-us", "nobel-us")
MAX_POOL = 7  # No type has more instances in a training case, so arrays can be padded to this.
_WITH_ENDPOINTS, _LIGHTLY_LOADED = 0.3, 0.2  # Shares of the runs.

# The baselines minimise delay, and pay this for a VNF on a full node, so that they leave room for others.
CPU_PRICE_MS = 0.5

OnProgress = Callable[[str, float], None]  # A step's name, and the share of it that is done.


class Case(NamedTuple):
    request: Request
    snapshot: Snapshot


class Score(NamedTuple):
    accepted_ratio: float
    budget_use: float  # A request without a plan counts as twice its budget.


class _Recording:
    def __init__(self) -> None:
        self.cases: list[Case] = []
        self._policy = RqSafe()

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        needed = {
            key: instance
            for key, instance in snapshot.instances.items()
            if instance.type in request.vnfs.values()
        }
        self.cases.append(Case(request, replace(snapshot, instances=needed, lap=lambda stage: None)))
        return self._policy.propose(request, snapshot)


def collect_cases(
    scenarios: Sequence[str], seeds: Sequence[int], step: str, on_progress: OnProgress
) -> Iterator[Case]:
    for number, seed in enumerate(seeds):
        on_progress(step, number / len(seeds))
        rng = random.Random(seed)
        topology = rng.choice(TOPOLOGIES)
        overrides = [
            f"pool.warm={rng.choice([2, 2, 3, 4, 5, MAX_POOL - 1])}",
            f"pool.cold={rng.choice([0, 1, 1])}",
            f"topology.cpu={[8, 12] if topology == 'germany50' else [20, 32]}",
            f"workload.endpoints={rng.random() < _WITH_ENDPOINTS}",
            f"orchestrator.profile={rng.choice(list(PROFILES))}",
            f"orchestrator.top_k={rng.choice([3, 3, 5])}",
        ]
        if rng.random() < _LIGHTLY_LOADED:
            overrides += [
                "pool.backlog=[0, 3]",
                "pool.background_load=[0, 0.6]",
                "workload.queue_allowance_ms=0",
            ]
        recording = _Recording()
        scenario = load_scenario(rng.choice(scenarios), seed=seed, topology=topology, overrides=overrides)
        summarize_simulation(scenario, policy=recording)
        yield from recording.cases


def placement_cost_ms(partial: PartialPlacement, ended: bool = True) -> float:
    stuck_ms = 2 * partial.request.budget_ms if ended and not partial.is_complete else 0.0
    return partial.delay_ms + stuck_ms + CPU_PRICE_MS * sum(option.utilisation for option in partial.chosen)


def score_policy(policy: Policy, cases: Sequence[Case]) -> Score:
    accepted, uses = 0, []
    for request, snapshot in cases:
        snapshot = replace(snapshot, settings=replace(snapshot.settings, reranker="on"))
        proposal = policy.propose(request, snapshot)
        result = proposal if isinstance(proposal, Rejection) else check_plan(request, proposal, snapshot)
        delay_ms = (
            result.predicted_ms if isinstance(result, Rejection) else result.commitment.estimate.total_ms
        )
        accepted += not isinstance(result, Rejection)
        uses.append(min(2.0, (delay_ms or float("inf")) / request.budget_ms))
    return Score(accepted / len(cases), fmean(uses))
