"""The parts through which a run controls a network that has been built."""

from pathlib import Path
from typing import NamedTuple

from rqsafe.controller.tunnels import Tunnels
from rqsafe.testbed.emulation.protocol.wiring import Wiring
from rqsafe.testbed.emulation.timing.clock import Clock

from .agents import Agents
from .links import LinkControl
from .realtime import RealTime
from .server import ControlServer
from .steering import Steering
from .topic import Events
from .tunnel_use import TunnelUse
from .vnf_manager import VnfManager


class Parts(NamedTuple):
    server: ControlServer
    events: Events
    wiring: Wiring
    clock: Clock
    realtime: RealTime
    agents: Agents
    links: LinkControl
    steering: Steering
    tunnels: Tunnels
    tunnel_use: TunnelUse
    vnfs: VnfManager
    workspace: Path
