"""Networks with thin links, and the inputs that another simulator needs to repeat a run on one.

Of the run it takes the plans alone. No time, size or loss that our simulator has worked out is among them.
"""

import random
from itertools import accumulate, count, pairwise
from typing import NamedTuple

from helpers import chain

from rqsafe.vnfs.draws import ServiceTimes, cross_packet, cross_traffic_key, send_times_ms

SIZE_RATIOS = {"compress": 0.37, "encrypt": 1.21, "filter": 1.0, "detect": 0.8}
_DIAMOND = [["v1", "v2"], ["v1", "v3"], ["v2", "v4"], ["v3", "v4"]]


class Flow(NamedTuple):
    request: str
    segments: list  # The source, target, route and bytes of each.
    placement: dict
    sends_ms: list
    services_ms: dict  # By VNF, then by seq.


def with_requests(rng, topology, sites, *, requests, packets, forks=False):
    """A scenario's sections. Each type of VNF stands at two of the sites."""
    nodes, listed = list(topology["nodes"]), []
    for number in range(requests):
        has_fork = forks and number % 2
        request = chain(f"r{number}", *rng.sample(list(SIZE_RATIOS), 4 if has_fork else rng.randint(1, 3)))
        ingress, egress = rng.sample(nodes, 2)
        traffic = {
            "arrival_ms": number * 7 + rng.random(),
            "packets": packets,
            "rate_pps": rng.uniform(80, 160),
            "spacing": rng.choice(["poisson", "bursty", "constant"]),
            "packet_bytes": rng.randint(100, 1400),
        }
        shape = {"edges": _DIAMOND} if has_fork else {}
        listed.append(request | traffic | shape | {"ingress": ingress, "egress": egress})
    return {
        "seed": rng.randrange(10**6),
        "topology": topology,
        "vnf_types": {
            kind: {"service_ms": 0.3, "distribution": "gamma", "cpu": 0.1, "workers": 2, "size_ratio": ratio}
            for kind, ratio in SIZE_RATIOS.items()
        },
        "instances": [
            {"id": f"{kind}-{node}", "type": kind, "node": node}
            for kind in SIZE_RATIOS
            for node in rng.sample(sites, 2)
        ],
        "requests": listed,
    }


def unlike_links(rng, pairs, unlimited_share=0.0):
    """Each direction has its own delay, bandwidth and queue limit."""
    links = []
    for a, b in pairs:
        for ends in ([a, b], [b, a]):
            limits = {"bandwidth_mbps": round(rng.uniform(4, 12), 4), "queue_limit": rng.randint(1, 8)}
            link = {"between": ends, "one_way": True, "delay_ms": round(rng.uniform(0.1, 3), 5)}
            links.append(link if rng.random() < unlimited_share else link | limits)
    return links


def loaded(nodes, links, background_bytes=(64, 1500)):
    return {
        "nodes": {node: {"cpu": 99} for node in nodes},
        "links": links,
        "background_load": 0.9,
        "background_bytes": list(background_bytes),
    }


def random_network(seed, size, **traffic):
    """A tree with some further links. A fifth of the directions have no bandwidth."""
    rng, nodes = random.Random(seed), [f"n{number}" for number in range(size)]
    pairs = {(rng.choice(nodes[:number]), nodes[number]) for number in range(1, size)}
    pairs |= {tuple(sorted(rng.sample(nodes, 2), key=nodes.index)) for _ in range(size // 3)}
    return with_requests(rng, loaded(nodes, unlike_links(rng, sorted(pairs), 0.2)), nodes, **traffic)


def flows_of(run):
    scenario, plans = run.scenario, {trace["request"]: trace for trace in run.traces() if trace["accepted"]}
    seed, instances = scenario.draw_seed, scenario.infrastructure.instances
    for request in (each for each in scenario.requests() if each.id in plans):
        plan, services_ms = plans[request.id], {}
        for vnf, key in plan["placement"].items():
            kind = instances[key].type
            times = ServiceTimes(seed, key, kind.distribution, kind.service_ms, kind.service_cv)
            draws = times.packets(request.id, vnf)
            services_ms[vnf] = [times.draw_ms(draws, seq) for seq in range(request.packets)]
        segments = [
            (each["source"], each["target"], each["route"], _size(request, plan, instances, each["source"]))
            for each in plan["segments"]
        ]
        sends_ms = send_times_ms(
            seed,
            request.id,
            request.arrival_ms,
            request.packets,
            request.rate_pps,
            request.spacing,
            request.burst_packets,
            request.burst_factor,
        )
        yield Flow(request.id, segments, plan["placement"], list(sends_ms), services_ms)


def _size(request, plan, instances, vnf):
    size = request.packet_bytes
    while vnf is not None:
        size *= instances[plan["placement"][vnf]].type.size_ratio
        vnf = next(each["source"] for each in plan["segments"] if each["target"] == vnf)
    return round(size)


def background_of(scenario):
    """The time, the route's number and the bytes of each background packet, without end."""
    traffic, key, time_ms = scenario.infrastructure.cross_traffic, cross_traffic_key(scenario.draw_seed), 0.0
    totals_pps = list(accumulate(traffic.rates_pps))
    for seq in count() if totals_pps else ():
        gap_ms, route, size = cross_packet(key, seq, totals_pps, *traffic.packet_bytes)
        time_ms += gap_ms
        yield time_ms, route, size


def last_counters(run):
    """The packets sent, the bytes sent and the packets dropped, of each direction at the end."""
    return {(row.source, row.target): row[-3:] for row in run.link_telemetry()}


def thin_line(nodes, delay_ms=1, **limits):
    links = [{"between": list(ends), "delay_ms": delay_ms, **limits} for ends in pairwise(nodes)]
    return {"nodes": {node: {"cpu": 999} for node in nodes}, "links": links}
