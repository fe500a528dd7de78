"""What the parts of the paper's evaluation share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rqsafe.experiments.execution.jobs import Cell

from .study_design import Findings
from .tables import Frame, matched

WORKLOADS = ("w1", "w2", "w3", "w4")
# Runs that agree in these have the same requests, and are compared in pairs. Each workload has its own salt,
# so units are independent. The networks of one unit are not, and are averaged.
UNITS = ("workload", "seed")

Variants = Mapping[str, Sequence[str]]  # A name, and its overrides.

# The paper's RQ-SAFE has its re-ranker on.
LEARNED = ("orchestrator.reranker=on",)
METHODS: Variants = {
    "rq-safe": (),
    **{
        name: (f"orchestrator.policy={name}",)
        for name in ("gnn-dag", "drl-ddqn", "latency-aware", "greedy-cpu")
    },
}

# Given the runs and their requests, it adds tables and charts to the findings, and returns its claims.
# The runs' planned means are already taken over the requests that every variant planned.
Analysis = Callable[[Frame, Frame, Findings], list[dict[str, Any]]]


@dataclass(frozen=True)
class Part:
    """One experiment of the paper: each variant on each topology, workload and seed, and its analysis."""

    variants: Variants
    analyse: Analysis
    workloads: Sequence[str] = WORKLOADS
    overrides: Sequence[str] = ()
    topologies: Mapping[str, str] = field(default_factory=lambda: {"germany50": "germany50"})

    def cells(self, name: str, seeds: Sequence[int]) -> Iterator[Cell]:
        for topology, source in self.topologies.items():
            for workload in self.workloads:
                for seed in seeds:
                    for variant, own in self.variants.items():
                        yield Cell(
                            {
                                "study": name,
                                "topology": topology,
                                "workload": workload,
                                "seed": seed,
                                "variant": variant,
                            },
                            workload,
                            seed=seed,
                            topology=source,
                            overrides=(*LEARNED, *self.overrides, *own),
                            per_request=True,
                        )


def by_variant(runs: Frame, metric: str) -> Frame:
    """A row for each workload and seed, and a column for each variant. Topologies are averaged."""
    return matched(runs, "variant", UNITS, metric)


def difference(runs: Frame, metric: str, variant: str, reference: str) -> Frame:
    table = by_variant(runs, metric)
    return table[variant] - table[reference]


def at_equal_load(runs: Frame, metric: str, variant: str, reference: str) -> tuple[str, Frame]:
    """A cross-check of a difference in a CPU metric: the variant's is scaled to the reference's CPU held.

    A variant that admits less has a lower peak and a lower imbalance, without balancing any better.
    """
    table, held = by_variant(runs, metric), by_variant(runs, "cpu_held_mean")
    return "at equal load", table[variant] * held[reference] / held[variant] - table[reference]
