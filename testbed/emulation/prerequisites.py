"""What emulation needs of the machine, checked before anything is created."""

import os
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from rqsafe.controller.rules import MAX_SEGMENTS
from rqsafe.orchestrator import Request
from rqsafe.scenarios import Scenario
from rqsafe.testbed.errors import PrerequisiteError

from .docker.engine import find_engine, running_engine
from .host.cgroups import cgroup_version
from .host.commands import find_tool, succeeds
from .host.qdiscs import fifo_commands
from .host.quotas import share_cores
from .options import EmulationOptions
from .timing.link_rates import require_link_rates

# Debian's packages, and the tools that we need from each.
_PACKAGES = {
    "openvswitch-switch": ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool"),
    "mininet": ("mnexec",),
    "net-tools": ("ifconfig",),
    "iproute2": ("ip", "tc"),
    "util-linux": ("unshare", "nsenter"),
    "mount": ("mount",),
}


class Prerequisite(NamedTuple):
    name: str
    ok: bool
    detail: str
    fix: str = ""
    required: bool = True


def require_steerable(request: Request) -> None:
    """Each segment of a plan needs a service index of its own."""
    segments = len(request.edges) + len(request.dag.sources) + len(request.dag.sinks)
    if segments > MAX_SEGMENTS:
        raise PrerequisiteError(
            f"request {request.id!r} has {segments} edges and ends, and NSH tells {MAX_SEGMENTS} apart; "
            "use --mode sim"
        )


def require_emulation(scenario: Scenario, options: EmulationOptions, *, hosts: bool) -> None:
    for request in scenario.requests():
        require_steerable(request)
    for key, instance in scenario.infrastructure.instances.items() if options.cpu == "native" else ():
        if instance.type.workers > 1:
            raise PrerequisiteError(
                f"the instance {key!r} has {instance.type.workers} workers, and a native function has "
                "one; make them instances of their own, or leave --cpu native out"
            )
    if scenario.infrastructure.is_anywhere:
        _require_standby(scenario, options)
    require_link_rates(scenario, options.time_scale or 1.0)
    if sys.platform == "linux":
        _require_own_images(scenario, options)
        if options.cpu == "real":
            share_cores(scenario.infrastructure.instances)
    needed = {"ethtool": hosts, "HTB": bool(scenario.infrastructure.topology.limited_arcs)}
    for each in examine(options):
        if not each.ok and (each.required or needed.get(each.name)):
            raise PrerequisiteError(f"cannot emulate: {each.detail}; {each.fix}")
    # Only Linux has what these need.
    from .control.standby import standby_sizes
    from .host.limits import NetworkSize, require_room

    nodes = len(scenario.infrastructure.node_cpu)
    instances = len(scenario.infrastructure.resident) + sum(standby_sizes(scenario).values())
    kernel = options.datapath != "userspace" and has_kernel_datapath()
    require_room(NetworkSize(nodes, instances, nodes * hosts, options.runtime == "docker", kernel))


