"""Measure what the testbed itself adds to a frame's way, and then the links as they were set."""

import random
import time
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from rqsafe.controller.rules import MAX_SEGMENTS, route_rules
from rqsafe.testbed.errors import RunError
from rqsafe.testbed.records.metrics import quantile
from rqsafe.testbed.records.rows import LinkRow
from rqsafe.topologies import Topology
from rqsafe.vnfs.channel import Note

from .backend import Parts
from .protocol.wiring import PROBE_PORT, probe_interface

Route = tuple[str, ...]

_TRIAL_HOLD_NS = 1_000_000
_ROUTES = 24
_ROUNDS = 6
_SURVEY_ROUNDS = 3
_NS_A_SWITCH = 600_000  # Probes are spaced like a run's traffic, so they do not queue behind each other.
_GRACE_S = 3.0


class Calibration(NamedTuple):
    """In nanoseconds of wall time."""

    switch_ns: float  # From a port, through one switch, to a port.
    link_ns: float  # What one more link and switch add beyond the link's hold.
    noise_ns: float  # The 95th percentile of what remains on a route, either way.


def calibrate(parts: Parts, topology: Topology) -> Calibration:
    parts.crew.hold_links(dict.fromkeys(parts.wiring.directions(), _TRIAL_HOLD_NS), None)
    rng = random.Random(0)
    starts = rng.choices(topology.nodes, k=_ROUTES)
    routes = [topology.route(start, rng.choice(list(topology.delays_from(start))))[:8] for start in starts]
    routes += [(node,) for node in starts[: _ROUTES // 2]]
    delays_ns = _probe(parts, routes, _ROUNDS, 0.0)
    if not all(delays_ns):
        silent = routes[delays_ns.index([])]
        raise RunError(f"no probe came through from {silent[0]!r} to {silent[-1]!r}")
    # The first packet of a route also fills the switches' caches.
    samples = [
        (len(route) - 1, delay_ns - (len(route) - 1) * _TRIAL_HOLD_NS)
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
    routes = {(near, far): (wiring.node(near[0]), wiring.node(far[0])) for near, far in wiring.directions()}
    set_ns = {ends: round(real.link_delay_ms(*route) * ns_per_ms) for ends, route in routes.items()}
    parts.crew.hold_links(set_ns, max(0, round(calibration.link_ns)))
    delays_ns = _probe(parts, list(routes.values()), _SURVEY_ROUNDS, max(set_ns.values(), default=0) / 1e9)
    # Noise only ever adds, so the fastest probe tells most about the link.
    return [
        LinkRow(*route, (min(delays) - calibration.switch_ns) / ns_per_ms if delays else None)
        for route, delays in zip(routes.values(), delays_ns, strict=True)
    ]


def _probe(parts: Parts, routes: Sequence[Route], rounds: int, longest_s: float) -> list[list[int]]:
    """Send packets along each route, and give the delays of those that arrived."""
    hub, steering, ports = parts.hub, parts.steering, parts.wiring.ports()
    paths = {steering.new_spi(): route for route in routes}
    delays_ns: dict[int, list[int]] = {spi: [] for spi in paths}

    def hear(note: Note) -> None:
        if note["is"] == "arrived" and note["spi"] in delays_ns:
            delays_ns[note["spi"]].append(note["delay_ns"])

    parts.crew.on_probe = hear
    for spi, route in paths.items():
        steering.install(spi, route_rules(route, spi, MAX_SEGMENTS, PROBE_PORT, PROBE_PORT, ports))
    round_ns = _NS_A_SWITCH * sum(map(len, routes))
    start_ns = time.monotonic_ns() + 20_000_000
    for spi, route in paths.items():
        first, last = (
            [(probe_interface(ports.switches[node]), MAX_SEGMENTS)] for node in (route[0], route[-1])
        )
        pace = {"start_ns": start_ns, "ns_per_ms": round_ns, "rate_pps": 1000, "spacing": "constant"}
        ends = {"onward": first, "inward": last}
        hub.send(
            "probe", "", "send", spi=spi, seed=0, request="", packets=rounds, capture=False, **pace, **ends
        )
        start_ns += _NS_A_SWITCH * len(route)
    patience_s = 3 * rounds * round_ns / 1e9 + longest_s + _GRACE_S
    hub.wait(lambda: all(len(delays) == rounds for delays in delays_ns.values()), patience_s)
    for spi in paths:
        hub.send("probe", "", "forget", spi=spi)
        steering.remove(spi)
    steering.await_removals(patience_s)
    return list(delays_ns.values())
