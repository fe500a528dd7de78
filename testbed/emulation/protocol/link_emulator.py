"""The control messages between a run and its link emulator.

It delays the links where the kernel has no netem, and feeds the kernel's queue of each link with a bandwidth.
Each direction of a link is named by the emulator's interface on which its frames come in.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rqsafe.vnfs.channel import Role

LARGEST_QUEUED_BYTES = 60_000  # With its envelope, a frame must fit the largest MTU of a veth, 65,535.


class LinkDirection(NamedTuple):
    out_interface: str
    hold_ns: int  # How long to hold a frame on the first link of its route.
    # On a later link, a frame is due this long after it was due on the link before. With None, as during
    # calibration, every link is treated like the first.
    delay_ns: int | None
    netem_ns: int | None = None  # For how long netem holds it after that, if the kernel has netem.


class QueueSetup(NamedTuple):
    """A direction that has a bandwidth."""

    link: str
    bytes_per_s: int  # Of wall time.
    limit: int  # Frames that may wait, beside the one that is being sent.
    # Every frame enters the queue this late, so that one which a switch has held up still gets its turn.
    entry_ns: int
    hold_ns: int  # From the end of a frame's sending. It is below 0 if the overhead exceeds the link's delay.


# Orders, from the run.


class SetLinkDelays(NamedTuple):
    links: Mapping[str, LinkDirection]


class SetLinkQueues(NamedTuple):
    """Make the kernel's queues. From then on, these directions' frames pass through them."""

    queues: Sequence[QueueSetup]
    overhead_ns: int  # From when a frame is due at the end of one link until it should reach the next.
    # The kernel does not count how much of a frame is left to send. So for each queue, this file holds the
    # time at which its present frame ends, in 64 bits.
    finishes_file: str


class MeasureRates(NamedTuple):
    links: Sequence[str]


class SetLinkOutages(NamedTuple):
    """Drop what enters each direction within its spans. These replace all earlier ones."""

    outages_ns: Mapping[str, Sequence[tuple[float, float]]]


class WatchPath(NamedTuple):
    """Report what the queues do with the frames of a service path."""

    spi: int
    request: str
    sizes: Sequence[int] | None  # The modelled bytes on each segment. Ordinary packets have their own.


class UnwatchPath(NamedTuple):
    spi: int


class SendCrossTraffic(NamedTuple):
    """Send the links' background traffic. The key and the rates give the same packets as in the simulator."""

    key: int
    routes: Sequence[Sequence[tuple[str, int]]]  # Each direction on the way, with its delay in ns.
    totals_pps: Sequence[float]
    packet_bytes: tuple[int, int]
    epoch_ns: int
    ns_per_ms: float


class EndCrossTraffic(NamedTuple):
    """Begin no more background packets."""


# Reports, from the link emulator.


class LinksSet(NamedTuple):
    """The answer to `SetLinkDelays` and to `SetLinkQueues`."""


class RateMeasured(NamedTuple):
    link: str
    bytes_per_s: float


class FrameWaits(NamedTuple):
    """A frame has joined a queue that will hold it for long, so its silence does not mean that it is lost."""

    request: str
    seq: int
    until_ns: int


class FrameSent(NamedTuple):
    """A queue has let a frame go. A background packet has no request, and the segment 0."""

    request: str
    seq: int
    segment: int
    link: str
    size: int
    arrive_ns: int
    start_ns: int
    finish_ns: int


class FramesSent(NamedTuple):
    frames: list[FrameSent]


class FrameRefused(NamedTuple):
    """The kernel has dropped a frame, because its queue was full."""

    request: str
    seq: int
    link: str
    at_ns: int


LinkOrder = (
    SetLinkDelays
    | SetLinkQueues
    | MeasureRates
    | SetLinkOutages
    | WatchPath
    | UnwatchPath
    | SendCrossTraffic
    | EndCrossTraffic
)
LinkReport = LinksSet | RateMeasured | FrameWaits | FramesSent | FrameRefused
LINK_EMULATOR: Role[LinkOrder, LinkReport] = Role("link emulator", LinkOrder, LinkReport)
