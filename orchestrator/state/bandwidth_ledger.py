"""The part of the ledger that says who holds bandwidth on which link."""

import math
from collections.abc import Mapping
from itertools import pairwise
from statistics import fmean
from typing import Any

import numpy as np

from rqsafe.orchestrator.links.arrays import ArcLayout
from rqsafe.orchestrator.links.table import LimitedLinks
from rqsafe.orchestrator.model.bandwidth import Hop, rate_mbps
from rqsafe.orchestrator.model.resources import CrossTraffic
from rqsafe.topologies import Topology


class BandwidthLedger:
    """For a network in which some link has a bandwidth. It checks nothing."""

    def __init__(self, topology: Topology, cross_traffic: CrossTraffic) -> None:
        self._whole = whole = ArcLayout(topology)
        # By arc of the whole network. Holds are summed anew, so that a release restores the total exactly.
        self._holds: list[dict[str, float]] = [{} for _ in whole.hops]
        self._reserved_mbps = np.zeros(len(whole.hops))
        self._background_pps = np.zeros(len(whole.hops))
        for route, rate_pps in zip(cross_traffic.routes, cross_traffic.rates_pps, strict=True):
            self._background_pps[[whole.numbers[hop] for hop in pairwise(route)]] += rate_pps
        self._background_bytes = fmean(cross_traffic.packet_bytes)
        self._held: dict[str, list[int]] = {}  # The arcs of each request.
        self._limited = np.array([whole.numbers[arc[:2]] for arc in topology.limited_arcs], int)
        self.set_topology(topology)

    def set_topology(self, topology: Topology) -> None:
        """The links that are up. One that is down keeps its holds until those requests move or end."""
        whole = self._whole
        self._up = up = whole if topology is whole.topology else ArcLayout(topology)
        self._rows = np.array([whole.numbers[hop] for hop in up.hops], int)
        reporting = {
            arc[:2]: row for row, arc in enumerate(whole.topology.limited_arcs) if arc[:2] in up.numbers
        }
        self._reporting = np.array([up.numbers[hop] for hop in reporting], int)
        self._reading_rows = np.array([*reporting.values()], int)

    def hold(self, request_id: str, demand: Mapping[Hop, float]) -> None:
        """In place of all that the request held before."""
        before = self._held.pop(request_id, [])
        for number in before:
            del self._holds[number][request_id]
        numbers = [self._whole.numbers[hop] for hop in demand]
        for number, mbps in zip(numbers, demand.values(), strict=True):
            self._holds[number][request_id] = mbps
        if numbers:
            self._held[request_id] = numbers
        for number in {*before, *numbers}:
            self._reserved_mbps[number] = math.fsum(self._holds[number].values())

    def reserved_mbps(self) -> Any:
        return self._reserved_mbps[self._limited]

    def table(self, readings: Any | None, moving: str | None) -> LimitedLinks:
        """What the request `moving` holds counts as free, since its next plan takes that over."""
        reserved_mbps = self._reserved_mbps.copy()
        for number in self._held.get(moving, ()) if moving is not None else ():
            reserved_mbps[number] = math.fsum(
                mbps for key, mbps in self._holds[number].items() if key != moving
            )
        arcs = self._up.idle_arcs()
        arcs["reserved_mbps"] = reserved_mbps[self._rows]
        arcs["background_pps"] = self._background_pps[self._rows]
        arcs["background_mbps"] = rate_mbps(arcs["background_pps"], self._background_bytes)
        if readings is not None:
            for field in ("waiting_ms", "busy_share"):
                arcs[field][self._reporting] = readings[field][self._reading_rows]
        return LimitedLinks(self._up, arcs)
