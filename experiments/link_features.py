"""What an agent of `rqsafe/Placement-v1` sees of links. Trained agents depend on every number here."""

import math
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

from rqsafe.orchestrator.model.bandwidth import Hop, rate_mbps, transmission_ms
from rqsafe.orchestrator.policies.mlp import units
from rqsafe.orchestrator.policies.partial import PartialPlacement

_REQUEST_FEATURES, _SLOT_FEATURES = 6, 8
_TYPICAL_BYTES, _TYPICAL_CROSSINGS = 1000, 4
_AMPLE_ROOM = 1000  # Room for so many more such requests is as good as no limit.


def size(slots: int) -> int:
    return _REQUEST_FEATURES + slots * _SLOT_FEATURES


def observe(partial: PartialPlacement, outcomes: Iterable[PartialPlacement], slots: int) -> list[float]:
    """`outcomes` has, for each slot that is in use, the placement to which it leads."""
    request = partial.request
    sizes = partial.snapshot.sizes(request)
    received = max(sizes[before] for before in request.dag.predecessors[partial.vnf] or (None,))
    leaving = max(sizes[sink] for sink in request.dag.sinks)
    seen = [
        float(partial.routing.has_limits),
        math.log10(request.packet_bytes / _TYPICAL_BYTES),
        math.log10(1 + rate_mbps(request.rate_pps, request.packet_bytes)),
        *(math.log2(each / request.packet_bytes) for each in (received, sizes[partial.vnf], leaving)),
    ]
    for outcome in outcomes:
        seen += _slot(partial, outcome)
    return seen + [0.0] * (size(slots) - len(seen))


def _slot(before: PartialPlacement, after: PartialPlacement) -> list[float]:
    """Of the segments that a choice lays. Each link counts all that the plan has put on it so far."""
    request, snapshot = after.request, after.snapshot
    sizes, topology, laid = snapshot.sizes(request), snapshot.topology, before.routing.routes
    planned_mbps, crossed = Counter[Hop](), {}
    sending_ms = waiting_ms = detour_ms = crossings = 0.0
    for ends, route in after.routing.routes.items():
        sent_bytes = sizes[ends[0]]
        for hop in pairwise(route):
            planned_mbps.update({hop: rate_mbps(request.rate_pps, sent_bytes)})
            if ends not in laid and (link := snapshot.links[hop]).bandwidth_mbps < math.inf:
                crossed[hop] = link
                sending_ms += transmission_ms(sent_bytes, link.bandwidth_mbps)
                waiting_ms += link.waiting_ms
                crossings += sent_bytes / request.packet_bytes
        if ends not in laid:
            detour_ms += topology.route_delay_ms(route) - topology.delay_ms(route[0], route[-1])
    links = [(link, link.reserved_mbps + planned_mbps[hop]) for hop, link in crossed.items()]
    free_mbps = min((link.bandwidth_mbps - held for link, held in links), default=math.inf)
    room = min(max(0.0, free_mbps) / rate_mbps(request.rate_pps, request.packet_bytes), _AMPLE_ROOM)
    return [
        *map(units, (sending_ms, waiting_ms, detour_ms)),
        math.log1p(room) / math.log1p(_AMPLE_ROOM),
        max((held / link.bandwidth_mbps for link, held in links), default=0.0),
        max(((held + link.background_mbps) / link.bandwidth_mbps for link, held in links), default=0.0),
        max((link.busy_share for link, _ in links), default=0.0),
        crossings / _TYPICAL_CROSSINGS,
    ]
