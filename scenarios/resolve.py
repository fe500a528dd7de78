"""Turn a well-formed scenario into one that can run: follow its references and run its generators."""

import math
import os
import random
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

from ..orchestrator import Dag, Infrastructure, Instance, Settings, SwapRules, VnfType
from ..orchestrator.constants import GUARD_MODULES, MODULES, PROFILES, TOLERANCE
from ..orchestrator.policies import POLICIES, model_of
from ..topologies import Demand, Link, Topology, TopologyError, load_topology
from ..topologies.network import KM_PER_MS
from .events import resolve_events
from .families import FAMILIES
from .pool import generate_pool
from .scenario import Scenario
from .schema import InstanceSpec, Problem, RequestSpec, ScenarioSpec, TopologySpec, WorkloadSpec, unknown
from .vnf_types import BUILT_IN_TYPES
from .weights_file import TrainedModel, read_model, shipped_model
from .workload import usable_shapes
from .yaml_file import Location, ScenarioError


def resolve(spec: ScenarioSpec, default_name: str, folder: Path) -> Scenario:
    """Files that the scenario names are looked for from `folder`."""
    for listed, generator in (("instances", "pool"), ("requests", "workload")):
        if (getattr(spec, listed) is None) == (getattr(spec, generator) is None):
            raise Problem((generator,), f"give either the list '{listed}' or the generator '{generator}'")
    _require(spec.orchestrator.policy, POLICIES, "policy", ("orchestrator", "policy"))
    _require(spec.orchestrator.profile, PROFILES, "profile", ("orchestrator", "profile"))
    for name in spec.orchestrator.without:
        _require(name, (*MODULES, *GUARD_MODULES), "module", ("orchestrator", "without"))
    settings = Settings(**spec.orchestrator.model_dump(exclude={"policy", "weights"}))

    topology = _topology(spec.topology, folder)
    draw_seed = spec.seed + (int.from_bytes(sha256(spec.salt.encode()).digest()[:8]) if spec.salt else 0)
    node_cpu = _node_cpu(spec.topology, topology, draw_seed)
    types = _types(spec)
    if spec.pool:
        instances = {each.id: each for each in generate_pool(spec.pool, draw_seed, topology, node_cpu, types)}
    else:
        instances = _instances(spec.instances or [], types, node_cpu)
    if spec.workload:
        spec = spec.model_copy(update={"workload": _workload(spec.workload)})
    _check_requests(spec.requests or [], types, node_cpu)
    return Scenario(
        name=spec.name or default_name,
        seed=spec.seed,
        draw_seed=draw_seed,
        policy=spec.orchestrator.policy,
        settings=settings,
        model=_model(spec, settings, folder),
        infrastructure=Infrastructure(topology, node_cpu, instances, _swap_rules(spec, types)),
        vnf_types=types,
        timeline=resolve_events(spec.events, topology, instances),
        telemetry_ms=spec.telemetry_ms,
        wrong_links=_wrong_links(spec, topology),
        _spec=spec,
    )


def _require(name: str, known: Collection[str], kind: str, location: Location) -> None:
    if name not in known:
        raise Problem(location, unknown(kind, name, known))


def _require_new(name: str, seen: Collection[str], location: Location) -> None:
    if name in seen:
        raise Problem(location, f"the id {name!r} is used twice; give each its own")


def _model(spec: ScenarioSpec, settings: Settings, folder: Path) -> TrainedModel | None:
    """A file of another model is passed over, so that one scenario serves a comparison of policies."""
    needed = model_of(spec.orchestrator.policy, settings)
    try:
        own = None if spec.orchestrator.weights is None else read_model(folder / spec.orchestrator.weights)
    except ScenarioError as error:
        raise Problem(("orchestrator", "weights"), str(error)) from error
    if needed is None:
        return None
    return own if own and own.name == needed else shipped_model(needed)


def _topology(spec: TopologySpec, folder: Path) -> Topology:
    if spec.name is not None:
        if spec.nodes or spec.links or spec.demands:
            raise Problem(("topology", "name"), "give either a 'name' or your own 'nodes' and 'links'")
        try:
            return load_topology(str(folder / spec.name) if os.path.isfile(folder / spec.name) else spec.name)
        except TopologyError as error:
            raise Problem(("topology", "name"), str(error)) from error
    if not spec.nodes:
        raise Problem(("topology",), "give a 'name' such as germany50, or 'nodes' and 'links'")
    links = []
    for index, link in enumerate(spec.links):
        for end in link.between:
            _require(end, spec.nodes, "node", ("topology", "links", index, "between"))
        if link.delay_ms is not None:
            links.append(Link(*link.between, link.delay_ms))
        elif link.length_km is not None:
            links.append(Link(*link.between, link.length_km / KM_PER_MS))
        else:
            raise Problem(("topology", "links", index), "give 'delay_ms' or 'length_km'")
    for index, demand in enumerate(spec.demands):
        for end in demand[:2]:
            _require(end, spec.nodes, "node", ("topology", "demands", index))
    return Topology(
        spec.nodes,
        links,
        demands=map(Demand._make, spec.demands),
        positions={name: node.position for name, node in spec.nodes.items() if node.position},
    )


