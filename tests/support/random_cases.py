"""Random networks, pools, DAGs and settings, from a seeded generator."""

from itertools import combinations, pairwise

from rqsafe.orchestrator import Request, Settings
from rqsafe.orchestrator.model.resources import Infrastructure, Instance, VnfType
from rqsafe.topologies import Link, Topology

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


def admit(orchestrator, request, now_ms, readings):
    """On a network that takes every plan at once."""
    return orchestrator.admit(request, now_ms, readings, lambda commitment: now_ms)
