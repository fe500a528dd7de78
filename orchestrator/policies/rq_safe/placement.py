"""Recursive top-K placement under one order, and its bounded fallback, as values that Python can read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rqsafe.common.jit import Stock
from rqsafe.orchestrator.model.plan import Estimate, Reason
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.resources import InstanceState
from rqsafe.orchestrator.model.routing import Routing
from rqsafe.orchestrator.state.snapshot import Snapshot, routing_of, tables_of

from . import kernel
from .constants import Terms
from .inputs import CANDIDATE, FIRST_TERM, RETRY, STAGE, Order, PlacementInput, PlacementState

_NO_LOG = np.zeros(0, RETRY)
_STAGES, _CANDIDATES, _LOGS = Stock(STAGE), Stock(CANDIDATE), Stock(RETRY)


class Candidate(NamedTuple):
    instance: InstanceState
    cost: float
    terms: Terms  # Each from 0 to 1.
    added_ms: float  # The segment into it, waiting and activation: what another instance could save.
    finish_ms: float


class Attempt:
    """One pass over the VNFs. Without an estimate, the stage after the `placed` ones found no candidate."""

    def __init__(self, request: Request, snapshot: Snapshot, order: Order, given: PlacementInput) -> None:
        self.request, self.snapshot, self.order, self.layout = request, snapshot, order, order.layout
        self.retries: list[tuple[int, int, int, int, float]] = []  # As in RETRY.
        self._given, self.state = given, self._new_state()
        self._place(0)

    @property
    def shortfall(self) -> tuple[float, int]:
        """Lower is better: complete before incomplete, then faster, or stuck later."""
        return self.delay_ms, -self.placed

    def placement(self) -> dict[str, str]:
        """Of a complete attempt."""
        ids, numbers = self.layout.ids, self.state.stages["instance"].tolist()
        return dict(zip(self.order.dag.order, map(ids.__getitem__, numbers), strict=True))

    def shortage(self) -> tuple[Reason, str]:
        """Of an incomplete attempt: what the next VNF lacks, and that VNF."""
        stage = self.state.stages[self.placed]
        lacking = (each for each in (Reason.BANDWIDTH, Reason.MEMORY, Reason.CPU) if stage[f"no_{each}"])
        reason = next(lacking, Reason.NO_PATH)
        return reason, self.order.dag.order[self.placed]

    def routing(self, stages: int) -> Routing:
        """With the segments of the first so many stages laid."""
        routing, states = routing_of(self.snapshot, self.request, self.order.dag), self.layout.states
        numbers = self.state.stages["instance"][:stages].tolist()
        nodes = {vnf: states[number].node for vnf, number in zip(self.order.dag.order, numbers, strict=False)}
        for vnf in nodes:
            routing = routing.after(vnf, nodes)
        return routing

    def again(self) -> "Attempt":
        return Attempt(self.request, self.snapshot, self.order, self._given)

    def as_checked(self) -> "Attempt":
        """The same choices, with the delay that the commit check will find, if the snapshot tells it."""
        if (waiting_ms := self.snapshot.checked_waiting_ms) is None:
            return self
        checked = self._given.instances.copy()
        checked["waiting_ms"] = [waiting_ms.get(key, 0.0) for key in self.layout.ids]
        return Attempt(self.request, self.snapshot, self.order, self._given._replace(checked=checked))

    def top(self, stage: int) -> list[Candidate]:
        """In the order of their cost."""
        rows = self.state.top[stage, : self.state.stages["kept"][stage]].tolist()
        instance = tables_of(self.snapshot).instance
        candidates = []
        for row in rows:
            number, _, cost, _, added_ms, finish_ms, _ = row[:FIRST_TERM]
            terms = Terms(*row[FIRST_TERM:])
            candidates.append(Candidate(instance(int(number)), cost, terms, added_ms, finish_ms))
        return candidates

    def chosen(self, stage: int) -> Candidate:
        return self.top(stage)[int(self.state.stages["rank"][stage])]

    def prefer(self, stage: int, ranks: Sequence[int]) -> None:
        """Try this stage's first candidates in the given order, and place the later stages again."""
        self.state.top["try_rank"][stage, : len(ranks)] = ranks
        self.state.stages["rank"][stage] = ranks[0]
        self._place(stage + 1)

    def fall_back(self, limit_ms: float) -> None:
        if self.delay_ms > limit_ms and (
            retries := min(self.snapshot.settings.retries, self.order.widest_pool)
        ):
            log = _LOGS.take(retries * len(self.state.stages))
            count = self._take(
                kernel.place(self._given, self.state, 0, self._new_state(), log, retries, limit_ms)
            )
            self.retries = log[:count].tolist()

    def _place(self, start: int) -> None:
        self._take(kernel.place(self._given, self.state, start, self.state, _NO_LOG, 0, 0.0))

    def _take(self, result: tuple[int, int, float, float, float, float]) -> int:
        retries, self.placed, network_ms, waiting_ms, activation_ms, service_ms = result
        self.estimate = tuple.__new__(Estimate, result[2:]) if network_ms < math.inf else None
        self.delay_ms = network_ms + waiting_ms + activation_ms + service_ms
        return retries

    def _new_state(self) -> PlacementState:
        count, kept = len(self.order.least), min(self.snapshot.settings.top_k, self.order.widest_pool)
        return tuple.__new__(PlacementState, (_STAGES.take(count), _CANDIDATES.take(count, kept + 1)))
