"""The paper's propositions on random DAGs, each checked by code that shares nothing with the orchestrator."""

from collections import Counter
from random import Random

import networkx as nx
import pytest
from legal_orders import graph_of, orders_within
from random_cases import admit, random_infrastructure, random_request, random_settings

from rqsafe.orchestrator import Commitment, Plan, RqSafe
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.orchestrator.state.tables import Reading


def delay_ms(commitment, snapshot):
    request = commitment.request
    network = nx.Graph()
    network.add_nodes_from(snapshot.topology.nodes)
    network.add_weighted_edges_from(snapshot.topology.links)

    def way(a, b):
        return 0 if None in (a, b) else nx.dijkstra_path_length(network, a, b)

    graph = graph_of(request, commitment.dag.edges)
    host = {vnf: snapshot.instances[key] for vnf, key in commitment.placement.items()}
    finish = {}
    for vnf in nx.topological_sort(graph):
        starts = [finish[v] + way(host[v].node, host[vnf].node) for v in graph.predecessors(vnf)]
        start = max(starts or [way(request.ingress, host[vnf].node)])
        finish[vnf] = start + host[vnf].waiting_ms + host[vnf].activation_ms + host[vnf].service_ms
    return max(finish[v] + way(host[v].node, request.egress) for v in graph if not graph.out_degree[v])


class Reckless:
    """Proposes any instances and any exchange of two VNFs."""

    def __init__(self, rng):
        self.rng = rng

    def propose(self, request, snapshot):
        rng, everything = self.rng, list(snapshot.instances.values())
        placement = {
            vnf: rng.choice(snapshot.candidates(kind) if rng.random() < 0.97 else everything).id
            for vnf, kind in request.vnfs.items()
        }
        edges = request.edges
        while edges and rng.random() < 0.4:
            a, b = rng.choice(edges)
            edges = [tuple({a: b, b: a}.get(v, v) for v in edge) for edge in edges]
        return Plan(placement, edges)


@pytest.mark.parametrize("reckless", [False, True], ids=["rq-safe", "reckless policy"])
def test_commits_are_safe_and_rejections_change_nothing(reckless):
    seen = Counter()
    for rng in map(Random, range(300)):
        infrastructure, options = random_infrastructure(rng), random_settings(rng)
        orchestrator = Orchestrator(infrastructure, Reckless(rng) if reckless else RqSafe(), options)
        active = []
        at_rest = list(orchestrator.reserved_cpu())
        for number in range(8):
            request = random_request(rng, infrastructure.topology.nodes, f"r{number}")
            readings = {key: Reading(rng.randrange(4), rng.random()) for key in infrastructure.instances}
            before = orchestrator.snapshot(number, readings)
            outcome = admit(orchestrator, request, number, readings).outcome
            if not isinstance(outcome, Commitment):
                seen[outcome.reason] += 1
                assert orchestrator.snapshot(number, readings) == before
                continue
            seen["reordered" if outcome.dag.edges != request.edges else "accepted"] += 1
            assert set(outcome.dag.edges) in orders_within(request, 9 if reckless else 1)
            assert {v: before.instances[key].type for v, key in outcome.placement.items()} == request.vnfs
            predicted_ms = delay_ms(outcome, before)
            assert outcome.estimate.total_ms == pytest.approx(predicted_ms)
            assert predicted_ms + options.queue_error_ms * len(request.vnfs) <= request.budget_ms + 1e-6
            assert all(
                orchestrator.reserved_cpu() <= [cpu + 1e-6 for cpu in infrastructure.node_cpu.values()]
            )
            active.append(request.id)
            if rng.random() < 0.3:
                orchestrator.end(active.pop(0), number)
        for request_id in active:
            orchestrator.end(request_id, 8)
        orchestrator.stop_idle_instances(1e9)
        assert list(orchestrator.reserved_cpu()) == at_rest
    expected = {"accepted", "reordered", "cpu", "delay", "no_path"}
    assert seen.keys() >= expected | ({"illegal_order", "illegal_placement"} if reckless else {"screening"})


@pytest.mark.parametrize("seed", range(4))
def test_one_result_for_each_arrival(simulate, seed):
    overrides = ["workload.requests=40", "workload.packets=[1,4]", "workload.load=20"]
    run = simulate("germany50", f"seed={seed}", *overrides)
    expected = [f"r{number}" for number in range(1, 41)]
    assert [row.request for row in run.requests()] == [t["request"] for t in run.traces()] == expected
    sent = Counter(packet.request for packet in run.packets())
    assert sent == {trace["request"]: trace["packets"] for trace in run.traces() if trace["accepted"]}
    assert 0 < len(sent) < 40
    assert all(row.node_cpu_reserved <= row.node_cpu_capacity + 1e-6 for row in run.telemetry())
