"""The VNF instances as the run sees them: their links, their orders and their telemetry."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from rqsafe.orchestrator.model.resources import Instance
from rqsafe.orchestrator.state.tables import Reading
from rqsafe.scenarios import Scenario
from rqsafe.scenarios.sections.events import Timeline
from rqsafe.testbed.emulation.host.commands import NO_IPV6, run_command
from rqsafe.testbed.emulation.host.priority import VNF_PRIORITY
from rqsafe.testbed.emulation.host.quotas import Quota
from rqsafe.testbed.emulation.protocol.wiring import parked_interface
from rqsafe.testbed.emulation.timing.busy import BusyWindow
from rqsafe.testbed.emulation.timing.clock import Clock
from rqsafe.testbed.errors import PrerequisiteError, RunError
from rqsafe.vnfs.channel import Note
from rqsafe.vnfs.server import HEARTBEAT_NS, INTERFACE

from .agents import PATIENCE_S
from .realtime import RealTime
from .server import Hub, OnEvent

_STALE_NS = 6 * HEARTBEAT_NS


@dataclass
class _Member:
    instance: Instance
    name: str
    window: BusyWindow
    running: bool
    pid: int = 0
    heard_ns: int = 0
    jobs: int = 0
    background_jobs: int = 0
    up: bool = True
    dead: bool = False
    cpu_ns: int = 0
    answer: Note | None = None


class Fleet:
    def __init__(self, hub: Hub, scenario: Scenario, clock: Clock, quotas: Mapping[str, Quota]) -> None:
        self.on_news: Callable[[str, Note], None] = lambda instance_id, note: None
        self.on_event: OnEvent = lambda event, subject, detail: None
        self._hub, self._clock, self._seed = hub, clock, scenario.draw_seed
        self.quotas = quotas
        self._timeline, self._own_vnfs = scenario.timeline, scenario.own_vnfs
        self._members = {
            key: _Member(
                each, str(number), BusyWindow(each.type.workers, scenario.settings.cpu_window_ms), each.warm
            )
            for number, (key, each) in enumerate(scenario.infrastructure.instances.items())
        }
        self._by_name = {member.name: member for member in self._members.values()}
        hub.handlers["vnf"] = self._hear

    @property
    def has_started(self) -> bool:
        return all(member.pid for member in self._members.values())

    @property
    def has_reported(self) -> bool:
        return all(member.heard_ns or member.dead for member in self._members.values())

    @property
    def is_idle(self) -> bool:
        return not any(member.jobs and member.up and member.running for member in self._members.values())

    def is_up(self, instance_id: str) -> bool:
        return self._members[instance_id].up

    def require_alive(self) -> None:
        for member in self._members.values():
            if member.dead:
                raise RunError(f"the instance {member.instance.id!r} died before the run began")

    def plug_in(self, keeper_pid: int, realtime: RealTime) -> None:
        """Move each instance's link into its namespace."""
        self.require_alive()
        moves = ""
        for member in self._members.values():
            namespace = f"/proc/{member.pid}/ns/net"
            if os.path.samefile(namespace, "/proc/self/ns/net"):
                raise RunError(f"the instance {member.instance.id!r} has no network namespace of its own")
            run_command("nsenter", f"--net={namespace}", "sh", "-c", NO_IPV6)
            moves += (
                f"link set dev {parked_interface(int(member.name))} netns {member.pid} name {INTERFACE} up\n"
            )
            # No quota holds a real-time process back, and a user's code might never let go of the core.
            if member.instance.id not in self.quotas and member.instance.type.name not in self._own_vnfs:
                realtime.grant(member.pid, VNF_PRIORITY)
        run_command("nsenter", f"--net=/proc/{keeper_pid}/ns/net", "ip", "-batch", "-", feed=moves)

    def load_functions(self) -> dict[str, Note]:
        """Have each instance of a user's own type load its code, and give its answer."""
        asked = []
        for key, member in self._members.items():
            if own := self._own_vnfs.get(member.instance.type.name):
                code = asdict(own.code) if own.code else dict.fromkeys(("source", "path", "name"))
                self.send(key, "load", **code)
                asked.append(key)
        return {key: self.await_answer(key) for key in asked}

    def await_answer(self, instance_id: str) -> Note:
        member = self._members[instance_id]
        what = f"the function of the type {member.instance.type.name!r}"
        self._hub.require(lambda: member.answer or member.dead, PATIENCE_S, what)
        self.require_alive()
        answer, member.answer = member.answer or {}, None
        if "failure" in answer:
            raise PrerequisiteError(f"{what} failed in its instance:\n{answer['failure']}")
        return answer

    def follow(self, timeline: Timeline) -> None:
        self._timeline = timeline
        for key in self._members:
            self.send(key, "follow", **self._timeline_of(key))

    def cpu_s(self) -> dict[str, float]:
        return {key: round(member.cpu_ns / 1e9, 3) for key, member in self._members.items()}

    def set_up(self, lead_ns: int, *, capture: bool) -> None:
        """Tell each instance what it is, and when model time begins."""
        shared = {"epoch_ns": self._clock.epoch_ns, "ns_per_ms": self._clock.ns_per_ms, "lead_ns": lead_ns}
        for key, member in self._members.items():
            own = asdict(member.instance) | self._timeline_of(key)
            own["cpu_share"] = self.quotas[key].cpu_share if key in self.quotas else 0.0
            self.send(key, "setup", **own.pop("type"), **own, **shared, seed=self._seed, capture=capture)

    def send(self, instance_id: str, kind: str, /, **fields: Any) -> None:
        self._hub.send("vnf", self._members[instance_id].name, kind, **fields)

    def activate(self, instance_id: str, from_ns: int) -> None:
        member = self._members[instance_id]
        member.running = True
        ready_ns = from_ns + round(member.instance.type.cold_start_ms * self._clock.ns_per_ms)
        self.send(instance_id, "activate", ready_ns=ready_ns)

    def deactivate(self, instance_id: str) -> None:
        self._members[instance_id].running = False
        self.send(instance_id, "deactivate")

    def end_background(self) -> None:
        for key in self._members:
            self.send(key, "drain")

    def readings(self) -> dict[str, Reading]:
        now_ms = self._clock.now_ms()
        return {
            key: Reading(
                each.jobs,
                each.window.share(now_ms),
                now_ms - self._clock.model_ms(each.heard_ns),
                each.background_jobs,
            )
            for key, each in self._members.items()
            if each.up
        }

    def find_stale(self, read_until_ns: int) -> None:
        """`read_until_ns` is when the hub was last emptied: a busy run must not blame its instances."""
        for member in self._members.values():
            if member.up and read_until_ns - member.heard_ns > _STALE_NS:
                member.up = False
                self.on_event("instance_stale", member.instance.id, "")

    def _timeline_of(self, instance_id: str) -> Note:
        outages, surges = self._timeline.instance_outages, self._timeline.surges
        return {"outages": outages.get(instance_id, ()), "surges": surges.get(instance_id, ())}

    def _hear(self, name: str, note: Note) -> None:
        member = self._by_name[name]
        if note["is"] == "hello":
            if not note["pid"]:
                raise RunError("Docker runs its containers in a PID namespace apart; use --runtime process")
            member.pid = member.pid or note["pid"]
        elif note["is"] == "gone":
            member.up, member.dead = False, True
            self.on_event("instance_died", member.instance.id, "")
        elif note["is"] == "answer":
            member.answer = note
        elif not member.dead:
            member.heard_ns, member.jobs = note["at_ns"], note["jobs"]
            member.background_jobs, member.cpu_ns = note["background_jobs"], note["cpu_ns"]
            member.window.update(self._clock.model_ms(note["at_ns"]), note["busy"])
            if not member.up and time.monotonic_ns() - member.heard_ns < _STALE_NS:
                member.up = True
                self.on_event("instance_recovered", member.instance.id, "")
            self.on_news(member.instance.id, note)
