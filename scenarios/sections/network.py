"""A scenario's network and the CPU of its nodes, from its section and back into one."""

import math
import os
import random
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rqsafe.common.text import examples
from rqsafe.orchestrator.model.resources import Infrastructure
from rqsafe.scenarios.spec.schema import Problem, TopologySpec
from rqsafe.scenarios.spec.yaml_file import ScenarioError
from rqsafe.topologies import Arc, Demand, Link, Topology, TopologyError, load_topology
from rqsafe.topologies.graphs import is_graph
from rqsafe.topologies.meaning.directions import one_way_notes
from rqsafe.topologies.network import KM_PER_MS, LINK_QUEUE_LIMIT

from .links import saved_links, sends_both_ways
from .requests import Names, node_names

# A `Topology` or a NetworkX graph. The second has no type here, since NetworkX is imported only on demand.
NetworkObject = Any


def object_name(network: NetworkObject) -> str:
    """What notes and the saved scenario call a network that a program has passed in place of a name."""
    if isinstance(network, Topology):
        return "Topology object"
    if not is_graph(network):
        raise ScenarioError(
            "topology: give a name, a path, a Topology or a NetworkX graph, "
            f"not a value of type {type(network).__name__}"
        )
    return f"NetworkX graph {str(network.name)[:100]!r}" if network.name else "NetworkX graph"


def resolve_topology(
    spec: TopologySpec, given: NetworkObject | None, locate: Callable[[str], Path], notes: list[str]
) -> Topology:
    """`given` is the object that `spec.name` stands for, if it names no file and no network of TopoHub."""
    topology = _inline(spec, notes) if spec.name is None else _named(spec, spec.name, given, locate, notes)
    if spec.default_bandwidth_mbps:
        if spec.bandwidth_mbps != "file":
            raise Problem(
                ("topology", "default_bandwidth_mbps"),
                "this goes with bandwidth_mbps: file; without that, give bandwidth_mbps the number",
            )
        lacking = [arc for arc in topology.arcs.values() if arc.bandwidth_mbps == math.inf]
        topology = topology.with_arcs(
            arc._replace(bandwidth_mbps=spec.default_bandwidth_mbps) for arc in lacking
        )
    if not spec.demands or not isinstance(spec.demands, list):  # Files are read with the rest of the demand.
        return topology
    if topology.demands:
        notes.append(f"topology.demands replace the {len(topology.demands):,} demands of {spec.name}")
    nodes, demands = node_names(topology), []
    for index, (a, b, volume) in enumerate(spec.demands):
        at = ("topology", "demands", index)
        demands.append(Demand(nodes.find(a, at), nodes.find(b, at), volume))
    notes += nodes.notes()
    return topology.with_demands(demands)


def _named(
    spec: TopologySpec,
    name: str,
    given: NetworkObject | None,
    locate: Callable[[str], Path],
    notes: list[str],
) -> Topology:
    if spec.nodes or spec.links:
        raise Problem(("topology", "name"), "give either a 'name' or your own 'nodes' and 'links'")
    choices: dict[str, Any] = {key: getattr(spec, key) for key in ("coordinates", "attributes", "units")}
    capacities = spec.bandwidth_mbps == "file"
    try:
        if isinstance(given, Topology):
            if keys := [key for key, value in choices.items() if value]:
                fix = "give it to load_topology or Topology.from_networkx"
                raise Problem(("topology", keys[0]), f"a Topology has been read already; {fix}")
            if capacities and not given.limited_arcs:
                fix = "give capacities=True to load_topology or Topology.from_networkx"
                raise Problem(
                    ("topology", "bandwidth_mbps"), f"no link of the Topology has a bandwidth; {fix}"
                )
            topology = given.checked()
        elif given is not None:
            topology = Topology.from_networkx(given, **choices, capacities=capacities)
        elif os.path.isfile(path := locate(name)):
            topology, name = load_topology(path, **choices, capacities=capacities), path.name
        else:
            topology = load_topology(name, **choices, capacities=capacities)
    except TopologyError as error:
        raise Problem(("topology", "name"), str(error)) from error
    notes += [f"{name}: {each}" for each in topology.assumptions]
    return topology


