"""`exact` against brute force."""

import math
from collections import Counter
from dataclasses import replace
from itertools import product
from random import Random

import pytest
from helpers import EXAMPLES, chain, constant, instance, line, trace_of
from legal_orders import orders_within
from random_cases import random_infrastructure, random_request

from rqsafe.orchestrator import Plan, Rejection, Settings
from rqsafe.orchestrator.admission import check_plan
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.orchestrator.policies import exact
from rqsafe.orchestrator.state.tables import Reading


def delay_ms(request, proposal, snapshot):
    result = proposal if isinstance(proposal, Rejection) else check_plan(request, proposal, snapshot)
    return math.inf if isinstance(result, Rejection) else result.commitment.estimate.total_ms


def test_no_legal_plan_is_faster():
    seen = Counter()
    for rng in map(Random, range(500)):
        infrastructure = random_infrastructure(rng)
        request = replace(random_request(rng, infrastructure.topology.nodes), budget_ms=1e6)
        readings = {key: Reading(rng.randrange(4), 0) for key in infrastructure.instances}
        snapshot = Orchestrator(infrastructure, None, Settings()).snapshot(0, readings)
        pools = [[host.id for host in snapshot.candidates(kind)] for kind in request.vnfs.values()]
        if math.prod(map(len, pools)) > 200:
            continue
        least_ms = min(
            delay_ms(request, Plan(dict(zip(request.vnfs, hosts, strict=True)), sorted(edges)), snapshot)
            for edges in orders_within(request, 9)
            for hosts in product(*pools)
        )
        proposal = exact.Exact().propose(request, snapshot)
        assert delay_ms(request, proposal, snapshot) == pytest.approx(least_ms)
        seen[proposal.reason if isinstance(proposal, Rejection) else proposal.edges != request.edges] += 1
    assert seen.keys() == {True, False, "cpu", "no_path"}


def two_detours(simulate):
    types = ["filter", "forward", "cache", "policy", "aggregate", "forward", "encrypt"]
    hosts = ["filter-a", "cache-b", "forward-c", "policy-d", "forward-e", "aggregate-f", "encrypt-g"]
    return simulate(
        topology=line(*"abcdefg"),
        vnf_types={kind: constant(1) for kind in types},
        instances=list(map(instance, hosts)),
        requests=[chain("r1", *types)],
        orchestrator={"policy": "exact"},
    )


def test_it_combines_swaps(simulate):
    trace = trace_of(two_detours(simulate))
    assert (trace["predicted_ms"], trace["optimal"]) == (7 + 6, True)


def test_a_search_that_runs_out_of_steps_says_so(simulate, monkeypatch):
    monkeypatch.setattr(exact, "EXACT_STEPS", 8)
    trace = trace_of(two_detours(simulate))
    assert (trace["predicted_ms"] > 13, trace["optimal"]) == (True, False)


def test_the_audit_gives_the_gap_and_the_rejections_that_had_a_plan(simulate):
    def audited(name, *overrides):
        summary = simulate(EXAMPLES / name, "orchestrator.audit=true", *overrides).summary
        return summary["optimality_gap"], summary["feasible_rejections"]

    blind = "queue-detour.yaml", "orchestrator.queue_aware=false"
    assert audited("queue-detour.yaml") == audited("cold-start.yaml") == (0, 0)
    assert audited(*blind) == (None, 1)
    assert audited(*blind, "requests.0.budget_ms=99") == (pytest.approx(46 / 9 - 1), 0)
