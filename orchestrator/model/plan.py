"""What a policy proposes, and what a proposal becomes once it is committed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import pairwise
from typing import Any, NamedTuple

from .dag import Dag, Edge
from .request import Request

Ends = tuple[str | None, str | None]  # The VNFs of a segment, with None for the sender or the receiver.
Route = tuple[str, ...]  # Nodes, both ends included.
Sizes = Mapping[str | None, int]  # The bytes of the packets that each VNF sends, with None for the sender.


class Reason(StrEnum):
    SCREENING = "screening"
    NO_INSTANCE = "no_instance"
    CPU = "cpu"
    NO_PATH = "no_path"
    DELAY = "delay"
    RISK = "risk"
    PROTECTION = "protection"
    DECLINED = "declined"  # For a policy's own reasons.
    ILLEGAL_ORDER = "illegal_order"
    ILLEGAL_PLACEMENT = "illegal_placement"
    CLASSIFIER_TAKEN = "classifier_taken"
    INSTALL_FAILED = "install_failed"
    BANDWIDTH = "bandwidth"
    ILLEGAL_ROUTE = "illegal_route"
    MEMORY = "memory"
    # Only the actions of a review are refused for these.
    ILLEGAL_ACTION = "illegal_action"
    NOT_READY = "not_ready"


@dataclass(frozen=True)
class Plan:
    placement: Mapping[str, str]  # VNF to instance id.
    edges: Sequence[Edge] | None = None  # Left out, the base order.
    trace: Mapping[str, Any] = field(default_factory=dict)
    # A segment that is left out takes the least delay among the routes with room.
    routes: Mapping[Ends, Sequence[str]] | None = None


@dataclass(frozen=True)
class Rejection:
    reason: Reason = Reason.DECLINED
    detail: str = ""
    predicted_ms: float | None = None  # Of the best plan, where one was complete but too slow.
    trace: Mapping[str, Any] = field(default_factory=dict)
    predicted_queue_ms: float | None = None  # The part of `predicted_ms` that is waiting.


class Estimate(NamedTuple):
    """A delay, split along the slowest path through the DAG."""

    network_ms: float = 0.0
    waiting_ms: float = 0.0
    activation_ms: float = 0.0
    service_ms: float = 0.0

    @property
    def total_ms(self) -> float:
        return sum(self)


class Segment(NamedTuple):
    """The part of a packet's path between two VNFs, or between a VNF and an end of the request."""

    source: str | None  # A VNF, or None for the sender.
    target: str | None  # A VNF, or None for the receiver.
    route: Route


@dataclass(frozen=True)
class Commitment:
    request: Request
    dag: Dag  # After the order action.
    placement: Mapping[str, str]
    segments: tuple[Segment, ...]  # Those into one target stand in the order of its predecessors.
    estimate: Estimate
    started: tuple[str, ...]  # The cold instances that this request activates.
    sizes: Sizes | None = None  # Left out, no VNF changes the size of a packet.

    def bytes_from(self, source: str | None) -> int:
        """The size of a packet on the segments that leave a VNF, or with None the sender."""
        return self.sizes[source] if self.sizes else self.request.packet_bytes


def links_of(commitment: Commitment) -> set[frozenset[str]]:
    """The two nodes of each link that its packets cross."""
    return {frozenset(ends) for segment in commitment.segments for ends in pairwise(segment.route)}
