"""The run's side of the VNF instances: it connects them, gives them orders, and keeps their telemetry."""

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from rqsafe.orchestrator.model.resources import Instance
from rqsafe.orchestrator.state.tables import Reading
from rqsafe.scenarios import Scenario
from rqsafe.scenarios.sections.events import Timeline
from rqsafe.testbed.emulation.host.commands import run_batch
from rqsafe.testbed.emulation.host.namespaces import disable_ipv6
from rqsafe.testbed.emulation.host.priority import VNF_PRIORITY, cores
from rqsafe.testbed.emulation.host.quotas import Quota
from rqsafe.testbed.emulation.protocol.wiring import parked_interface
from rqsafe.testbed.emulation.timing.busy import BusyWindow
from rqsafe.testbed.emulation.timing.clock import Clock
from rqsafe.testbed.errors import DeployError, PrerequisiteError, RunError
from rqsafe.vnfs.control import (
    HEARTBEAT_NS,
    INTERFACE,
    VNF,
    Activate,
    Deactivate,
    EndBackground,
    FollowTimeline,
    FunctionAnswer,
    FunctionFailed,
    FunctionLoaded,
    FunctionMeasured,
    InstanceReport,
    MeasureFunction,
    SetUpInstance,
    TearDown,
    TornDown,
    VnfOrder,
    VnfReport,
)
from rqsafe.vnfs.packet import NO_PAYLOADS

from .agents import Agents
from .realtime import RealTime
from .server import AgentConnected, AgentGone, ControlServer, Presence
from .standby import Standby, load_order
from .topic import Events, Topic

Answer = TypeVar("Answer", FunctionLoaded, FunctionMeasured, TornDown)

_NS_PER_SAMPLE, _NS_PER_BYTE = 4000, 100
_STALE_NS = 6 * HEARTBEAT_NS  # An instance that is silent for this long counts as down.


@dataclass
class _ManagedInstance:
    instance: Instance
    name: str  # On the control channel. It is its position among the resident ones, or a standby's tag.
    window: BusyWindow
    running: bool  # As opposed to cold.
    pid: int = 0
    is_plugged_in: bool = False
    up: bool = True  # Neither dead nor stale.
    dead: bool = False
    answer: FunctionAnswer | None = None
    # From its latest report.
    reported_ns: int = 0
    jobs: int = 0
    background_jobs: int = 0
    since_ms: float = -math.inf  # When an instance on demand got its container.


