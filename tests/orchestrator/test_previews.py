"""Asking what a request would get changes no later decision, whatever the policy."""

from dataclasses import replace

import pytest

from rqsafe.orchestrator.policies.registry import POLICIES
from rqsafe.scenarios import load_scenario
from rqsafe.testbed.loop import RunLoop
from rqsafe.testbed.records.metrics import Metrics
from rqsafe.testbed.records.writer import NoRecords, to_json
from rqsafe.testbed.simulation import Simulator

OUTAGE = [{"at_ms": 300, "event": "instance_down", "instance": "filter-1", "duration_ms": 200}]


def decisions(scenario, *, previews):
    traces, simulator = [], Simulator(scenario, report_visits=False)
    records = NoRecords(lambda trace: traces.append(to_json(trace)))
    loop = RunLoop(scenario, scenario.make_policy(), simulator, records, Metrics({"n": 1}))
    for request in scenario.requests():
        loop.advance((simulator.now_ms() + request.arrival_ms) / 2)
        # One of them fits nowhere.
        for asked in (request, replace(request, budget_ms=12, rate_pps=400, priority=9)) if previews else ():
            loop.orchestrator.preview(replace(asked, id="asked"), simulator.now_ms(), simulator.readings())
        loop.advance(request.arrival_ms)
        loop.admit(request, at_once=True)
    return traces


@pytest.mark.parametrize(
    ("policy", "reranker"), [*((name, "rule-only") for name in POLICIES), ("rq-safe", "on")]
)
def test_previews_change_nothing(policy, reranker):
    overrides = {"workload.requests": 30, "events": OUTAGE, "orchestrator.reranker": reranker}
    scenario = load_scenario("germany50", policy=policy, overrides=overrides)
    assert decisions(scenario, previews=True) == decisions(scenario, previews=False)
