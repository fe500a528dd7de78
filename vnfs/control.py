"""The control messages between a run and a VNF instance. Times in `_ns` are on the host's monotonic clock."""

from collections.abc import Sequence
from typing import NamedTuple

from .channel import Role
from .draws import ServiceTimes
from .packet import Payloads

INTERFACE = "data0"  # The instance's only network interface, which the run moves into its namespace.
HEARTBEAT_NS = 250_000_000  # An instance reports at least this often.
NATIVE_REPORT_GAP_NS = 10_000_000  # At real speed, a report for each job would take CPU from the functions.

# Orders, from the run.


class LoadFunction(NamedTuple):
    """Load a user's function. With all three left out, it is the one in the image."""

    source: str | None = None
    path: str | None = None
    name: str | None = None


class MeasureFunction(NamedTuple):
    """Time so many calls, or as many as fit into the seconds."""

    function: str  # The built-in one to take if no user's function was loaded.
    payloads: Payloads
    calls: int
    seconds: float


class FollowTimeline(NamedTuple):
    """Replace the instance's outages and surges. Both are in model ms."""

    outages: Sequence[tuple[float, float]] = ()  # Start and end.
    surges: Sequence[tuple[float, float, float]] = ()  # Start, end and jobs a second.


class SetUpInstance(NamedTuple):
    """Say what the instance is and when model time begins. It serves packets from then on."""

    function: str
    times: ServiceTimes
    is_native: bool  # A service then lasts as long as the function runs, and no time is drawn.
    payloads: Payloads  # For the instance's own jobs.
    workers: int
    queue_limit: int
    warm: bool
    backlog: int
    background_pps: float
    timeline: FollowTimeline
    cpu_share: float  # The part of its service time that a job must really burn, or 0.
    epoch_ns: int  # Model time 0.
    ns_per_ms: float  # Wall time for one model ms.
    lead_ns: int  # Frames leave this much early, to make up for the time that the first switch takes.
    capture: bool  # Whether to report each frame that arrives, for the pcap file.
    interface: str = INTERFACE  # A dock's, if its socket comes with this order.


class ServeHop(NamedTuple):
    """Serve one VNF of one request's plan."""

    spi: int
    request: str
    vnf: str
    incoming: Sequence[int]  # The service indexes whose copies are merged into one job.
    outgoing: Sequence[int]  # The service index of each copy to send on.
    frame_bytes: int = 0  # To which the copies of a probe are padded. With 0, none is padded or stamped.


class ForgetHops(NamedTuple):
    """Stop serving a service path."""

    spi: int


class Activate(NamedTuple):
    """Start a cold instance."""

    ready_ns: int  # When its cold start is over.


class Deactivate(NamedTuple):
    """Make the instance cold again."""


class DivertBackground(NamedTuple):
    """While they are diverted, background jobs are counted, but do not join the queue."""

    is_diverted: bool


class EndBackground(NamedTuple):
    """Make no more background jobs, so that the queue can empty."""


class TearDown(NamedTuple):
    """Forget the set-up and the user's function, and wait for new ones."""


# Reports, from the instance.


class TornDown(NamedTuple):
    """No report of the old set-up follows."""


class FunctionLoaded(NamedTuple):
    load_ns: int


class FunctionMeasured(NamedTuple):
    times_ns: Sequence[int]  # Of each call.
    cpu_ns: int  # Of all calls together.
    dropped: int


class FunctionFailed(NamedTuple):
    """The answer to loading or measuring a function that raised."""

    traceback: str


class JoinedJob(NamedTuple):
    """All copies of a packet have arrived, and are offered to the queue."""

    request: str
    seq: int
    vnf: str


class DroppedJob(NamedTuple):
    """It found the queue full."""

    request: str
    seq: int
    at_ns: int


class LostJob(NamedTuple):
    """It was lost to an outage of the instance."""

    request: str
    seq: int


class FinishedJob(NamedTuple):
    request: str
    seq: int
    vnf: str
    arrive_ns: int
    start_ns: int
    finish_ns: int
    loss: str  # Why the packet was not sent on. It is empty if it was.
    cpu_ns: int = 0  # That a native service used.


class CapturedFrame(NamedTuple):
    at_ns: int
    frame: bytes


class InstanceReport(NamedTuple):
    """The instance's state now, and what has happened since its last report."""

    at_ns: int
    jobs: int  # Waiting or in service.
    busy_workers: int
    background_jobs: int  # Since the run began.
    cpu_ns: int  # Since the process began.
    joined: Sequence[JoinedJob]
    dropped: Sequence[DroppedJob]
    lost: Sequence[LostJob]
    finished: Sequence[FinishedJob]
    failure: str | None  # The traceback of a user's function. Only the first is reported.
    discarded: dict[str, int]  # Frames that never became a job, by cause.
    frames: Sequence[CapturedFrame]


VnfOrder = (
    LoadFunction
    | MeasureFunction
    | SetUpInstance
    | FollowTimeline
    | ServeHop
    | ForgetHops
    | Activate
    | Deactivate
    | DivertBackground
    | EndBackground
    | TearDown
)
FunctionAnswer = FunctionLoaded | FunctionMeasured | FunctionFailed | TornDown
VnfReport = FunctionAnswer | InstanceReport
VNF: Role[VnfOrder, VnfReport] = Role("vnf", VnfOrder, VnfReport)
