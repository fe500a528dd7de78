"""The run's side of the controller. It owns the truth about the rules, so the controller may die."""

import time
from collections.abc import Callable
from itertools import count

from rqsafe.controller.rules import Rule
from rqsafe.testbed.emulation.host.priority import CONTROLLER_PRIORITY
from rqsafe.testbed.emulation.protocol.wiring import Wiring
from rqsafe.testbed.errors import DeployError
from rqsafe.vnfs.channel import Note

from .realtime import RealTime
from .server import Hub, OnEvent

Counters = dict[tuple[int, int], int]  # Packets by switch and service index.

_RECONNECT_S = 10.0
_ANSWER_S = 60.0
_MAX_SPI = 2**24 - 1


class Steering:
    def __init__(self, hub: Hub, wiring: Wiring, realtime: RealTime) -> None:
        self.connected: set[int] = set()
        self.on_event: OnEvent = lambda event, subject, detail: None
        self.on_connect: Callable[[int], None] = lambda switch: None
        self._hub, self._wiring, self._realtime = hub, wiring, realtime
        self._spis = count()
        self._paths: dict[int, list[Rule]] = {}
        self._removals: dict[int, tuple[int, Callable[[Counters], None]]] = {}
        self._answers: dict[int, Note] = {}
        self._deaths = 0
        self._recovering = False  # Counters cannot be read until the switches are back.
        hub.handlers["controller"] = self._hear

    def await_removals(self, patience_s: float) -> None:
        """Until all are done, or none has been done for this long."""
        while (left := len(self._removals)) and self._hub.wait(
            lambda: len(self._removals) < left, patience_s
        ):
            pass

    def new_spi(self) -> int:
        """Cached flows can outlive their rule by a second, so an identifier returns only after all others."""
        return next(self._spis) % _MAX_SPI + 1

    def install(self, spi: int, rules: list[Rule], meanwhile: Callable[[], None] = lambda: None) -> None:
        """Return once every switch has confirmed its rules. Otherwise none stays, and this raises."""
        switches = {rule.switch for rule in rules}
        give_up_s = time.monotonic() + _RECONNECT_S
        with self._realtime.hurried():
            while not self._try_install(spi, rules, switches, meanwhile, give_up_s):
                pass

    def remove(
        self, spi: int, packets: int = 0, on_counters: Callable[[Counters], None] = lambda _: None
    ) -> None:
        """With `packets`, the rules first get a moment to count that many."""
        self._removals[spi] = packets, on_counters
        if not self._recovering:
            self._hub.send("controller", "", "remove", spi=spi, packets=packets)

    def _try_install(
        self, spi: int, rules: list[Rule], switches: set[int], meanwhile: Callable[[], None], give_up_s: float
    ) -> bool:
        """False if the controller or a switch went away meanwhile. Its return clears what was left."""
        if not self._hub.wait(lambda: switches <= self.connected, give_up_s - time.monotonic()):
            node = self._wiring.node(min(switches - self.connected))
            raise DeployError(f"the switch of {node!r} is not connected to the controller")
        deaths = self._deaths
        self._hub.send("controller", "", "install", spi=spi, rules=rules)
        meanwhile()
        if not self._hub.wait(lambda: spi in self._answers or self._deaths > deaths, _ANSWER_S):
            self.remove(spi)
            raise DeployError("the controller does not answer")
        answer = self._answers.pop(spi, None)
        if answer is None or answer.get("is_away"):
            return False
        if answer["is"] == "failed":
            raise DeployError(f"the switch of {self._wiring.node(answer['switch'])!r} {answer['problem']}")
        self._paths[spi] = rules
        return True

    def _hear(self, name: str, note: Note) -> None:
        match note["is"]:
            case "hello":
                # os-ken has two threads for each switch.
                self._realtime.grant(note["pid"], CONTROLLER_PRIORITY, threads=True)
                self._hub.send("controller", "", "hold", paths=list(self._paths.items()))
                self.on_event("controller_started", "", "")
            case "gone":
                self._deaths += 1
                self._recovering = True
                self.connected.clear()
                self.on_event("controller_died", "", "")
            case "connected":
                self.connected.add(note["switch"])
                self.on_connect(note["switch"])
                self.on_event("switch_connected", self._wiring.node(note["switch"]), note["detail"])
                if self._recovering and len(self.connected) == len(self._wiring.nodes):
                    self._resume_removals()
            case "disconnected":
                self.connected.discard(note["switch"])
                self.on_event("switch_disconnected", self._wiring.node(note["switch"]), "")
            case "installed" | "failed":
                self._answers[note["spi"]] = note
                if note.get("is_away"):
                    self.connected.discard(note["switch"])
            case "removed":
                self._paths.pop(note["spi"], None)
                if removal := self._removals.pop(note["spi"], None):
                    removal[1]({(switch, si): packets for switch, si, packets in note["counters"]})

    def _resume_removals(self) -> None:
        self._recovering = False
        for spi, (packets, _) in self._removals.items():
            self._hub.send("controller", "", "remove", spi=spi, packets=packets)
