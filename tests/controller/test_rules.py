"""Install random plans through the real controller, and send real frames through the flow tables."""

from collections import Counter
from itertools import islice, pairwise
from random import Random

import pytest
from fake_switch import FlowEntry
from random_cases import admit, random_infrastructure, random_request

from rqsafe.controller.rules import service_index
from rqsafe.controller.tunnels import Tunnels
from rqsafe.orchestrator import Commitment, RqSafe, Settings
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.orchestrator.state.tables import Reading
from rqsafe.testbed.emulation.protocol.wiring import PROBE_PORT, Wiring
from rqsafe.testbed.errors import DeployError
from rqsafe.vnfs.packet import Packet, encode, probe_message


def plan_for(request, infrastructure, instances):
    """RQ-SAFE's plan while only these instances are up, or None."""
    readings = dict.fromkeys(instances, Reading(0, 0))
    outcome = admit(Orchestrator(infrastructure, RqSafe(), Settings()), request, 0, readings).outcome
    return outcome if isinstance(outcome, Commitment) else None


def random_plans():
    for rng in map(Random, range(400)):
        infrastructure = random_infrastructure(rng)
        request = random_request(rng, infrastructure.topology.nodes)
        if plan := plan_for(request, infrastructure, infrastructure.instances):
            yield plan, infrastructure


def plans_across_three_switches():
    return (case for case in random_plans() if any(len(each.route) > 2 for each in case[0].segments))


class Unshared(Tunnels):
    """Every route is a detour, since one controller serves many networks here."""

    def shared_nodes(self, route):
        return []


class Deployment:
    """A plan on the network, under a service path identifier of its own."""

    def __init__(self, network, plan, infrastructure):
        self.network, self.plan, self.topology = network, plan, infrastructure.topology
        nodes = {key: each.node for key, each in infrastructure.instances.items()}
        self.wiring = Wiring.plan(self.topology.nodes, [link[:2] for link in self.topology.links], nodes)
        self.spi = network.steering.new_spi()
        network.steering.install(
            self.spi, Unshared(self.topology, self.wiring.ports()).plan_rules(plan, self.spi)
        )

    def port(self, vnf, node, neighbour):
        """A VNF's port. Without a VNF it is the probe's: at the node, or else beside the neighbouring VNF."""
        if vnf is not None:
            return self.wiring.instances[self.wiring.instance_ids.index(self.plan.placement[vnf])]
        switch = self.wiring.nodes.index(node) + 1 if node else self.port(neighbour, None, None).switch
        return switch, PROBE_PORT

    def frames(self):
        """For each segment: its frame, the port where that goes in, and the port where it should come out."""
        request = self.plan.request
        for number, (source, target, _) in enumerate(self.plan.segments):
            frame = encode(Packet(self.spi, service_index(number), 0, 0, probe_message(0)))
            yield frame, self.port(source, request.ingress, target), self.port(target, request.egress, source)

    def assert_delivers(self):
        for frame, first, last in self.frames():
            arrival = self.network.send(self.wiring, first, frame)
            assert arrival, "a switch dropped the frame"
            route, port, delivered = arrival
            assert (port, delivered) == (last, frame)
            delay_ms = sum(self.topology.link_delay_ms(*link) for link in pairwise(route))
            assert delay_ms == self.topology.delay_ms(route[0], route[-1])

    def assert_drops(self):
        assert not any(self.network.send(self.wiring, first, frame) for frame, first, _ in self.frames())

    def remove(self):
        self.network.steering.remove(self.spi)
        assert self.spi not in self.network.cookies()


def test_each_copy_reaches_its_target_by_the_shortest_path_until_the_plan_is_removed(network):
    shapes = Counter()
    for plan, infrastructure in random_plans():
        dag, segments = plan.dag, [(source, target) for source, target, _ in plan.segments]
        ends = [(None, vnf) for vnf in dag.sources] + [(vnf, None) for vnf in dag.sinks]
        assert Counter(segments) == Counter([*dag.edges, *ends])
        deployment = Deployment(network, plan, infrastructure)
        deployment.assert_delivers()
        # No rule is spare, and none serves two segments.
        assert {entry.packets for each in network.switches.values() for entry in each.table.entries} == {1}
        deployment.remove()
        deployment.assert_drops()
        shapes["fork"] += len({source for source, _ in dag.edges}) < len(dag.edges)
        shapes["merge"] += len({target for _, target in dag.edges}) < len(dag.edges)
        shapes["one instance twice in a row"] += any(first == last for _, first, last in deployment.frames())
    assert min(shapes.values()) > 10, shapes


