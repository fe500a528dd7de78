"""Random networks, pools, DAGs and settings, from a seeded generator."""

import math
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from rqsafe.orchestrator import Request, Settings
from rqsafe.orchestrator.model.resources import Infrastructure, Instance, VnfType
from rqsafe.orchestrator.state.tables import LINK_READING, Reading, Readings
from rqsafe.topologies import Arc, Link, Topology

TYPES = ("cache", "forward", "aggregate", "detect", "compress", "filter")


def random_infrastructure(rng):
    nodes = [f"n{number}" for number in range(rng.randint(1, 6))]
    links = [Link(*ends, rng.randint(0, 12) / 2) for ends in combinations(nodes, 2) if rng.random() < 0.65]
    instances, cpu = {}, dict.fromkeys(nodes, 0.0)
    for name in TYPES:
        kind = VnfType(
            name=name,
            service_ms=rng.randint(1, 4),
            workers=rng.randint(1, 2),
            cpu=rng.randint(1, 3),
            cold_start_ms=rng.randint(0, 6),
        )
        for number in range(rng.randint(1, 3)):
            node, warm = rng.choice(nodes), rng.random() < 0.6
            instances[f"{name}{number}"] = Instance(id=f"{name}{number}", type=kind, node=node, warm=warm)
            cpu[node] += kind.cpu * warm
    node_cpu = {node: used + rng.choice([20, 8, 3, 0.5]) for node, used in cpu.items()}
    return Infrastructure(Topology(nodes, links), node_cpu, instances)


def random_request(rng, nodes, name="r"):
    names = [f"v{number}" for number in range(rng.randint(1, 8))]
    edges = list(pairwise(names))
    if rng.random() < 0.5:
        edges = [edge for edge in edges if rng.random() < 0.9]
        edges += [edge for edge in combinations(names, 2) if edge not in edges and rng.random() < 0.1]
    return Request(
        id=name,
        vnfs={vnf: rng.choice(TYPES) for vnf in rng.sample(names, len(names))},
        edges=tuple(edges),
        budget_ms=rng.choice([200, 60, 30, 15]),
        ingress=rng.choice([None, *nodes]),
        egress=rng.choice([None, *nodes]),
    )


def random_settings(rng):
    return Settings(
        profile=rng.choice(["throughput", "balanced", "conservative"]),
        top_k=rng.randint(1, 4),
        top_orders=rng.randint(1, 3),
        queue_aware=rng.random() < 0.7,
        queue_error_ms=rng.choice([0, 1.5]),
    )


def random_links(rng):
    """An infrastructure with thin links, some of them unlimited, one-way or unlike in their directions."""
    while not (infrastructure := random_infrastructure(rng)).topology.links:
        pass
    arcs = []
    for a, b, delay_ms in infrastructure.topology.links:
        there = Arc(a, b, delay_ms, rng.choice([1, 2, 2, 4, 10, math.inf]) if arcs else 2)
        unlike = Arc(b, a, rng.uniform(0, 6), rng.choice([1, 3, math.inf]))
        arcs += [there, *rng.choices([[Arc(b, a, *there[2:])], [unlike], []], [6, 3, 1])[0]]
    ratios = {name: rng.choice([1, 1, 0.25, 0.6, 1.5]) for name in TYPES}
    instances = {
        key: replace(each, type=replace(each.type, size_ratio=ratios[each.type.name]))
        for key, each in infrastructure.instances.items()
    }
    return replace(
        infrastructure, topology=Topology(infrastructure.topology.nodes, (), arcs=arcs), instances=instances
    )


def random_flow(rng, nodes, name="r"):
    """A request of which a thin link holds a few."""
    size, rate_pps = rng.choice([250, 500, 1250, 1250]), rng.choice([50, 100, 200, 200])
    return replace(random_request(rng, nodes, name), packet_bytes=size, rate_pps=rate_pps)


def random_readings(rng, infrastructure):
    readings = Readings.of({key: Reading(rng.randrange(3), rng.random()) for key in infrastructure.instances})
    readings.links = np.zeros(len(infrastructure.topology.limited_arcs), LINK_READING)
    readings.links["waiting_ms"] = [rng.choice([0, 0, rng.uniform(0, 8)]) for _ in readings.links]
    return readings


def admit(orchestrator, request, now_ms, readings):
    """On a network that takes every plan at once."""
    return orchestrator.admit(request, now_ms, readings, lambda commitment: now_ms)
