"""Recursive top-K placement under one order, and its bounded fallback, as values that Python can read."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rqsafe.orchestrator.model.plan import Estimate
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.resources import InstanceState
from rqsafe.orchestrator.state.snapshot import Snapshot, tables_of

from . import kernel
from .constants import Terms
from .inputs import CANDIDATE, RETRY, STAGE, Case, Order, Sheet

_FIRST_TERM = len(CANDIDATE.names or ()) - len(Terms._fields)


class Candidate(NamedTuple):
    host: InstanceState
    cost: float
    terms: Terms  # Each from 0 to 1.
    added_ms: float  # The way here, waiting and activation: what another instance could save.
    finish_ms: float


class Attempt:
    """One pass over the VNFs. Without an estimate, the stage after the `placed` ones found no candidate."""

    def __init__(self, request: Request, snapshot: Snapshot, order: Order, case: Case) -> None:
        self.request, self.snapshot, self.order = request, snapshot, order
        self.retries: list[tuple[int, int, int, int, float]] = []  # As in RETRY.
        self._case, self._sheet = case, self._new_sheet()
        self._place(0)

    @property
    def shortfall(self) -> tuple[float, int]:
        """Lower is better: complete before incomplete, then faster, or stuck later."""
        return self.delay_ms, -self.placed

    def again(self) -> "Attempt":
        return Attempt(self.request, self.snapshot, self.order, self._case)

    def top(self, stage: int) -> list[Candidate]:
        """In the rule's order."""
        rows = self._sheet.top[stage, : self._sheet.stages["kept"][stage]].tolist()
        instance = tables_of(self.snapshot).instance
        return [
            Candidate(instance(int(row[0])), row[2], Terms(*row[_FIRST_TERM:]), *row[4:6]) for row in rows
        ]

    def chosen(self, stage: int) -> Candidate:
        return self.top(stage)[int(self._sheet.stages["rank"][stage])]

    def prefer(self, stage: int, ranks: Sequence[int]) -> None:
        """Try this stage's first candidates in the given order, and place the later stages again."""
        self._sheet.top["turn"][stage, : len(ranks)] = ranks
        self._sheet.stages["rank"][stage] = ranks[0]
        self._place(stage + 1)

    def fall_back(self, limit_ms: float) -> None:
        retries = min(self.snapshot.settings.retries, self.order.widest_pool)
        if self.delay_ms > limit_ms and retries:
            log = np.empty(retries * len(self._sheet.stages), RETRY)
            count = kernel.fall_back(self._case, self._sheet, self._new_sheet(), log, retries, limit_ms)
            self.retries = log[:count].tolist()
            self._place(int(np.count_nonzero(self._sheet.stages["kept"])))

    def stages(self) -> list[dict[str, Any]]:
        """As a trace has them."""
        states, sheet = tables_of(self.snapshot).layout.states, self._sheet
        tops = (
            sheet.top.view(np.float64).reshape(*sheet.top.shape, -1)[: self.placed + 1, :-1].round(6).tolist()
        )
        stages = []
        for vnf, stage, rows in zip(self.order.dag.order, sheet.stages.tolist(), tops, strict=False):
            rank, kept, scored, no_cpu, no_path = stage[:5]
            top = [
                {
                    "instance": (state := states[int(host)]).id,
                    "node": state.node,
                    "waiting_ms": waiting_ms,
                    "cost": cost,
                    "terms": {
                        "service": service,
                        "path": path,
                        "exposure": exposure,
                        "scarcity": scarcity,
                        "waiting": waiting,
                        "cpu": cpu,
                        "hotspot": hotspot,
                        "concentration": concentration,
                        "reuse": reuse,
                    },
                }
                for (
                    host,
                    waiting_ms,
                    cost,
                    _,
                    _,
                    _,
                    _,
                    service,
                    path,
                    exposure,
                    scarcity,
                    waiting,
                    cpu,
                    hotspot,
                    concentration,
                    reuse,
                ) in rows[:kept]
            ]
            filtered = ({"cpu": no_cpu} if no_cpu else {}) | ({"no_path": no_path} if no_path else {})
            chosen = top[rank]["instance"] if kept else None
            stages.append(
                {"vnf": vnf, "scored": scored, "filtered": filtered, "chosen": chosen, "top_k": top}
            )
        return stages

    def _place(self, start: int) -> None:
        self.placed, *parts = kernel.place(self._case, self._sheet, start)
        self.estimate = Estimate(*parts) if parts[0] < math.inf else None
        self.delay_ms = parts[0] + parts[1] + parts[2] + parts[3]

    def _new_sheet(self) -> Sheet:
        count, kept = len(self.order.dag.order), min(self.snapshot.settings.top_k, self.order.widest_pool)
        return Sheet(np.zeros(count, STAGE), np.zeros((count, kept + 1), CANDIDATE))
