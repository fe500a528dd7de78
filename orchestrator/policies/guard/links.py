"""A link as one more queue: an instance that serves bytes, to which each packet is a batch."""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeVar

from rqsafe.orchestrator.links.table import LimitedLinks, limited_states
from rqsafe.orchestrator.model.bandwidth import Hop, link_demand, rate_mbps, transmission_ms
from rqsafe.orchestrator.model.constants import PACKET_BYTES
from rqsafe.orchestrator.model.plan import Ends, Route, Sizes
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.resources import InstanceState
from rqsafe.orchestrator.state.snapshot import Snapshot

from .constants import LASTING_MS, TAIL_SIGMAS
from .gamma import tail
from .queueing import (
    RUNNING_SHARE,
    Delay,
    Load,
    ahead_in_batch,
    lasting_share,
    less,
    own_burst,
    scaled,
    sojourn,
    total,
)

# Of the lesser background traffic of two links in a row, this share is taken to cross both.
_THROUGH_SHARE = 0.5
# The fuller a link, the longer its queues last, and the more a burst acts on it as one batch. So for a burst,
# the sending time is multiplied by this over the link's idle share, or over the least.
_BURST_IDLE, _LEAST_IDLE = 0.5, 0.1


class Crossing(NamedTuple):
    """A flow's packets at a link that has a bandwidth."""

    hop: Hop
    sending_ms: float
    spacer: Hop | None = None  # The earlier link that has spaced them out most,
    spaced_ms: float = 0.0  # and by how much, up to `sending_ms`.
    reach_ms: float = 0.0  # From the start of the segment, without waiting.
    repeats_ms: float = 0.0  # The sending of earlier segments on this link, which make one batch with it.
    copies_ms: tuple[float, ...] = ()  # That of each on another branch, which the packet may wait for.


class LinkLoad(NamedTuple):
    """Packets a ms, and the first three cumulants of the ms of sending that they bring in one ms."""

    packets: float = 0.0
    work: float = 0.0
    spread: float = 0.0
    skewed: float = 0.0

    def plus(self, other: "LinkLoad", share: float = 1.0) -> "LinkLoad":
        (a, b, c, d), (e, f, g, h) = self, other
        return LinkLoad(a + share * e, b + share * f, c + share * g, d + share * h)


Crossings = Mapping[Ends, Sequence[Crossing]]
# By link, and by a spacer and a link for the part that comes through both.
LinkTraffic = Mapping[tuple[Hop | None, Hop], LinkLoad]
_NONE = LinkLoad()
_Item = TypeVar("_Item")


def flattened(by_segment: Mapping[Ends, Sequence[_Item]], path: Sequence[str] | None = None) -> list[_Item]:
    """What all segments have, or those of one path through the DAG."""
    if not by_segment:
        return []
    segments = by_segment if path is None else pairwise((None, *path, None))
    return [each for ends in segments for each in by_segment.get(ends, ())]


def _packets(sending_ms: float, ahead: float = 0.0, repeats_ms: float = 0.0) -> LinkLoad:
    """What one packet a ms adds to its repeats, if it has so many `ahead` of it in its burst."""
    square, cube = ((repeats_ms + sending_ms) ** power - repeats_ms**power for power in (2, 3))
    return LinkLoad(1.0, sending_ms, (1 + 2 * ahead) * square, (1 + 6 * ahead * (1 + ahead)) * cube)


