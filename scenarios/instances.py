"""A scenario's instances: those that it lists or draws, and those that may start anywhere."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from rqsafe.common.text import examples
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.resources import AnywhereInstances, Instance, VnfType, unlisted
from rqsafe.topologies import Topology

from .generate.pool import Room, generate_pool
from .sections.requests import Names
from .spec.schema import InstanceSpec, Problem, ScenarioSpec, require_new

_MOST_SITES = 5000  # RQ-SAFE keeps the delay between any two nodes that have instances.


def resolve_instances(
    spec: ScenarioSpec,
    seed: int,
    topology: Topology,
    capacity: Room,
    types: Mapping[str, VnfType],
    nodes: Names,
    notes: list[str],
) -> dict[str, Instance]:
    if spec.pool and spec.instances is None:
        instances = {each.id: each for each in generate_pool(spec.pool, seed, topology, capacity, types)}
    else:
        instances = _listed(spec.instances or [], types, nodes, capacity)
    if any(kind.memory for kind in types.values()):
        if unlimited := [node for node, cpu in capacity.cpu.items() if cpu and node not in capacity.memory]:
            notes.append(
                f"{len(unlimited):,} nodes have no limit on their memory ({examples(unlimited)}); "
                "to give them one, set topology.memory"
            )
    elif capacity.memory:
        notes.append("the nodes' memory is not used, since no type has any; set vnf_defaults.memory")
    if not (spec.pool and spec.pool.anywhere):
        return instances
    if not any(each.warm for each in instances.values()) and all(
        kind.cold_start_ms for kind in types.values()
    ):
        notes.append(
            "no instance is warm, so the first plans must fit every cold start into their budgets; "
            "if all are rejected, set pool.warm, or lower vnf_defaults.cold_start_ms"
        )
    return _with_anywhere(instances, types, capacity)


def _with_anywhere(
    placed: Mapping[str, Instance], types: Mapping[str, VnfType], capacity: Room
) -> AnywhereInstances:
    """A node that has an instance of a type already gets no second one."""
    instances = AnywhereInstances(
        {key: replace(each, on_demand=not (each.warm or each.backlog)) for key, each in placed.items()}
    )
    present = {(each.type.name, each.node) for each in placed.values()}
    sites = [node for node in capacity.cpu if any(capacity.holds(node, kind) for kind in types.values())]
    if len(sites) > _MOST_SITES:
        raise Problem(
            ("pool", "anywhere"),
            f"{len(sites):,} nodes have room for an instance, and at most {_MOST_SITES:,} may; "
            "give the nodes that only forward no cpu",
        )
    for kind in types.values():
        for node in sites:
            if (kind.name, node) not in present and capacity.holds(node, kind):
                key = f"{kind.name}@{node}"
                while key in instances:
                    key += "+"
                instances[key] = unlisted(key, kind, node)
    return instances


def _listed(
    specs: Sequence[InstanceSpec], types: Mapping[str, VnfType], nodes: Names, capacity: Room
) -> dict[str, Instance]:
    instances: dict[str, Instance] = {}
    held: dict[tuple[str, str], float] = defaultdict(float)
    type_names = Names("type", types)
    for index, spec in enumerate(specs):
        at = ("instances", index)
        require_new(spec.id, instances, (*at, "id"))
        kind, node = (
            types[type_names.find(spec.type, (*at, "type"))],
            nodes.find(spec.node, (*at, "node")),
        )
        own = spec.model_dump(include={"workers", "queue_limit"}, exclude_none=True)
        kind = replace(kind, **own)
        warm = spec.state == "warm"
        if spec.backlog > kind.queue_limit + warm * kind.workers:
            raise Problem(
                (*at, "backlog"), f"more than the queue holds; raise queue_limit ({kind.queue_limit})"
            )
        if spec.background_pps and not warm:
            raise Problem((*at, "background_pps"), "a cold instance serves no background jobs; make it warm")
        for key, name in (("cpu", "CPU"), ("memory", "memory")) if warm else ():
            held[node, key] += getattr(kind, key)
            if (needed := held[node, key]) > (
                whole := getattr(capacity, key).get(node, math.inf)
            ) + TOLERANCE:
                raise Problem(
                    at,
                    f"the warm instances on node {node!r} need {needed:g} {name}, and it has "
                    f"{whole:g}; raise its {key} or make an instance cold",
                )
        instances[spec.id] = Instance(
            id=spec.id,
            type=kind,
            node=node,
            warm=warm,
            backlog=spec.backlog,
            background_pps=spec.background_pps,
        )
    return instances
