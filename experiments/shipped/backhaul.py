"""The shipped study `backhaul`: what reordering and routing gain on thin links, and a blind policy loses."""

from collections.abc import Iterator, Sequence
from itertools import product

from rqsafe.experiments.design.charts import Bars
from rqsafe.experiments.design.study_design import Design, Findings
from rqsafe.experiments.design.tables import Frame, means, paired
from rqsafe.experiments.execution.jobs import Cell
from rqsafe.orchestrator.policies.registry import POLICIES
from rqsafe.scenarios.plugins.policy_source import BUILT_IN

_SEEDS = tuple(range(831, 851))
_WHOLE, _SHIPPED = "whole", "backhaul"
# The settings that each variant switches off.
_VARIANTS = {
    _WHOLE: (),
    "no reordering": ("order_aware",),
    "shortest paths": ("route_aware",),
    "neither": ("order_aware", "route_aware"),
    "ignores links": ("link_aware",),
    "ignores links, shortest paths": ("link_aware", "route_aware"),
}
_SHRINKING = {"compress": 0.3, "aggregate": 0.5}
# The scenario was built to show these effects. So two cases remove their causes, and the last has a public
# network, on which the instances are placed at random.
_CASES = {
    _SHIPPED: ("backhaul", ()),
    "half the load": ("backhaul", ("workload.load=0.5",)),
    "twice the load": ("backhaul", ("workload.load=2",)),
    "no VNF shrinks": ("backhaul", tuple(f"vnf_types.{name}.size_ratio=1" for name in _SHRINKING)),
    "wide links": ("backhaul", ("topology.bandwidth_mbps=100", "topology.background_load=0.01")),
    "thin Germany50": (
        "flows",
        (
            "topology.bandwidth_mbps=[2, 4]",
            "workload.packets=50",
            "workload.arrivals_per_s=30",
            "workload.budget_factor=4",
            *(f"vnf_types.{name}.size_ratio={ratio}" for name, ratio in _SHRINKING.items()),
        ),
    ),
}
_SHOWN = ("accepted_ratio", "delivered_ratio", "broken_promise_ratio")


def backhaul_design(name: str, seeds: Sequence[int] | None) -> Design:
    cells = [
        Cell(
            {"case": case, "policy": policy, "variant": variant, "seed": seed},
            _CASES[case][0],
            seed=seed,
            policy=BUILT_IN + policy,
            overrides=(*_CASES[case][1], *(f"orchestrator.{key}=false" for key in _VARIANTS[variant])),
        )
        for (case, policy, variant), seed in product(dict.fromkeys(_points()), seeds or _SEEDS)
    ]
    return Design(name, cells, _analyse)


def _points() -> Iterator[tuple[str, str, str]]:
    yield from product(_CASES, ["rq-safe"], _VARIANTS)
    yield from product([_SHIPPED], ["rq-guard"], _VARIANTS)
    yield from product([_SHIPPED], POLICIES, [_WHOLE])


def _analyse(runs: Frame, requests: Frame) -> Findings:
    runs = runs.assign(group=runs["policy"] + ", " + runs["case"])
    differences = paired(runs, "variant", _WHOLE, ["seed"], ["group"])
    policies = means(runs[(runs["case"] == _SHIPPED) & (runs["variant"] == _WHOLE)], ["policy"])
    return Findings(
        {"means": means(runs, ["case", "policy", "variant"]), "paired": differences, "policies": policies},
        {
            "paired": Bars(differences, "variant", _SHOWN, "Each variant less the whole policy", row="group"),
            "policies": Bars(policies, "policy", _SHOWN, "Every policy on backhaul"),
        },
    )
