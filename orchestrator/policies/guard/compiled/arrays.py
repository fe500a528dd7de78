"""Queues and flows as the arrays that the compiled forecast works on.

A queue is a direction of a link or an instance, numbered in that order. A flow is a list of steps: the queues
along each of its paths through the DAG, and after each path a step that leads to the receiver.
"""

import struct
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rqsafe.common.jit import record
from rqsafe.orchestrator.model.dag import Dag
from rqsafe.orchestrator.model.plan import Ends
from rqsafe.orchestrator.model.request import Request, sending_ms
from rqsafe.orchestrator.model.resources import InstanceState, service_shape
from rqsafe.orchestrator.policies.guard.constants import LASTING_MS

NONE = -1

# `second` and `third` are the moments of a service whose mean is 1, and `gap_ms` is the mean over workers.
# At a link, that is the sending of a background packet, and `reserved` is a share of the bandwidth.
# `user` is the first of the steps at the queue. `standing_ms` is the waiting with what short flows will add,
# and `used_ms` the time until its last flow ends. `harm` is that of using it, or NONE until known.
QUEUE = record(
    "is_link is_kept workers limit user",
    "service_ms gap_ms second third waiting_ms activation_ms background reserved idle "
    "standing_ms used_ms harm",
)
# Packets a ms, and the first three cumulants of the ms of work that they bring in one ms.
LOAD = record("", "packets work spread skewed")

# The parts of a newcomer's time: the start, the end and a typical moment, as shares of that time.
# The first meets today's queues, and in the others today's flows have partly ended.
PHASES = ((0.0, 0.1, 0.03), (0.1, 0.5, 0.3), (0.5, 1.0, 0.75))
ADDED = len(PHASES)  # Beside a queue's load in each phase stands that which the newcomer adds.


class Step(NamedTuple):
    queue: int
    network_ms: float = 0.0  # Before the queue, without any waiting.
    vnf: int = NONE
    is_repeat: bool = False  # An earlier path has this step too, so it adds no load.
    # The rest is for a link.
    sending_ms: float = 0.0
    spacer: int = NONE  # The earlier link that has spaced the packets out most,
    spaced_ms: float = 0.0  # and by how much, up to `sending_ms`.
    follows_spacer: bool = False  # The spacer leads straight to this link, and not back.
    repeats_ms: float = 0.0  # The sending of earlier segments on this link, which make one batch with it.
    copies: int = 0  # Those of them that are on another branch, so that the packet may wait for them,
    copies_ms: float = 0.0  # and their sending.
    # Compiled code fills these in.
    flow: int = NONE
    next_user: int = NONE


STEP = np.dtype([(name, "f8" if name.endswith("_ms") else "i8") for name in Step._fields], align=True)
_pack_step = struct.Struct("".join("d" if name.endswith("_ms") else "q" for name in Step._fields)).pack

PROBE = _pack_step(*Step(NONE))  # The very last step, with which single queues are tried.
_UNLINKED = Step(NONE)[4:]

# `rate` is in packets a ms, and `allowed` of the `packets` that are left may be late. What is expected of a
# flow is its risk, the parts of its 95th percentile, and the instances' share of the blame for an error in
# that. `room_ms` is what the budget leaves after the queues of this moment.
_GIVEN = "is_paced is_short rate budget_ms ahead_in_burst burst_gap_ms packets allowed stretch"
_EXPECTED = "risk network_ms instances_ms links_ms blame"
FLOW = record("first is_promised steps", f"{_GIVEN} {_EXPECTED} late room_ms work_ms idle harm")
pack_flow = struct.Struct("16xq14d40x").pack  # From `steps` to `blame`.
_EXPECTED_COLUMNS = slice(12, 17)

# What a decision sets for compiled code. The newcomer sends for `span_ms`.
TERMS = record(
    "first_instance first_own_step drains protects starts searches",
    "now_ms span_ms own_limit limit check_ms",
)


