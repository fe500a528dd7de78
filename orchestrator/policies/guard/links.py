"""Links as queues, and the routes of a plan as steps."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from rqsafe.orchestrator.links.table import LimitedLinks
from rqsafe.orchestrator.model.bandwidth import transmission_ms
from rqsafe.orchestrator.model.constants import PACKET_BYTES
from rqsafe.orchestrator.model.dag import Dag
from rqsafe.orchestrator.model.plan import Ends, Segment, Sizes
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.state.snapshot import Snapshot
from rqsafe.topologies import TopologyError

from .compiled.arrays import NONE, QUEUE, Step, pack_steps

_LEAST_IDLE = 0.1


def link_queues(links: LimitedLinks) -> Any:
    arcs = links.arrays().arcs
    queues, bandwidth, pps = np.zeros(len(arcs), QUEUE), arcs["bandwidth_mbps"], arcs["background_pps"]
    queues["is_link"] = queues["workers"] = queues["second"] = queues["third"] = 1
    queues["limit"], queues["waiting_ms"] = arcs["queue_limit"], arcs["waiting_ms"]
    queues["service_ms"] = queues["gap_ms"] = transmission_ms(PACKET_BYTES, bandwidth)
    load, queues["reserved"] = arcs["background_mbps"] / bandwidth, arcs["reserved_mbps"] / bandwidth
    np.divide(1000 * load, pps, out=queues["gap_ms"], where=load * pps > 0)
    np.divide(load, queues["gap_ms"], out=queues["background"], where=load > 0)
    queues["idle"] = np.maximum(_LEAST_IDLE, 1 - load - queues["reserved"])
    return queues


def steps_of(
    request: Request, dag: Dag, queues: Mapping[str, int], segments: Sequence[Segment], snapshot: Snapshot
) -> bytes:
    """The segments must stand in the order in which a packet takes them."""
    network_ms, topology, crossings = {}, snapshot.topology, {}
    for source, target, route in segments:
        try:
            network_ms[source, target] = topology.route_delay_ms(route)
        except TopologyError:  # It awaits its repair, and is taken to get the shortest path then.
            network_ms[source, target] = topology.delay_ms(route[0], route[-1])
    if type(snapshot.links) is LimitedLinks:
        crossings = _crossings(segments, snapshot.sizes(request, dag), snapshot.links)
        for ends, steps in crossings.items():
            network_ms[ends] += sum(step.sending_ms for step in steps)
    return pack_steps(dag, queues, network_ms, crossings)


def _crossings(segments: Sequence[Segment], sizes: Sizes, links: LimitedLinks) -> dict[Ends, list[Step]]:
    """A step for each link that has a bandwidth."""
    result: dict[Ends, list[Step]] = {}
    behind: dict[str | None, list[Step]] = {}  # What the packets of each VNF have crossed.
    seen: defaultdict[int, list[Step]] = defaultdict(list)
    numbers, hops, arcs = links.layout.numbers, links.layout.hops, links.topology.arcs
    for source, target, route in segments:
        before, travel_ms = behind.get(source, []) if source else [], 0.0
        own = result[source, target] = []
        for hop in filter(numbers.__contains__, pairwise(route)):
            if ms := transmission_ms(sizes[source], links[hop].bandwidth_mbps):
                earlier = [(each.queue, min(ms, each.sending_ms)) for each in reversed(before + own)]
                spacer, spaced_ms = max(earlier, key=lambda each: each[1], default=(NONE, 0.0))
                follows = spacer != NONE and hops[spacer][1] == hop[0] and hops[spacer][0] != hop[1]
                repeats = seen[numbers[hop]]
                copies_ms = [each.sending_ms for each in repeats if each not in before]
                batch = sum(each.sending_ms for each in repeats), len(copies_ms), sum(copies_ms)
                own.append(Step(numbers[hop], travel_ms, NONE, False, ms, spacer, spaced_ms, follows, *batch))
                repeats.append(own[-1])
                travel_ms = ms
            travel_ms += arcs[hop].delay_ms
        behind[target] = list(dict.fromkeys([*behind.get(target, ()), *before, *own]))
    return result
