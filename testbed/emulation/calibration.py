"""Measure what the testbed itself adds to a frame's delay. Then set the links, and measure those."""

import math
import random
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from statistics import median

from rqsafe.controller.rules import service_index
from rqsafe.orchestrator.model.plan import Route
from rqsafe.testbed.errors import RunError
from rqsafe.testbed.records.metrics import quantile
from rqsafe.testbed.records.rows import LinkRow
from rqsafe.topologies import Topology

from .control.parts import Parts
from .control.server import Presence
from .protocol.probe import PROBE, ForgetPath, PacketArrived, PathEnds, ProbeReport, SendProbes
from .protocol.wiring import PROBE_PORT, probe_interface
from .timing.time_scale import Calibration
from .timing.trial_decisions import TrialDecisions

TRIAL_DELAY_NS = 400_000  # Of every link, from the calibration until `set_links`.
_ROUTES = 24  # Random ones. Half as many routes of a single switch are added.
_LONGEST_ROUTE = 8  # In switches.
_CALIBRATION_ROUNDS, _LINK_ROUNDS = 5, 3  # A round sends one probe along each route.
_LINK_TURNS = 4
_ORDER_LEAD_NS = 100_000  # For each order, to reach the probe before the first packet is due.
_SLOWNESS, _GRACE_S = 3, 3.0  # The probes get so many times the planned time, and then this much more.
_TRIES = 3  # For one probe to come through.


