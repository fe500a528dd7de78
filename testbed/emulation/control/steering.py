"""The run's side of the controller. It keeps its own copy of all rules, so the controller may die."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from itertools import count

from rqsafe.controller.rules import Rule
from rqsafe.controller.tunnels import TunnelRule
from rqsafe.testbed.emulation.protocol.controller import (
    CONTROLLER,
    AdoptRules,
    ControllerReport,
    CountTunnels,
    InstallFailed,
    InstallRules,
    RemoveRules,
    RuleCounter,
    RulesInstalled,
    RulesRemoved,
    SwitchConnected,
    SwitchDisconnected,
    TunnelsCounted,
)
from rqsafe.testbed.emulation.protocol.wiring import Wiring
from rqsafe.testbed.errors import DeployError

from .server import AgentConnected, AgentGone, ControlServer, Presence
from .topic import Events

OnCounters = Callable[[Sequence[RuleCounter]], None]

_RECONNECT_S = 10.0  # How long new rules wait for a switch, or the controller, to come back.
_ANSWER_S = 60.0
_MAX_SPI = 2**24 - 1  # A service path identifier has 24 bits.


class Steering:
    """Rules are installed within a block of `raised_priority`, so that a request waits less for them."""

    def __init__(
        self,
        server: ControlServer,
        events: Events,
        wiring: Wiring,
        raised_priority: Callable[[], AbstractContextManager[None]],
        shared: Sequence[TunnelRule],
    ) -> None:
        self._server, self._events, self._wiring = server, events, wiring
        self._raised_priority, self.shared = raised_priority, shared
        self._counted: TunnelsCounted | None = None
        self._connected: set[int] = set()
        self._spis = count()
        # These three are by service path identifier.
        self._installed: dict[int, list[Rule]] = {}
        self._removals: dict[int, tuple[RemoveRules, OnCounters]] = {}
        self._answers: dict[int, RulesInstalled | InstallFailed] = {}
        self._controller_deaths = 0
        self._recovering = False  # Removals wait meanwhile, as counters cannot be read without the switches.
        server.reports(CONTROLLER).subscribe(self._on_report)

    @property
    def has_all_switches(self) -> bool:
        return len(self._connected) == len(self._wiring.nodes)

    def new_spi(self) -> int:
        """Cached flows can outlive their rule by a second, so an identifier returns only after all others."""
        return next(self._spis) % _MAX_SPI + 1

    def install(self, spi: int, rules: list[Rule], meanwhile: Callable[[], None] = lambda: None) -> None:
        """Return once every switch has confirmed its rules. Otherwise none stays, and this raises.

        `meanwhile` is called after each order to the controller, to use the time until its answer.
        """
        switches = {rule.switch for rule in rules}
        give_up_s = time.monotonic() + _RECONNECT_S
        with self._raised_priority():
            while not self._try_install(spi, rules, switches, meanwhile, give_up_s):
                pass

    def remove(self, spi: int, packets: int = 0, on_counters: OnCounters = lambda counters: None) -> None:
        """This does not wait. With `packets`, the rules first get a moment to count that many."""
        order = RemoveRules(spi, packets)
        self._removals[spi] = order, on_counters
        if not self._recovering:
            self._server.send(CONTROLLER, order)

    def await_removals(self, timeout_s: float) -> None:
        """Wait until all are done, or none has been done for this long."""
        while (left := len(self._removals)) and self._server.wait(
            lambda: len(self._removals) < left, timeout_s
        ):
            pass

    def count_tunnels(self, expected: Mapping[tuple[str, str], int]) -> dict[tuple[str, str], int]:
        """The packets of those of these shared rules that can be read, by node and destination."""
        switches, node = self._wiring.ports().switches, self._wiring.node
        order = CountTunnels(
            [(switches[at], switches[last], count) for (at, last), count in expected.items()]
        )
        while self._counted is None and self._server.wait(lambda: self.has_all_switches, _RECONNECT_S):
            self._server.send(CONTROLLER, order)
            # If the controller dies meanwhile, the next one is asked.
            if not self._server.wait(lambda: self._counted or not self._connected, _ANSWER_S):
                break
        counters = self._counted.counters if self._counted else ()
        return {(node(switch), node(last)): count for switch, last, count in counters}

    def _try_install(
        self, spi: int, rules: list[Rule], switches: set[int], meanwhile: Callable[[], None], give_up_s: float
    ) -> bool:
        """False if the controller or a switch went away meanwhile. What was left goes when it reconnects."""
        if not self._server.wait(lambda: switches <= self._connected, give_up_s - time.monotonic()):
            node = self._wiring.node(min(switches - self._connected))
            raise DeployError(f"the switch of {node!r} is not connected to the controller")
        deaths = self._controller_deaths
        self._server.send(CONTROLLER, InstallRules(spi, rules))
        meanwhile()
        if not self._server.wait(lambda: spi in self._answers or self._controller_deaths > deaths, _ANSWER_S):
            self.remove(spi)
            raise DeployError("the controller does not answer")
        match self._answers.pop(spi, None):
            case RulesInstalled():
                self._installed[spi] = rules
                return True
            case InstallFailed(switch=switch, problem=problem, is_disconnected=False):
                raise DeployError(f"the switch of {self._wiring.node(switch)!r} {problem}")
        return False

    def _on_report(self, name: str, report: ControllerReport | Presence) -> None:
        match report:
            case AgentConnected():
                self._server.send(CONTROLLER, AdoptRules(list(self._installed.items()), self.shared))
                self._events.publish("controller_started", "", "")
            case AgentGone():
                self._controller_deaths += 1
                self._recovering = True
                self._connected.clear()
                self._events.publish("controller_died", "", "")
            case SwitchConnected(switch, detail):
                self._connected.add(switch)
                self._events.publish("switch_connected", self._wiring.node(switch), detail)
                if self._recovering and self.has_all_switches:
                    self._resume_removals()
            case SwitchDisconnected(switch):
                self._connected.discard(switch)
                self._events.publish("switch_disconnected", self._wiring.node(switch), "")
            case RulesInstalled():
                self._answers[report.spi] = report
            case InstallFailed():
                self._answers[report.spi] = report
                if report.is_disconnected:
                    self._connected.discard(report.switch)
            case TunnelsCounted():
                self._counted = report
            case RulesRemoved(spi, counters):
                self._installed.pop(spi, None)
                if removal := self._removals.pop(spi, None):
                    _, on_counters = removal
                    on_counters(counters)

    def _resume_removals(self) -> None:
        self._recovering = False
        for order, _ in self._removals.values():
            self._server.send(CONTROLLER, order)
