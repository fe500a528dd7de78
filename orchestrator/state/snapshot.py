"""The read-only view of the system from which a policy decides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rqsafe.orchestrator.model.resources import InstanceState, NodeState, SwapRules
from rqsafe.orchestrator.model.settings import Settings
from rqsafe.topologies import Topology

from .tables import NODE, Layout, NodeTable, Tables

if TYPE_CHECKING:
    from rqsafe.orchestrator.model.plan import Commitment


class Admitted(NamedTuple):
    """A request that has been accepted and has not ended."""

    commitment: "Commitment"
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

    def candidates(self, vnf_type: str) -> tuple[InstanceState, ...]:
        """The available instances of a type, warm or cold."""
        if vnf_type not in self._by_type:
            if "instances" in self.__dict__:
                found = [state for state in self.instances.values() if state.type == vnf_type]
            else:
                found = [*map(self._tables.instance, self._tables.layout.pools.get(vnf_type, ()))]
            self._by_type[vnf_type] = tuple(found)
        return self._by_type[vnf_type]

    def instance(self, instance_id: str) -> InstanceState | None:
        """None if it is not available. For a few instances this is quicker than `instances`."""
        if "instances" in self.__dict__:
            return self.instances.get(instance_id)
        number = self._tables.layout.numbers.get(instance_id)
        return None if number is None else self._tables.instance(number)

    def without_queues(self) -> "Snapshot":
        hosts = self._tables.hosts.copy()
        hosts["jobs"] = hosts["waiting_ms"] = 0
        return self._with_hosts(hosts)

    def as_estimated(self) -> "Snapshot":
        """With the error that the settings put into the waiting estimates."""
        less_ms, kept = self.settings.underestimate_ms, 1 - self.settings.underestimate_share
        if not less_ms and kept == 1:
            return self
        hosts = self._tables.hosts.copy()
        true_ms = hosts["waiting_ms"].copy()
        hosts["waiting_ms"] = np.maximum(0.0, true_ms * kept - less_ms)
        queued = hosts[true_ms > 0]
        hosts["jobs"][true_ms > 0] = np.round(queued["jobs"] * queued["waiting_ms"] / true_ms[true_ms > 0])
        return self._with_hosts(hosts)

    def as_preview(self) -> "Snapshot":
        snapshot = self._with_hosts(self._tables.hosts)
        snapshot.__dict__["is_preview"] = True
        return snapshot

    def _with_hosts(self, hosts: Any) -> "Snapshot":
        tables = self._tables._replace(hosts=hosts)
        return from_tables(self.now_ms, self.swap_rules, self.settings, tables, self.admitted, self.lap)

    @cached_property
    def _by_type(self) -> dict[str, tuple[InstanceState, ...]]:
        return {}

    @cached_property
    def _tables(self) -> Tables:
        layout = Layout(self.topology, self.instances.values())
        nodes = [self.nodes.get(node, (0.0, 0.0, 0.0)) for node in self.topology.nodes]
        return Tables(layout, layout.hosts, np.array(nodes, NODE))

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if name != "instances" or "_tables" not in self.__dict__:
                raise AttributeError(f"a snapshot has no {name!r}")
            return self.__dict__.setdefault(name, MappingProxyType(self._tables.instances()))


def from_tables(
    now_ms: float,
    swap_rules: SwapRules,
    settings: Settings,
    tables: Tables,
    admitted: Mapping[str, Admitted],
    lap: Callable[[str], None],
) -> Snapshot:
    """A snapshot that makes its `instances` only if they are asked for."""
    snapshot, topology = object.__new__(Snapshot), tables.layout.topology
    snapshot.__dict__.update(
        now_ms=now_ms,
        topology=topology,
        swap_rules=swap_rules,
        settings=settings,
        nodes=NodeTable(topology.numbers, tables.nodes),
        admitted=admitted,
        lap=lap,
        _tables=tables,
        _by_type={},
    )
    return snapshot


def tables_of(snapshot: Snapshot) -> Tables:
    """For our own policies. Others get no array, since they could write to it."""
    return snapshot._tables
