"""The read-only view of the system from which a policy decides."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rqsafe.orchestrator.links.table import LimitedLinks, LinkTable, link_table
from rqsafe.orchestrator.model.bandwidth import Hop, packet_sizes
from rqsafe.orchestrator.model.cpu import memory_fits
from rqsafe.orchestrator.model.dag import Dag
from rqsafe.orchestrator.model.plan import Commitment, Route, Sizes
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.resources import (
    InstanceState,
    LinkState,
    MemoryState,
    NodeState,
    SwapRules,
    VnfType,
)
from rqsafe.orchestrator.model.routing import Routing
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
    # Each direction of the links that are up, by its source and target. Left out, they are idle.
    links: Mapping[Hop, LinkState] = field(default_factory=dict, repr=False)
    size_ratios: Mapping[str, float] = field(default_factory=dict)  # By type, where it is not 1.
    types: Mapping[str, VnfType] = field(default_factory=dict, repr=False)
    memory: Mapping[str, MemoryState] = field(default_factory=dict)  # Of the nodes that have a limit on it.
    # Instances by id. Those that are kept run until a review stops them.
    kept: frozenset[str] = field(default=frozenset(), repr=False)
    stopping: frozenset[str] = frozenset()
    withheld: frozenset[str] = field(default=frozenset(), repr=False)  # They are no candidates.
    is_anywhere: bool = False  # Whether `pool.anywhere` is set.

    def __post_init__(self) -> None:
        if getattr(self.links, "topology", None) is not self.topology:
            object.__setattr__(self, "links", link_table(self.topology, self.links or {}))

    def candidates(self, vnf_type: str) -> tuple[InstanceState, ...]:
        """The instances of a type that a new plan may use, warm or cold."""
        if type(self.instances) is InstanceTable:
            pool = self.instances.of_type(vnf_type)
        else:
            pool = self._pools.get(vnf_type, ())
        return tuple([each for each in pool if each.id not in self.withheld]) if self.withheld else pool

    def requests_on(self, instance_id: str) -> tuple[Admitted, ...]:
        """The active requests whose plans use an instance."""
        return tuple(self._users.get(instance_id, ()))

    def start_memory(self, instance: InstanceState) -> float:
        """What a plan adds to its node's memory by using this instance."""
        return 0.0 if instance.running else memory_of(self, instance.type)

    def has_memory(self, node: str, memory: float) -> bool:
        """Whether so much more fits on a node."""
        state = self.memory.get(node)
        return state is None or memory_fits(state.capacity - state.reserved, memory)

    def instance(self, instance_id: str) -> InstanceState | None:
        """None if it is not available."""
        return self.instances.get(instance_id)

    def sizes(self, request: Request, dag: Dag | None = None) -> Sizes:
        """The bytes that each VNF sends in an order of the request, with None for the sender."""
        return packet_sizes(request, dag or request.dag, self.size_ratios)

    def fastest_route(self, source: str, target: str, packet_bytes: int, rate_pps: float) -> Route | None:
        """The route with the least delay among those with room for this traffic. None if there is none."""
        return (
            _probe(self, packet_bytes, rate_pps, source)
            .after("", {"": target})
            .route((None, ""), source, target)
        )

    def route_delay_ms(self, route: Sequence[str], packet_bytes: int) -> float:
        """With sending and the present waiting. It is infinite if a link of the route is down."""
        routing = _probe(self, packet_bytes, 0.0, None).with_routes({(None, ""): tuple(route)})
        return routing.delay_ms((None, ""), None, None)

    def without_queues(self) -> "Snapshot":
        instances, links = tables_of(self).instances.copy(), self.links
        instances["jobs"] = instances["waiting_ms"] = 0
        if type(links) is LimitedLinks:
            return with_instances(self, instances, links=links.changed(waiting_ms=0.0))
        return with_instances(self, instances)

    def without_bandwidth(self) -> "Snapshot":
        """As if no link had a limit, or anything on it."""
        if not isinstance(self.links, LimitedLinks):
            return self
        return replace(self, links=LinkTable(self.topology))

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
        return with_instances(self, instances)

    def as_preview(self) -> "Snapshot":
        return replace(self, is_preview=True)

    @cached_property
    def _users(self) -> dict[str, list[Admitted]]:
        users: dict[str, list[Admitted]] = {}
        for admitted in self.admitted.values():
            for key in set(admitted.commitment.placement.values()):
                users.setdefault(key, []).append(admitted)
        return users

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


def snapshot_of(fields: dict[str, Any]) -> Snapshot:
    """From the values of all fields, with links that fit the topology. It is several times as quick."""
    object.__setattr__(snapshot := object.__new__(Snapshot), "__dict__", fields)
    return snapshot


def tables_of(snapshot: Snapshot) -> Tables:
    """The arrays are no public part of a snapshot, since a policy could write to them."""
    return tables_behind(snapshot.topology, snapshot.instances, snapshot.nodes) or snapshot._own_tables


def with_instances(snapshot: Snapshot, instances: Any, **changes: Any) -> Snapshot:
    """With another array of the same instances."""
    tables = tables_of(snapshot)._replace(instances=instances)
    return replace(snapshot, instances=InstanceTable(tables), nodes=NodeTable(tables), **changes)


def memory_of(snapshot: Snapshot, vnf_type: str) -> float:
    """A snapshot that a program has built may lack the type."""
    return snapshot.types[vnf_type].memory if vnf_type in snapshot.types else 0.0


def free_memory(snapshot: Snapshot) -> Any:
    """In the order of the topology's nodes."""
    free, numbers = np.full(len(snapshot.topology.nodes), math.inf), snapshot.topology.numbers
    free[[*map(numbers.__getitem__, snapshot.memory)]] = [
        whole - used for whole, used in snapshot.memory.values()
    ]
    return free


def routing_of(snapshot: Snapshot, request: Request, dag: Dag | None = None) -> Routing:
    """For the segments of a request in this order, before any is laid."""
    if type(snapshot.links) is not LimitedLinks:  # `isinstance` is slow for a mapping.
        return Routing(snapshot.topology)
    from rqsafe.orchestrator.links.routing import LinkRouting, RoutingInput  # It loads the compiler.

    dag = dag or request.dag
    sizes = snapshot.sizes(request, dag)
    return LinkRouting(RoutingInput(snapshot.links, request, dag, sizes, snapshot.settings.route_aware))


def installed_routing(snapshot: Snapshot, plan: Commitment) -> Routing:
    """A plan's routes stay as they are, even when a faster one returns."""
    routes = {(source, target): route for source, target, route in plan.segments}
    return routing_of(snapshot, plan.request, plan.dag).with_routes(routes)


def _probe(snapshot: Snapshot, packet_bytes: int, rate_pps: float, ingress: str | None) -> Routing:
    """The routing of a single segment."""
    request = Request(
        id="",
        vnfs={"": ""},
        budget_ms=math.inf,
        ingress=ingress,
        rate_pps=rate_pps,
        packet_bytes=packet_bytes,
    )
    return routing_of(snapshot, request)
