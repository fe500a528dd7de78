"""Measure what the testbed itself adds to a frame's delay. Then set the links, and measure those."""

import random
import time
from collections.abc import Sequence
from statistics import median

from rqsafe.controller.rules import route_rules, service_index
from rqsafe.testbed.errors import RunError
from rqsafe.testbed.records.metrics import quantile
from rqsafe.testbed.records.rows import LinkRow
from rqsafe.topologies import Topology

from .control.parts import Parts
from .control.server import Presence
from .protocol.probe import PROBE, ForgetPath, PacketArrived, PathEnds, ProbeReport, SendProbes
from .protocol.wiring import PROBE_PORT, probe_interface
from .timing.time_scale import Calibration

_TRIAL_DELAY_NS = 1_000_000  # Of every link during calibration.
_ROUTES = 24  # Random ones. Half as many routes of a single switch are added.
_LONGEST_ROUTE = 8  # In switches.
_CALIBRATION_ROUNDS, _LINK_ROUNDS = 6, 3  # A round sends one probe along each route.
# Probes are spaced like a run's traffic, so they do not queue behind each other. On a host that is too slow
# for one spacing, they would measure that queue, so the next is tried.
_NS_PER_SWITCH = (600_000, 2_400_000, 10_000_000, 40_000_000)
_ORDER_LEAD_NS = 20_000_000  # For all orders to reach the probe before its first packet is due.
_SLOWNESS, _GRACE_S = 3, 3.0  # The probes get so many times the planned time, and then this much more.


def calibrate(parts: Parts, topology: Topology) -> Calibration:
    parts.links.set_delays(dict.fromkeys(parts.wiring.directions(), _TRIAL_DELAY_NS), None)
    rng = random.Random(0)
    starts = rng.choices(topology.nodes, k=_ROUTES)
    routes = [
        topology.route(start, rng.choice(list(topology.delays_from(start))))[:_LONGEST_ROUTE]
        for start in starts
    ]
    routes += [(node,) for node in starts[: _ROUTES // 2]]
    for ns_per_switch in _NS_PER_SWITCH:
        calibration = _measure(parts, routes, ns_per_switch)
        if max(calibration.switch_ns, calibration.link_ns) <= ns_per_switch:
            break
    return calibration


def _measure(parts: Parts, routes: Sequence[tuple[str, ...]], ns_per_switch: int) -> Calibration:
    delays_ns = _probe(parts, routes, _CALIBRATION_ROUNDS, ns_per_switch, 0.0)
    if not all(delays_ns):
        silent = routes[delays_ns.index([])]
        raise RunError(f"no probe came through from {silent[0]!r} to {silent[-1]!r}")
    # The first packet of a route is left out, because it also has to fill the switches' caches.
    samples = [
        (len(route) - 1, delay_ns - (len(route) - 1) * _TRIAL_DELAY_NS)
        for route, delays in zip(routes, delays_ns, strict=True)
        for delay_ns in delays[1:] or delays
    ]
    switch_ns = median(extra_ns for links, extra_ns in samples if not links)
    link_ns = median([(extra_ns - switch_ns) / links for links, extra_ns in samples if links] or [0.0])
    noise_ns = quantile([abs(extra_ns - switch_ns - links * link_ns) for links, extra_ns in samples], 0.95)
    return Calibration(switch_ns, link_ns, noise_ns or 0.0)


def set_links(parts: Parts, real: Topology, calibration: Calibration) -> list[LinkRow]:
    """Give each link its delay, less the overhead, and measure what it then has."""
    wiring, ns_per_ms = parts.wiring, parts.clock.ns_per_ms
    # The way back along a one-way link is wired too, but no rule ever leads into it.
    routes = {ends: route for ends in wiring.directions() if (route := wiring.nodes_of(*ends)) in real.arcs}
    set_ns = {ends: round(real.link_delay_ms(*route) * ns_per_ms) for ends, route in routes.items()}
    parts.links.set_delays(set_ns, max(0, round(calibration.link_ns)))
    ns_per_switch = max(_NS_PER_SWITCH[0], round(2 * calibration.link_ns))
    longest_s = max(set_ns.values(), default=0) / 1e9
    delays_ns = _probe(parts, list(routes.values()), _LINK_ROUNDS, ns_per_switch, longest_s)
    # Noise only ever adds, so the fastest probe tells most about the link.
    return [
        LinkRow(*route, (min(delays) - calibration.switch_ns) / ns_per_ms if delays else None)
        for route, delays in zip(routes.values(), delays_ns, strict=True)
    ]


def _probe(
    parts: Parts, routes: Sequence[tuple[str, ...]], rounds: int, ns_per_switch: int, longest_s: float
) -> list[list[int]]:
    """Send packets along each route, and return the delays of those that arrived."""
    server, steering, ports, si = parts.server, parts.steering, parts.wiring.ports(), service_index(0)
    paths = {steering.new_spi(): route for route in routes}
    delays_ns: dict[int, list[int]] = {spi: [] for spi in paths}

    def on_report(name: str, report: ProbeReport | Presence) -> None:
        if isinstance(report, PacketArrived) and report.spi in delays_ns:
            delays_ns[report.spi].append(report.delay_ns)

    with server.reports(PROBE).subscribed(on_report):
        for spi, route in paths.items():
            steering.install(spi, route_rules(route, spi, si, PROBE_PORT, PROBE_PORT, ports))
        round_ns = ns_per_switch * sum(map(len, routes))
        start_ns = time.monotonic_ns() + _ORDER_LEAD_NS
        for spi, route in paths.items():
            first, last = (probe_interface(ports.switches[node]) for node in (route[0], route[-1]))
            # One packet for each model ms, on a clock whose ms lasts one round.
            order = SendProbes(
                path=PathEnds(spi, outgoing=[(first, si)], incoming=[(last, si)]),
                capture=False,
                seed=0,
                request="",
                packets=rounds,
                rate_pps=1000,
                spacing="constant",
                start_ns=start_ns,
                ns_per_ms=round_ns,
            )
            server.send(PROBE, order)
            start_ns += ns_per_switch * len(route)
        timeout_s = _SLOWNESS * rounds * round_ns / 1e9 + longest_s + _GRACE_S
        server.wait(lambda: all(len(delays) == rounds for delays in delays_ns.values()), timeout_s)
        for spi in paths:
            server.send(PROBE, ForgetPath(spi))
            steering.remove(spi)
        steering.await_removals(timeout_s)
    return list(delays_ns.values())
