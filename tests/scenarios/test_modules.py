"""Each part of RQ-SAFE that `orchestrator.without` removes, in a small case where it decides the outcome.

In each case, RQ-SAFE chooses the instance on the node `good`. The one on the node `bad` is better in another
respect, so it wins once the part is gone. Requests enter at the node `in`, which has a link to each node.
"""

import pytest
from helpers import chain, constant, instance, trace_of

from rqsafe.orchestrator.policies.rq_safe.constants import MODULES

AMPLE_CPU = 1000


def case(good_ms, bad_ms, *, good=None, bad=None, cpu=(AMPLE_CPU, AMPLE_CPU), kind=None, budget_ms=1000):
    """One filter to place. `good` and `bad` are keys of the two instances, and `cpu` is their nodes'."""
    delays_ms = {"good": good_ms, "bad": bad_ms, "far": 50}
    return {
        "topology": {
            "nodes": {"in": {}, "good": {"cpu": cpu[0]}, "bad": {"cpu": cpu[1]}, "far": {}},
            "links": [{"between": ["in", node], "delay_ms": ms} for node, ms in delays_ms.items()],
        },
        "vnf_types": {"filter": constant(2, **kind or {}), "detect": constant(2)},
        "instances": [instance("filter-bad", **bad or {}), instance("filter-good", **good or {})],
        "requests": [chain("r1", "filter", ingress="in", budget_ms=budget_ms)],
    }


def scarcity():
    """The node `bad` has CPU for one cold start, and the next VNF has only one other instance."""
    sections = case(2, 1, good=COLD, bad=COLD, cpu=(1.5, 1.5))
    sections["instances"] += [instance("detect-bad", **COLD), instance("detect-far", **COLD)]
    return sections | {"requests": [chain("r1", "filter", "detect", ingress="in")]}


def concentration():
    """A parallel VNF, which is placed first, can only run on the node `bad`."""
    sections = case(1.1, 1)
    sections["instances"].append(instance("detect-bad"))
    request = {"id": "r1", "budget_ms": 1000, "ingress": "in", "vnfs": {"v0": "detect", "v1": "filter"}}
    return sections | {"requests": [request]}


COLD = {"state": "cold"}
CASES = {
    # `bad` is nearer, but takes 20 ms to start.
    "service": case(4, 1, bad=COLD, kind={"cold_start_ms": 20}),
    # `bad` has more CPU to spare, but is further away.
    "path": case(1, 5, cpu=(10, AMPLE_CPU)),
    # 30 ms on a link cost less than 10 on a link and 10 in a queue, but use up the budget.
    "exposure": case(10, 30, good={"backlog": 5}, budget_ms=33),
    "scarcity": scarcity(),
    # `bad` is nearer, but has a queue of 10 ms.
    "waiting": case(2, 1, bad={"backlog": 5}),
    # `bad` is nearer, but its node would be 60% full.
    "cpu": case(1.5, 1, cpu=(AMPLE_CPU, 2)),
    # `bad` is nearer by more than its CPU pressure costs, but its node would be full.
    "hotspot": case(5, 1, good=COLD, bad=COLD, cpu=(1.25, 1)),
    "concentration": concentration(),
    # `bad` is nearer and starts at once, but is not running yet.
    "reuse": case(1.5, 1, bad=COLD, kind={"cold_start_ms": 0}),
}


def test_every_module_has_a_case():
    assert {*CASES, "screening", "fallback"} == set(MODULES)


@pytest.mark.parametrize("term", CASES)
def test_a_term_of_the_cost_decides(simulate, term):
    def node(without):
        return trace_of(simulate(**CASES[term], orchestrator={"without": without}))["nodes"]["v1"]

    assert (node([]), node([term])) == ("good", "bad")


def test_the_fallback_finds_the_plan_that_fits(simulate):
    """`bad` has the lower cost, but needs 46 ms. `good` needs 42."""
    sections = case(20, 44, good={"backlog": 10}, budget_ms=44)
    whole, without = (
        trace_of(simulate(**sections, orchestrator={"without": off})) for off in ([], "fallback")
    )
    assert (whole["accepted"], whole["predicted_ms"]) == (True, 42)
    assert (without["accepted"], without["predicted_ms"]) == (False, 46)


def test_screening_makes_a_doubtful_request_keep_a_reserve(simulate):
    """The plan takes 3 ms of 3.1, and the conservative profile wants 5% to spare on a trial."""

    def accepted(without):
        run = simulate(
            **case(1, 5, budget_ms=3.1), orchestrator={"profile": "conservative", "without": without}
        )
        return run.summary["accepted"]

    assert (accepted([]), accepted(["screening"])) == (0, 1)
