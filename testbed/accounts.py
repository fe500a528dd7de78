"""The trace and the figures of each decision, which nothing in a run waits for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rqsafe.orchestrator.decision import Decision
from rqsafe.orchestrator.policies.exact import audit
from rqsafe.orchestrator.state.tables import Readings

from .records.metrics import Metrics
from .records.rows import RequestRow
from .records.traces import trace_of
from .records.writer import Recorder

_AT_A_TIME = 64


class Account(NamedTuple):
    decision: Decision
    row: RequestRow
    stages_ms: Mapping[str, float]
    readings: Readings
    reserved_cpu: Any  # After the decision.


class Accounts:
    """Many in a row are quicker than each between two decisions, whose code fills the caches."""

    def __init__(self, writer: Recorder, metrics: Metrics) -> None:
        self._writer, self._metrics = writer, metrics
        self._waiting: list[Account] = []

    def add(self, account: Account) -> None:
        self._waiting.append(account)
        if len(self._waiting) >= _AT_A_TIME:
            self.settle()

    def settle(self) -> list[dict[str, Any]]:
        """Count and record those that wait, and give their traces if the records keep any."""
        waiting, self._waiting = self._waiting, []
        if not waiting:
            return []
        metrics, rows = self._metrics, [each.row for each in waiting]
        for decision, row, stages_ms, _, _ in waiting:
            metrics.add_details(decision, row, stages_ms)
        audits = [self._audit(each) for each in waiting if each.decision.snapshot.settings.audit]
        cpu = metrics.add_cpu(np.array([each.reserved_cpu for each in waiting]), rows)
        if not self._writer.keeps_traces:
            return []
        traces = [trace_of(each.decision) for each in waiting]
        for trace, best in zip(traces, audits, strict=False):
            trace["audit"] = best
        for trace, (decision, _, _, readings, _), figures in zip(traces, waiting, cpu, strict=True):
            used = decision.commitment.placement.values() if decision.commitment else readings
            trace["commit_ms"], trace["telemetry_age_ms"] = decision.commit_ms, readings.oldest_ms(used)
            trace |= figures
        for trace in traces:
            self._writer.write_trace(trace)
        return traces

    def _audit(self, account: Account) -> dict[str, Any]:
        best = audit(account.decision.request, account.decision.snapshot)
        self._metrics.add_audit(account.row, best)
        return best._asdict()
