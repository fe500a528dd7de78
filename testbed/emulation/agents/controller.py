"""The controller's process: it carries the run's orders to the Ryu app."""

import heapq
import sys
import time
from pathlib import Path
from queue import SimpleQueue
from socket import socketpair
from typing import NamedTuple, assert_never

from rqsafe.controller.app import SteeringError
from rqsafe.controller.listener import listen, start_app
from rqsafe.testbed.emulation.protocol.controller import (
    CONTROLLER,
    AdoptRules,
    ControllerOrder,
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
from rqsafe.testbed.emulation.protocol.launch import OPENFLOW_SOCKET
from rqsafe.vnfs.channel import Channel

from .entry import run_agent

# Open vSwitch adds cached packets to a rule's counter about twice a second.
_COUNTER_INTERVAL_S = 0.55
_COUNTER_READINGS = 4  # After so many, the rules go whatever they have counted.


class _PendingRemoval(NamedTuple):
    due_s: float
    spi: int
    packets: int
    readings_left: int


class Controller:
    def __init__(self, channel: Channel[ControllerOrder, ControllerReport]) -> None:
        self._channel = channel
        # os-ken's thread queues each switch that comes or goes, and wakes the main thread with a byte.
        self._changes: SimpleQueue[tuple[int, bool]] = SimpleQueue()
        self._woken, self._wake = socketpair()
        self._app = start_app(self._switch_changed)
        self._removals: list[_PendingRemoval] = []  # A heap.

    def run(self) -> None:
        while True:
            timeout_s = self._removals[0].due_s - time.monotonic() if self._removals else None
            if self._woken in self._channel.wait(timeout_s, self._woken):
                self._woken.recv(1)
                self._reconcile(*self._changes.get())
            for order in self._channel.receive():
                self._obey(order)
            if self._removals and self._removals[0].due_s <= time.monotonic():
                self._count_and_remove(heapq.heappop(self._removals))

    def _switch_changed(self, switch: int, connected: bool) -> None:
        self._changes.put((switch, connected))
        self._wake.send(b".")

    def _obey(self, order: ControllerOrder) -> None:
        match order:
            case AdoptRules(paths, shared):
                self._app.adopt(dict(paths), shared)
                # Switches are let in only now. One that was reconciled before would lose all its rules.
                listen(Path(sys.argv[1], OPENFLOW_SOCKET))
            case InstallRules(spi, rules):
                try:
                    self._app.install(spi, rules)
                    self._channel.send(RulesInstalled(spi))
                except SteeringError as error:
                    self._channel.send(InstallFailed(spi, error.switch, str(error), error.is_disconnected))
            case RemoveRules(spi, packets):
                if packets:
                    self._count_later(spi, packets, _COUNTER_READINGS)
                else:
                    self._app.remove(spi)
                    self._channel.send(RulesRemoved(spi, []))
            case CountTunnels(expected):
                self._count_tunnels({(switch, last): packets for switch, last, packets in expected})
            case _:
                assert_never(order)

    def _count_later(self, spi: int, packets: int, readings: int) -> None:
        due_s = time.monotonic() + _COUNTER_INTERVAL_S
        heapq.heappush(self._removals, _PendingRemoval(due_s, spi, packets, readings))

    def _count_and_remove(self, removal: _PendingRemoval) -> None:
        _, spi, packets, readings_left = removal
        counters = [RuleCounter(*key, count) for key, count in self._app.counters(spi).items()]
        if readings_left > 1 and any(counter.packets < packets for counter in counters):
            self._count_later(spi, packets, readings_left - 1)
            return
        self._app.remove(spi)
        self._channel.send(RulesRemoved(spi, counters))

    def _count_tunnels(self, expected: dict[tuple[int, int], int]) -> None:
        """The run is over, so nothing else waits meanwhile."""
        counted = self._app.tunnel_counters(expected)
        for _ in range(_COUNTER_READINGS):
            if behind := [key for key, packets in expected.items() if counted.get(key, -1) < packets]:
                time.sleep(_COUNTER_INTERVAL_S)
                counted |= self._app.tunnel_counters(behind)
        self._channel.send(TunnelsCounted([(*key, count) for key, count in counted.items()]))

    def _reconcile(self, switch: int, connected: bool) -> None:
        if not connected:
            self._channel.send(SwitchDisconnected(switch))
            return
        try:
            added, removed = self._app.reconcile(switch)
        except SteeringError as error:
            if error.is_late:  # Nothing else would ever give it the tunnels.
                self._switch_changed(switch, True)
                return
            if not error.is_disconnected:
                print(f"switch {switch} lacks some of its rules: it {error}", file=sys.stderr, flush=True)
            self._channel.send(SwitchConnected(switch, f"it {error}"))
        else:
            self._channel.send(SwitchConnected(switch, f"{added} rules added, {removed} removed"))


if __name__ == "__main__":
    run_agent(CONTROLLER, lambda channel: Controller(channel).run())