class VnfManager:
    """An instance on demand has a container from `attach` until it stops. `launch` starts a spare one."""

    def __init__(
        self,
        server: ControlServer,
        events: Events,
        scenario: Scenario,
        clock: Clock,
        quotas: Mapping[str, Quota],
        agents: Agents,
        realtime: RealTime,
        launch: Callable[[str, str], None],
        *,
        is_native: bool,
    ) -> None:
        self.reports: Topic[[str, InstanceReport]] = Topic()  # Each with its instance's id.
        self.quotas, self.is_native = quotas, is_native
        self._server, self._events, self._clock, self._scenario = server, events, clock, scenario
        self._timeline, self._own_vnfs = scenario.timeline, scenario.own_vnfs
        self._instances = {
            key: _ManagedInstance(each, str(number), self._new_window(each), each.warm)
            for number, (key, each) in enumerate(scenario.infrastructure.resident.items())
        }
        self._by_name = {each.name: each for each in self._instances.values()}
        self._agents, self._realtime = agents, realtime
        self.standby = Standby(server, scenario, launch, self._on_standby)
        self.tags: dict[str, int] = {}  # Of the instances that are attached.
        self._lead_ns, self._captures = 0, False
        self._cpu_ns: dict[str, int] = {}  # By container.
        self._served, self._served_cpu_ns = Counter[str](), Counter[str]()  # Of native services, by type.
        server.reports(VNF).subscribe(self._on_report)

    @property
    def are_plugged_in(self) -> bool:
        return self.standby.is_full and all(each.is_plugged_in for each in self._instances.values())

    @property
    def have_reported(self) -> bool:
        return all(each.reported_ns or each.dead for each in self._instances.values())

    def are_idle(self, since_ns: int) -> bool:
        """A native instance may still hold back the report of its last jobs, unless it has reported since."""
        return not any(
            each.up and ((each.jobs and each.running) or (self.is_native and each.reported_ns < since_ns))
            for each in self._instances.values()
        )

    def is_up(self, instance_id: str) -> bool:
        return instance_id not in self._instances or self._instances[instance_id].up

    def require_alive(self) -> None:
        for key, each in self._instances.items():
            if each.dead:
                raise RunError(f"the instance {key!r} died before the run began")

    def plug_in(self) -> None:
        """Move the interface of each instance that has started since the last call into its namespace.

        The kernel makes each move wait, so this is best done while the other instances start.
        """
        self.require_alive()
        moves = []
        for key, each in self._instances.items():
            if not each.pid or each.is_plugged_in:
                continue
            if os.path.samefile(f"/proc/{each.pid}/ns/net", "/proc/self/ns/net"):
                raise RunError(f"the instance {key!r} has no network namespace of its own")
            disable_ipv6(each.pid)
            moves.append(
                f"link set dev {parked_interface(int(each.name))} netns {each.pid} name {INTERFACE} up"
            )
            each.is_plugged_in = True
            if key in self._scenario.one_core:
                os.sched_setaffinity(each.pid, cores()[-1:])
            if key not in self.quotas:  # No quota holds a real-time process back.
                self._prioritise(each.instance.type.name, each.pid)
        run_batch("ip", moves, before=("nsenter", f"--net=/proc/{self._agents.supervisor_pid}/ns/net"))

    def load_functions(self) -> dict[str, FunctionLoaded]:
        """Have each instance of a user's own type load its code, and return the answers."""
        asked = []
        for key, each in self._instances.items():
            if own := self._own_vnfs.get(each.instance.type.name):
                self.send(key, load_order(own))
                asked.append(key)
        return {key: self._await_answer(key, FunctionLoaded) for key in asked}

    def measure_function(self, instance_id: str, order: MeasureFunction) -> FunctionMeasured:
        self.send(instance_id, order)
        return self._await_answer(instance_id, FunctionMeasured)

    def set_up_ns(self) -> int:
        """Ample time to send the samples and the payloads that are part of `set_up`."""
        setups = [*map(self._setup, self._instances)]
        samples = sum(len(setup.times.samples_ms) for setup in setups)
        return _NS_PER_SAMPLE * samples + _NS_PER_BYTE * sum(
            sum(map(len, each.payloads.listed)) for each in setups
        )

    def set_up(self, lead_ns: int, *, capture: bool) -> None:
        """Tell each instance what it is, and when model time begins."""
        self._lead_ns, self._captures = lead_ns, capture
        for key in self._instances:
            self.send(key, self._setup(key))

    @contextmanager
    def set_up_idle(self, instance_ids: Collection[str]) -> Iterator[None]:
        """Within the block these instances are warm and have no jobs of their own. Then they are as new."""
        idle = {"warm": True, "backlog": 0, "background_pps": 0.0, "timeline": FollowTimeline()}
        resident = [key for key in instance_ids if key in self._instances]
        for key in resident:
            self.send(key, self._setup(key)._replace(**idle))  # type: ignore[arg-type]
        self.attach(instance_ids, **idle)
        yield
        self.detach(instance_ids)
        for key in resident:
            self.send(key, TearDown())
        for key in resident:
            self._await_answer(key, TornDown)
            managed = self._instances[key]
            managed.window, managed.reported_ns = self._new_window(managed.instance), 0
        self._server.require(lambda: self.standby.is_full, "the standby containers")
        self._served.clear()
        self._served_cpu_ns.clear()
        self.load_functions()

    def attach(self, instance_ids: Collection[str], **changes: Any) -> None:
        """Give each of these a container, unless it has one. Or raise `DeployError`, and give none."""
        try:
            for key in instance_ids:
                if key not in self._instances:
                    self._attach(self._scenario.infrastructure.instances[key], changes)
        except DeployError:
            self.detach(instance_ids)
            raise

    def detach(self, instance_ids: Collection[str]) -> None:
        """The containers of those that are on demand stand by again."""
        for key in self.tags.keys() & instance_ids:
            self.send(key, TearDown())
            self.standby.expect(self._instances.pop(key).name)
            del self.tags[key]

    def send(self, instance_id: str, order: VnfOrder) -> None:
        """An instance that has given its container back has forgotten all already."""
        if managed := self._instances.get(instance_id):
            self._server.send(VNF, order, managed.name)

    def follow(self, timeline: Timeline) -> None:
        self._timeline = timeline
        for key in self._instances:
            self.send(key, self._timeline_of(key))

    def activate(self, instance_id: str, from_ns: int) -> None:
        managed = self._instances[instance_id]
        managed.running = True
        cold_start_ns = round(managed.instance.type.cold_start_ms * self._clock.ns_per_ms)
        self.send(instance_id, Activate(from_ns if self.is_native else from_ns + cold_start_ns))

    def deactivate(self, instance_id: str) -> None:
        self._instances[instance_id].running = False
        self.send(instance_id, Deactivate())
        self.detach([instance_id])

    def end_background(self) -> None:
        for key in self._instances:
            self.send(key, EndBackground())

    def cpu_s(self) -> dict[str, float]:
        """By resident instance, and by standby container."""
        ids = {each.name: key for key, each in self._instances.items() if key not in self.tags}
        return {ids.get(name, f"standby {name}"): round(ns / 1e9, 3) for name, ns in self._cpu_ns.items()}

    def service_cpu_ms(self) -> dict[str, float]:
        """The mean CPU time of a native service, by type."""
        return {name: self._served_cpu_ns[name] / jobs / 1e6 for name, jobs in self._served.items()}

    def readings(self) -> dict[str, Reading]:
        now_ms = self._clock.now_ms()
        return {
            key: Reading(
                each.jobs,
                each.window.share(now_ms),
                now_ms - self._clock.model_ms(each.reported_ns),
                each.background_jobs,
            )
            for key, each in self._instances.items()
            if each.up
        }

    def find_stale(self, read_until_ns: int) -> None:
        """Mark the silent instances as down.

        Silence counts only up to `read_until_ns`, the time until which all reports have been read. Otherwise
        a run that is slow to read would take healthy instances for silent ones.
        """
        for key, each in self._instances.items():
            if each.up and read_until_ns - each.reported_ns > _STALE_NS:
                each.up = False
                self._events.publish("instance_stale", key, "")

    def _attach(self, instance: Instance, changes: Mapping[str, Any]) -> None:
        key, name = instance.id, self.standby.take(instance.type.name)
        managed = _ManagedInstance(instance, name, self._new_window(instance), False, is_plugged_in=True)
        managed.reported_ns, managed.since_ms = time.monotonic_ns(), self._clock.now_ms()
        self._instances[key] = self._by_name[name] = managed
        self.tags[key] = int(name)
        port, interface = self._agents.open_dock(instance.node, self.tags[key])
        with port:
            self._server.send(
                VNF, self._setup(key)._replace(interface=interface, **changes), name, port.fileno()
            )

    def _on_standby(self, pool: str, pid: int) -> None:
        self._prioritise(pool, _visible(pid))

    def _prioritise(self, type_name: str, pid: int) -> None:
        """A user's code would hold the switches up. But a native function that they interrupt is too slow."""
        if self.is_native or type_name not in self._own_vnfs:
            self._realtime.grant(pid, VNF_PRIORITY)

    def _new_window(self, instance: Instance) -> BusyWindow:
        return BusyWindow(instance.type.workers, self._scenario.settings.cpu_window_ms)

    def _setup(self, instance_id: str) -> SetUpInstance:
        instance = self._instances[instance_id].instance
        times, timeline = self._scenario.service_times(instance_id), self._timeline_of(instance_id)
        has_own_jobs = instance.backlog or instance.background_pps or timeline.surges
        return SetUpInstance(
            function=instance.type.function,
            times=times._replace(samples_ms=()) if self.is_native else times,
            is_native=self.is_native,
            payloads=self._scenario.payloads if has_own_jobs else NO_PAYLOADS,
            workers=instance.type.workers,
            queue_limit=instance.type.queue_limit,
            warm=instance.warm,
            backlog=instance.backlog,
            background_pps=instance.background_pps,
            timeline=timeline,
            cpu_share=self.quotas[instance_id].cpu_share if instance_id in self.quotas else 0.0,
            epoch_ns=self._clock.epoch_ns,
            ns_per_ms=self._clock.ns_per_ms,
            lead_ns=self._lead_ns,
            capture=self._captures,
        )

    def _await_answer(self, instance_id: str, expected: type[Answer]) -> Answer:
        managed = self._instances[instance_id]
        what = f"the function of the type {managed.instance.type.name!r}"
        self._server.require(lambda: managed.answer is not None or managed.dead, what)
        self.require_alive()
        answer, managed.answer = managed.answer, None
        if isinstance(answer, FunctionFailed):
            raise PrerequisiteError(f"{what} failed in its instance:\n{answer.traceback}")
        assert isinstance(answer, expected)
        return answer

    def _timeline_of(self, instance_id: str) -> FollowTimeline:
        managed = self._instances[instance_id]
        outages = self._timeline.instance_outages.get(managed.instance.original, ())
        to_come = [span for span in outages if span[1] > managed.since_ms]
        return FollowTimeline(to_come, self._timeline.surges.get(instance_id, ()))

    def _on_report(self, name: str, report: VnfReport | Presence) -> None:
        self.standby.notice(name, report)
        if (managed := self._by_name.get(name)) is None:
            return
        match report:
            case InstanceReport():
                if not managed.dead:
                    self._update(managed, report)
            case AgentConnected(pid):
                managed.pid = managed.pid or _visible(pid)
            case TornDown() if managed.instance.on_demand:
                del self._by_name[name]
            case AgentGone() if self._instances.get(managed.instance.id) is not managed:
                del self._by_name[name]  # Its instance had given it back already.
            case AgentGone():
                managed.up, managed.dead = False, True
                self._events.publish("instance_died", managed.instance.id, "")
            case _:
                managed.answer = report

    def _update(self, managed: _ManagedInstance, report: InstanceReport) -> None:
        managed.reported_ns, managed.jobs = report.at_ns, report.jobs
        managed.background_jobs, self._cpu_ns[managed.name] = report.background_jobs, report.cpu_ns
        for job in report.finished if self.is_native else ():  # Such an instance is idle whenever it reports.
            managed.window.update(self._clock.model_ms(job.start_ns), 1)
            managed.window.update(self._clock.model_ms(job.finish_ns), 0)
            self._served[managed.instance.type.name] += 1
            self._served_cpu_ns[managed.instance.type.name] += job.cpu_ns
        managed.window.update(self._clock.model_ms(report.at_ns), report.busy_workers)
        if not managed.up and time.monotonic_ns() - report.at_ns < _STALE_NS:
            managed.up = True
            self._events.publish("instance_recovered", managed.instance.id, "")
        self.reports.publish(managed.instance.id, report)


def _visible(pid: int) -> int:
    if not pid:
        raise RunError("Docker runs its containers in a PID namespace apart; use --runtime process")
    return pid
