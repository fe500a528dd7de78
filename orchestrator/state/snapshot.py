"""The read-only view of the system from which a policy decides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rqsafe.orchestrator.model.plan import Commitment
from rqsafe.orchestrator.model.resources import InstanceState, NodeState, SwapRules
from rqsafe.orchestrator.model.settings import Settings
from rqsafe.topologies import Topology

from .tables import NODE, InstanceTable, Layout, NodeTable, Tables, tables_behind


class Admitted(NamedTuple):
    """A request that has been accepted and has not ended."""

    commitment: Commitment
    packets_left: int  # Unsent or under way, less those that it will have no time to send.
    late_allowed: int  # How many of those may be late. Below 0, the promise is broken already.


def no_lap(stage: str) -> None:
    pass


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
    lap: Callable[[str], None] = field(default=no_lap, compare=False, repr=False)
    is_preview: bool = False  # Nothing will be committed, so a policy should remember nothing of it.
    # By instance: the waiting estimates that the commit check will use. They are given only where the queues
    # are hidden and `check_drives_fallback` is set, for judging a finished plan.
    checked_waiting_ms: Mapping[str, float] | None = field(default=None, repr=False)

    def candidates(self, vnf_type: str) -> tuple[InstanceState, ...]:
        """The available instances of a type, warm or cold."""
        if isinstance(self.instances, InstanceTable):
            return self.instances.of_type(vnf_type)
        return self._pools.get(vnf_type, ())

    def instance(self, instance_id: str) -> InstanceState | None:
        """None if it is not available."""
        return self.instances.get(instance_id)

    def without_queues(self) -> "Snapshot":
        instances = tables_of(self).instances.copy()
        instances["jobs"] = instances["waiting_ms"] = 0
        return self._with_instances(instances)

    def as_estimated(self) -> "Snapshot":
        """With the error that the settings put into the waiting estimates."""
        less_ms, kept = self.settings.underestimate_ms, 1 - self.settings.underestimate_share
        if not less_ms and kept == 1:
            return self
        instances = tables_of(self).instances.copy()
        true_ms = instances["waiting_ms"].copy()
        instances["waiting_ms"] = np.maximum(0.0, true_ms * kept - less_ms)
        queued = instances[is_queued := true_ms > 0]
        instances["jobs"][is_queued] = np.round(queued["jobs"] * queued["waiting_ms"] / true_ms[is_queued])
        return self._with_instances(instances)

    def as_preview(self) -> "Snapshot":
        return replace(self, is_preview=True)

    def _with_instances(self, instances: Any) -> "Snapshot":
        tables = tables_of(self)._replace(instances=instances)
        return replace(self, instances=InstanceTable(tables), nodes=NodeTable(tables))

    # These two serve a snapshot that a program has built or changed by hand.

    @cached_property
    def _pools(self) -> dict[str, tuple[InstanceState, ...]]:
        pools: dict[str, list[InstanceState]] = {}
        for instance in self.instances.values():
            pools.setdefault(instance.type, []).append(instance)
        return {vnf_type: tuple(pool) for vnf_type, pool in pools.items()}

    @cached_property
    def _own_tables(self) -> Tables:
        layout = Layout(self.topology, self.instances.values())
        nodes = [self.nodes.get(node, (0.0, 0.0, 0.0)) for node in self.topology.nodes]
        return Tables(layout, layout.instances, np.array(nodes, NODE))


def tables_of(snapshot: Snapshot) -> Tables:
    """The arrays are no public part of a snapshot, since a policy could write to them."""
    return tables_behind(snapshot.topology, snapshot.instances, snapshot.nodes) or snapshot._own_tables