def examine(options: EmulationOptions) -> Iterator[Prerequisite]:
    """Each thing that emulation needs or can use, in the order in which to fix them."""
    if sys.platform != "linux":
        yield Prerequisite("Linux", False, "this is not Linux", "run `vagrant up`, or use --mode sim")
        return
    root = os.geteuid() == 0
    yield Prerequisite(
        "root", root, "running as root" if root else "this needs root", "use sudo, or --mode sim"
    )
    for package, tools in _PACKAGES.items():
        missing = ", ".join(tool for tool in tools if not find_tool(tool))
        yield Prerequisite(
            package, not missing, f"{missing} not found" if missing else "found", _install(package)
        )
    found = bool(find_tool("ethtool"))
    detail = "found" if found else "ethtool, which the hosts of `rqsafe serve` need, not found"
    yield Prerequisite("ethtool", found, detail, _install("ethtool"), required=False)
    for module, package in (("mininet", "mininet"), ("os_ken", "os-ken"), ("docker", "docker")):
        found = find_spec(module) is not None
        detail = "found" if found else f"the Python package {package} is missing"
        yield Prerequisite(
            f"{package} (Python)", found, detail, f"run: {sys.executable} -m pip install {package}"
        )
    if options.runtime == "docker":
        yield _docker()
    if not root:
        return
    allowed = succeeds("unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "true")
    detail = "can be made" if allowed else "namespaces cannot be made here"
    yield Prerequisite("namespaces", allowed, detail, "in a container, start it with --privileged")
    kernel = options.datapath != "userspace" and has_kernel_datapath()
    detail = "found" if kernel else "the kernel has no openvswitch module"
    fix = "the userspace datapath does without: --datapath auto"
    yield Prerequisite("kernel datapath", kernel, detail, fix, required=options.datapath == "kernel")
    tun = Path("/dev/net/tun").exists()
    detail = "found" if tun else "the userspace datapath needs /dev/net/tun"
    yield Prerequisite("tun device", tun, detail, "run: sudo modprobe tun", required=not kernel)
    netem = has_netem()
    detail = "found" if netem else "the kernel has no sch_netem module"
    yield Prerequisite("netem", netem, detail, "a relay process delays the links instead", required=False)
    htb = has_htb()
    detail = "found" if htb else "the kernel has no sch_htb module, which links with a bandwidth need"
    fix = "install the kernel's further modules (on Ubuntu, linux-modules-extra), or use --mode sim"
    yield Prerequisite("HTB", htb, detail, fix, required=False)
    realtime = succeeds("chrt", "--fifo", "1", "true")
    detail = "allowed" if realtime else "SCHED_FIFO is refused"
    yield Prerequisite("real-time priority", realtime, detail, "expect a larger time scale", required=False)


def has_kernel_datapath() -> bool:
    return Path("/sys/module/openvswitch").exists() or succeeds("modprobe", "--quiet", "openvswitch")


def has_netem() -> bool:
    return succeeds("unshare", "--net", "tc", "qdisc", "add", "dev", "lo", "root", "netem", "delay", "1ms")


def has_htb() -> bool:
    commands = "\n".join(fifo_commands("lo", 1000, 1, 1))
    return succeeds("unshare", "--net", "tc", "-batch", "-", feed=f"{commands}\n")


def _require_standby(scenario: Scenario, options: EmulationOptions) -> None:
    """A standby container is made before anyone knows which instance it will be."""
    if options.cpu == "real":
        raise PrerequisiteError(
            "--cpu real shares the cores among a fixed set of instances; leave it or pool.anywhere out"
        )
    for key in set(scenario.one_core).difference(scenario.infrastructure.resident):
        raise PrerequisiteError(
            f"with pool.anywhere, emulation.one_core takes only warm instances, not {key!r}"
        )


def _require_own_images(scenario: Scenario, options: EmulationOptions) -> None:
    used = {instance.type.name for instance in scenario.infrastructure.instances.values()}
    for name, own in scenario.own_vnfs.items():
        if name not in used or not own.image:
            continue
        if options.runtime != "docker":
            raise PrerequisiteError(f"the type {name!r} has an image, which needs --runtime docker")
        if own.folder and not os.path.isfile(own.folder / "Dockerfile"):
            raise PrerequisiteError(
                f"the type {name!r} has its image in {own.folder}, where no Dockerfile is"
            )
        if not own.folder and not running_engine():
            raise PrerequisiteError(
                f"the type {name!r} has the image {own.image!r}, and no Docker engine is running for us; "
                "start one, or give the folder of its Dockerfile"
            )


def _docker() -> Prerequisite:
    cgroups = f"cgroup v{cgroup_version()}"
    engine = find_engine()
    if engine and not engine.problem:
        return Prerequisite("Docker", True, f"the engine at {engine.socket}, {cgroups}")
    missing = [tool for tool in ("dockerd", "containerd") if not find_tool(tool)]
    if not missing:
        why = f", since {engine.problem}" if engine else ""
        return Prerequisite("Docker", True, f"each run starts a private engine{why}; {cgroups}")
    without = "use --runtime process, which needs no Docker (make demo RUNTIME=process)"
    if engine:
        return Prerequisite(
            "Docker", False, engine.problem, f"{without}, or install Docker Engine in its place"
        )
    return Prerequisite("Docker", False, f"{missing[0]} not found", f"{_install('docker.io')}, or {without}")


def _install(package: str) -> str:
    return f"run: sudo apt-get install {package} --no-remove (in a checkout: make setup-emulation)"
