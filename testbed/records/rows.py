"""The rows of a run's CSV files. Back ends report in these same types."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

FORMAT_VERSION = 1
STUDY_FORMAT_VERSION = 1  # Of a study's folder.
SNAPSHOTS_FILE = "snapshots.jsonl"
DECIMALS = 6  # Of every real number in a CSV file. Compiled code writes as many.


class RequestRow(NamedTuple):
    request: str
    arrival_ms: float
    budget_ms: float
    accepted: bool
    reason: str
    predicted_ms: float | None
    delivered: bool
    decision_ms: float
    number: int  # In the order of arrival, from 0.
    family: str
    reordered: bool
    cold_starts: int
    commit_ms: float | None
    packets_sent: int
    packets_lost: int
    packets_in_budget: int
    mean_delay_ms: float | None
    max_delay_ms: float | None
    moves: int = 0  # How often it got a new plan.


class PacketRow(NamedTuple):
    request: str
    seq: int
    sent_ms: float
    delay_ms: float | None
    loss: str = ""
    checksum: int | None = None  # Of the message that arrived; only real packets have one.
    plan: int = 0  # Which of its request's plans it was sent on.


class PacketColumns(NamedTuple):
    """Many a `PacketRow`, by column. A simulation ends a million packets in a few seconds."""

    requests: Sequence[str]
    seqs: Sequence[int]
    sent_ms: Sequence[float]
    delays_ms: Sequence[Any]
    losses: Sequence[str]
    checksums: Sequence[int | None]
    plans: Sequence[int]

    @classmethod
    def of(cls, rows: Iterable[PacketRow]) -> "PacketColumns":
        return cls._make([*zip(*rows, strict=True)] or [()] * len(cls._fields))

    def rows(self) -> Iterator[PacketRow]:
        return map(PacketRow, *self)


class VisitRow(NamedTuple):
    request: str  # Empty, as is `vnf`, for an instance's own jobs: first its backlog, then background.
    seq: int
    vnf: str
    instance: str
    arrive_ms: float
    start_ms: float
    finish_ms: float


class TelemetryRow(NamedTuple):
    time_ms: float
    instance: str
    node: str
    running: bool
    jobs: int
    waiting_ms: float
    busy_share: float
    node_cpu_live: float
    node_cpu_reserved: float
    node_cpu_capacity: float


class LinkTelemetryRow(NamedTuple):
    """One direction of a link that has a bandwidth. The last three count from time 0."""

    time_ms: float
    source: str
    target: str
    bandwidth_mbps: float
    reserved_mbps: float
    waiting_ms: float
    busy_share: float
    packets_waiting: int
    packets_sent: int
    bytes_sent: int
    packets_dropped: int


class CrossingRow(NamedTuple):
    """A request's packet at a link that has a bandwidth. The link's delay follows `finish_ms`."""

    request: str
    seq: int
    segment: int  # Its place among the segments of the packet's plan, from 0.
    source: str
    target: str
    packet_bytes: int
    arrive_ms: float
    start_ms: float
    finish_ms: float


class CostRow(NamedTuple):
    """What the ledger holds from this time until that of the next row."""

    time_ms: float
    instances: int
    cpu_held: float


class IntervalRow(NamedTuple):
    """What became of the requests that arrived in a span of time, and what was held during it."""

    from_ms: float
    until_ms: float
    arrivals: int
    accepted: int
    delivered: int
    instances_mean: float
    cpu_held_mean: float
    revenue: float
    cost: float
    revenue_cost_ratio: float | None  # In the long run: of this interval and all before it.


class EventRow(NamedTuple):
    time_ms: float
    event: str
    subject: str
    detail: str = ""


def link_drop(time_ms: float, source: str, target: str, request: str) -> EventRow:
    """A link's full queue has turned a request's packet away."""
    return EventRow(time_ms, "packet_dropped", f"{source} > {target}", request)


class RepairRow(NamedTuple):
    """What became of a request that an outage or a surge affected."""

    request: str
    event: str
    subject: str
    event_ms: float
    outcome: str  # moved, kept or ended.
    reason: str  # Why it has no new plan.
    repair_ms: float | None  # From the event, or the old plan if that is later, to the new plan.
    plan: int  # The one that was affected.
    packets_lost: int  # Of those sent on that plan.


class ActionRow(NamedTuple):
    """What became of one action of a policy's review."""

    time_ms: float
    action: str  # move, start or stop.
    subject: str  # The request or the instance.
    outcome: str  # done, unchanged or refused.
    reason: str  # Why it was refused.
    detail: str


class RuleRow(NamedTuple):
    """What one steering rule had counted when it was removed."""

    request: str
    segment: int
    node: str
    packets: int
    plan: int = 0


class TunnelRow(NamedTuple):
    """The requests' packets that the shared rules of one node had passed on towards one destination."""

    node: str
    destination: str
    packets: int


class LinkRow(NamedTuple):
    """One direction of an emulated link, as probes found it before the run."""

    source: str
    target: str
    measured_ms: float | None


class ProfileRow(NamedTuple):
    """How long a type's function took for one packet, just before a native run."""

    type: str
    seq: int
    service_ms: float


class ForecastRow(NamedTuple):
    """A packet of one of the simulations that were made before a native run."""

    repeat: int
    request: str
    seq: int
    delay_ms: float | None


class Block(NamedTuple):
    """Many rows of one kind. A text or flag in `values` is an index into `labels`."""

    kind: Any  # One of the rows' types.
    values: Any
    labels: tuple[str, ...]


Row = (
    RequestRow
    | PacketRow
    | VisitRow
    | TelemetryRow
    | CostRow
    | IntervalRow
    | EventRow
    | RepairRow
    | ActionRow
    | RuleRow
    | TunnelRow
    | LinkRow
    | LinkTelemetryRow
    | CrossingRow
    | ProfileRow
    | ForecastRow
)

FILES: dict[type[Any], str] = {
    RequestRow: "requests.csv",
    PacketRow: "packets.csv",
    VisitRow: "visits.csv",
    TelemetryRow: "telemetry.csv",
    CostRow: "cost.csv",
    IntervalRow: "intervals.csv",
    EventRow: "events.csv",
    RepairRow: "repairs.csv",
    ActionRow: "actions.csv",
    RuleRow: "rules.csv",
    TunnelRow: "tunnels.csv",
    LinkRow: "links.csv",
    LinkTelemetryRow: "link_telemetry.csv",
    CrossingRow: "crossings.csv",
    ProfileRow: "profile.csv",
    ForecastRow: "forecast.csv",
}
EMULATION_ONLY = (RuleRow, TunnelRow, LinkRow)
NATIVE_ONLY = (ProfileRow, ForecastRow)
BANDWIDTH_ONLY = (LinkTelemetryRow, CrossingRow)  # A run has these files if some link has a bandwidth.

# Losses that the model has too. Any other is a fault of the testbed.
MODELLED_LOSSES = ("queue_full", "filtered", "outage", "link_queue_full")
