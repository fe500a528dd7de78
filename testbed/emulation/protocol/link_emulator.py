"""The control messages between a run and its link emulator, which stands in where the kernel has no netem.

Each direction of a link is named by the emulator's interface on which its frames come in.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rqsafe.vnfs.channel import Role


class LinkDirection(NamedTuple):
    out_interface: str
    hold_ns: int  # How long to hold a frame on the first link of its route.
    # On a later link, a frame is due this long after it was due on the link before. With None, as during
    # calibration, every link is treated like the first.
    delay_ns: int | None


# Orders, from the run.


class SetLinkDelays(NamedTuple):
    links: Mapping[str, LinkDirection]


class SetLinkOutages(NamedTuple):
    """Drop what enters each direction within its spans. These replace all earlier ones."""

    outages_ns: Mapping[str, Sequence[tuple[float, float]]]


# Reports, from the link emulator.


class LinkDelaysSet(NamedTuple):
    """The answer to `SetLinkDelays`."""


LinkOrder = SetLinkDelays | SetLinkOutages
LINK_EMULATOR: Role[LinkOrder, LinkDelaysSet] = Role("link emulator", LinkOrder, LinkDelaysSet)
