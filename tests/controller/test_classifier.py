"""Install classifiers through the real controller, and send hosts' real packets through the flow tables."""

from itertools import product

import pytest
from fake_network import NODES
from scapy.contrib.nsh import NSH
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.l2 import ARP, Ether

from rqsafe.controller.classifier import EXIT_SI
from rqsafe.orchestrator import Request
from rqsafe.orchestrator.model.request import Classifier
from rqsafe.testbed.emulation.control.classifier import ClassifierRules
from rqsafe.testbed.emulation.protocol.wiring import PROBE_PORT, Wiring
from rqsafe.testbed.errors import DeployError
from rqsafe.topologies import Link, Topology
from rqsafe.vnfs.packet import INNER_AT, Message, Packet, wrap

# From A to C, the shortest route is through B, and the next is through D.
A, B, C, D = NODES[:4]
TOPOLOGY = Topology([A, B, C, D], [Link(A, B, 1), Link(B, C, 1), Link(A, D, 2), Link(D, C, 2)])
WIRING = Wiring.plan(TOPOLOGY.nodes, [link[:2] for link in TOPOLOGY.links], {}, hosts=True)
HOST = {WIRING.node(port.switch): port for port in WIRING.hosts}
PROBE = {node: (port.switch, PROBE_PORT) for node, port in HOST.items()}
ADDRESS = {A: "10.0.0.1", B: "10.0.0.2", C: "10.0.0.3", D: "10.0.0.4"}
ETHERNET = Ether(src="02:00:00:00:00:03", dst="02:00:00:00:00:03")

PORT_PAIRS = list(product((4000, 80), repeat=2))
# Each is a protocol, with its source and destination port if it has any.
TRAFFIC = [("icmp",), ("gre",), *((protocol, *ports) for protocol in ("tcp", "udp") for ports in PORT_PAIRS)]
CASES = {
    Classifier(): TRAFFIC,
    Classifier("icmp"): [("icmp",)],
    Classifier("tcp"): [("tcp", *ports) for ports in PORT_PAIRS],
    Classifier("udp"): [("udp", *ports) for ports in PORT_PAIRS],
    Classifier("tcp", destination_port=80): [("tcp", 4000, 80), ("tcp", 80, 80)],
    Classifier("udp", source_port=4000): [("udp", 4000, 4000), ("udp", 4000, 80)],
    Classifier("tcp", 4000, 80): [("tcp", 4000, 80)],
    Classifier("udp", 4000, 80): [("udp", 4000, 80)],
}


def frame(source, destination, protocol="icmp", source_port=0, destination_port=0):
    ports = {"sport": source_port, "dport": destination_port}
    transport = {"icmp": ICMP(), "gre": bytes(4), "tcp": TCP(**ports), "udp": UDP(**ports)}[protocol]
    header = IP(src=ADDRESS[source], dst=ADDRESS[destination], proto=47 if protocol == "gre" else protocol)
    return bytes(ETHERNET / header / transport / b"payload")


def request(classifier, ingress=A, egress=C, name="r"):
    return Request(
        id=name, vnfs={"v": "filter"}, budget_ms=9, ingress=ingress, egress=egress, classifier=classifier
    )


@pytest.fixture
def rules(network):
    return ClassifierRules(network.steering, WIRING.ports(), TOPOLOGY)


def classified_as(network, node, sent):
    """The identifier with which a host's frame reaches the probe beside it, whole. None if it is dropped."""
    if (arrival := network.send(WIRING, HOST[node], sent)) is None:
        return None
    _, port, delivered = arrival
    assert (port, delivered[INNER_AT:]) == (PROBE[node], sent)
    return Ether(delivered)[NSH].spi


@pytest.mark.parametrize("classifier", CASES, ids=str)
def test_the_probe_gets_the_matching_packets_and_no_others(network, rules, classifier):
    spi = rules.install(request(classifier))
    found = {traffic: classified_as(network, A, frame(A, C, *traffic)) for traffic in TRAFFIC}
    assert found == dict.fromkeys(TRAFFIC) | dict.fromkeys(CASES[classifier], spi)


