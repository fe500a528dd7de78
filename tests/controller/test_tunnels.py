"""Real frames through flow tables that hold the shared rules, on networks with ties and one-way links."""

from collections import Counter, defaultdict
from itertools import combinations, islice
from random import Random

import networkx as nx
import pytest
from fake_network import send
from fake_switch import HEADER, FlowTable

from rqsafe.controller.openflow import add, add_shared, encode_rule
from rqsafe.controller.rules import Rule, TunnelExit
from rqsafe.controller.tunnels import Tunnels
from rqsafe.testbed.emulation.control.tunnel_use import TunnelUse
from rqsafe.testbed.emulation.protocol.wiring import PROBE_PORT, Wiring
from rqsafe.topologies import Link, Topology
from rqsafe.vnfs.packet import Packet, encode, probe_message

NODES = list("abcdefg")


class Network:
    def __init__(self, seed):
        rng = Random(seed)
        links = [
            Link(a, b, rng.choice([0, 0, 1, 2])) for a, b in combinations(NODES, 2) if rng.random() < 0.4
        ]
        whole = Topology(NODES, links)
        one_way = {(link.b, link.a) for link in links if rng.random() < 0.2}
        self.topology = Topology(
            NODES, (), arcs=[arc for ends, arc in whole.arcs.items() if ends not in one_way]
        )
        self.wiring = Wiring.plan(
            NODES, [link[:2] for link in links], {node: node for node in NODES}, hosts=True
        )
        self.tunnels = Tunnels(self.topology, self.wiring.ports())
        self.tables = defaultdict(FlowTable)
        for rule in self.tunnels.shared_rules(self.wiring.instances):
            self.tables[rule.switch].modify(add_shared(rule)[HEADER.size :])

    def routes(self):
        graph = nx.DiGraph(list(self.topology.arcs))
        for a, b in ((a, b) for a in graph for b in graph if a != b):
            yield from map(tuple, islice(nx.all_simple_paths(graph, a, b), 3))

    def instance(self, node):
        return self.wiring.instances[NODES.index(node)]

    def install(self, route, spi):
        rules = self.tunnels.route_rules(route, spi, 255, PROBE_PORT, self.instance(route[-1]).port)
        for rule in rules:
            self.tables[rule.switch].modify(add(rule)[HEADER.size :])
        return rules

    def send(self, port, frame):
        return send(self.tables, self.wiring, port, frame)


def frame_of(spi):
    return encode(Packet(spi, 255, 0, 0, probe_message(0)))


@pytest.mark.parametrize("seed", range(8))
def test_every_route_is_followed_exactly_even_if_the_tunnels_rules_outrank_the_plans(seed):
    """They do for a moment, in a switch's cache."""
    network, counts = Network(seed), Counter()
    for table in network.tables.values():
        for entry in table.entries:
            entry.priority += 0xF000 * bool(entry.actions)
    for spi, route in enumerate(network.routes(), 1):
        counts[len(network.install(route, spi)) > 1] += 1
        nodes, port, frame = network.send((NODES.index(route[0]) + 1, PROBE_PORT), frame_of(spi))
        assert (nodes, port, frame[6:]) == (route, network.instance(route[-1]), frame_of(spi)[6:])
    assert counts[False] > 0


def test_a_shortest_path_needs_one_rule():
    topology = Topology(
        NODES, [Link(a, b, 1 + 0.1**n) for n, (a, b) in enumerate(["ab", "bc", "cd", "de", "be"])]
    )
    tunnels = Tunnels(topology, Wiring.plan(NODES, [link[:2] for link in topology.links], {}).ports())
    routes = [topology.route(a, b) for a in "abcde" for b in "abcde"]
    assert {len(tunnels.route_rules(route, 1, 255, 1, 1)) for route in routes} == {1}
    assert len(tunnels.route_rules(tuple("abcde"), 1, 255, 1, 1)) == 2


@pytest.mark.parametrize("seed", range(8))
def test_only_a_plans_rule_leads_into_a_tunnel_and_no_frame_circles_in_one(seed):
    network = Network(seed)
    wiring = network.wiring
    for last in wiring.instances:
        forged = b"\6\0" + last.switch.to_bytes(2) + last.port.to_bytes(2) + frame_of(1)[6:]
        for port in (*wiring.instances, *wiring.hosts, *((each.switch, PROBE_PORT) for each in wiring.hosts)):
            assert network.send(port, forged) is None
        arrivals = [network.send(far, forged) for _, far in wiring.directions()]
        assert {arrival[1] for arrival in arrivals if arrival} <= {last}


@pytest.mark.parametrize(
    ("counted", "expected"),
    [
        ((15, 15), (10, 10)),  # The lost probe reached neither switch.
        ((16, 15), (10, 10)),  # It was lost between the two.
        ((17, 16), (11, 10)),  # One lost probe cannot explain two packets more.
        ((14, 15), (9, 10)),  # Nor does it hide a packet less.
    ],
)
def test_a_lost_probe_of_the_calibration_is_not_charged_to_the_requests(counted, expected):
    route, links = ("a", "b", "c"), [("a", "b"), ("b", "c")]
    topology = Topology(route, [Link(*ends, 1) for ends in links])
    tunnels = Tunnels(topology, Wiring.plan(route, links, {}, hosts=False).ports())
    use = TunnelUse(tunnels, lambda rules: dict(zip([("b", "c"), ("c", "c")], counted, strict=True)))
    use.add_own(route, 5, lost=1)
    use.add(route, 10)
    assert tuple(row.packets for row in use.rows()) == expected


def test_a_filled_in_template_is_what_os_ken_encodes():
    rng = Random(0)
    for _ in range(2000):
        # The template's own marks are among the values.
        ports = [rng.choice([1, 2, 0xE4, 0xEFF0, rng.randrange(1, 0xFF00)]) for _ in range(4)]
        spi = rng.choice([1, 0xE1E2E3, 2**24 - 1, rng.randrange(1, 2**24)])
        tunnel = rng.choice([None, TunnelExit(*ports[2:])])
        rule = Rule(1, spi, rng.randint(1, 255), *ports[:2], tunnel=tunnel)
        assert add(rule) == encode_rule(rule)
