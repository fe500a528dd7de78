"""The shipped study `cost-terms`: RQ-SAFE's tuned cost on seeds and networks that it was not tuned on."""

from collections.abc import Sequence
from itertools import product

from rqsafe.experiments.design.charts import Bars
from rqsafe.experiments.design.overrides import cost_overrides
from rqsafe.experiments.design.study_design import Design, Findings
from rqsafe.experiments.design.tables import Frame, means, paired
from rqsafe.experiments.execution.jobs import Cell
from rqsafe.orchestrator.model.settings import UNTUNED_COST
from rqsafe.orchestrator.policies.rq_safe.constants import Terms

from .promises.parts import SEEDS, TOPOLOGIES

_WORKLOADS = {
    "long flows": ("flows", ()),
    "long flows, all warm": ("flows", ("pool.warm=5", "pool.cold=0")),
    "short flows": ("germany50", ()),
    # Its own CPU is made for 50 nodes. On a dozen, that would leave no room to start an instance.
    "single packets": ("action-rich", ("topology.cpu=[20, 30]",)),
    "w1": ("w1", ()),
}
_VARIANTS = {
    "tuned": (),
    "untuned": cost_overrides(UNTUNED_COST),
    **{f"no {name}": (f"orchestrator.without={name}",) for name in Terms._fields},
    "no service, reuse, exposure": ("orchestrator.without=[service, reuse, exposure]",),
}
_SHOWN = ("accepted_ratio", "delivered_ratio", "instances_mean", "cpu_held_mean")


def cost_terms_design(name: str, seeds: Sequence[int] | None) -> Design:
    cells = [
        Cell(
            {"workload": workload, "topology": topology, "seed": seed, "variant": variant},
            source,
            seed=seed,
            topology=topology,
            # With requests of its own on each network, the runs of one seed are independent.
            overrides=(f"salt={source}/{topology}", *overrides, *_VARIANTS[variant]),
        )
        for workload, (source, overrides) in _WORKLOADS.items()
        for topology, seed, variant in product(TOPOLOGIES, seeds or SEEDS, _VARIANTS)
    ]
    return Design(name, cells, _analyse)


def _analyse(runs: Frame, requests: Frame) -> Findings:
    differences = paired(runs, "variant", "tuned", ("topology", "seed"), ["workload"])
    chart = Bars(differences, "variant", _SHOWN, "Each variant less the tuned cost", "workload")
    return Findings({"means": means(runs, ["workload", "variant"]), "paired": differences}, {"paired": chart})
