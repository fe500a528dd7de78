"""Bring the emulated network up for one run, and take it down again."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rqsafe.controller.tunnels import Tunnels
from rqsafe.scenarios import Scenario
from rqsafe.testbed.errors import DeployError, RunError
from rqsafe.testbed.interrupts import interrupts_postponed
from rqsafe.testbed.profile import NativeProfile
from rqsafe.testbed.records.folder import create_file
from rqsafe.testbed.records.metrics import quantile
from rqsafe.topologies import Topology

from .backend import EmulatedNetwork
from .calibration import calibrate, set_links
from .control.agents import Agents
from .control.links import LinkControl
from .control.parts import Parts
from .control.realtime import RealTime
from .control.server import STARTUP_TIMEOUT_S, ControlServer
from .control.steering import Steering
from .control.topic import Events
from .control.tunnel_use import TunnelUse
from .control.vnf_manager import VnfManager
from .docker.containers import Containers
from .docker.engine import running_engine
from .host.commands import run_command
from .host.priority import cores
from .host.quotas import share_cores
from .options import EmulationOptions
from .prerequisites import has_kernel_datapath, has_netem
from .profiling import take_profile
from .protocol.launch import CONTROL_SOCKET
from .protocol.probe import PROBE, UsePayloads
from .protocol.supervisor import NetworkSetup
from .protocol.wiring import Wiring
from .queued_links import QueuedLinks
from .sandbox.end_hosts import list_hosts
from .sandbox.processes import open_sandbox, open_watchdog, open_workspace
from .timing.clock import Clock
from .timing.link_rates import require_link_rates
from .timing.time_scale import Calibration, choose_time_scale
from .timing.trial_decisions import TrialDecisions, try_decisions

LOG_FILE = "testbed.log"

_S_PER_INSTANCE = 1.0  # Added to the time that the VNFs get to start.
# Model time begins this long after the set-up is sent, for each instance to queue its backlog and report.
_EPOCH_LEAD_NS = 100_000_000
_NS_PER_BACKLOG_JOB = 30_000
_MAX_RELEASE_LEAD_MS = 0.05  # The most that a VNF sends a frame early, to make up for the first switch.


@contextmanager
def emulate(
    scenario: Scenario,
    options: EmulationOptions,
    folder: Path,
    facts: dict[str, Any],
    show: Callable[[str], None],
    on_profile: Callable[[NativeProfile], None],
    *,
    hosts: bool,
) -> Iterator[EmulatedNetwork]:
    """Yield the network at model time 0. What the summary should say of it goes into `facts`.

    A native run gives `on_profile` what it has measured, and waits for it.
    """
    began_s = time.monotonic()
    with ExitStack() as stack:
        try:
            parts = build(stack, scenario, options, folder, facts, show, hosts=hosts)
            parts.vnfs.load_functions()
            show("calibrating")
            calibration = _calibrate(parts, scenario, options, facts)
            if parts.vnfs.is_native:
                show("profiling the functions")
                if profile := take_profile(parts, scenario, calibration):
                    on_profile(profile)
            network = _start(stack, parts, scenario, calibration, folder if options.pcap else None, facts)
            facts["ready_s"] = round(time.monotonic() - began_s, 2)
            yield network
        except (RunError, DeployError) as error:
            raise RunError(f"{error} (see {folder / LOG_FILE})") from error
        lateness_ms = [ns / 1e6 for ns in network.lateness_ns]
        facts["host"] |= {
            f"timer_lateness_wall_ms_p{p}": quantile(lateness_ms, p / 100) for p in (50, 95, 99)
        }
        facts["host"]["timer_lateness_wall_ms_max"] = max(lateness_ms, default=None)
        facts["host"]["kept_awake"] = parts.agents.spinning.is_on
        facts["host"]["realtime_pauses"] = parts.realtime.pauses
        installs_ms = [ns / 1e6 for ns in network.install_ns]
        facts |= {f"install_wall_ms_p{p}": quantile(installs_ms, p / 100) for p in (50, 99)}
        facts["vnf_cpu_s"] = parts.vnfs.cpu_s()
        if parts.vnfs.standby.started:
            facts["standby"] = _standby_facts(parts)
        if parts.vnfs.is_native:
            facts["service_cpu_ms"] = parts.vnfs.service_cpu_ms()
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
    """Start the agents, the switches and the VNFs, and connect them. Closing the stack ends them all."""
    topology, instances = scenario.infrastructure.topology, scenario.infrastructure.resident
    everyone = scenario.infrastructure.instances.values() if scenario.infrastructure.is_anywhere else ()
    wiring = Wiring.plan(
        topology.nodes,
        [link[:2] for link in topology.links],
        {key: each.node for key, each in instances.items()},
        hosts=hosts,
        docks={each.node for each in everyone},
    )
    quotas = share_cores(instances) if options.cpu == "real" else {}
    docker = options.runtime == "docker"
    engine = running_engine() if docker else None
    kernel, netem = options.datapath != "userspace" and has_kernel_datapath(), has_netem()
    limited = {frozenset(arc[:2]) for arc in topology.limited_arcs}
    relayed = [link for link in wiring.links if not netem or frozenset(wiring.nodes_of(*link)) in limited]
    setup = NetworkSetup(
        wiring, kernel, netem, relayed, vnf_processes=not docker, private_engine=docker and engine is None
    )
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
    events, clock = Events(), Clock()
    with interrupts_postponed():
        server = stack.enter_context(closing(ControlServer(workspace / CONTROL_SOCKET)))
        realtime = RealTime(server, events, stack.enter_context(open_watchdog(workspace, log)))
        sandbox = stack.enter_context(open_sandbox(workspace, setup, log))
        containers = (
            stack.enter_context(closing(Containers(workspace, engine, scenario, quotas))) if docker else None
        )
    agents = Agents(server, events, realtime, setup, workspace, sandbox)
    links = LinkControl(server, setup)
    tunnels = Tunnels(topology, wiring.ports())
    steering = Steering(
        server,
        events,
        wiring,
        realtime.raised_priority,
        [*tunnels.shared_rules([*wiring.instances, *wiring.docks])],
    )
    facts["shared_rules"] = len(steering.shared)
    launch = containers.start_standby if containers else agents.start_vnf
    vnfs = VnfManager(
        server, events, scenario, clock, quotas, agents, realtime, launch, is_native=options.cpu == "native"
    )
    if containers:
        vnfs.standby.fill()
    # Only during the start is a container's end a failure of the run. Later it is an instance that died.
    with server.polled.subscribed(containers.check) if containers else nullcontext():
        server.require(lambda: agents.are_ready, "the network to be built")
        vnfs.standby.fill()  # Only now can the supervisor start processes.
        with server.polled.subscribed(vnfs.plug_in):
            server.require(lambda: steering.has_all_switches, "the switches to connect")
            show("starting the VNFs")
            timeout_s = STARTUP_TIMEOUT_S + _S_PER_INSTANCE * len(instances)
            server.require(lambda: vnfs.are_plugged_in, "the VNFs to start", timeout_s)
    server.require(lambda: realtime.has_answered, "the watchdog")
    facts["host"] = {"cores": len(cores()), "realtime": realtime.is_granted}
    if hosts:
        list_hosts(workspace, wiring.nodes, agents.supervisor_pid, agents.host_pids)
    return Parts(
        server,
        events,
        wiring,
        clock,
        realtime,
        agents,
        links,
        steering,
        tunnels,
        TunnelUse(tunnels, steering.count_tunnels),
        vnfs,
        workspace,
    )


def _calibrate(
    parts: Parts, scenario: Scenario, options: EmulationOptions, facts: dict[str, Any]
) -> Calibration:
    """It also sets the time scale."""
    given = 1.0 if parts.vnfs.is_native else options.time_scale
    trial = try_decisions(scenario) if given is None else TrialDecisions(0.0, [])
    # Instances that burn real CPU need the cores themselves.
    parts.agents.end_startup(may_spin=not parts.vnfs.quotas)
    parts.server.send(PROBE, UsePayloads(scenario.payloads))
    calibration = calibrate(parts, scenario.infrastructure.topology, trial)
    facts["time_scale"] = parts.clock.time_scale = given or max(
        [choose_time_scale(scenario, calibration, len(cores()), trial.plans)]
        + [float(quota.least_time_scale) for quota in parts.vnfs.quotas.values()]
    )
    require_link_rates(scenario, parts.clock.time_scale)
    facts["calibration"] = {
        name.replace("_ns", "_wall_ms"): round(ns / 1e6, 4) for name, ns in calibration._asdict().items()
    }
    return calibration


def _start(
    stack: ExitStack,
    parts: Parts,
    scenario: Scenario,
    calibration: Calibration,
    pcap_folder: Path | None,
    facts: dict[str, Any],
) -> EmulatedNetwork:
    """Set the links and the instances up, and wait until model time begins."""
    topology, clock, makes_up = scenario.infrastructure.topology, parts.clock, not parts.vnfs.is_native
    capture = None
    if pcap_folder:
        from .capture import Capture  # Scapy is slow to load.

        capture = stack.enter_context(closing(Capture(pcap_folder / "frames.pcap"))).add
    real = _as_built(scenario)
    measured_links = set_links(parts, real, calibration, makes_up=makes_up)
    limited = QueuedLinks(stack, parts, real, scenario) if topology.limited_arcs else None
    if limited:
        facts["link_rates"] = limited.survey

    network = EmulatedNetwork(parts, real, scenario, limited, capture)
    network.reports += measured_links
    backlog = sum(each.backlog for each in scenario.infrastructure.instances.values())
    clock.epoch_ns = (
        time.monotonic_ns() + _EPOCH_LEAD_NS + _NS_PER_BACKLOG_JOB * backlog + parts.vnfs.set_up_ns()
    )
    network.set_link_outages(scenario.timeline)
    if limited:
        limited.start_background()
    lead_ns = min(calibration.switch_ns, _MAX_RELEASE_LEAD_MS * clock.ns_per_ms) if makes_up else 0
    parts.vnfs.set_up(round(lead_ns), capture=capture is not None)
    parts.server.require(lambda: parts.vnfs.have_reported, "the VNFs' first reports")
    parts.vnfs.require_alive()
    parts.server.wait(lambda: clock.now_ms() >= 0, clock.wall_s(-clock.now_ms()))
    return network


def _standby_facts(parts: Parts) -> dict[str, float]:
    standby = parts.vnfs.standby
    waited_ms = standby.waited_s * 1000 / parts.clock.time_scale
    if standby.waits:
        logging.getLogger("rqsafe").warning(
            f"note: commits waited {waited_ms:,.0f} model ms in all for containers to start; "
            f"set emulation.standby={standby.started}, or a larger --time-scale"
        )
    return {"containers": standby.started, "waits": standby.waits, "waited_ms": round(waited_ms, 3)}


def _as_built(scenario: Scenario) -> Topology:
    """The network with the delays and rates that the scenario makes wrong on purpose."""
    topology = scenario.infrastructure.topology.with_arcs(scenario.wrong_rates)
    return topology.with_arcs(
        arc._replace(delay_ms=delay_ms)
        for a, b, delay_ms in scenario.wrong_links
        for arc in topology.directions(a, b)
    )