class LinkQueues:
    """The links that have a bandwidth, under the traffic of all but one request. Often there are none."""

    def __init__(self, request_id: str, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self.states = limited_states(snapshot.links)
        self.idle = self.view(lambda hop: 0.0)
        self.flows: dict[str, Crossings] = {}
        self._traffic: defaultdict[tuple[Hop | None, Hop], LinkLoad] = defaultdict(LinkLoad)
        self._own: dict[str, tuple[LinkTraffic, float]] = {}  # Each flow's traffic, and its share.
        self._background: dict[Hop, LinkLoad] = {}
        known_mbps = Counter[Hop]()
        for key, (plan, packets_left, _) in snapshot.admitted.items() if self.states else ():
            if key != request_id:
                known_mbps.update(link_demand(plan))
                routes = {(source, target): route for source, target, route in plan.segments}
                self.flows[key] = self.crossings(routes, snapshot.sizes(plan.request, plan.dag))
                # Unlike an instance, a link does not know of a first packet that is on its way there.
                share = lasting_share(plan.request, packets_left + 1, LASTING_MS)
                self._own[key] = self.traffic_of(plan.request, flattened(self.flows[key])), share
                for place, added in self._own[key][0].items():
                    self._traffic[place] = self._traffic[place].plus(added, share)
        for hop, link in self.states.items():
            usual = _packets(transmission_ms(PACKET_BYTES, link.bandwidth_mbps))
            load = link.background_mbps / link.bandwidth_mbps
            each = _packets(1000 * load / link.background_pps) if load and link.background_pps else usual
            self._background[hop] = _NONE.plus(each, load / each.work)
            # A snapshot that was built by hand may have reservations without their requests.
            unknown = max(0.0, link.reserved_mbps - known_mbps[hop]) / rate_mbps(1000, PACKET_BYTES)
            self._traffic[None, hop] = (
                self._traffic[None, hop].plus(self._background[hop]).plus(usual, unknown)
            )

    def view(self, waiting_ms: Callable[[Hop], float]) -> Snapshot:
        """The snapshot with other waiting at the links, by which a search then chooses its routes."""
        if not isinstance(links := self._snapshot.links, LimitedLinks):
            return self._snapshot
        column = [waiting_ms(hop) if hop in self.states else links[hop].waiting_ms for hop in links]
        return replace(self._snapshot, links=links.changed(waiting_ms=column))

    def crossing(self, hop: Hop, size: int) -> Crossing:
        return Crossing(hop, transmission_ms(size, self.states[hop].bandwidth_mbps))

    def crossings(self, routes: Mapping[Ends, Route], sizes: Sizes) -> Crossings:
        """The routes must stand in the order in which a packet takes them."""
        result: dict[Ends, list[Crossing]] = {}
        behind: dict[str | None, list[Crossing]] = {}  # What the packets of each VNF have crossed.
        seen: defaultdict[Hop, list[Crossing]] = defaultdict(list)
        for (source, target), route in routes.items():
            before, reach_ms = behind.get(source, []) if source else [], 0.0
            own = result[source, target] = []
            for hop in filter(self._snapshot.topology.arcs.__contains__, pairwise(route)):
                if hop in self.states:
                    ms = self.crossing(hop, sizes[source]).sending_ms
                    earlier = [(each.hop, min(ms, each.sending_ms)) for each in reversed(before + own)]
                    spacer, spaced_ms = max(earlier, key=lambda each: each[1], default=(None, 0.0))
                    repeats_ms = sum(each.sending_ms for each in seen[hop])
                    copies_ms = tuple(each.sending_ms for each in seen[hop] if each not in before)
                    own.append(Crossing(hop, ms, spacer, spaced_ms, reach_ms, repeats_ms, copies_ms))
                    seen[hop].append(own[-1])
                    reach_ms += ms
                reach_ms += self._snapshot.topology.arcs[hop].delay_ms
            behind[target] = list(dict.fromkeys([*behind.get(target, ()), *before, *own]))
        return result

    def traffic_of(self, request: Request, crossings: Iterable[Crossing]) -> LinkTraffic:
        traffic: defaultdict[tuple[Hop | None, Hop], LinkLoad] = defaultdict(LinkLoad)
        for hop, sending_ms, spacer, spaced_ms, _, repeats_ms, _ in crossings:
            # A spacer has carried each packet once, so it has not kept the repeats apart.
            through = [(spacer, spaced_ms)] if spacer and not repeats_ms else []
            for before, ms in [(None, sending_ms), *through]:
                link = self.states[before or hop]
                idle = max(_LEAST_IDLE, 1 - (link.reserved_mbps + link.background_mbps) / link.bandwidth_mbps)
                ahead = ahead_in_batch(request.spacing, request.rate_pps, ms * _BURST_IDLE / idle)
                added = _packets(ms, ahead, repeats_ms)
                traffic[before, hop] = traffic[before, hop].plus(added, request.rate_pps / 1000)
        return traffic

    def utilisation(self, hop: Hop, added: LinkTraffic, share: float = 1.0) -> float:
        return self._traffic[None, hop].work + share * added.get((None, hop), _NONE).work

    def wait(
        self, flow: Request, at: Crossing, ahead_ms: float, added: LinkTraffic, share: float, *, now: bool
    ) -> Delay:
        """For a packet that arrives `ahead_ms` from now, with a `share` of the `added` traffic on top.

        Packets that come through the same earlier link have waited for each other there. So the wait that
        they alone would cause is taken off, which is exact for equal links in a row. Without `now`, the
        present queue is left out.
        """
        link = self.states[at.hop]
        waiting_ms = link.waiting_ms if now else 0.0
        whole = self._traffic[None, at.hop].plus(added.get((None, at.hop), _NONE), share)
        own, own_share = self._own.get(flow.id, (added, share)) if flow.spacing == "constant" else ({}, 0.0)
        paced = [own_share * own.get((before, at.hop), _NONE).spread for before in (None, at.spacer)]
        byte_ms = transmission_ms(1, link.bandwidth_mbps)
        delay = less(
            _sojourn(byte_ms, waiting_ms, whole, ahead_ms, paced[0]),
            _sojourn(byte_ms, 0.0, self._through(at, added, share), ahead_ms, paced[1]),
        )

        # The limit counts packets, and those of the flow's own burst take places too.
        packet_ms = whole.work / whole.packets if whole.work else at.sending_ms
        full_ms = (link.queue_limit or RUNNING_SHARE) * packet_ms
        met = delay
        if flow.spacing == "bursty":
            bursts = [own_burst(flow, ms, at_link=True) for ms in (at.sending_ms, at.spaced_ms)]
            met = total([delay, less(*bursts)])
        loss = tail((link.queue_limit - len(at.copies_ms) or RUNNING_SHARE) * packet_ms, *met[:3])
        if whole.work and waiting_ms - max(0.0, 1 - whole.work) * ahead_ms < full_ms:
            # A queue without a limit stays above it for long, but this one loses only the excess.
            loss *= min(1.0, (abs(1 - whole.work) + whole.spread / 2 / full_ms) / max(1.0, whole.work))
        # No wait is longer than a full queue.
        most_ms, high_ms = max(full_ms, waiting_ms), delay.mean + TAIL_SIGMAS * math.sqrt(delay.variance)
        return scaled(delay, most_ms / max(most_ms, high_ms))._replace(loss=loss)

    def _through(self, at: Crossing, added: LinkTraffic, share: float) -> LinkLoad:
        """The traffic that comes through the same spacer."""
        if not at.spacer:
            return _NONE
        through = self._traffic[at.spacer, at.hop].plus(added.get((at.spacer, at.hop), _NONE), share)
        one, other = self._background[at.spacer], self._background[at.hop]
        if at.spacer[1] != at.hop[0] or at.spacer[0] == at.hop[1] or not (one.work and other.work):
            return through
        each = _packets(min(one.work / one.packets, other.work / other.packets))
        return through.plus(each, _THROUGH_SHARE * min(one.packets, other.packets))


def _sojourn(byte_ms: float, waiting_ms: float, traffic: LinkLoad, ahead_ms: float, paced: float) -> Delay:
    """Of a packet's first byte, in a queue without a limit."""
    if not traffic.work and not waiting_ms:
        return Delay(byte_ms)
    rate, second, third = traffic.work / byte_ms, traffic.spread / byte_ms**2, traffic.skewed / byte_ms**3
    queue = InstanceState("", "", "", True, 0, byte_ms, waiting_ms, 0, 0, 0, 0, 1, sys.maxsize, "constant")
    load = Load(rate, (second - rate) / 2, (third - 3 * second + 2 * rate) / 6)
    return sojourn(queue, load, ahead_ms, paced / byte_ms**2)
