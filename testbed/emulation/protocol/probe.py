"""The control messages between a run and its probe, the agent that sends and receives every packet."""

from collections.abc import Sequence
from typing import NamedTuple

from rqsafe.vnfs.channel import Role
from rqsafe.vnfs.control import CapturedFrame
from rqsafe.vnfs.packet import Payloads

TICK_NS = 20_000_000  # The period of the timer whose lateness the probe reports.


class PathEnds(NamedTuple):
    """Where a path leaves the probe and returns to it. Each end is an interface and a service index."""

    spi: int
    outgoing: Sequence[tuple[str, int]]
    incoming: Sequence[tuple[str, int]]
    frame_bytes: int = 0  # To which a probe is padded as it leaves. With 0, none is padded or stamped.


# Orders, from the run.


class SendProbes(NamedTuple):
    """Send a request's packets. The seed and the request's id give the same gaps as in the simulator."""

    path: PathEnds
    capture: bool  # Whether to report each frame that arrives, for the pcap file.
    seed: int
    request: str
    packets: int
    rate_pps: float
    spacing: str
    start_ns: int
    ns_per_ms: float
    first_seq: int = 0
    bursts: tuple[float, float] = 1.0, 1.0  # The request's `burst_packets` and `burst_factor`.


class UsePayloads(NamedTuple):
    """For all probes from now on."""

    payloads: Payloads


class CarryTraffic(NamedTuple):
    """Send the ordinary packets that a classifier rule delivers along this path."""

    path: PathEnds
    capture: bool
    classifier_spi: int


class ClosePath(NamedTuple):
    """Send no more on a path, but still receive from it. A successor takes the unsent packets over."""

    spi: int
    successor: PathEnds | None = None


class ForgetPath(NamedTuple):
    """Ignore whatever still comes from a path."""

    spi: int


# Reports, from the probe.


class PacketSent(NamedTuple):
    spi: int
    seq: int
    sent_ns: int


class PacketArrived(NamedTuple):
    """The last copy of a packet has come back."""

    spi: int
    seq: int
    delay_ns: int
    checksum: int | None  # Of a probe's message. An ordinary packet has none.


class PathClosed(NamedTuple):
    """No `PacketSent` follows for this path."""

    spi: int


class TimerLateness(NamedTuple):
    """How late the probe woke for each of the last few ticks."""

    from_ns: int  # When the first of them was due.
    lateness_ns: Sequence[int]


ProbeOrder = UsePayloads | SendProbes | CarryTraffic | ClosePath | ForgetPath
ProbeReport = PacketSent | PacketArrived | PathClosed | CapturedFrame | TimerLateness
PROBE: Role[ProbeOrder, ProbeReport] = Role("probe", ProbeOrder, ProbeReport)
