"""Set the links' delays, queues and outages, through the link emulator and, for netem, the supervisor."""

from collections.abc import Mapping, Sequence

from rqsafe.testbed.emulation.protocol.controller import CONTROLLER, ControllerReport, SwitchConnected
from rqsafe.testbed.emulation.protocol.link_emulator import (
    LINK_EMULATOR,
    LinkDirection,
    LinkReport,
    LinksSet,
    QueueSetup,
    SetLinkDelays,
    SetLinkOutages,
    SetLinkQueues,
)
from rqsafe.testbed.emulation.protocol.supervisor import (
    SUPERVISOR,
    NetemDelaysSet,
    NetworkSetup,
    RestoreNetem,
    SetNetemDelays,
    SetNetemOutages,
    SupervisorReport,
    SwitchRestarted,
)
from rqsafe.testbed.emulation.protocol.wiring import SwitchPort, link_emulator_interface

from .server import ControlServer, Presence

_ENTRY_OVERHEADS = 3  # Few frames take longer through a switch than so many times the median.
_SMALL_FRAME_BYTES = 64


class LinkControl:
    """A direction of a link is named by the port from which its frames leave."""

    def __init__(self, server: ControlServer, setup: NetworkSetup) -> None:
        self._server, self._netem = server, setup.netem
        self._relayed = {port for link in setup.relayed for port in link}
        self._after_sending_ns: dict[SwitchPort, int] = {}
        self._overhead_ns = self._unanswered = 0
        self._restarted: set[int] = set()  # Switches that have not connected to the controller since.
        server.reports(SUPERVISOR).subscribe(self._on_report)
        server.reports(LINK_EMULATOR).subscribe(self._on_report)
        server.reports(CONTROLLER).subscribe(self._on_report)

    def set_delays(
        self, delays_ns: Mapping[tuple[SwitchPort, SwitchPort], int], overhead_ns: int | None
    ) -> None:
        """Set the delay of each direction of each link, and wait until that is done.

        The overhead is what the testbed itself adds for a link. Without one, nothing is made up for.
        """
        self._overhead_ns = overhead_ns or 0
        direct, relayed = [], {}
        for (near, far), delay_ns in delays_ns.items():
            hold_ns = max(0, delay_ns - self._overhead_ns)
            self._after_sending_ns[near] = delay_ns - self._overhead_ns - (hold_ns if self._netem else 0)
            name, out = link_emulator_interface(*near), link_emulator_interface(*far)
            if near not in self._relayed:
                direct.append((near, hold_ns))
            elif self._netem:
                relayed[name] = LinkDirection(out, 0, None, netem_ns=hold_ns)
            else:
                relayed[name] = LinkDirection(out, hold_ns, None if overhead_ns is None else delay_ns)
        if direct:
            self._server.send(SUPERVISOR, SetNetemDelays(direct))
            self._await_answer(SUPERVISOR.name)
        if relayed:
            self._server.send(LINK_EMULATOR, SetLinkDelays(relayed))
            self._await_answer(LINK_EMULATOR.name)

    def set_queues(self, queues: Mapping[SwitchPort, tuple[int, int]], finishes_file: str) -> None:
        """After the delays, give these directions their bytes a second and their limit, and wait."""
        setups = []
        for near, (bytes_per_s, limit) in queues.items():
            hold_ns = self._after_sending_ns[near]
            # A late entry is made up for after the queue, so it cannot exceed the time that is to pass there.
            spare_ns = hold_ns + _SMALL_FRAME_BYTES * 10**9 // bytes_per_s - self._overhead_ns
            entry_ns = max(0, min(_ENTRY_OVERHEADS * self._overhead_ns, spare_ns))
            setups.append(QueueSetup(link_emulator_interface(*near), bytes_per_s, limit, entry_ns, hold_ns))
        self._server.send(LINK_EMULATOR, SetLinkQueues(setups, self._overhead_ns, finishes_file))
        self._await_answer(LINK_EMULATOR.name)

    def set_outages(self, outages_ns: Mapping[SwitchPort, Sequence[tuple[float, float]]]) -> None:
        """Drop what enters a link from each of these ports, from each span's start to its end."""
        if self._netem:
            direct = [(near, spans) for near, spans in outages_ns.items() if near not in self._relayed]
            self._server.send(SUPERVISOR, SetNetemOutages(direct))
        # The emulator learns of all, because its background packets cross netem's links too.
        named = {link_emulator_interface(*near): spans for near, spans in outages_ns.items()}
        self._server.send(LINK_EMULATOR, SetLinkOutages(named))

    def _await_answer(self, asked: str) -> None:
        self._unanswered += 1
        self._server.require(lambda: not self._unanswered, f"the {asked}")

    def _on_report(
        self, name: str, report: SupervisorReport | LinkReport | ControllerReport | Presence
    ) -> None:
        match report:
            case NetemDelaysSet() | LinksSet():
                self._unanswered -= 1
            case SwitchRestarted(switch):
                self._restarted.add(switch)
            case SwitchConnected(switch) if switch in self._restarted:
                self._restarted.remove(switch)
                self._server.send(SUPERVISOR, RestoreNetem(switch))
