"""The guard's view of the network. It is kept, since little changes between two decisions."""

import copy
import math
from collections.abc import Callable
from functools import lru_cache, partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from rqsafe.common.jit import record
from rqsafe.orchestrator.links.table import LimitedLinks
from rqsafe.orchestrator.model.constants import DELIVERED_PERCENT
from rqsafe.orchestrator.model.plan import Commitment
from rqsafe.orchestrator.model.request import Request, sending_ms
from rqsafe.orchestrator.state.snapshot import Snapshot, tables_of
from rqsafe.orchestrator.state.tables import Layout, joined

from .compiled import kernel
from .compiled.arrays import (
    ADDED,
    FLOW,
    LOAD,
    NONE,
    QUEUE,
    STEP,
    TERMS,
    QueueNetwork,
    expectations,
    instance_queues,
    pack_flow,
    records,
    sender_of,
)
from .compiled.background import COUNTER
from .constants import GuardTuning
from .learning import Experience
from .links import link_queues, steps_of

_UNKNOWN = 0.0, math.inf, 0.0, 0.0, 0.0  # What is expected of a request that the guard has not planned.
_NO_LINKS = np.zeros(0, QUEUE)
_NOBODY = Request(id="", vnfs={}, budget_ms=1.0, packets=100)


class _Plan(NamedTuple):
    commitment: Commitment
    steps: bytes
    pack: Callable[..., bytes]  # As `pack_flow`, from `packets` on.
    is_whole: bool  # With an instance down, it is a load on the others, but has no promise left to protect.


