"""Turn a well-formed scenario into one that can run: follow its references and run its generators."""

import math
from collections.abc import Collection, Sequence
from functools import partial
from hashlib import sha256

from rqsafe.common.text import InputError
from rqsafe.orchestrator import Request, RqSafeCost, Settings
from rqsafe.orchestrator.model.resources import Infrastructure
from rqsafe.orchestrator.policies.guard.constants import FORMER_MODULES, GUARD_MODULES
from rqsafe.orchestrator.policies.registry import model_of
from rqsafe.orchestrator.policies.rq_safe.constants import MODULES, PROFILES
from rqsafe.topologies import Arc, Link, Topology

from .demand import resolve_demand
from .demand_notes import percentage_notes
from .generate.families import FAMILIES
from .generate.pool import Room
from .generate.workload import usable_shapes
from .instances import resolve_instances
from .plugins.own_vnfs import own_files
from .plugins.policy_source import find_policy
from .plugins.weights_file import TrainedModel, read_model, shipped_model
from .scenario import Scenario
from .sections.arrivals import from_first_arrival
from .sections.events import resolve_events, with_node_names
from .sections.links import resolve_cross_traffic, with_bandwidth
from .sections.network import NetworkObject, resolve_cpu, resolve_memory, resolve_topology
from .sections.payloads import resolve_payloads
from .sections.request_file import read_requests
from .sections.requests import Names, RequestMaker, node_names, request_notes
from .sections.vnf_types import misspelt_types, resolve_swap_rules, resolve_types
from .spec.schema import (
    FORMAT_VERSION,
    Problem,
    RequestFileSpec,
    RequestSpec,
    ScenarioSpec,
    WorkloadSpec,
    require_new,
    unknown,
)
from .spec.yaml_file import FindFile, Location, ScenarioError


def resolve(
    spec: ScenarioSpec,
    default_name: str,
    find_file: FindFile,
    request_file: RequestFileSpec | None,
    network: NetworkObject | None,
    notes: list[str],
    *,
    count_yields: bool = False,
) -> Scenario:
    """With `count_yields`, `workload.requests` holds only if nothing else ends the arrivals."""
    for listed, generator in (("instances", "pool"), ("requests", "workload")):
        is_beside = generator == "pool" and spec.pool and spec.pool.model_fields_set == {"anywhere"}
        if (getattr(spec, listed) is None) == (getattr(spec, generator) is None) and not is_beside:
            defaults = f"`{generator}: {{}}` takes its defaults"
            raise Problem(
                (generator,), f"give either the list '{listed}' or the generator '{generator}'; {defaults}"
            )
    if spec.version > FORMAT_VERSION:
        raise Problem(("version",), f"version {spec.version} needs a newer rqsafe")
    policy = find_policy(spec.orchestrator, partial(find_file, ("orchestrator", "policy")), notes)
    if policy.options:  # With a built-in policy's defaults, so that the run's folder records them.
        section = spec.orchestrator.model_copy(update={"policy_options": policy.options})
        spec = spec.model_copy(update={"orchestrator": section})
    _require(spec.orchestrator.profile, PROFILES, "profile", ("orchestrator", "profile"))
    for name in spec.orchestrator.without:
        _require(name, (*MODULES, *GUARD_MODULES, *FORMER_MODULES), "module", ("orchestrator", "without"))
    given = {name: getattr(spec.orchestrator, name) for name in Settings.__dataclass_fields__}
    given["cost"] = RqSafeCost(**spec.orchestrator.cost.model_dump())
    settings = Settings(**given)

    topology = resolve_topology(spec.topology, network, partial(find_file, ("topology", "name")), notes)
    # Python's own hash of a text differs from run to run.
    draw_seed = spec.seed + (int.from_bytes(sha256(spec.salt.encode()).digest()[:8]) if spec.salt else 0)
    topology = with_bandwidth(spec.topology, topology, draw_seed, notes)
    spec, topology, demand = resolve_demand(spec, topology, find_file, notes, count_yields=count_yields)
    cross_traffic = resolve_cross_traffic(spec.topology, topology, draw_seed, notes)
    node_cpu = resolve_cpu(spec.topology, topology, draw_seed, notes)
    types, own_vnfs = resolve_types(spec.vnf_types, spec.vnf_defaults, find_file, notes)
    own_files(policy.code, own_vnfs)
    swap_rules = resolve_swap_rules(spec.swap_rules, types, notes)
    nodes = node_names(topology)
    node_memory = resolve_memory(spec.topology, topology, draw_seed)
    instances = resolve_instances(spec, draw_seed, topology, Room(node_cpu, node_memory), types, nodes, notes)
    if spec.workload:
        spec = spec.model_copy(update={"workload": _workload(spec.workload)})
    maker = RequestMaker(types, nodes)
    requests = _requests(spec.requests or [], maker)
    if request_file:
        path, choices = find_file(("requests", "file"), request_file.file), request_file.choices
        try:
            names, sizes_matter = [*node_cpu, *types], bool(topology.limited_arcs)
            requests = read_requests(path, choices, spec.time_origin, maker, names, notes, sizes_matter)
        except InputError as error:
            raise ScenarioError(str(error)) from error
    elif spec.time_origin == "first_arrival":
        requests = from_first_arrival(requests)
    spec = _with_node_names(spec, nodes)
    notes += [*nodes.notes(), *request_notes(requests), *misspelt_types(spec.vnf_types, requests)]
    notes += percentage_notes(spec)
    for key in spec.emulation.one_core or ():
        _require(key, instances, "instance", ("emulation", "one_core"))
    if spec.emulation.payloads and spec.emulation.payload_bytes:
        notes.append("emulation.payload_bytes is not used, since emulation.payloads are given")
    wrong_links, wrong_rates = _wrong_links(spec, topology)
    return Scenario(
        name=spec.name or default_name,
        seed=spec.seed,
        draw_seed=draw_seed,
        policy_source=policy,
        settings=settings,
        model=_model(spec.orchestrator.weights, model_of(policy.name, settings), find_file, notes),
        infrastructure=Infrastructure(topology, node_cpu, instances, swap_rules, cross_traffic, node_memory),
        vnf_types=types,
        own_vnfs=own_vnfs,
        timeline=resolve_events(spec.events, topology, instances),
        telemetry_ms=spec.telemetry_ms,
        wrong_links=wrong_links,
        wrong_rates=wrong_rates,
        payloads=resolve_payloads(spec.emulation, find_file),
        notes=tuple(notes),
        _demand=demand,
        _listed=tuple(sorted(requests, key=lambda request: request.arrival_ms)),
        _spec=spec.model_copy(update={"requests": None}) if request_file else spec,
    )


