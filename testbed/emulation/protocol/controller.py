"""The control messages between a run and its OpenFlow controller. A switch is named by its datapath id."""

from collections.abc import Sequence
from typing import NamedTuple

from rqsafe.controller.rules import Rule
from rqsafe.controller.tunnels import TunnelRule
from rqsafe.vnfs.channel import Role

# Orders, from the run.


class AdoptRules(NamedTuple):
    """The first order to each new controller: what the switches should already hold."""

    paths: Sequence[tuple[int, list[Rule]]]  # Each service path identifier, with its rules.
    shared: Sequence[TunnelRule]


class InstallRules(NamedTuple):
    spi: int
    rules: list[Rule]


class RemoveRules(NamedTuple):
    spi: int
    packets: int  # Each rule gets a moment to count this many. With 0, the counters are not read.


class CountTunnels(NamedTuple):
    """Read these shared rules. Each gets a moment to count its packets."""

    expected: Sequence[tuple[int, int, int]]  # The switch, the tunnel's last switch, and the packets.


# Reports, from the controller.


class RulesInstalled(NamedTuple):
    """Every switch has confirmed its rules."""

    spi: int


class InstallFailed(NamedTuple):
    """A switch has not confirmed its rules, and those on the other switches are removed again."""

    spi: int
    switch: int
    problem: str
    is_disconnected: bool  # If so, it may take the rules once it is back.


class RuleCounter(NamedTuple):
    switch: int
    si: int
    packets: int


class RulesRemoved(NamedTuple):
    spi: int
    counters: Sequence[RuleCounter]


class TunnelsCounted(NamedTuple):
    counters: Sequence[tuple[int, int, int]]  # As they were asked for, without those that could not be read.


class SwitchConnected(NamedTuple):
    switch: int
    detail: str  # What it took to bring its rules up to date.


class SwitchDisconnected(NamedTuple):
    switch: int


ControllerOrder = AdoptRules | InstallRules | RemoveRules | CountTunnels
ControllerReport = (
    RulesInstalled | InstallFailed | RulesRemoved | TunnelsCounted | SwitchConnected | SwitchDisconnected
)
CONTROLLER: Role[ControllerOrder, ControllerReport] = Role("controller", ControllerOrder, ControllerReport)
