"""The simulator against ns-3, packet by packet. `make test-ns3` runs this file, and prints its figures."""

import math
import random
import subprocess
from collections import Counter
from itertools import pairwise, takewhile
from pathlib import Path
from typing import NamedTuple

import pytest
from link_inputs import (
    background_of,
    flows_of,
    last_counters,
    loaded,
    random_network,
    thin_line,
    unlike_links,
    with_requests,
)

SEEDS = range(1, 6)
TOLERANCE_MS = 1e-6  # The last decimal of packets.csv.

_FS_A_MS = 10**12
_UNLIMITED = 10**19, 10**9  # In bits a second and packets. A frame then takes about a femtosecond.
_LONGEST_DELAY_MS = 1000  # The background traffic goes on for so long after the last packet is sent.
_TRAFFIC = {"requests": 8, "packets": 1000}


def unlike_line(seed):
    rng, nodes = random.Random(seed), list("abcdef")
    return with_requests(rng, loaded(nodes, unlike_links(rng, pairwise(nodes))), nodes, **_TRAFFIC)


def even_line(seed):
    """With like links and like background packets, one often comes at the instant at which another leaves."""
    nodes = list("abcdef")
    links = thin_line(nodes, bandwidth_mbps=10, queue_limit=3)["links"]
    return with_requests(random.Random(seed), loaded(nodes, links, (1000, 1000)), nodes, **_TRAFFIC)


CASES = {
    "unlike line": unlike_line,
    "even line": even_line,
    "random network": lambda seed: random_network(seed, 20, requests=20, packets=1000),
}


class Comparison(NamedTuple):
    packets: int
    dropped: int  # By ns-3.
    crossings: int  # With those of background packets.
    other_fates: int  # Packets that only one of the two has dropped.
    other_delays: int
    worst_ms: float
    other_drop_sites: int  # By request and link.
    other_counters: int  # Directions that differ in the packets or bytes sent, or in the packets dropped.

    @property
    def agrees(self):
        return not (self.other_fates or self.other_delays or self.other_drop_sites or self.other_counters)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path, source = tmp_path_factory.mktemp("ns3") / "chains", Path(__file__).with_name("chains.cc")
    libraries = [f"-lns3-{name}" for name in ("point-to-point", "network", "core")]
    subprocess.run(["g++", "-std=c++17", "-O1", source, "-o", path, *libraries], check=True)
    return path


def ns3_input(scenario, flows, arcs, extra_bytes, departures_first):
    infrastructure = scenario.infrastructure
    nodes, links = infrastructure.topology.numbers, {arc[:2]: number for number, arc in enumerate(arcs)}
    instances = {key: number for number, key in enumerate(infrastructure.instances)}

    def along(route, size):
        return [f"L {links[ends]} {size + extra_bytes}" for ends in pairwise(route)]

    def journey(is_awaited, time_ms, steps):
        return f"{is_awaited:d} {round(time_ms * _FS_A_MS)} {len(steps)} {' '.join(steps)}"

    journeys = []
    for flow in flows:
        leaving = {segment[0]: segment[1:] for segment in flow.segments}
        for seq, time_ms in enumerate(flow.sends_ms):
            vnf, route, size = leaving[None]
            steps = along(route, size)
            while vnf is not None:
                steps.append(
                    f"S {instances[flow.placement[vnf]]} {round(flow.services_ms[vnf][seq] * _FS_A_MS)}"
                )
                vnf, route, size = leaving[vnf]
                steps += along(route, size)
            journeys.append(journey(True, time_ms, steps))
    end_ms = max(flow.sends_ms[-1] for flow in flows) + _LONGEST_DELAY_MS
    for time_ms, route, size in takewhile(lambda packet: packet[0] < end_ms, background_of(scenario)):
        journeys.append(journey(False, time_ms, along(infrastructure.cross_traffic.routes[route], size)))

    lines = [f"{departures_first:d} {len(nodes)} {len(arcs)} {len(instances)} {len(journeys)}"]
    for a, b, delay_ms, mbps, queue_limit in arcs:
        rate, room = (round(mbps * 1e6), queue_limit) if mbps < math.inf else _UNLIMITED
        lines.append(f"{nodes[a]} {nodes[b]} {rate} {round(delay_ms * _FS_A_MS)} {room}")
    lines += [str(each.type.workers) for each in infrastructure.instances.values()]
    return "\n".join(lines + journeys)


