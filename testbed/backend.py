"""The one interface behind which the simulator and the emulated network stand."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Protocol

from ..orchestrator import Commitment, Reading
from .rows import EventRow, LinkRow, PacketRow, RuleRow, VisitRow


class Reached(NamedTuple):
    """A request's first packet has joined the queue of one of its VNFs."""

    request: str
    vnf: str


Report = Reached | PacketRow | VisitRow | EventRow | RuleRow | LinkRow


class Backend(Protocol):
    """All times are model milliseconds."""

    def now_ms(self) -> float: ...

    def next_report(self, until_ms: float) -> Report | None:
        """Let time pass until there is something to report. None comes at `until_ms`, or before."""

    def readings(self) -> Mapping[str, Reading]:
        """The telemetry of every instance that is available."""

    def deploy(self, commitment: Commitment) -> float:
        """Steer, activate and start sending, and give the time of that. Or raise `DeployError`.

        Each packet of a deployed request is reported exactly once, as arrived or as lost.
        """

    def retire(self, request_id: str) -> None:
        """Remove what steers an ended request."""

    def stop_instance(self, instance_id: str) -> None:
        """Make an instance cold again."""

    def drain(self) -> Iterator[Report]:
        """End the background load, and report what is still in the queues."""