class View:
    def __init__(self) -> None:
        self.experience = Experience()
        self.now_ms = -math.inf
        self.request_ids: list[str] = []  # Of the flows, without the newcomer.
        self._layout: Layout | None = None
        self._first_instance = 0
        self._kept: frozenset[str] | None = None
        self._instances, self._counters = np.zeros(0, QUEUE), np.zeros(0, COUNTER)
        self._absent: dict[str, Any] = {}  # The counters of instances that are down.
        self._plans: dict[str, _Plan] = {}

    def copy(self) -> "View":
        other = copy.copy(self)
        other.experience, other._counters = copy.deepcopy(self.experience), self._counters.copy()
        return other

    def network(
        self, request: Request, own_steps: bytes, snapshot: Snapshot, tuning: GuardTuning
    ) -> tuple[QueueNetwork, float]:
        """With the request as the newcomer, and the sum of the risks that the other promises have."""
        layout, instances, _ = tables_of(snapshot)
        if "prices" in snapshot.settings.without:
            tuning = tuning._replace(holding=0, scarcity=0, bandwidth=0)
        queues, experience, now_ms = self._queues(layout, snapshot), self.experience, snapshot.now_ms
        self.now_ms = now_ms
        experience.advance(now_ms, snapshot.settings, snapshot.admitted.keys())
        known, plans, flows, steps, promises = self._plans, {}, [], [], {}
        made, newcomer, has_links = experience.promises, request.id, self._first_instance > 0
        for key, (commitment, packets_left, late_allowed) in snapshot.admitted.items():
            if (plan := known.get(key)) is None or plan.commitment is not commitment:
                plan = self._plan(commitment, layout, snapshot)
            plans[key] = _, own, pack, is_whole = plan
            if key != newcomer and (packets_left or has_links):
                promises[key] = promise = made.get(key) or experience.expect(commitment.request, _UNKNOWN)
                allowed = late_allowed if is_whole else -1
                flows.append(pack(packets_left, allowed, promise.stretch.applied, *promise.expected))
                steps.append(own)
        self._plans, self.request_ids = plans, [*promises]
        given = request.packets, _late_allowed(request, snapshot)
        flows.append(
            pack_flow(*sender_of(request, b""), *given, experience.stretch(request).applied, *_UNKNOWN)
        )
        all_steps, without = records((*steps, own_steps), STEP), snapshot.settings.without
        parts = [name not in without for name in ("draining", "protection", "starts", "search")]
        numbers = self._first_instance, len(all_steps) - len(own_steps) // STEP.itemsize
        terms = np.array([(*numbers, *parts, now_ms, sending_ms(request, request.packets), 0, 0, 0)], TERMS)
        loads = np.empty((len(queues), ADDED + 1), LOAD)
        net = QueueNetwork(terms, _as_record(tuning), queues, loads, records(flows, FLOW), all_steps)
        open_risk = kernel.look(net, instances, self._counters)
        for promise, expected in zip(promises.values(), expectations(net.flows), strict=False):
            promise.expected = expected
        return net, open_risk

    def risks(self, snapshot: Snapshot, tuning: GuardTuning) -> dict[str, float]:
        """Of each admitted request that has packets left."""
        self.network(_NOBODY, b"", snapshot, tuning)
        return {key: self.experience.promises[key].expected[0] for key in self.request_ids}

    def _queues(self, layout: Layout, snapshot: Snapshot) -> Any:
        links = link_queues(snapshot.links) if type(snapshot.links) is LimitedLinks else _NO_LINKS
        if layout is not self._layout or len(links) != self._first_instance:
            self._renumber(layout, len(links))
        if snapshot.kept is not self._kept:
            self._kept = snapshot.kept
            self._instances["is_kept"] = [key in snapshot.kept for key in layout.ids]
        return records((links.tobytes(), self._instances.tobytes()), QUEUE) if len(links) else self._instances

    def _renumber(self, layout: Layout, first_instance: int) -> None:
        """Mostly the instances have kept their numbers, and there are only more of them."""
        old = self._layout
        ids = old.ids if old else ()
        if layout.ids[: len(ids)] == ids:
            more = np.zeros(len(layout.ids) - len(ids), COUNTER)
            self._counters = joined(self._counters, more)
            start = len(ids)
        else:
            self._absent = self._absent | dict(zip(ids, self._counters.tolist(), strict=True))
            self._counters, self._plans, start = np.zeros(len(layout.ids), COUNTER), {}, 0
        for number in range(start, len(layout.ids)) if self._absent else ():
            self._counters[number] = self._absent.get(layout.ids[number], 0)
        if not old or old.topology is not layout.topology or first_instance != self._first_instance:
            self._plans = {}
        if start < len(layout.ids) and self._plans:
            self._plans = {key: plan for key, plan in self._plans.items() if plan.is_whole}
        self._layout, self._first_instance, self._kept = layout, first_instance, None
        self._instances = instance_queues(layout.states)

    def _plan(self, commitment: Commitment, layout: Layout, snapshot: Snapshot) -> _Plan:
        first, numbers = self._first_instance, layout.numbers
        queues = {
            vnf: first + numbers[key] if key in numbers else NONE for vnf, key in commitment.placement.items()
        }
        steps = steps_of(commitment.request, commitment.dag, queues, commitment.segments, snapshot)
        sender = sender_of(commitment.request.cut_short(), steps)
        return _Plan(commitment, steps, partial(pack_flow, *sender), NONE not in queues.values())


@lru_cache(maxsize=16)
def _as_record(tuning: GuardTuning) -> Any:
    return np.array([tuning], record("", " ".join(GuardTuning._fields)))


def _late_allowed(request: Request, snapshot: Snapshot) -> float:
    """How many packets may be late, on average. A random sender may send fewer, and be allowed one less."""
    if (admitted := snapshot.admitted.get(request.id)) and admitted.late_allowed >= 0:
        return admitted.late_allowed
    if request.spacing == "constant" or request.end_ms == math.inf or not request.late_allowed:
        return request.late_allowed
    gaps = (request.end_ms - max(snapshot.now_ms, request.arrival_ms)) * request.rate_pps / 1000
    needed_gaps = request.late_allowed * 100 / (100 - DELIVERED_PERCENT) - 1
    return request.late_allowed - NormalDist(gaps, math.sqrt(gaps)).cdf(needed_gaps - 0.5)
