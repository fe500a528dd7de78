"""Narrow the instances of `pool.anywhere` down for the policies that weigh each pair of them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.state.snapshot import Snapshot, free_memory, memory_of, tables_of

SHORTLIST = 6  # So many running instances of each type are kept, and so many cold ones.

# From the CPU that each instance's node would have left, to a key for each. The lowest are kept.
Preference = Callable[[Any], Any]


def shortlisted(request: Request, snapshot: Snapshot, prefer: Preference | None = None) -> Snapshot:
    """With only the instances of the `shortlist`."""
    if not snapshot.is_anywhere:
        return snapshot
    tables, pools = tables_of(snapshot), shortlist(request, snapshot, prefer)
    kept = {tables.layout.ids[number]: tables.instance(number) for pool in pools.values() for number in pool}
    return replace(snapshot, instances=kept, withheld=snapshot.withheld.intersection(kept))


def shortlist(request: Request, snapshot: Snapshot, prefer: Preference | None = None) -> dict[str, list[int]]:
    """By type, the numbers of the candidates that have room, and add the least delay to the direct way.

    `prefer` goes before the delay. The instances of a request that is being repaired always stay.
    """
    layout, instances, nodes = tables_of(snapshot)
    places, is_running = layout.locations["node"], instances["running"]
    free_cpu = nodes["cpu_capacity"] - nodes["cpu_reserved"]
    way_ms, memory, is_withheld = (
        _way_ms(request, snapshot, free_cpu),
        free_memory(snapshot),
        layout.mask_of(snapshot.withheld),
    )
    chosen: dict[str, list[int]] = {}
    for kind in dict.fromkeys(request.vnfs.values()):
        pool = layout.pool_of(kind)
        if snapshot.withheld:  # A further instance stands with the first on its node.
            _, firsts, nodes_of = np.unique(places[pool], return_index=True, return_inverse=True)
            pool = pool[firsts[nodes_of].argsort(kind="stable")]
            pool = pool[~is_withheld[pool]]
        runs, here = is_running[pool], places[pool]
        left = free_cpu[here] - np.where(runs, instances["reuse_cpu"][pool], instances["start_cpu"][pool])
        needed = memory_of(snapshot, kind)
        delays_ms = way_ms[here] + instances["waiting_ms"][pool] + instances["activation_ms"][pool]
        # Those without room come last and not never, so that a rejection names what they lack.
        lacking = (left < -TOLERANCE, ~runs & (memory[here] < needed - TOLERANCE), delays_ms == math.inf)
        keys = (
            -left,
            delays_ms.round(6),
            *([prefer(left)] if prefer else []),
            lacking[1],
            lacking[0],
            lacking[2],
        )
        ranked = np.lexsort(keys)
        best = np.concatenate([ranked[runs[ranked]][:SHORTLIST], ranked[~runs[ranked]][:SHORTLIST]])
        chosen[kind] = pool[np.sort(best)].tolist()
    if admitted := snapshot.admitted.get(request.id):
        for vnf, key in admitted.commitment.placement.items():
            if key in layout.numbers and layout.numbers[key] not in (own := chosen[request.vnfs[vnf]]):
                own.append(layout.numbers[key])
    return chosen


def _way_ms(request: Request, snapshot: Snapshot, free_cpu: Any) -> Any:
    """The delay by way of each node. A request without ends stays near the node with the most CPU left."""
    topology = snapshot.topology
    if request.ingress is None and request.egress is None:
        return topology.delay_row(topology.nodes[int(free_cpu.argmax())])
    before_ms = 0.0 if request.ingress is None else topology.delay_row(request.ingress)
    return before_ms + (0.0 if request.egress is None else topology.delay_column(request.egress))
