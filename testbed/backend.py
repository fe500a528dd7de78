"""The one interface behind which the simulator and the emulated network stand."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeVar

from rqsafe.orchestrator import Commitment, Reason, Rejection
from rqsafe.orchestrator.state.tables import Readings
from rqsafe.scenarios.sections.events import Timeline

from .errors import DeployError
from .records.rows import (
    Block,
    CrossingRow,
    EventRow,
    LinkRow,
    PacketColumns,
    PacketRow,
    RuleRow,
    TunnelRow,
    VisitRow,
)

_Order = TypeVar("_Order")


class Reached(NamedTuple):
    """First packets have joined queues."""

    vnfs: Sequence[tuple[str, str]]  # Each with its request's id before it.


class Emptied(NamedTuple):
    """A plan takes no more packets, and the last packet that was sent on it has ended."""

    request: str
    plan: int


_Rows = Block | VisitRow | EventRow | RuleRow | TunnelRow | LinkRow | CrossingRow
Report = Reached | PacketRow | PacketColumns | Emptied | _Rows


class Backend(Protocol):
    """All times are model milliseconds."""

    def now_ms(self) -> float: ...

    def next_report(self, until_ms: float) -> Report | None:
        """Let time pass until there is something to report. None comes at `until_ms`, or before."""

    def held_back(self) -> Iterable[Block]:
        """Rows that it has collected in order to report many at once."""

    def readings(self) -> Readings:
        """The telemetry of every instance that is available, and of every link that has a bandwidth.

        An instance on demand needs a reading only from its start to its stop.
        """

    def deploy(self, commitment: Commitment) -> float:
        """Steer, activate and start sending, and give the time of that. Or raise `DeployError`.

        Each packet that is sent is reported exactly once, as arrived or as lost.
        """

    def unsent(self, request_id: str) -> int:
        """How many packets a deployed request has yet to send."""

    def redeploy(self, commitment: Commitment) -> float:
        """Steer the unsent packets by this plan, and give the time of that. Or raise `DeployError`.

        The old plan's rules stay until it is `Emptied`.
        """

    def halt(self, request_id: str) -> None:
        """Send no more of its packets."""

    def retire(self, request_id: str) -> None:
        """Remove what steers an ended request."""

    def start_instances(self, instance_ids: Collection[str]) -> float:
        """Begin their cold starts, and give the time of that. Or raise `DeployError`, and start none."""

    def divert_background(self, instance_id: str, is_diverted: bool, at_ms: float) -> None:
        """Diverted background jobs are counted, but do not join the queue. The time is now, or a commit's."""

    def stop_instance(self, instance_id: str) -> None:
        """Make an instance cold again."""

    def follow(self, timeline: Timeline) -> None:
        """Take a timeline that differs from the one before only in the future."""

    def drain(self) -> Iterator[Report]:
        """End the background load, and report what is still in the queues."""


def install(deploy: Callable[[_Order], float], order: _Order) -> float | Rejection:
    """Call a back end's `deploy`, `redeploy` or `start_instances`, and answer as the orchestrator expects."""
    try:
        return deploy(order)
    except DeployError as error:
        return Rejection(Reason.INSTALL_FAILED, str(error))