def calibrate(parts: Parts, topology: Topology, trial: TrialDecisions) -> Calibration:
    """Only one probe is under way at a time.

    Probes that were sent by the clock would queue on a slow host. That queue would pass for overhead, the
    links would be shortened by it, and the run's packets would arrive early.
    """
    parts.links.set_delays(dict.fromkeys(parts.wiring.directions(), TRIAL_DELAY_NS), None)
    rng = random.Random(0)
    starts = rng.choices(topology.nodes, k=_ROUTES)
    routes = [
        topology.route(start, rng.choice(list(topology.delays_from(start))))[:_LONGEST_ROUTE]
        for start in starts
    ]
    routes += [(node,) for node in starts[: _ROUTES // 2]]
    with _probe_paths(parts, routes) as paths:
        # The very first probe also finds the testbed's own programs cold, which no request's packet does.
        paths[0].send_one()
        turns_ns = [path.send_one() for _ in range(_CALIBRATION_ROUNDS) for path in paths[1:]]
    firsts, laters = (
        [(path.links, ns - path.links * TRIAL_DELAY_NS) for path in paths[1:] for ns in path.delays_ns[which]]
        for which in (slice(1), slice(1, None))
    )
    # The links make up for what every packet meets. A path's first packet may also have to fill the switches'
    # caches, which only the time scale can hide.
    switch_ns = median(extra_ns for links, extra_ns in laters if not links)
    link_ns = median([(extra_ns - switch_ns) / links for links, extra_ns in laters if links] or [0.0])
    noise_ns, first_ns = (
        quantile([abs(extra_ns - switch_ns - links * link_ns) for links, extra_ns in samples], share) or 0.0
        for samples, share in ((laters, 0.95), (firsts, 0.9))
    )
    return Calibration(
        switch_ns, link_ns, noise_ns, first_ns, median(turns_ns), trial.decision_ns, _install_ns(parts, trial)
    )


def set_links(parts: Parts, real: Topology, calibration: Calibration, *, makes_up: bool) -> list[LinkRow]:
    """Give each link its delay, less the overhead if it `makes_up` for that, and measure what it then has."""
    wiring, ns_per_ms = parts.wiring, parts.clock.ns_per_ms
    # The way back along a one-way link is wired too, but no rule ever leads into it.
    routes = {ends: route for ends in wiring.directions() if (route := wiring.nodes_of(*ends)) in real.arcs}
    set_ns = {ends: round(real.link_delay_ms(*route) * ns_per_ms) for ends, route in routes.items()}
    # Long links would take too long one after another, so these probes follow each other by the clock.
    gap_ns = round(calibration.probe_ns + max(0.0, calibration.link_ns))
    with _probe_paths(parts, list(routes.values())) as paths:
        if makes_up:
            parts.links.set_delays(set_ns, max(0, round(calibration.link_ns)))
            surveys = [_survey(parts, paths, gap_ns, max(set_ns.values(), default=0))]
            overheads_ns = [calibration.switch_ns] * len(paths)
        else:
            # The overhead then stays in, and at real speed it drifts by more than a link may be off. So it is
            # measured in the same way on the same links, in turns.
            trials, surveys = list[list[float]](), []
            for _ in range(_LINK_TURNS):
                for delays_ns, results in (
                    (dict.fromkeys(set_ns, TRIAL_DELAY_NS), trials),
                    (set_ns, surveys),
                ):
                    parts.links.set_delays(delays_ns, None)
                    results.append(_survey(parts, paths, gap_ns, max(delays_ns.values(), default=0)))
            overheads_ns = [min(each) - TRIAL_DELAY_NS for each in zip(*trials, strict=True)]
    fastest_ns = [min(each) for each in zip(*surveys, strict=True)]
    return [
        LinkRow(*route, (ns - overhead_ns) / ns_per_ms if max(ns, overhead_ns) < math.inf else None)
        for route, ns, overhead_ns in zip(routes.values(), fastest_ns, overheads_ns, strict=True)
    ]


def _survey(parts: Parts, paths: Sequence["_ProbePath"], gap_ns: int, longest_ns: int) -> list[float]:
    """Each path's fastest probe, since noise only ever adds. It is infinite where none has come."""
    round_ns, known = gap_ns * len(paths), [len(path.delays_ns) for path in paths]
    start_ns = time.monotonic_ns() + len(paths) * _ORDER_LEAD_NS
    for number, path in enumerate(paths):
        path.send(_LINK_ROUNDS, start_ns + number * gap_ns, round_ns)
    timeout_s = (_SLOWNESS * _LINK_ROUNDS * round_ns + longest_ns) / 1e9 + _GRACE_S
    parts.server.wait(lambda: all(len(path.delays_ns) == path.sent for path in paths), timeout_s)
    return [min(path.delays_ns[first:], default=math.inf) for path, first in zip(paths, known, strict=True)]


def _install_ns(parts: Parts, trial: TrialDecisions) -> float:
    times_ns = []
    for plan in trial.plans:
        began_ns, spi = time.monotonic_ns(), parts.steering.new_spi()
        parts.steering.install(spi, parts.tunnels.plan_rules(plan, spi))
        times_ns.append(time.monotonic_ns() - began_ns)
        parts.steering.remove(spi)
        parts.steering.await_removals(_GRACE_S)
    return median(times_ns or [0.0])


class _ProbePath:
    """A route from the probe back to the probe, and the delays of the packets that have arrived on it."""

    def __init__(self, parts: Parts, route: Route) -> None:
        self.spi, self.route, self.links = parts.steering.new_spi(), route, len(route) - 1
        self.sent = 0
        self.delays_ns: list[int] = []
        self._server, si = parts.server, service_index(0)
        first, last = (probe_interface(parts.tunnels.ports.switches[node]) for node in (route[0], route[-1]))
        self._ends = PathEnds(self.spi, outgoing=[(first, si)], incoming=[(last, si)])
        parts.steering.install(
            self.spi, parts.tunnels.route_rules(route, self.spi, si, PROBE_PORT, PROBE_PORT)
        )

    def send(self, packets: int, start_ns: int, gap_ns: int) -> None:
        # One packet for each model ms, on a clock whose ms lasts one gap.
        order = SendProbes(self._ends, False, 0, "", packets, 1000, "constant", start_ns, gap_ns)
        self._server.send(PROBE, order)
        self.sent += packets

    def send_one(self) -> int:
        """Wait for it, and give the time that all of this would have taken with one switch and no link."""
        before = len(self.delays_ns)
        for _ in range(_TRIES):
            began_ns = time.monotonic_ns()
            self.send(1, began_ns, 0)
            if self._server.wait(lambda: len(self.delays_ns) > before, _GRACE_S):
                return time.monotonic_ns() - began_ns - self.delays_ns[-1] * self.links // (self.links + 1)
        raise RunError(f"no probe came through from {self.route[0]!r} to {self.route[-1]!r}")


@contextmanager
def _probe_paths(parts: Parts, routes: Sequence[Route]) -> Iterator[list[_ProbePath]]:
    paths = {path.spi: path for path in (_ProbePath(parts, route) for route in routes)}

    def on_report(name: str, report: ProbeReport | Presence) -> None:
        if isinstance(report, PacketArrived) and report.spi in paths:
            paths[report.spi].delays_ns.append(report.delay_ns)

    with parts.server.reports(PROBE).subscribed(on_report):
        yield list(paths.values())
    for spi, path in paths.items():
        parts.tunnel_use.add_own(path.route, len(path.delays_ns), lost=path.sent - len(path.delays_ns))
        parts.server.send(PROBE, ForgetPath(spi))
        parts.steering.remove(spi)
    parts.steering.await_removals(_GRACE_S)
