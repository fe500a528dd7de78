"""The links of a network and their state, as the arrays that the compiled route search works on."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from rqsafe.orchestrator.model.bandwidth import Hop
from rqsafe.orchestrator.model.resources import LinkState
from rqsafe.topologies import Topology

NO_ARC = -1

# The fields of LinkState come first. `planned_mbps` is what the plan at hand has put there, and
# `kept_mbps` the same without a segment that is only being tried. The arcs stand in the order of their
# sources, and the column `incoming` lists their numbers in the order of their targets.
ARC = np.dtype(
    [
        *((name, "i8" if name == "queue_limit" else "f8") for name in LinkState._fields),
        *((name, "f8") for name in ("delay_ms", "planned_mbps", "kept_mbps")),
        *((name, "i8") for name in ("source", "target", "incoming")),
    ]
)
# A node's arcs begin at `first_out` and `first_in`, and end where those of the next node begin. A search
# writes `delay_ms`, the arc `via` which it came, and the `key` that it minimised. A policy's compiled code
# has the last four for its own sums.
VERTEX = np.dtype(
    [
        *((name, "i8") for name in ("first_out", "first_in", "via")),
        *((name, "f8") for name in ("key", "delay_ms", "start_ms", "path_ms", "egress_ms", "known_ms")),
    ]
)
_VISIT = np.dtype([("time_ms", "f8"), ("tiebreak", "i8"), ("node", "i8")])


class LinkArrays(NamedTuple):
    """All that a search reads and writes. A network without bandwidth needs none, and has empty ones."""

    arcs: Any
    vertices: Any  # One more than there are nodes.
    heap: Any


NO_LINKS = LinkArrays(np.zeros(0, ARC), np.zeros(0, VERTEX), np.zeros(0, _VISIT))


class ArcLayout:
    """All that stays the same while the same links are up. It numbers the arcs."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.hops: tuple[Hop, ...] = tuple(topology.arcs)
        self.numbers: Mapping[Hop, int] = {hop: number for number, hop in enumerate(self.hops)}
        self._idle = idle = np.zeros(len(self.hops), ARC)
        for name in ("bandwidth_mbps", "queue_limit", "delay_ms"):
            idle[name] = [getattr(arc, name) for arc in topology.arcs.values()]
        self._vertices = np.zeros(len(topology.nodes) + 1, VERTEX)
        for end, (name, first) in enumerate((("source", "first_out"), ("target", "first_in"))):
            idle[name] = [topology.numbers[hop[end]] for hop in self.hops]
            self._vertices[first] = [0, *accumulate(np.bincount(idle[name], minlength=len(topology.nodes)))]
        idle["incoming"] = np.argsort(idle["target"], kind="stable")

    def idle_arcs(self) -> Any:
        return copy_records(self._idle)

    def arrays(self, arcs: Any) -> LinkArrays:
        """With room of their own to work in. The heap holds each arc, the origin, and slot 0."""
        return LinkArrays(copy_records(arcs), copy_records(self._vertices), np.empty(len(arcs) + 2, _VISIT))


def copy_records(records: Any) -> Any:
    """NumPy's own copy goes field by field, which takes several times as long."""
    return np.ndarray(len(records), records.dtype, bytearray(records.tobytes()))
