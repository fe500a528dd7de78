"""The control messages between a run and its supervisor, the agent that builds and watches the network."""

from collections.abc import Sequence
from typing import NamedTuple

from rqsafe.vnfs.channel import Role
from rqsafe.vnfs.codec import Codec

from .wiring import SwitchPort, Wiring


class NetworkSetup(NamedTuple):
    """What to build. It goes through a file, so that the supervisor need not wait for the run."""

    wiring: Wiring
    kernel_datapath: bool
    netem: bool  # Without it, the link emulator delays the links.
    # The links that pass through the link emulator. With netem, these are only those that have a bandwidth.
    relayed: Sequence[tuple[SwitchPort, SwitchPort]]
    vnf_processes: bool  # Whether the supervisor starts the VNFs, as processes. Otherwise Docker does.
    private_engine: bool  # Whether it starts a Docker engine for this run.


NETWORK_SETUP: Codec[NetworkSetup] = Codec(NetworkSetup)

# Orders, from the run.


class EndStartup(NamedTuple):
    """All VNFs have connected. From now on, one that dies is no reason to end the run."""


class StartVnf(NamedTuple):
    """Start a further VNF process, which stands by."""

    name: str


class SpinIdleCores(NamedTuple):
    on: bool


class SetNetemDelays(NamedTuple):
    delays_ns: Sequence[tuple[SwitchPort, int]]  # Of the frames that leave each port.


class RestoreNetem(NamedTuple):
    """Set a switch's delays again. A restarted switch has cleared the queueing disciplines of its ports."""

    switch: int


class SetNetemOutages(NamedTuple):
    """Drop what leaves each port within its spans. These replace all earlier ones, and count from time 0."""

    outages_ns: Sequence[tuple[SwitchPort, Sequence[tuple[float, float]]]]


# Reports, from the supervisor.


class NetworkBuilt(NamedTuple):
    host_pids: Sequence[int]  # Of each node's end host, in the supervisor's PID namespace.
    docks_pid: int = 0  # Likewise, of the host that has the far ends of the docks.


class StartupEnded(NamedTuple):
    """The answer to `EndStartup`."""


class NetemDelaysSet(NamedTuple):
    """The answer to `SetNetemDelays`."""


class SwitchRestarted(NamedTuple):
    switch: int


class SupervisorFailed(NamedTuple):
    problem: str


SupervisorOrder = EndStartup | StartVnf | SpinIdleCores | SetNetemDelays | RestoreNetem | SetNetemOutages
SupervisorReport = NetworkBuilt | StartupEnded | NetemDelaysSet | SwitchRestarted | SupervisorFailed
SUPERVISOR: Role[SupervisorOrder, SupervisorReport] = Role("supervisor", SupervisorOrder, SupervisorReport)
