"""A scenario's network and the CPU of its nodes, from its section and back into one."""

import os
import random
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..topologies import Demand, Link, Topology, TopologyError, load_topology
from ..topologies.network import KM_PER_MS
from .requests import Names
from .schema import Problem, TopologySpec


def resolve_topology(spec: TopologySpec, locate: Callable[[str], Path], notes: list[str]) -> Topology:
    if spec.name is not None:
        if spec.nodes or spec.links or spec.demands:
            raise Problem(("topology", "name"), "give either a 'name' or your own 'nodes' and 'links'")
        is_file = os.path.isfile(path := locate(spec.name))
        try:
            topology = load_topology(path if is_file else spec.name, coordinates=spec.coordinates)
        except TopologyError as error:
            raise Problem(("topology", "name"), str(error)) from error
        if is_file:
            notes += [f"{path.name}: {each}" for each in topology.assumptions]
        return topology
    if not spec.nodes:
        raise Problem(("topology",), "give a 'name' such as germany50, or 'nodes' and 'links'")
    nodes, links = Names("node", spec.nodes), []
    for index, link in enumerate(spec.links):
        a, b = (nodes.find(end, ("topology", "links", index, "between")) for end in link.between)
        if link.delay_ms is not None:
            links.append(Link(a, b, link.delay_ms))
        elif link.length_km is not None:
            links.append(Link(a, b, link.length_km / KM_PER_MS))
        else:
            raise Problem(("topology", "links", index), "give 'delay_ms' or 'length_km'")
    if both := sum(None not in (link.delay_ms, link.length_km) for link in spec.links):
        notes.append(f"length_km is not used on the links that also have a delay_ms ({both:,})")
    demands = []
    for index, (a, b, volume) in enumerate(spec.demands):
        at = ("topology", "demands", index)
        demands.append(Demand(nodes.find(a, at), nodes.find(b, at), volume))
    return Topology(
        spec.nodes,
        links,
        demands=demands,
        positions={name: node.position for name, node in spec.nodes.items() if node.position},
        node_cpu={name: node.cpu for name, node in spec.nodes.items() if node.cpu is not None},
    )


def resolve_cpu(spec: TopologySpec, topology: Topology, seed: int, notes: list[str]) -> dict[str, float]:
    low, high = spec.cpu or spec.default_cpu
    own = {} if spec.name and spec.cpu else topology.node_cpu
    if topology.node_cpu and not own:
        notes.append("the scenario's topology.cpu replaces the capacities in the network's file")
    return {
        node: own[node]
        if node in own
        else min(high, low + round(random.Random(f"{seed}/cpu/{node}").uniform(0, high - low), 1))
        for node in topology.nodes
    }


def inline_topology(spec: TopologySpec, topology: Topology, node_cpu: Mapping[str, float]) -> dict[str, Any]:
    nodes: dict[str, dict[str, Any]] = {node: {"cpu": cpu} for node, cpu in node_cpu.items()}
    for node, position in topology.positions.items():
        nodes[node]["position"] = list(position)
    return {
        "source": spec.name or spec.source,
        "cpu": list(spec.cpu or spec.default_cpu),
        "nodes": nodes,
        "links": [{"between": [a, b], "delay_ms": delay_ms} for a, b, delay_ms in topology.links],
        "demands": [list(demand) for demand in topology.demands],
    }
