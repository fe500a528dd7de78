"""The read-only view of the system from which a policy decides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

from ..topologies import Topology
from .resources import SwapRules
from .settings import Settings

if TYPE_CHECKING:
    from .plan import Commitment


class Reading(NamedTuple):
    """The telemetry of one instance."""

    jobs: int  # Waiting or in service.
    busy_share: float  # Of its workers' time in the recent window.
    age_ms: float = 0.0
    background_jobs: int = 0  # Those that have come since time 0 and belong to no request.


class InstanceState(NamedTuple):
    id: str
    type: str
    node: str
    running: bool  # True from the start of activation.
    jobs: int  # At the instance, plus committed requests whose first packet is on its way there.
    service_ms: float
    waiting_ms: float
    activation_ms: float  # What is left of it.
    start_cpu: float
    reuse_cpu: float
    workers: int = 1
    queue_limit: int = 1000
    distribution: str = "gamma"
    service_cv: float = 0.5
    background_jobs: int = 0

    def cpu_increment(self, started_by_plan: bool = False) -> float:
        """What one more VNF on this instance adds to its node's ledger."""
        return self.reuse_cpu if self.running or started_by_plan else self.start_cpu


class NodeState(NamedTuple):
    cpu_capacity: float
    cpu_reserved: float
    cpu_live: float


class Admitted(NamedTuple):
    """A request that has been accepted and has not ended."""

    commitment: "Commitment"
    packets_left: int  # Unsent or under way.
    late_allowed: int  # How many of those may be late. Below 0, the promise is broken already.


@dataclass(frozen=True)
class Snapshot:
    now_ms: float
    topology: Topology
    swap_rules: SwapRules
    settings: Settings
    instances: Mapping[str, InstanceState]  # Only those that are available.
    nodes: Mapping[str, NodeState]
    # By request id. A request that is being planned again finds itself here, with its old plan.
    admitted: Mapping[str, Admitted] = field(default_factory=dict)
    # Call it with a stage's name when that stage ends, and the run's summary gives the time it took.
    lap: Callable[[str], None] = field(default=lambda stage: None, compare=False, repr=False)

    def candidates(self, vnf_type: str) -> tuple[InstanceState, ...]:
        """The available instances of a type, warm or cold."""
        return self._by_type.get(vnf_type, ())

    def without_queues(self) -> "Snapshot":
        hidden = {key: state._replace(jobs=0, waiting_ms=0.0) for key, state in self.instances.items()}
        return replace(self, instances=MappingProxyType(hidden))

    def as_estimated(self) -> "Snapshot":
        """With the error that the settings put into the waiting estimates."""
        less_ms, kept = self.settings.underestimate_ms, 1 - self.settings.underestimate_share
        if not less_ms and kept == 1:
            return self
        states = {}
        for key, state in self.instances.items():
            waiting_ms = max(0.0, state.waiting_ms * kept - less_ms)
            jobs = round(state.jobs * waiting_ms / state.waiting_ms) if state.waiting_ms else state.jobs
            states[key] = state._replace(jobs=jobs, waiting_ms=waiting_ms)
        return replace(self, instances=MappingProxyType(states))

    @cached_property
    def _by_type(self) -> dict[str, tuple[InstanceState, ...]]:
        groups: dict[str, list[InstanceState]] = {}
        for state in self.instances.values():
            groups.setdefault(state.type, []).append(state)
        return {vnf_type: tuple(states) for vnf_type, states in groups.items()}