def _inline(spec: TopologySpec, notes: list[str]) -> Topology:
    if not spec.nodes:
        raise Problem(("topology",), "give a 'name' such as germany50, or 'nodes' and 'links'")
    for key in ("attributes", "units"):
        if getattr(spec, key):
            raise Problem(("topology", key), "this says how to read a network's file, and there is none")
    if spec.bandwidth_mbps == "file":
        raise Problem(
            ("topology", "bandwidth_mbps"), "these links come from no file; give a number or a range"
        )
    nodes, links = Names("node", spec.nodes), []
    for index, link in enumerate(spec.links):
        a, b = (nodes.find(end, ("topology", "links", index, "between")) for end in link.between)
        if link.delay_ms is not None:
            links.append(Link(a, b, link.delay_ms))
        elif link.length_km is not None:
            links.append(Link(a, b, link.length_km / KM_PER_MS))
        else:
            raise Problem(("topology", "links", index), "give 'delay_ms' or 'length_km'")
    arcs = _listed_arcs(spec, links)
    if both := sum(None not in (link.delay_ms, link.length_km) for link in spec.links):
        notes.append(f"length_km is not used on the links that also have a delay_ms ({both:,})")
    topology = Topology(
        spec.nodes,
        links,
        positions={name: node.position for name, node in spec.nodes.items() if node.position},
        node_cpu={name: node.cpu for name, node in spec.nodes.items() if node.cpu is not None},
        arcs=arcs,
    )
    count, what = len(links) - len(topology.links), "links"
    if one_way := sum(link.one_way for link in spec.links):
        count, what = 2 * len(links) - one_way - len(topology.arcs), "directions of links"
    if count:
        notes.append(f"{count:,} {what} are dropped: each is a self loop, or not the fastest of its pair")
    if one_way:
        notes += one_way_notes([arc for (a, b), arc in topology.arcs.items() if (b, a) not in topology.arcs])
    return topology


def _listed_arcs(spec: TopologySpec, links: Sequence[Link]) -> list[Arc]:
    """`links` has one for each of the section's. Plain links need no arcs, and load faster without."""
    if spec.queue_limit == LINK_QUEUE_LIMIT and not any(
        each.one_way or each.bandwidth_mbps or each.queue_limit is not None for each in spec.links
    ):
        return []
    arcs = []
    for listed, (a, b, delay_ms) in zip(spec.links, links, strict=True):
        queue_limit = spec.queue_limit if listed.queue_limit is None else listed.queue_limit
        figures = delay_ms, listed.bandwidth_mbps or math.inf, queue_limit
        arcs += [Arc(a, b, *figures)] if listed.one_way else [Arc(a, b, *figures), Arc(b, a, *figures)]
    return arcs


def resolve_cpu(spec: TopologySpec, topology: Topology, seed: int, notes: list[str]) -> dict[str, float]:
    """Each node's own CPU, or one drawn from the range. `cpu` overrules a file, but not listed nodes."""
    low, high = spec.cpu or spec.default_cpu
    own = {} if spec.name and spec.cpu else topology.node_cpu
    if topology.node_cpu and not own:
        notes.append("the scenario's topology.cpu replaces the capacities in the network's file")
    lacking = [node for node in topology.nodes if node not in own]
    amount = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    if lacking and own and not spec.cpu and high:
        notes.append(
            f"{len(lacking):,} nodes have no CPU of their own ({examples(lacking)}), so they get the default "
            f"of {amount} and may host instances; to give them none, set topology.default_cpu=0"
        )
    elif not own and not spec.model_fields_set & {"cpu", "default_cpu"}:
        notes.append(f"no node has a CPU of its own, so each gets the default of {amount}; set topology.cpu")
    return {
        node: own[node] if node in own else _drawn(f"{seed}/cpu/{node}", low, high) for node in topology.nodes
    }


def resolve_memory(spec: TopologySpec, topology: Topology, seed: int) -> dict[str, float]:
    """Each node's own memory, or one drawn from the range. A node with neither has no limit."""
    own = {name: node.memory for name, node in spec.nodes.items() if node.memory is not None}
    if spec.memory is None:
        return own
    return {node: own.get(node, _drawn(f"{seed}/memory/{node}", *spec.memory)) for node in topology.nodes}


def _drawn(seed: str, low: float, high: float) -> float:
    return min(high, low + round(random.Random(seed).uniform(0, high - low), 1))


def inline_topology(spec: TopologySpec, infrastructure: Infrastructure) -> dict[str, Any]:
    """The section as a run saves it, with every node and link listed, so that it needs no other source."""
    topology = infrastructure.topology
    nodes: dict[str, dict[str, Any]] = {node: {"cpu": cpu} for node, cpu in infrastructure.node_cpu.items()}
    for node, memory in infrastructure.node_memory.items():
        nodes[node]["memory"] = memory
    for node, position in topology.positions.items():
        nodes[node]["position"] = list(position)
    optional: dict[str, Any] = {"memory": list(spec.memory)} if spec.memory else {}
    if isinstance(spec.bandwidth_mbps, tuple):  # Like `cpu`, it only tells from what the values were drawn.
        optional["bandwidth_mbps"] = list(spec.bandwidth_mbps)
    if spec.background_load:
        optional |= {"background_load": spec.background_load, "background_bytes": list(spec.background_bytes)}
        optional["background_both_ways"] = sends_both_ways(spec, topology)
    return {
        "source": spec.name or spec.source,
        "cpu": list(spec.cpu or spec.default_cpu),
        **optional,
        "nodes": nodes,
        "links": saved_links(topology),
        "demands": [list(demand) for demand in topology.demands]
        if isinstance(spec.demands, list)
        else spec.demands.model_dump(mode="json", exclude_none=True),
    }