@pytest.mark.parametrize("classifier", CASES, ids=str)
def test_replies_go_from_host_to_host_unchanged_and_nothing_else_does(network, rules, classifier):
    rules.install(request(classifier))
    for traffic in TRAFFIC:
        protocol, *ports = traffic
        reply = frame(C, A, protocol, *reversed(ports))
        expected = ((C, B, A), HOST[A], reply) if traffic in CASES[classifier] else None
        assert network.send(WIRING, HOST[C], reply) == expected


@pytest.mark.parametrize(
    ("node", "sent"),
    [
        (A, frame(A, B)),
        (A, frame(B, C)),
        (B, frame(A, C)),
        (C, frame(C, B)),
        (C, frame(B, A)),
        (A, bytes(ETHERNET / ARP(hwsrc=ETHERNET.src, psrc=ADDRESS[A], pdst=ADDRESS[C]))),
    ],
    ids=["to another", "from another", "at another", "reply to another", "reply from another", "not IP"],
)
def test_even_a_classifier_for_any_protocol_takes_only_ip_between_its_two_hosts(network, rules, node, sent):
    rules.install(request(Classifier()))
    assert network.send(WIRING, HOST[node], sent) is None


def test_the_egress_hands_the_probes_packet_to_its_host_without_the_nsh(network, rules):
    spi, inner = rules.install(request(Classifier("icmp"))), frame(A, C)
    leaving = wrap(Packet(spi, EXIT_SI, 0, 0, Message(b""), headers=inner), inner)
    assert network.send(WIRING, PROBE[C], leaving) == ((C,), HOST[C], inner)
    assert network.send(WIRING, PROBE[A], leaving) is None


def test_two_requests_between_the_same_hosts_each_get_their_own_packets(network, rules):
    web, ping = (
        rules.install(request(Classifier("tcp"), name="web")),
        rules.install(request(Classifier("icmp"))),
    )
    sent = frame(A, C, "tcp", 4000, 80), frame(A, C, "icmp")
    assert [classified_as(network, A, each) for each in sent] == [web, ping]
    rules.remove("web")
    network.cookies()
    assert [classified_as(network, A, each) for each in sent] == [None, ping]
    rules.remove("r")
    assert network.cookies() == set()


@pytest.mark.parametrize("protocol", ["icmp", "any"], ids=["the same match", "a wider match"])
def test_a_request_in_the_other_direction_goes_before_the_replies(network, rules, protocol):
    there = rules.install(request(Classifier("icmp")))
    back = rules.install(request(Classifier(protocol), ingress=C, egress=A, name="back"))
    assert (classified_as(network, A, frame(A, C)), classified_as(network, C, frame(C, A))) == (there, back)
    rules.remove("back")
    network.cookies()
    assert network.send(WIRING, HOST[C], frame(C, A)) == ((C, B, A), HOST[A], frame(C, A))


def test_replies_go_round_a_failed_link_and_stay_there(network, rules):
    rules.install(request(Classifier("icmp")))
    for down in ({frozenset((A, B))}, set()):
        rules.avoid(down)
        assert len(network.cookies()) == 2
        assert network.send(WIRING, HOST[C], frame(C, A)) == ((C, D, A), HOST[A], frame(C, A))


def test_a_refused_reply_rule_takes_the_classifier_away_too(network, rules):
    network.switches[HOST[B].switch].table.limit = 0
    with pytest.raises(DeployError, match="refused a rule"):
        rules.install(request(Classifier()))
    assert network.cookies() == set()


def test_a_new_controller_reads_the_rules_back_and_changes_none(network, rules):
    spi = rules.install(request(Classifier("icmp")))
    network.kill_controller()
    network.until(lambda: not network.steering.has_all_switches)
    network.start_controller()
    details = {detail for event, _, detail in network.events if event == "switch_connected"}
    assert (details, classified_as(network, A, frame(A, C))) == ({"0 rules added, 0 removed"}, spi)
