"""The paper's seven request families. Their shapes and budgets are our choices."""

from itertools import pairwise
from typing import NamedTuple

from rqsafe.orchestrator.model.dag import Edge
from rqsafe.scenarios.spec.notation import Shape


class Family(NamedTuple):
    """A kind of request. Each generated request has one of its shapes."""

    qos_class: str
    priority: int
    slack: tuple[float, float]  # The budget is the unloaded delay times a factor from this range.
    shapes: tuple[Shape, ...]


def _shape(*paths: str) -> Shape:
    """Join paths through the DAG, written as type names. Within a shape each type stands once."""
    names: dict[str, str] = {}
    edges: dict[Edge, None] = {}
    for path in paths:
        vnfs = [names.setdefault(kind, f"v{len(names) + 1}") for kind in path.split()]
        edges |= dict.fromkeys(pairwise(vnfs))
    return Shape({vnf: kind for kind, vnf in names.items()}, tuple(edges))


FAMILIES = {
    "latency-sensitive": Family(
        "low-latency",
        3,
        (1.3, 1.9),
        (
            _shape("filter cache forward monitor"),
            _shape("decrypt policy cache forward encrypt"),
            _shape("filter policy rerank forward"),
        ),
    ),
    "security-sensitive": Family(
        "standard",
        2,
        (1.5, 2.2),
        (
            _shape("filter decrypt detect policy sanitize encrypt"),
            _shape("decrypt filter sanitize policy monitor encrypt"),
        ),
    ),
    "long-chain": Family(
        "best-effort",
        1,
        (1.5, 2.2),
        (
            _shape("filter decrypt detect sanitize cache aggregate compress forward"),
            _shape("monitor decrypt policy rerank aggregate forward compress encrypt"),
        ),
    ),
    "parallel": Family(
        "standard",
        1,
        (1.5, 2.2),
        (
            _shape("filter detect aggregate", "filter monitor aggregate", "filter sanitize aggregate"),
            _shape("decrypt rerank forward", "decrypt policy monitor", "decrypt sanitize"),
        ),
    ),
    "branch-merge": Family(
        "standard",
        2,
        (1.5, 2.2),
        (
            _shape("filter detect compress aggregate encrypt", "filter cache aggregate"),
            _shape("decrypt detect cache aggregate forward", "decrypt monitor aggregate"),
            _shape("filter cache compress forward", "filter policy sanitize forward"),
        ),
    ),
    "commutable-order": Family(
        "standard",
        1,
        (1.4, 2.1),
        (
            _shape("filter cache forward aggregate monitor encrypt"),
            _shape("decrypt policy aggregate cache forward compress"),
            _shape("policy detect cache compress forward", "policy monitor forward"),
        ),
    ),
    "tail-latency-sensitive": Family(
        "low-latency",
        3,
        (1.3, 1.9),
        (
            _shape("filter cache aggregate sanitize rerank"),
            _shape("policy cache compress rerank encrypt", "policy monitor rerank"),
        ),
    ),
}
