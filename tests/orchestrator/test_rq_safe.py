"""Each part of the policy, on a case where it alone decides."""

import pytest
from helpers import EXAMPLES, chain, constant, instance, line, trace_of
from random_cases import admit

from rqsafe.orchestrator import RqSafe
from rqsafe.orchestrator.model.orders import legal_swaps
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.resources import SwapRules
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.orchestrator.state.tables import Reading


def swaps(types, edges):
    vnfs = dict(zip("abcdefg", types.split(), strict=False))
    request = Request(id="r", budget_ms=1, vnfs=vnfs, edges=tuple(map(tuple, edges.split())))
    return ["".join(swap) for swap in legal_swaps(request, SwapRules())]


@pytest.mark.parametrize(
    ("types", "edges", "expected"),
    [
        ("filter cache forward aggregate encrypt", "ab bc cd de", ["bc", "cd"]),
        ("filter forward cache encrypt", "ab bc cd", ["bc"]),
        pytest.param("cache forward aggregate", "ab bc", [], id="sources and sinks stay"),
        pytest.param("filter encrypt compress forward", "ab bc cd", [], id="undeclared pair"),
        pytest.param("filter detect cache forward", "ab bc cd", [], id="branch pair in a chain"),
        ("filter detect cache forward monitor", "ab bc cd ae ed", ["bc"]),
        pytest.param(
            "filter cache forward encrypt monitor", "ab bc cd ae ed", [], id="chain pair in a branch"
        ),
        pytest.param("filter detect cache forward monitor", "ab bc cd be ed", [], id="fork"),
        pytest.param("filter detect cache forward monitor", "ab bc cd ae ec", [], id="merge"),
    ],
)
def test_legal_swaps(types, edges, expected):
    assert swaps(types, edges) == expected


def test_the_base_order_takes_one_of_the_slots(simulate):
    assert trace_of(simulate(EXAMPLES / "order-swap.yaml"))["retained"] == [1, 0]
    alone = trace_of(simulate(EXAMPLES / "order-swap.yaml", "orchestrator.top_orders=1"))
    assert (alone["retained"], alone["accepted"]) == ([0], False)


def test_a_scenario_can_declare_a_pair(simulate):
    own = ["requests.0.vnfs.v2=nat", "instances.2.type=nat", "vnf_types.nat={service_ms: 1}"]
    assert not trace_of(simulate(EXAMPLES / "order-swap.yaml", *own))["accepted"]
    declared = simulate(EXAMPLES / "order-swap.yaml", *own, "swap_rules.linear=[[forward, nat]]")
    assert trace_of(declared)["predicted_ms"] == 19


@pytest.mark.parametrize(("error_ms", "accepted"), [(1.5, True), (1.51, False)])
def test_the_margin_counts_for_each_vnf_and_is_no_part_of_the_prediction(simulate, error_ms, accepted):
    trace = trace_of(simulate(EXAMPLES / "order-swap.yaml", f"orchestrator.queue_error_ms={error_ms}"))
    assert (trace["accepted"], trace["predicted_ms"]) == (accepted, 19)


@pytest.mark.parametrize(("budget_ms", "state"), [(100, "accept"), (29, "trial"), (10, "reject")])
def test_screening_states(simulate, budget_ms, state):
    backlog = ["instances.2.backlog=5"]  # The best plan now takes 29 ms.
    trace = trace_of(simulate(EXAMPLES / "queue-detour.yaml", f"requests.0.budget_ms={budget_ms}", *backlog))
    assert (trace["screening"]["state"], trace["accepted"]) == (state, state != "reject")


@pytest.mark.parametrize(
    ("options", "accepted"), [({}, True), ({"retries": 0}, False), ({"top_k": 1}, False)]
)
def test_fallback_repairs_a_greedy_choice(simulate, options, accepted):
    trace = trace_of(
        simulate(
            topology=line("a", "b", "c", delay_ms=5),
            vnf_types={"filter": constant(1), "detect": constant(1)},
            instances=[instance("filter-a"), instance("filter-c", backlog=1), instance("detect-c")],
            requests=[chain("r1", "filter", "detect", budget_ms=4)],
            orchestrator=options,
        )
    )
    assert trace["accepted"] == accepted
    assert [retry["tried"] for retry in trace["attempts"][0]["fallbacks"]] == ["filter-c"] * accepted


def test_scarcity_leaves_a_later_vnf_its_only_node(simulate):
    trace = trace_of(
        simulate(
            topology=line("a", "b", cpu=1),
            vnf_types={"filter": constant(1), "detect": constant(1)},
            instances=[instance(name, state="cold") for name in ("filter-a", "filter-b", "detect-a")],
            requests=[chain("r1", "filter", "detect")],
            orchestrator={"retries": 0},
        )
    )
    assert trace["placement"] == {"v1": "filter-b", "v2": "detect-a"}


def test_parallel_branches_spread_over_nodes(simulate):
    fork = {"id": "r1", "budget_ms": 99, "vnfs": {"x": "filter", "y": "detect"}}
    run = simulate(
        topology=line("a", "b", cpu=1000),
        instances=[instance("filter-a"), instance("detect-a"), instance("detect-b")],
        requests=[fork],
    )
    assert trace_of(run)["nodes"] == {"x": "a", "y": "b"}


def test_live_cpu_alone_changes_a_placement(scenario):
    loaded = scenario(
        topology=line("a", "b", cpu=8),
        instances=[instance(name) for name in ("filter-a", "filter-b", "detect-a", "detect-b")],
        requests=[chain("r1", "filter")],
    )
    for busy, chosen in (("detect-a", "filter-b"), ("detect-b", "filter-a")):
        readings = {key: Reading(0, float(key == busy)) for key in loaded.infrastructure.instances}
        orchestrator = Orchestrator(loaded.infrastructure, RqSafe(), loaded.settings)
        assert admit(orchestrator, next(loaded.requests()), 0, readings).outcome.placement == {"v1": chosen}


def test_waiting_counts_workers_and_first_packets_under_way(simulate):
    run = simulate(
        topology=line("a", "b", delay_ms=10),
        vnf_types={"filter": constant(4, workers=2)},
        instances=[instance("filter-b", backlog=1)],
        requests=[
            *(chain(f"r{n}", "filter", ingress="a") for n in range(3)),
            chain("z", "filter", arrival_ms=99),
        ],
    )
    assert [trace["waiting_ms"]["v1"] for trace in run.traces()] == [0, 2, 4, 0]


@pytest.mark.parametrize(
    ("profile", "accepted"), [("throughput", 25), ("balanced", 24), ("conservative", 23)]
)
def test_profiles_keep_their_cpu_headroom(simulate, profile, accepted):
    run = simulate(
        topology=line("a", cpu=6),
        vnf_types={"filter": constant(1)},
        instances=[instance("filter-a")],
        requests=[chain(f"r{number}", "filter") for number in range(30)],
        orchestrator={"profile": profile},
    )
    assert run.summary["accepted"] == accepted


def test_every_term_is_bounded_and_used(simulate):
    run = simulate(
        "germany50", "workload.requests=48", "workload.packets=8", "workload.load=4", "topology=polska"
    )
    terms = [
        candidate["terms"]
        for trace in run.traces()
        for attempt in trace["attempts"]
        for stage in attempt["stages"]
        for candidate in stage["top_k"]
    ]
    assert len(terms[0]) == 9
    for name in terms[0]:
        values = [each[name] for each in terms]
        assert 0 <= min(values) < max(values) <= 1, name