def _node_cpu(spec: TopologySpec, topology: Topology, seed: int) -> dict[str, float]:
    low, high = spec.cpu
    node_cpu = {}
    for node in topology.nodes:
        own = spec.nodes[node].cpu if spec.nodes else None
        drawn = low + round(random.Random(f"{seed}/cpu/{node}").uniform(0, high - low), 1)
        node_cpu[node] = min(drawn, high) if own is None else own
    return node_cpu


def _types(spec: ScenarioSpec) -> dict[str, VnfType]:
    types = dict(BUILT_IN_TYPES)
    for name, given in spec.vnf_types.items():
        fields = given.model_dump(exclude_none=True)
        if given.function is not None:
            _require(given.function, BUILT_IN_TYPES, "function", ("vnf_types", name, "function"))
        if name not in types and given.service_ms is None:
            hint = unknown("type", name, BUILT_IN_TYPES)
            raise Problem(("vnf_types", name), f"a type of your own needs 'service_ms' ({hint})")
        types[name] = replace(types[name], **fields) if name in types else VnfType(name=name, **fields)
    return types


def _swap_rules(spec: ScenarioSpec, types: Collection[str]) -> SwapRules:
    families = {}
    for family in ("linear", "branch"):
        declared = getattr(spec.swap_rules, family)
        for index, pair in enumerate(declared):
            for name in pair:
                _require(name, types, "type", ("swap_rules", family, index))
        families[family] = tuple(dict.fromkeys([*getattr(SwapRules(), family), *declared]))
    return SwapRules(**families)


def _instances(
    specs: Sequence[InstanceSpec], types: Mapping[str, VnfType], node_cpu: Mapping[str, float]
) -> dict[str, Instance]:
    instances: dict[str, Instance] = {}
    warm_cpu: dict[str, list[float]] = {}
    for index, spec in enumerate(specs):
        at = ("instances", index)
        _require_new(spec.id, instances, (*at, "id"))
        _require(spec.type, types, "type", (*at, "type"))
        _require(spec.node, node_cpu, "node", (*at, "node"))
        own = spec.model_dump(include={"workers", "queue_limit"}, exclude_none=True)
        kind = replace(types[spec.type], **own)
        warm = spec.state == "warm"
        if spec.backlog > kind.queue_limit + warm * kind.workers:
            raise Problem(
                (*at, "backlog"), f"more than the queue holds; raise queue_limit ({kind.queue_limit})"
            )
        if spec.background_pps and not warm:
            raise Problem((*at, "background_pps"), "a cold instance serves no background jobs; make it warm")
        if warm:
            warm_cpu.setdefault(spec.node, []).append(kind.cpu)
            if (needed := math.fsum(warm_cpu[spec.node])) > node_cpu[spec.node] + TOLERANCE:
                raise Problem(
                    at,
                    f"the warm instances on node {spec.node!r} need {needed:g} CPU, and it has "
                    f"{node_cpu[spec.node]:g}; raise its cpu or make an instance cold",
                )
        instances[spec.id] = Instance(
            id=spec.id,
            type=kind,
            node=spec.node,
            warm=warm,
            backlog=spec.backlog,
            background_pps=spec.background_pps,
        )
    return instances


def _workload(spec: WorkloadSpec) -> WorkloadSpec:
    for name in spec.families:
        _require(name, FAMILIES, "family", ("workload", "families", name))
    spec = spec.model_copy(update={"families": spec.families or dict.fromkeys(FAMILIES, 1.0)})
    if not usable_shapes(spec):
        which = "family that has a legal swap" if spec.swappable else "family"
        raise Problem(("workload", "families"), f"give at least one {which} a weight above 0")
    return spec


def _check_requests(specs: Sequence[RequestSpec], types: Collection[str], nodes: Collection[str]) -> None:
    seen: set[str] = set()
    for index, spec in enumerate(specs):
        at = ("requests", index)
        _require_new(spec.id, seen, (*at, "id"))
        seen.add(spec.id)
        for vnf, kind in spec.vnfs.items():
            _require(kind, types, "type", (*at, "vnfs", vnf))
        for key, node in (("ingress", spec.ingress), ("egress", spec.egress)):
            if node is not None:
                _require(node, nodes, "node", (*at, key))
        try:
            Dag(spec.vnfs, spec.edges)
        except ValueError as error:
            raise Problem((*at, "edges"), str(error)) from error


def _wrong_links(spec: ScenarioSpec, topology: Topology) -> tuple[Link, ...]:
    for index, link in enumerate(spec.emulation.wrong_links):
        try:
            topology.link_delay_ms(*link.between)
        except TopologyError as error:
            raise Problem(("emulation", "wrong_links", index), str(error)) from error
    return tuple(Link(*link.between, link.delay_ms) for link in spec.emulation.wrong_links)
