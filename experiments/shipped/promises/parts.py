"""The runs of each part of the study."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from rqsafe.experiments.design.overrides import every_type
from rqsafe.experiments.design.part import WORKLOADS
from rqsafe.experiments.execution.jobs import Cell
from rqsafe.orchestrator.policies.guard.constants import GUARD_MODULES
from rqsafe.orchestrator.policies.registry import POLICIES
from rqsafe.scenarios.plugins.policy_source import BUILT_IN

SEEDS = tuple(range(831, 841))
TOPOLOGIES = ("germany50", "polska", "nobel-eu", "janos-us", "topozoo/Aarnet")
# The curves have many points, so they make do with a large network, a small one, and one of long links.
_CURVE_TOPOLOGIES = ("germany50", "polska", "topozoo/Aarnet")
LOADS = (0.5, 1.0, 1.5)
UNITS = ("workload", "topology", "load", "seed")  # Runs that agree in these have the same requests.

GUARD, RIVAL, SAFE = "rq-guard", "headroom", "rq-safe"


class Traffic(NamedTuple):
    """A kind of traffic in the scenario `flows`."""

    name: str
    overrides: Sequence[str]
    load: float  # Of its curves. It is high enough that no policy can deliver everything.
    limit: float  # The share of broken promises within which the policies are compared.


_HEAVY = every_type("distribution: lognormal, service_cv: 1.5")
TRAFFIC = {
    "flows": Traffic("Poisson", [], 1.5, 0.02),
    "bursty": Traffic("bursty", ["workload.spacing=bursty"], 1.0, 0.05),
    "heavy-tailed": Traffic("heavy-tailed", _HEAVY, 1.0, 0.05),
}

# The key of each policy's caution, and its values from the boldest on. The defaults are among them.
_MARGINS = "queue_error_ms", (0.0, 6.0, 11.0, 18.0, 21.0, 24.0, 30.0)
_CAUTION = {
    GUARD: ("allowance", (0.2, 0.1, 0.06, 0.04, 0.02, 0.005)),
    RIVAL: ("policy_options.admit", (0.55, 0.7, 0.85, 1.0, 1.15, 1.4)),
}


class Variant(NamedTuple):
    policy: str
    overrides: Sequence[str] = ()
    setting: float | None = None  # Of its caution, where that is swept.


class _Part(NamedTuple):
    workloads: Sequence[tuple[str, float]]  # Each with a load.
    topologies: Sequence[str]
    variants: Mapping[str, Variant]


def _at_defaults(*policies: str) -> dict[str, Variant]:
    return {name: Variant(name) for name in policies}


def _swept(*policies: str) -> dict[str, Variant]:
    return {
        f"{name}, {key.rpartition('.')[2]} {value:g}": Variant(name, [f"orchestrator.{key}={value}"], value)
        for name in policies
        for key, values in [_CAUTION.get(name, _MARGINS)]
        for value in values
    }


_THREE = _at_defaults(GUARD, RIVAL, SAFE)
_ALL = _THREE | _at_defaults(*POLICIES)
_REMOVALS = {f"no {name}": Variant(GUARD, [f"orchestrator.without={name}"]) for name in GUARD_MODULES}
_AT_THEIR_LOADS = [(name, each.load) for name, each in TRAFFIC.items()]
PARTS = {
    "loads": _Part([("flows", load) for load in LOADS], TOPOLOGIES, _ALL),
    "traffic": _Part([("bursty", 1.0), ("heavy-tailed", 1.0)], TOPOLOGIES, _THREE),
    "workloads": _Part([(name, 1.0) for name in WORKLOADS], ["germany50"], _THREE),
    "parts": _Part(_AT_THEIR_LOADS, TOPOLOGIES, _at_defaults(GUARD) | _REMOVALS),
    "curves": _Part(_AT_THEIR_LOADS, _CURVE_TOPOLOGIES, _swept(*_ALL)),
}


def cells_of(part: str, seeds: Sequence[int]) -> Iterator[Cell]:
    workloads, topologies, variants = PARTS[part]
    for (workload, load), topology, seed, name in product(workloads, topologies, seeds, variants):
        labels: dict[str, Any] = dict(zip(UNITS, (workload, topology, load, seed), strict=True))
        traffic = TRAFFIC[workload].overrides if workload in TRAFFIC else ()
        yield Cell(
            {"part": part, **labels, "variant": name},
            "flows" if workload in TRAFFIC else workload,
            seed=seed,
            policy=BUILT_IN + variants[name].policy,
            topology=topology,
            overrides=(*traffic, f"workload.load={load}", *variants[name].overrides),
        )
