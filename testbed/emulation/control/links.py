"""Set the links' delays and outages: through the supervisor with netem, or else through the link emulator."""

from collections.abc import Mapping, Sequence

from rqsafe.testbed.emulation.protocol.controller import CONTROLLER, ControllerReport, SwitchConnected
from rqsafe.testbed.emulation.protocol.link_emulator import (
    LINK_EMULATOR,
    LinkDelaysSet,
    LinkDirection,
    SetLinkDelays,
    SetLinkOutages,
)
from rqsafe.testbed.emulation.protocol.supervisor import (
    SUPERVISOR,
    NetemDelaysSet,
    RestoreNetem,
    SetNetemDelays,
    SetNetemOutages,
    SupervisorReport,
    SwitchRestarted,
)
from rqsafe.testbed.emulation.protocol.wiring import SwitchPort, link_emulator_interface

from .server import ControlServer, Presence


class LinkControl:
    def __init__(self, server: ControlServer, *, netem: bool) -> None:
        self._server, self._netem = server, netem
        self._delays_are_set = False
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
        holds_ns = {near: max(0, delay_ns - (overhead_ns or 0)) for (near, _), delay_ns in delays_ns.items()}
        self._delays_are_set = False
        if self._netem:
            self._server.send(SUPERVISOR, SetNetemDelays(list(holds_ns.items())))
        else:
            links = {
                link_emulator_interface(*near): LinkDirection(
                    link_emulator_interface(*far), holds_ns[near], None if overhead_ns is None else delay_ns
                )
                for (near, far), delay_ns in delays_ns.items()
            }
            self._server.send(LINK_EMULATOR, SetLinkDelays(links))
        asked = SUPERVISOR.name if self._netem else LINK_EMULATOR.name
        self._server.require(lambda: self._delays_are_set, f"the {asked}")

    def set_outages(self, outages_ns: Mapping[SwitchPort, Sequence[tuple[float, float]]]) -> None:
        """Drop what enters a link from each of these ports, from each span's start to its end."""
        if self._netem:
            self._server.send(SUPERVISOR, SetNetemOutages(list(outages_ns.items())))
        else:
            named = {link_emulator_interface(*near): spans for near, spans in outages_ns.items()}
            self._server.send(LINK_EMULATOR, SetLinkOutages(named))

    def _on_report(
        self, name: str, report: SupervisorReport | LinkDelaysSet | ControllerReport | Presence
    ) -> None:
        match report:
            case NetemDelaysSet() | LinkDelaysSet():
                self._delays_are_set = True
            case SwitchRestarted(switch):
                self._restarted.add(switch)
            case SwitchConnected(switch) if switch in self._restarted:
                self._restarted.remove(switch)
                self._server.send(SUPERVISOR, RestoreNetem(switch))