def test_a_frame_with_another_identifier_or_index_or_from_another_port_is_dropped(network):
    for case in islice(random_plans(), 20):
        deployment = Deployment(network, *case)
        wiring, spi, unused_si = deployment.wiring, deployment.spi, service_index(len(case[0].segments))
        for number, (frame, first, _) in enumerate(deployment.frames()):
            for path in ((spi + 1, service_index(number)), (spi, unused_si)):
                assert network.send(wiring, first, encode(Packet(*path, 0, 0, probe_message(0)))) is None
            for port in {*wiring.instances} - {first}:
                assert network.send(wiring, port, frame) is None
        deployment.remove()


def test_during_a_move_both_plans_deliver_and_afterwards_only_the_new_one(network):
    moves = 0
    for plan, infrastructure in random_plans():
        survivors = infrastructure.instances.keys() - {next(iter(plan.placement.values()))}
        if moved := plan_for(plan.request, infrastructure, sorted(survivors)):
            old, new = Deployment(network, plan, infrastructure), Deployment(network, moved, infrastructure)
            old.assert_delivers()
            new.assert_delivers()
            old.remove()
            old.assert_drops()
            new.assert_delivers()
            new.remove()
            moves += 1
    assert moves > 50


def test_a_removal_reports_what_each_of_its_own_rules_counted(network):
    case = next(plans_across_three_switches())
    deployment, other, counters = Deployment(network, *case), Deployment(network, *case), []
    for each in (deployment, deployment, other):
        each.assert_delivers()
    network.steering.remove(deployment.spi, 2, counters.extend)
    assert network.cookies() == {other.spi}
    switches = deployment.wiring.ports().switches
    assert sorted(counters) == sorted(
        (switches[node], service_index(number), 2)
        for number, segment in enumerate(deployment.plan.segments)
        for node in segment.route
    )


def test_a_full_table_leaves_no_rule_on_any_switch(network):
    plan, infrastructure = next(plans_across_three_switches())
    node = next(segment.route[1] for segment in plan.segments if len(segment.route) > 2)
    network.switches[infrastructure.topology.nodes.index(node) + 1].table.limit = 0
    with pytest.raises(DeployError, match=f"the switch of '{node}' refused a rule: OFPFMFC_TABLE_FULL"):
        Deployment(network, plan, infrastructure)
    assert network.cookies() == set()


def test_a_switch_that_returns_gets_the_rules_it_lost_and_loses_those_of_others(network):
    deployment = Deployment(network, *next(plans_across_three_switches()))
    number, switch = max(network.switches.items(), key=lambda item: len(item[1].table.entries))
    switch.disconnect()
    network.until(lambda: not network.steering.has_all_switches)
    kept, *lost = switch.table.entries
    switch.table.entries = [kept, FlowEntry(0xBAD, 1, {"in_port": 99}, [], kept.encoded)]
    switch.connect()
    network.until(lambda: network.steering.has_all_switches)
    node = deployment.wiring.node(number)
    assert network.events[-1] == ("switch_connected", node, f"{len(lost)} rules added, 1 removed")
    assert network.cookies() == {deployment.spi}
    deployment.assert_delivers()


def test_a_new_controller_keeps_the_rules_and_does_the_removals_that_were_due(network):
    case = next(plans_across_three_switches())
    kept, ended = Deployment(network, *case), Deployment(network, *case)
    network.kill_controller()
    network.until(lambda: not network.steering.has_all_switches)
    network.steering.remove(ended.spi)
    network.start_controller()
    assert network.cookies() == {kept.spi}
    kept.assert_delivers()