def compare(program, run, *, change=lambda arc: arc, extra_bytes=0, departures_first=True):
    """The keyword arguments make ns-3's model differ from ours."""
    flows, arcs = list(flows_of(run)), list(map(change, run.scenario.infrastructure.topology.arcs.values()))
    text = ns3_input(run.scenario, flows, arcs, extra_bytes, departures_first)
    answer = subprocess.run([program], input=text, stdout=subprocess.PIPE, text=True, check=True).stdout
    keys = [(flow.request, seq) for flow in flows for seq in range(len(flow.sends_ms))]
    delays_ms, sites, counters = {}, Counter(), {}
    for kind, *cells in map(str.split, answer.splitlines()):
        number, *figures = map(int, cells)
        if kind == "link":
            counters[arcs[number][:2]] = tuple(figures)
        elif kind == "arrived":
            delays_ms[keys[number]] = figures[0] / _FS_A_MS
        else:
            delays_ms[keys[number]] = None
            sites["{} > {}".format(*arcs[figures[0]]), keys[number][0]] += 1
    ours, our_counters = {packet[:2]: packet.delay_ms for packet in run.packets()}, last_counters(run)
    our_sites = Counter((row.subject, row.detail) for row in run.events() if row.event == "packet_dropped")
    assert ours.keys() == delays_ms.keys() == set(keys)
    errors_ms = [abs(ours[key] - delays_ms[key]) for key in keys if None not in (ours[key], delays_ms[key])]
    return Comparison(
        packets=len(keys),
        dropped=sites.total(),
        crossings=sum(counters[ends][0] for ends in our_counters),
        other_fates=sum((ours[key] is None) != (delays_ms[key] is None) for key in keys),
        other_delays=sum(error_ms > TOLERANCE_MS for error_ms in errors_ms),
        worst_ms=max(errors_ms),
        other_drop_sites=sum(sites[key] != our_sites[key] for key in sites | our_sites),
        other_counters=sum(counters[ends] != figures for ends, figures in our_counters.items()),
    )


@pytest.mark.parametrize("name", CASES)
def test_each_packet_has_the_same_delay_or_is_dropped_by_both(program, simulate, name):
    results = [compare(program, simulate(**CASES[name](seed))) for seed in SEEDS]
    total = Comparison(*map(sum, zip(*results, strict=True)))
    print(f"\n{name}: {total._replace(worst_ms=max(each.worst_ms for each in results))}", end="")
    assert all(each.agrees for each in results), results
    assert all(0.01 < each.dropped / each.packets < 0.9 for each in results)


def on_one_link(change):
    return lambda arc: arc._replace(**change(arc)) if arc[:2] == ("c", "d") else arc


ERRORS = {
    "one more place in one queue": {"change": on_one_link(lambda arc: {"queue_limit": arc.queue_limit + 1})},
    "one link 0.01% faster": {
        "change": on_one_link(lambda arc: {"bandwidth_mbps": arc.bandwidth_mbps * 1.0001})
    },
    "one link 10 ns longer": {"change": on_one_link(lambda arc: {"delay_ms": arc.delay_ms + 1e-5})},
    "the PPP header left uncounted": {"extra_bytes": 2},
    "arrivals before departures at one instant": {"departures_first": False},
}


@pytest.mark.parametrize("name", ERRORS)
def test_a_small_error_in_the_model_is_caught(program, simulate, name):
    result = compare(program, simulate(**even_line(SEEDS[0])), **ERRORS[name])
    print(f"\n{name}: {result}", end="")
    assert result.other_delays > 100