class QueueNetwork(NamedTuple):
    """The last flow is the newcomer, and its steps come last too."""

    terms: Any
    tuning: Any
    queues: Any
    loads: Any
    flows: Any
    steps: Any


def records(parts: Iterable[bytes], kind: Any) -> Any:
    """From packed ones."""
    return np.frombuffer(bytearray().join(parts), kind)


def sender_of(request: Request, steps: bytes) -> tuple[Any, ...]:
    """The fields of a flow that stay the same, from `steps` to `burst_gap_ms`."""
    kind = request.spacing == "constant", sending_ms(request, request.packets) < LASTING_MS
    bursts = min(request.ahead_in_burst, (request.packets - 1) / 2), request.burst_gap_ms
    return len(steps) // STEP.itemsize, *kind, request.rate_pps / 1000, request.budget_ms, *bursts


def expectations(flows: Any) -> list[list[float]]:
    table = np.ndarray((len(flows), FLOW.itemsize // 8), float, flows)
    expected: list[list[float]] = table[:, _EXPECTED_COLUMNS].tolist()
    return expected


def pack_steps(
    dag: Dag,
    queues: Mapping[str, int],
    network_ms: Mapping[Ends, float],
    crossings: Mapping[Ends, Sequence[Step]],
) -> bytes:
    """The `crossings` of a segment have a part of its `network_ms` each, and the step after them the rest."""
    packed = []
    for ends, vnf, is_repeated_segment, is_repeated_vnf in _walk(dag):
        left_ms = network_ms.get(ends, 0.0)
        for step in crossings.get(ends, ()) if crossings else ():
            packed.append(_pack_step(*step._replace(is_repeat=is_repeated_segment)))
            left_ms -= step.network_ms
        queue = NONE if ends[1] is None else queues[ends[1]]
        packed.append(_pack_step(queue, left_ms, vnf, is_repeated_vnf, *_UNLINKED))
    return b"".join(packed)


@lru_cache(maxsize=512)
def _walk(dag: Dag) -> list[tuple[Ends, int, bool, bool]]:
    """Each segment of each covering path, its target's number, and whether either has come before."""
    numbers: dict[str | None, int] = {vnf: number for number, vnf in enumerate(dag.vnfs)}
    seen: set[object] = set()
    walk = []
    for path in covering_paths(dag):
        for ends in pairwise((None, *path, None)):
            walk.append((ends, numbers.get(ends[1], NONE), ends in seen, ends[1] in seen))
            seen |= {ends, ends[1]}
    return walk


def covering_paths(dag: Dag) -> list[tuple[str, ...]]:
    """The longest path through each edge. All paths could be exponentially many."""
    steps = dict.fromkeys(dag.vnfs, 1.0)
    before, after = dag.longest_before(steps), dag.longest_after(steps)
    paths: list[tuple[str, ...]] = [(vnf,) for vnf in dag.sources if not dag.successors[vnf]]
    covered: set[tuple[str, str]] = set()
    for edge in dag.edges:
        if edge not in covered:
            path = list(edge)
            while earlier := dag.predecessors[path[0]]:
                path.insert(0, max(earlier, key=before.__getitem__))
            while later := dag.successors[path[-1]]:
                path.append(max(later, key=after.__getitem__))
            covered.update(pairwise(path))
            paths.append(tuple(path))
    return paths


def instance_queues(states: Sequence[InstanceState]) -> Any:
    """With the figures that never change."""
    queues = np.zeros(len(states), QUEUE)
    queues["workers"] = [each.workers for each in states]
    queues["limit"] = [each.queue_limit for each in states]
    shapes = np.array([service_shape(each.distribution, each.service_cv) for each in states]).reshape(-1, 2)
    queues["second"] = 1 + shapes[:, 0]
    queues["third"] = queues["second"] * shapes[:, 1]
    return queues
