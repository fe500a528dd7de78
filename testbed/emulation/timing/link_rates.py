"""A link's rate in wall time, and the frames and time scales that the kernel's queue can follow."""

import math
from collections.abc import Iterator

from rqsafe.scenarios import Scenario
from rqsafe.testbed.emulation.protocol.link_emulator import LARGEST_QUEUED_BYTES
from rqsafe.testbed.errors import PrerequisiteError

_LEAST_BYTES_PER_S = 100  # HTB's rate is a whole number of them, so this keeps the rounding within 0.5%.
_LONGEST_FRAME_S = 50  # HTB holds the next frame back for a minute at most.


def wall_bytes_per_s(bandwidth_mbps: float, time_scale: float) -> int:
    return round(bandwidth_mbps * 1e6 / 8 / time_scale)


def largest_frame_bytes(bytes_per_s: int) -> int:
    return min(LARGEST_QUEUED_BYTES, bytes_per_s * _LONGEST_FRAME_S)


def largest_time_scale(scenario: Scenario) -> float:
    """At which the slowest link is still fast enough for the kernel. Too large a packet raises."""
    if not (arcs := scenario.infrastructure.topology.limited_arcs):
        return math.inf
    size, sender = max(_largest_packets(scenario))
    if size > LARGEST_QUEUED_BYTES:
        raise PrerequisiteError(
            f"the packets of {sender} can have {size:,.0f} bytes, and an emulated link with a bandwidth "
            f"takes {LARGEST_QUEUED_BYTES:,} at most; make them smaller, or use --mode sim"
        )
    slowest_mbps = min(arc.bandwidth_mbps for arc in (*arcs, *scenario.wrong_rates))
    return slowest_mbps * 1e6 / 8 / max(_LEAST_BYTES_PER_S, math.ceil(size / _LONGEST_FRAME_S))


def require_link_rates(scenario: Scenario, time_scale: float) -> None:
    if time_scale > (most := largest_time_scale(scenario)):
        arcs = (*scenario.infrastructure.topology.limited_arcs, *scenario.wrong_rates)
        arc = min(arcs, key=lambda arc: arc.bandwidth_mbps)
        raise PrerequisiteError(
            f"at the time scale {time_scale:g}, the {arc.bandwidth_mbps:g} Mbit/s from {arc.source!r} to "
            f"{arc.target!r} are slower than the kernel's queue can send; "
            f"give a --time-scale below {most:.3g}, or use --mode sim"
        )


def _largest_packets(scenario: Scenario) -> Iterator[tuple[float, str]]:
    """A policy may reorder the VNFs, so all that make a packet grow are taken to come first."""
    traffic = scenario.infrastructure.cross_traffic
    yield traffic.packet_bytes[1] if traffic.routes else 0, "the background traffic"
    ratios = {name: max(1.0, kind.size_ratio) for name, kind in scenario.vnf_types.items()}
    for request in scenario.requests():
        if not request.classifier:
            growth = math.prod(ratios.get(kind, 1.0) for kind in request.vnfs.values())
            yield request.packet_bytes * growth, f"request {request.id!r}"
