"""The orchestrator as the one writer of the ledger, and the snapshots that it gives out."""

from dataclasses import replace

import pytest
from random_cases import admit

from rqsafe.orchestrator import Plan, Reason, Rejection, Request, RqSafe, Settings
from rqsafe.orchestrator.model.resources import Infrastructure, Instance, VnfType
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.orchestrator.state.tables import Reading
from rqsafe.topologies import Link, Topology

FILTER = VnfType(name="filter", service_ms=1, cpu=2)
COLD = {key: Instance(id=key, type=FILTER, node=key, warm=False) for key in "ab"}
INFRASTRUCTURE = Infrastructure(Topology("ab", [Link("a", "b", 1.0)]), {"a": 8, "b": 8}, COLD)
IDLE = dict.fromkeys(COLD, Reading(0, 0))
REQUEST = Request(id="r", vnfs={"x": "filter", "y": "filter"}, edges=[("x", "y")], budget_ms=99, packets=9)


class Told:
    """It puts everything on the instance that the test names."""

    instance = "a"

    def propose(self, request, snapshot):
        return Plan(dict.fromkeys(request.vnfs, self.instance))


def refuse(commitment):
    return Rejection(Reason.INSTALL_FAILED, "the table is full")


@pytest.fixture
def policy():
    return Told()


@pytest.fixture
def orchestrator(policy):
    return Orchestrator(INFRASTRUCTURE, policy, Settings(keep_alive_ms=100))


def test_a_plan_that_the_network_refuses_changes_nothing(orchestrator, policy):
    before = orchestrator.snapshot(0, IDLE)
    decision = orchestrator.admit(REQUEST, 0, IDLE, refuse)
    assert (decision.reason, decision.commit_ms, decision.commitment) == ("install_failed", None, None)
    assert orchestrator.snapshot(0, IDLE) == before

    admit(orchestrator, REQUEST, 0, IDLE)
    admitted, policy.instance = orchestrator.snapshot(0, IDLE), "b"
    assert admitted != before
    assert orchestrator.move("r", 5, 0, IDLE, refuse).reason == "install_failed"
    assert orchestrator.snapshot(0, IDLE) == admitted


def test_a_move_to_the_same_plan_installs_nothing(orchestrator):
    admit(orchestrator, REQUEST, 0, IDLE)
    decision = orchestrator.move("r", 5, 0, IDLE, refuse)
    assert (decision.reason, decision.commit_ms) == ("", None)


def test_an_old_plan_keeps_its_instance_until_it_has_emptied(orchestrator, policy):
    admit(orchestrator, REQUEST, 0, IDLE)
    policy.instance = "b"
    assert orchestrator.move("r", 5, 10, IDLE, lambda commitment: 11).commit_ms == 11
    # The request's own 0.4 has moved at once. Each instance holds its 2 until it stops.
    assert [*orchestrator.reserved_cpu()] == [2, 2.4]
    assert orchestrator.stop_idle_instances(500) == []
    for _ in range(2):
        orchestrator.plan_emptied("r", 0, 500)
    orchestrator.plan_emptied("r", 1, 500)
    assert (orchestrator.stop_idle_instances(599), orchestrator.stop_idle_instances(600)) == ([], ["a"])
    for _ in range(2):
        orchestrator.end("r", 700)
    assert orchestrator.stop_idle_instances(800) == ["b"]
    assert [*orchestrator.reserved_cpu()] == [0, 0]


def test_a_cancelled_request_frees_its_cpu_at_once_and_its_instance_at_its_end(orchestrator):
    admit(orchestrator, REQUEST, 0, IDLE)
    orchestrator.cancel("r")
    assert ([*orchestrator.reserved_cpu()], orchestrator.stop_idle_instances(500)) == ([2, 0], [])
    orchestrator.end("r", 500)
    assert orchestrator.next_idle_stop_ms() == 600


def test_failures_hide_links_and_instances_until_they_are_over(orchestrator):
    admit(orchestrator, REQUEST, 0, IDLE)
    orchestrator.set_failures({frozenset("ab")}, {"a"})
    snapshot = orchestrator.snapshot(0, IDLE)
    assert ([*snapshot.instances], snapshot.topology.links) == (["b"], ())
    assert not orchestrator.is_within_budget("r", 0, IDLE)
    orchestrator.set_failures((), ())
    assert orchestrator.is_within_budget("r", 0, IDLE)
    assert not orchestrator.is_within_budget("r", 0, IDLE | {"a": Reading(60, 1)})


def test_a_snapshots_instances_offer_all_that_a_view_of_a_dict_does(orchestrator):
    def instances():  # A new one each time, since it makes its objects only as they are asked for.
        return orchestrator.snapshot(0, IDLE).instances

    a, b = instances()["a"], instances()["b"]
    assert instances() == instances().copy() == dict(instances()) == {"a": a, "b": b}
    assert (instances() | {"a": b}, {"c": a} | instances()) == ({"a": b, "b": b}, {"c": a, "a": a, "b": b})
    assert ([*reversed(instances())], [*reversed(instances().values())]) == (["b", "a"], [b, a])
    assert (instances().keys() - {"a"}, instances().get("c"), "c" in instances()) == ({"b"}, None, False)
    with pytest.raises(KeyError):
        instances()["c"]


def test_rq_safe_sees_each_part_of_a_snapshot_that_a_program_has_replaced(orchestrator):
    snapshot = orchestrator.snapshot(0, IDLE)
    request = replace(REQUEST, ingress="a", egress="b", packets=1)

    def answer(**parts):
        proposal = RqSafe().propose(request, replace(snapshot, **parts))
        return getattr(proposal, "reason", None) or set(proposal.placement.values())

    assert answer(now_ms=5) == {"a"}
    assert answer(instances={"b": snapshot.instances["b"]}) == {"b"}
    assert answer(nodes={**snapshot.nodes, "a": snapshot.nodes["a"]._replace(cpu_reserved=8)}) == {"b"}
    assert answer(topology=Topology("ab", ())) == "no_path"
    slow = replace(snapshot, topology=Topology("ba", [Link("a", "b", 30.0)]))
    assert RqSafe().propose(replace(request, ingress="b"), slow).placement == {"x": "b", "y": "b"}
    admit(
        orchestrator, replace(REQUEST, vnfs=dict.fromkeys(map(str, range(16)), "filter"), edges=()), 0, IDLE
    )
    assert answer(nodes=orchestrator.snapshot(0, IDLE).nodes) == {"b"}
