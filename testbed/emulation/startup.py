"""Bring the emulated network up for one run, and take it down again."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rqsafe.scenarios import Scenario
from rqsafe.testbed.errors import DeployError, RunError
from rqsafe.testbed.records.folder import create_file
from rqsafe.testbed.records.metrics import quantile
from rqsafe.topologies import Topology

from .agents.entry import HUB_SOCKET
from .backend import EmulatedNetwork, Parts
from .calibration import calibrate, set_links
from .control.agents import PATIENCE_S, Crew
from .control.realtime import RealTime
from .control.server import Hub
from .control.steering import Steering
from .control.vnf_manager import Fleet
from .docker.containers import Containers
from .docker.engine import running_engine
from .host.commands import run_command
from .host.interrupts import interrupts_postponed
from .host.priority import cores
from .host.quotas import share_cores
from .options import EmulationOptions
from .prerequisites import has_kernel_datapath, has_netem
from .protocol.wiring import Wiring
from .sandbox.end_hosts import list_hosts
from .sandbox.processes import open_sandbox, open_watchdog, open_workspace
from .timing.clock import Clock
from .timing.time_scale import choose_time_scale

LOG_FILE = "testbed.log"

_EPOCH_LEAD_NS = 200_000_000  # For every instance to queue its backlog and report it.
_NS_A_BACKLOG_JOB = 30_000
_MAX_RELEASE_LEAD_MS = 0.05


@contextmanager
def emulate(
    scenario: Scenario,
    options: EmulationOptions,
    folder: Path,
    facts: dict[str, Any],
    show: Callable[[str], None],
    *,
    hosts: bool,
) -> Iterator[EmulatedNetwork]:
    """Yield the network at model time 0. What the summary should say of it goes into `facts`."""
    began_s = time.monotonic()
    with ExitStack() as stack:
        try:
            parts = build(stack, scenario, options, folder, facts, show, hosts=hosts)
            parts.fleet.load_functions()
            show("calibrating")
            network = _start(stack, parts, scenario, options, folder, facts)
            facts["ready_s"] = round(time.monotonic() - began_s, 2)
            yield network
        except (RunError, DeployError) as error:
            raise RunError(f"{error} (see {folder / LOG_FILE})") from error
        lateness_ms = [ns / 1e6 for ns in network.lateness_ns]
        facts["host"] |= {
            f"timer_lateness_wall_ms_p{p}": quantile(lateness_ms, p / 100) for p in (50, 95, 99)
        }
        facts["host"]["timer_lateness_wall_ms_max"] = max(lateness_ms, default=None)
        facts["host"]["kept_awake"] = parts.crew.vigil.awake
        facts["host"]["realtime_pauses"] = parts.crew.realtime.pauses
        installs_ms = [ns / 1e6 for ns in network.install_ns]
        facts |= {f"install_wall_ms_p{p}": quantile(installs_ms, p / 100) for p in (50, 99)}
        facts["vnf_cpu_s"] = parts.fleet.cpu_s()
        show("taking the network down")


def build(
    stack: ExitStack,
    scenario: Scenario,
    options: EmulationOptions,
    folder: Path,
    facts: dict[str, Any],
    show: Callable[[str], None],
    *,
    hosts: bool,
) -> Parts:
    topology, instances = scenario.infrastructure.topology, scenario.infrastructure.instances
    wiring = Wiring.plan(
        topology.nodes,
        [link[:2] for link in topology.links],
        {key: each.node for key, each in instances.items()},
        hosts=hosts,
    )
    quotas = share_cores(instances) if options.cpu == "real" else {}
    docker = options.runtime == "docker"
    engine = running_engine() if docker else None
    kernel, netem = options.datapath != "userspace" and has_kernel_datapath(), has_netem()
    setup = {
        "wiring": wiring,
        "kernel": kernel,
        "netem": netem,
        "processes": not docker,
        "private_engine": docker and engine is None,
    }
    log = stack.enter_context(create_file(folder / LOG_FILE))
    with interrupts_postponed():
        workspace = stack.enter_context(open_workspace(engine, log))
    facts["versions"] |= {name: version(name) for name in ("mininet", "os-ken")}
    facts["versions"]["openvswitch"] = run_command("ovs-vswitchd", "--version").splitlines()[0].split()[-1]
    facts |= {
        "run_id": workspace.name,
        "runtime": options.runtime,
        "cpu": options.cpu,
        **(
            {"cpu_quota_cores": {key: round(each.cores, 4) for key, each in quotas.items()}} if quotas else {}
        ),
        "engine": ("running" if engine else "private") if docker else None,
        "datapath": "kernel" if kernel else "userspace",
        "link_delays": "netem" if netem else "relay",
    }

    show("building the network")
    with interrupts_postponed():
        hub = stack.enter_context(closing(Hub(workspace / HUB_SOCKET)))
        realtime = RealTime(hub, stack.enter_context(open_watchdog(workspace, log)))
        sandbox = stack.enter_context(open_sandbox(workspace, setup, log))
        if docker:
            containers = stack.enter_context(closing(Containers(workspace, engine, scenario, quotas)))
            hub.checks.append(containers.check)
    clock, crew = Clock(), Crew(hub, wiring, workspace, sandbox, realtime, netem=netem)
    steering, fleet = Steering(hub, wiring, realtime), Fleet(hub, scenario, clock, quotas)
    steering.on_connect = crew.switch_connected
    hub.checks.insert(0, crew.check)
    hub.require(lambda: crew.is_built, PATIENCE_S, "the network to be built")
    hub.require(lambda: len(steering.connected) == len(wiring.nodes), PATIENCE_S, "the switches to connect")
    show("starting the VNFs")
    hub.require(lambda: fleet.has_started, PATIENCE_S + len(instances), "the VNFs to start")
    hub.checks = [crew.check]
    fleet.plug_in(crew.pids["keeper"], realtime)
    hub.require(lambda: realtime.is_settled, PATIENCE_S, "the watchdog")
    facts["host"] = {"cores": len(cores()), "realtime": realtime.is_granted}
    if hosts:
        list_hosts(workspace, wiring.nodes, crew.pids["keeper"], crew.host_pids)
    return Parts(hub, wiring, clock, crew, steering, fleet)


def _start(
    stack: ExitStack,
    parts: Parts,
    scenario: Scenario,
    options: EmulationOptions,
    folder: Path,
    facts: dict[str, Any],
) -> EmulatedNetwork:
    topology, clock = scenario.infrastructure.topology, parts.clock
    capture = None
    if options.pcap:
        from .capture import Capture  # Scapy is slow to load.

        capture = stack.enter_context(closing(Capture(folder / "frames.pcap"))).add
    parts.crew.settle(may_spin=not parts.fleet.quotas)
    calibration = calibrate(parts, topology)
    clock.time_scale = options.time_scale or max(
        [choose_time_scale(scenario, calibration, len(cores()))]
        + [float(quota.least_time_scale) for quota in parts.fleet.quotas.values()]
    )
    facts["time_scale"] = clock.time_scale
    facts["calibration"] = {
        name.replace("_ns", "_wall_ms"): round(ns / 1e6, 4) for name, ns in calibration._asdict().items()
    }
    replaced = {frozenset(link[:2]): link for link in (*topology.links, *scenario.wrong_links)}
    real = Topology(topology.nodes, replaced.values())
    survey = set_links(parts, real, calibration)

    network = EmulatedNetwork(parts, real, scenario, capture)
    network.reports += survey
    backlog = sum(each.backlog for each in scenario.infrastructure.instances.values())
    clock.epoch_ns = time.monotonic_ns() + _EPOCH_LEAD_NS + _NS_A_BACKLOG_JOB * backlog
    network.cut_links(scenario.timeline)
    lead_ns = min(calibration.switch_ns, _MAX_RELEASE_LEAD_MS * clock.ns_per_ms)
    parts.fleet.set_up(round(lead_ns), capture=options.pcap)
    parts.hub.require(lambda: parts.fleet.has_reported, PATIENCE_S, "the VNFs' first reports")
    parts.fleet.require_alive()
    parts.hub.wait(lambda: clock.now_ms() >= 0, clock.wall_s(-clock.now_ms()))
    return network
