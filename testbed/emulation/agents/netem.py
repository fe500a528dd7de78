"""Delay links and take them down with the kernel's netem, on the ports from which their frames leave."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from rqsafe.testbed.emulation.host.qdiscs import netem_command
from rqsafe.testbed.emulation.protocol.wiring import SwitchPort, switch_interface


class Netem:
    """`run_tc` runs commands of `tc` in the namespace of a switch."""

    def __init__(self, run_tc: Callable[[int, list[str]], None]) -> None:
        self._run_tc = run_tc
        self._delays_ns: dict[SwitchPort, int] = {}
        self._down: set[SwitchPort] = set()
        self._changes: list[tuple[float, SwitchPort]] = []  # When a port fails or returns; the next is last.

    @property
    def next_change_ns(self) -> float:
        return self._changes[-1][0] if self._changes else math.inf

    def set_delays(self, delays_ns: Iterable[tuple[SwitchPort, int]]) -> None:
        self._delays_ns = dict(delays_ns)
        self._configure(self._delays_ns)

    def restore(self, switch: int) -> None:
        self._configure(port for port in self._delays_ns if port.switch == switch)

    def set_outages(self, outages_ns: Iterable[tuple[SwitchPort, Sequence[tuple[float, float]]]]) -> None:
        changes = ((at_ns, port) for port, spans in outages_ns for span in spans for at_ns in span)
        self._changes = sorted(changes, reverse=True)
        self._catch_up(set())  # The spans count from time 0, when every link was up.

    def apply_due_changes(self) -> None:
        self._catch_up(set(self._down))

    def _catch_up(self, down: set[SwitchPort]) -> None:
        while self.next_change_ns <= time.monotonic_ns():
            down ^= {self._changes.pop()[1]}
        changed, self._down = down ^ self._down, down
        if changed:
            self._configure(port for port in self._delays_ns if port in changed)

    def _configure(self, ports: Iterable[SwitchPort]) -> None:
        commands = defaultdict(list)
        for port in ports:
            line = netem_command(switch_interface(*port), self._delays_ns[port], is_down=port in self._down)
            commands[port.switch].append(line)
        for switch, lines in commands.items():
            self._run_tc(switch, lines)