def _require(name: str, known: Collection[str], kind: str, location: Location) -> None:
    if name not in known:
        raise Problem(location, unknown(kind, name, known))


def _model(
    file: str | None, needed: str | None, find_file: FindFile, notes: list[str]
) -> TrainedModel | None:
    """Weights of another model are ignored with a note, so that one scenario can compare policies."""
    at = ("orchestrator", "weights")
    try:
        own = None if file is None else read_model(find_file(at, file))
    except ScenarioError as error:
        raise Problem(at, str(error)) from error
    if own and own.name != needed:
        need = f"the shipped ones of {needed} are" if needed else "the policy, as it is set, needs none"
        notes.append(f"the weights in {file} are those of {own.name}, and are not used; {need}")
    if needed is None:
        return None
    return own if own and own.name == needed else shipped_model(needed)


def _workload(spec: WorkloadSpec) -> WorkloadSpec:
    for name in spec.families:
        _require(name, FAMILIES, "family", ("workload", "families", name))
    spec = spec.model_copy(update={"families": spec.families or dict.fromkeys(FAMILIES, 1.0)})
    if not usable_shapes(spec):
        which = "family that has a legal swap" if spec.swappable else "family"
        raise Problem(("workload", "families"), f"give at least one {which} a weight above 0")
    return spec


def _requests(specs: Sequence[RequestSpec], maker: RequestMaker) -> list[Request]:
    requests: dict[str, Request] = {}
    for index, spec in enumerate(specs):
        try:
            require_new(spec.id, requests, ("id",))
            requests[spec.id] = maker.make(spec)
        except Problem as problem:
            raise Problem(("requests", index, *problem.location), str(problem)) from problem
    return list(requests.values())


def _with_node_names(spec: ScenarioSpec, nodes: Names) -> ScenarioSpec:
    """Replace node ids by names in events and wrong links, because the saved scenario has no ids."""
    wrong_links = [
        link.model_copy(update={"between": tuple(nodes.get(end) or end for end in link.between)})
        for link in spec.emulation.wrong_links
    ]
    emulation = spec.emulation.model_copy(update={"wrong_links": wrong_links})
    events = [with_node_names(event, nodes) for event in spec.events]
    return spec.model_copy(update={"events": events, "emulation": emulation})


def _wrong_links(spec: ScenarioSpec, topology: Topology) -> tuple[tuple[Link, ...], tuple[Arc, ...]]:
    """The links with a wrong delay, and the arcs with a wrong bandwidth. Each holds for both directions."""
    delays, rates = [], []
    for index, link in enumerate(spec.emulation.wrong_links):
        at, (a, b) = ("emulation", "wrong_links", index), link.between
        if not (arcs := topology.directions(a, b)):
            raise Problem(at, f"no link between {a!r} and {b!r}")
        if link.delay_ms is None and link.bandwidth_mbps is None:
            raise Problem(at, "give the wrong 'delay_ms' or 'bandwidth_mbps'")
        if link.delay_ms is not None:
            delays.append(Link(a, b, link.delay_ms))
        if link.bandwidth_mbps is not None:
            if not (limited := [arc for arc in arcs if arc.bandwidth_mbps < math.inf]):
                raise Problem((*at, "bandwidth_mbps"), "this link has no bandwidth_mbps that could be wrong")
            rates += [arc._replace(bandwidth_mbps=link.bandwidth_mbps) for arc in limited]
    return tuple(delays), tuple(rates)
