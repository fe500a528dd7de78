"""The run's side of the links that have a bandwidth: their queues, their survey and their background."""

from contextlib import ExitStack, closing
from itertools import accumulate, pairwise
from typing import Any

from rqsafe.orchestrator import Commitment
from rqsafe.scenarios import Scenario
from rqsafe.testbed.errors import DeployError
from rqsafe.topologies import Topology
from rqsafe.vnfs.draws import cross_traffic_key

from .control.link_telemetry import LinkTelemetry
from .control.parts import Parts
from .control.server import Presence
from .host.qdiscs import CounterReader
from .protocol.launch import FINISHES_FILE
from .protocol.link_emulator import (
    LINK_EMULATOR,
    LinkReport,
    MeasureRates,
    RateMeasured,
    SendCrossTraffic,
    WatchPath,
)
from .protocol.wiring import link_emulator_interface, queue_interfaces
from .timing.link_rates import largest_frame_bytes, wall_bytes_per_s

_SURVEYS_AT_A_TIME = 16  # More would keep the link emulator too busy to refill each queue in time.
_SURVEY_RETRIES, _SLOW_SHARE = 2, 0.98


class QueuedLinks:
    """It makes the kernel's queues and measures them. `real` is the network as it was built."""

    def __init__(self, stack: ExitStack, parts: Parts, real: Topology, scenario: Scenario) -> None:
        self._server, self._clock, self._real, self._scenario = parts.server, parts.clock, real, scenario
        ports = {parts.wiring.nodes_of(*direction): direction[0] for direction in parts.wiring.directions()}
        self._names = {ends: link_emulator_interface(*port) for ends, port in ports.items()}
        arcs = [real.arcs[arc[:2]] for arc in scenario.infrastructure.topology.limited_arcs]
        self.ends = {self._names[arc[:2]]: arc[:2] for arc in arcs}  # By the link emulator's name.
        self._rates = {arc[:2]: wall_bytes_per_s(arc.bandwidth_mbps, self._clock.time_scale) for arc in arcs}
        queues = {ports[arc[:2]]: (self._rates[arc[:2]], arc.queue_limit) for arc in arcs}
        finishes = parts.workspace / FINISHES_FILE
        finishes.write_bytes(bytes(8 * len(arcs)))
        parts.links.set_queues(queues, str(finishes))
        self.survey = self._measure_rates()
        entries = [queue_interfaces(name)[0] for name in self.ends]
        reader = stack.enter_context(closing(CounterReader(parts.agents.link_emulator_pid, entries)))
        window_ms = scenario.settings.cpu_window_ms
        self.telemetry = LinkTelemetry(reader, list(queues.values()), finishes, self._clock, window_ms)

    def start_background(self) -> None:
        """The clock must have its epoch."""
        traffic, clock = self._scenario.infrastructure.cross_traffic, self._clock
        if traffic.routes:
            delays_ns = {ends: round(arc.delay_ms * clock.ns_per_ms) for ends, arc in self._real.arcs.items()}
            order = SendCrossTraffic(
                key=cross_traffic_key(self._scenario.draw_seed),
                routes=[[(self._names[hop], delays_ns[hop]) for hop in pairwise(r)] for r in traffic.routes],
                totals_pps=list(accumulate(traffic.rates_pps)),
                packet_bytes=traffic.packet_bytes,
                epoch_ns=clock.epoch_ns,
                ns_per_ms=clock.ns_per_ms,
            )
            self._server.send(LINK_EMULATOR, order)

    def watch(self, commitment: Commitment, spi: int) -> None:
        """Tell the link emulator of a plan, or raise `DeployError` if a queue cannot take its frames."""
        request = commitment.request
        sizes = [commitment.bytes_from(segment.source) for segment in commitment.segments]
        for size, segment in () if request.classifier else zip(sizes, commitment.segments, strict=True):
            for a, b in self._rates.keys() & pairwise(segment.route):
                if size > (most := largest_frame_bytes(self._rates[a, b])):
                    raise DeployError(
                        f"its packets have {size:,} bytes from {a!r} to {b!r}, "
                        f"and the emulated link takes {most:,} at most"
                    )
        self._server.send(LINK_EMULATOR, WatchPath(spi, request.id, None if request.classifier else sizes))

    def _measure_rates(self) -> list[dict[str, Any]]:
        """For the summary."""
        names, rates = list(self.ends), dict[str, float]()
        for first in range(0, len(names), _SURVEYS_AT_A_TIME):
            rates |= self._survey(names[first : first + _SURVEYS_AT_A_TIME])
        # A busy host only ever makes a queue seem slower, so one that does is tried again, alone.
        for name in names * _SURVEY_RETRIES:
            if rates[name] < _SLOW_SHARE * self._rates[self.ends[name]]:
                rates[name] = max(rates[name], self._survey([name])[name])
        to_mbps = 8 * self._clock.time_scale / 1e6
        return [
            {"source": a, "target": b, "measured_mbps": float(f"{rates[name] * to_mbps:.5g}")}
            for name, (a, b) in self.ends.items()
        ]

    def _survey(self, names: list[str]) -> dict[str, float]:
        rates = {}

        def on_report(name: str, report: LinkReport | Presence) -> None:
            if isinstance(report, RateMeasured):
                rates[report.link] = report.bytes_per_s

        with self._server.reports(LINK_EMULATOR).subscribed(on_report):
            self._server.send(LINK_EMULATOR, MeasureRates(names))
            self._server.require(lambda: len(rates) == len(names), "the survey of the links' rates")
        return rates
