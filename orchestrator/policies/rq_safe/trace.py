"""RQ-SAFE's part of a decision's trace. The policy only adds to it, and never reads it."""

import math
from typing import Any

from rqsafe.orchestrator.model.plan import Rejection

from .inputs import FIRST_TERM
from .placement import Attempt
from .reranking import Reranking
from .screening import Screening

_DECIMALS = 6  # Of the candidates' figures, which are most of a trace.


class TraceBuilder:
    """Each step is added at once, since an attempt changes when it is placed again."""

    def __init__(self, screening: Screening) -> None:
        state = "reject" if screening.rejection else "trial" if screening.is_trial else "accept"
        screened = {"state": state, **(screening.figures._asdict() if screening.figures else {})}
        self.data: dict[str, Any] = {"screening": screened, "actions": [], "retained": [], "attempts": []}

    def add_previews(self, previews: list[Attempt], retained: list[int]) -> None:
        self.data["actions"], self.data["retained"] = [*map(_preview, previews)], retained

    def add_attempt(self, action: int, attempt: Attempt, reranking: Reranking | None, passed: bool) -> None:
        account: dict[str, Any] = {
            "action": action,
            "passed": passed,
            "predicted_ms": _finite(attempt.delay_ms),
            "stages": _stages(attempt),
            "fallbacks": _fallbacks(attempt) if attempt.retries else [],
        }
        if reranking:
            stages = [each._asdict() for each in reranking.consultations]
            account["reranking"] = {"mode": reranking.mode, "applied": reranking.is_applied, "stages": stages}
        self.data["attempts"].append(account)
        if passed:
            self.data["action"] = action

    def attach(self, rejection: Rejection) -> Rejection:
        return Rejection(
            rejection.reason,
            rejection.detail,
            rejection.predicted_ms,
            self.data,
            rejection.predicted_queue_ms,
        )


def _preview(attempt: Attempt) -> dict[str, Any]:
    preview: dict[str, Any] = {"feasible": False}
    if estimate := attempt.estimate:
        preview = {
            "feasible": True,
            "network_ms": estimate.network_ms,
            "waiting_ms": estimate.waiting_ms,
            "activation_ms": estimate.activation_ms,
            "service_ms": estimate.service_ms,
            "predicted_ms": attempt.delay_ms,
            "slack_ms": attempt.request.budget_ms - attempt.delay_ms,
        }
    return {"swap": attempt.order.swap, "order": attempt.order.dag.order, "preview": preview}


def _stages(attempt: Attempt) -> list[dict[str, Any]]:
    states, (stage_rows, top) = attempt.layout.states, attempt.state
    # Every field of a candidate is a float, so all are rounded in one call. That is quickest before slicing.
    tops = top.view(float).round(_DECIMALS).reshape(*top.shape, -1)[: attempt.placed + 1, :-1].tolist()
    stages = []
    for vnf, stage, rows in zip(attempt.order.dag.order, stage_rows.tolist(), tops, strict=False):
        rank, kept, scored, no_cpu, no_path, no_bandwidth, no_memory = stage[:7]
        candidates = []
        for row in rows[:kept]:
            # Spelt out, this takes half the time of `dict(zip(...))`.
            service, path, exposure, scarcity, waiting, cpu, hotspot, concentration, reuse = row[FIRST_TERM:]
            terms = {
                "service": service,
                "path": path,
                "exposure": exposure,
                "scarcity": scarcity,
                "waiting": waiting,
                "cpu": cpu,
                "hotspot": hotspot,
                "concentration": concentration,
                "reuse": reuse,
            }
            state = states[int(row[0])]
            candidates.append(
                {
                    "instance": state.id,
                    "node": state.node,
                    "waiting_ms": row[1],
                    "cost": row[2],
                    "terms": terms,
                }
            )
        filtered = ({"cpu": no_cpu} if no_cpu else {}) | ({"no_path": no_path} if no_path else {})
        if no_bandwidth:
            filtered["bandwidth"] = no_bandwidth
        if no_memory:
            filtered["memory"] = no_memory
        chosen = candidates[rank]["instance"] if kept else None
        stages.append(
            {"vnf": vnf, "scored": scored, "filtered": filtered, "chosen": chosen, "top_k": candidates}
        )
    return stages


def _fallbacks(attempt: Attempt) -> list[dict[str, Any]]:
    vnfs, ids = attempt.order.dag.order, attempt.layout.ids
    return [
        {"vnf": vnfs[vnf], "replaced": ids[old], "tried": ids[new], "delay_ms": _finite(ms), "kept": kept > 0}
        for vnf, old, new, kept, ms in attempt.retries
    ]


def _finite(value: float) -> float | None:
    return value if value < math.inf else None
