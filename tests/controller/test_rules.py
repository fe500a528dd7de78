"""Walk the rules of random plans through flow tables, as packets would."""

from random import Random

from random_cases import random_infrastructure, random_request

from rqsafe.controller.rules import service_index, steering_rules
from rqsafe.orchestrator import Commitment, RqSafe, Settings
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.orchestrator.state.tables import Reading
from rqsafe.testbed.emulation.protocol.wiring import PROBE_PORT, Wiring


def test_each_copy_reaches_its_target_by_the_shortest_way():
    walked = 0
    for rng in map(Random, range(400)):
        infrastructure = random_infrastructure(rng)
        request = random_request(rng, infrastructure.topology.nodes)
        readings = dict.fromkeys(infrastructure.instances, Reading(0, 0))
        plan = Orchestrator(infrastructure, RqSafe(), Settings()).decide(request, 0, readings).outcome
        if isinstance(plan, Commitment):
            walk(plan, infrastructure.topology, infrastructure.instances)
            walked += 1
    assert walked > 100


def walk(plan, topology, instances):
    request = plan.request
    wiring = Wiring.plan(
        topology.nodes, [e[:2] for e in topology.links], {k: i.node for k, i in instances.items()}
    )
    rules = steering_rules(plan, 7, wiring.ports())
    table = {(rule.switch, rule.in_port, rule.spi, rule.si): rule.out_port for rule in rules}
    assert len(table) == len(rules)
    cables = dict(wiring.directions())
    plugs = dict(zip(wiring.instance_ids, wiring.instances, strict=True))

    def end(vnf, node, other):
        if vnf is not None:
            return plugs[plan.placement[vnf]]
        return (wiring.nodes.index(node) + 1 if node else plugs[plan.placement[other]][0]), PROBE_PORT

    legs = [(source, target) for source, target, _ in plan.segments]
    ends = [(None, vnf) for vnf in plan.dag.sources] + [(vnf, None) for vnf in plan.dag.sinks]
    assert sorted(legs, key=str) == sorted([*plan.dag.edges, *ends], key=str)
    for number, (source, target) in enumerate(legs):
        first = switch, port = end(source, request.ingress, target)
        delay_ms = 0
        while (out := (switch, table.pop((switch, port, 7, service_index(number))))) in cables:
            switch, port = cables[out]
            delay_ms += topology.link_delay_ms(wiring.node(out[0]), wiring.node(switch))
        assert out == end(target, request.egress, source)
        assert delay_ms == topology.delay_ms(wiring.node(first[0]), wiring.node(out[0]))
    assert not table
