"""The keeper, the wire and the probe, as the run sees them: it cannot go on without any of them."""

import contextlib
import math
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from rqsafe.testbed.emulation.host.priority import LINK_PRIORITY, SWITCH_PRIORITY
from rqsafe.testbed.emulation.protocol.wiring import End, Wiring, wire_interface
from rqsafe.testbed.emulation.timing.idle_spinning import Vigil
from rqsafe.testbed.errors import RunError
from rqsafe.vnfs.channel import Note

from .realtime import RealTime
from .server import Hub, listener_pid

PATIENCE_S = 300.0  # For each step of the start; a virtual machine without acceleration needs it.


class Crew:
    def __init__(
        self,
        hub: Hub,
        wiring: Wiring,
        workspace: Path,
        sandbox: subprocess.Popen[bytes],
        realtime: RealTime,
        *,
        netem: bool,
    ) -> None:
        self.pids: dict[str, int] = {}
        self.host_pids: list[int] = []  # As the keeper sees them.
        self.realtime, self._workspace = realtime, workspace
        self.vigil = Vigil()
        self.on_probe: Callable[[Note], None] = lambda note: None
        self.on_restart: Callable[[str], None] = lambda node: None
        self._hub, self._wiring, self._sandbox, self._netem = hub, wiring, sandbox, netem
        self._heard: Counter[str] = Counter()
        self._restarted: set[int] = set()
        self._problem = ""
        self._vigil_from_ns = math.inf
        for role in ("keeper", "wire", "probe"):
            hub.handlers[role] = partial(self._hear, role)

    @property
    def is_built(self) -> bool:
        return bool(self._heard["built"]) and "probe" in self.pids and (self._netem or "wire" in self.pids)

    def check(self) -> None:
        self.realtime.check()
        if self._problem or self._sandbox.poll() is not None:
            raise RunError(self._problem or "the testbed's namespaces could not be made, or were destroyed")

    def settle(self, *, may_spin: bool) -> None:
        """The start is over: a VNF may now die, and the timer shows the host's own noise."""
        self._ask("keeper", "settle", "settled")
        self._vigil_from_ns = time.monotonic_ns() if may_spin else math.inf

    def hold_links(self, delays_ns: Mapping[tuple[End, End], int], overhead_ns: int | None) -> None:
        """Set the delay of each direction of each link. Without an overhead, nothing is made up for."""
        holds_ns = {ends: max(0, delay_ns - (overhead_ns or 0)) for ends, delay_ns in delays_ns.items()}
        if self._netem:
            self._ask("keeper", "hold", "held", holds=[(*near, ns) for (near, _), ns in holds_ns.items()])
            return
        links = {
            wire_interface(*near): (
                wire_interface(*far),
                holds_ns[near, far],
                None if overhead_ns is None else ns,
            )
            for (near, far), ns in delays_ns.items()
        }
        self._ask("wire", "hold", "held", links=links)

    def cut_links(self, outages_ns: Mapping[End, Sequence[Sequence[float]]]) -> None:
        """Drop what enters a link at each of these ends, from each span's start to its end."""
        if self._netem:
            self._hub.send("keeper", "", "cut", outages_ns=list(outages_ns.items()))
        else:
            named = {wire_interface(*near): spans for near, spans in outages_ns.items()}
            self._hub.send("wire", "", "cut", outages_ns=named)

    def switch_connected(self, switch: int) -> None:
        # Only now: a daemon that started under real-time priority would stall the data path meanwhile.
        with contextlib.suppress(OSError):  # It has died again, and will connect again.
            pid = listener_pid(self._workspace / f"s{switch}" / f"s{switch}.mgmt")
            self.realtime.grant(pid, SWITCH_PRIORITY)
        if switch in self._restarted:
            self._restarted.remove(switch)
            self._hub.send("keeper", "", "restore", switch=switch)

    def _ask(self, role: str, order: str, answer: str, **fields: object) -> None:
        before = self._heard[answer]
        self._hub.send(role, "", order, **fields)
        self._hub.require(lambda: self._heard[answer] > before, PATIENCE_S, f"the {role}")

    def _keep_vigil(self, lateness_ns: list[int]) -> None:
        was_awake = self.vigil.awake
        self.vigil.hear(lateness_ns)
        if self.vigil.awake != was_awake:
            self._hub.send("keeper", "", "spin", awake=self.vigil.awake)

    def _hear(self, role: str, name: str, note: Note) -> None:
        match note["is"]:
            case "hello":
                self.pids[role] = note["pid"]
                if role != "keeper":
                    self.realtime.grant(note["pid"], LINK_PRIORITY)
            case "gone":
                self._problem = self._problem or f"the testbed's {role} process died"
            case "failed":
                self._problem = note["problem"]
            case "restarted":
                self._restarted.add(note["switch"])
                self.on_restart(self._wiring.node(note["switch"]))
            case _ if role == "probe":
                if note["is"] == "ticks" and note["from_ns"] >= self._vigil_from_ns:
                    self._keep_vigil(note["lateness_ns"])
                self.on_probe(note)
            case kind:
                self.host_pids += note.get("hosts", ())
                self._heard[kind] += 1
