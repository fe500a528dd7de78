"""The controller's process: it carries the run's orders to the Ryu app."""

import heapq
import sys
import time
from pathlib import Path
from queue import SimpleQueue
from socket import socketpair

from rqsafe.controller.app import SteeringError
from rqsafe.controller.listener import listen, start_app
from rqsafe.controller.rules import Rule
from rqsafe.vnfs.channel import Channel, Note

from .entry import OPENFLOW_SOCKET, run_agent

# Open vSwitch adds cached packets to a rule's counter about twice a second.
_COUNTER_INTERVAL_S = 0.55
_COUNTER_READINGS = 4


class Controller:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._app = start_app()
        self._changes: SimpleQueue[tuple[int, bool]] = SimpleQueue()
        self._woken, self._wake = socketpair()
        self._app.on_switch = self._switch_changed
        self._removals: list[tuple[float, int, int, int]] = []

    def run(self) -> None:
        while True:
            timeout_s = self._removals[0][0] - time.monotonic() if self._removals else None
            if self._woken in self._channel.wait(timeout_s, self._woken):
                self._woken.recv(1)
                self._reconcile(*self._changes.get())
            for note in self._channel.receive():
                self._obey(note)
            if self._removals and self._removals[0][0] <= time.monotonic():
                self._remove(*heapq.heappop(self._removals)[1:])

    def _switch_changed(self, switch: int, connected: bool) -> None:
        self._changes.put((switch, connected))
        self._wake.send(b".")

    def _obey(self, note: Note) -> None:
        match note["is"]:
            case "hold":
                self._app.rules = {spi: [Rule(*rule) for rule in rules] for spi, rules in note["paths"]}
                # Only now: a switch that was reconciled with no rules known would lose them all.
                listen(Path(sys.argv[1], OPENFLOW_SOCKET))
            case "install":
                try:
                    self._app.install(note["spi"], [Rule(*rule) for rule in note["rules"]])
                    self._channel.send("installed", spi=note["spi"])
                except SteeringError as error:
                    cause = {"switch": error.switch, "problem": str(error), "is_away": error.is_away}
                    self._channel.send("failed", spi=note["spi"], **cause)
            case "remove" if note["packets"]:
                self._count_later(note["spi"], note["packets"], _COUNTER_READINGS)
            case "remove":
                self._app.remove(note["spi"])
                self._channel.send("removed", spi=note["spi"], counters=[])

    def _count_later(self, spi: int, packets: int, readings: int) -> None:
        heapq.heappush(self._removals, (time.monotonic() + _COUNTER_INTERVAL_S, spi, packets, readings))

    def _remove(self, spi: int, packets: int, readings: int) -> None:
        counters = self._app.counters(spi)
        if readings > 1 and any(count < packets for count in counters.values()):
            self._count_later(spi, packets, readings - 1)
            return
        self._app.remove(spi)
        self._channel.send("removed", spi=spi, counters=[(*key, count) for key, count in counters.items()])

    def _reconcile(self, switch: int, connected: bool) -> None:
        if not connected:
            self._channel.send("disconnected", switch=switch)
            return
        try:
            added, removed = self._app.reconcile(switch)
        except SteeringError as error:
            self._channel.send("connected", switch=switch, detail=f"it {error}")
        else:
            self._channel.send("connected", switch=switch, detail=f"{added} rules added, {removed} removed")


if __name__ == "__main__":
    run_agent("controller", lambda channel: Controller(channel).run())
