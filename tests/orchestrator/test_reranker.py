"""The re-ranker can permute a retained list, and nothing more."""

import itertools

import pytest
from helpers import rqsafe

from rqsafe.orchestrator import Plan, RqSafe
from rqsafe.orchestrator.policies.rq_safe.constants import CLOSE_COST

ON = "orchestrator.reranker=on"


def decisions(run):
    return [
        [trace.get(key) for key in ("accepted", "reason", "edges", "placement")] for trace in run.traces()
    ]


def consultations(run):
    for trace in run.traces():
        for attempt in trace["attempts"]:
            yield from attempt["reranking"]["stages"]


def test_shadow_changes_no_decision_and_on_does(simulate):
    rule, shadow, on = (
        simulate("action-rich", f"orchestrator.reranker={mode}") for mode in ("rule-only", "shadow", "on")
    )
    assert decisions(rule) == decisions(shadow) != decisions(on)
    assert (rule.folder / "packets.csv").read_bytes() == (shadow.folder / "packets.csv").read_bytes()
    events = [run.summary["trace_events"] for run in (rule, shadow, on)]
    assert [each["reranker_changes"] > 0 for each in events] == [False, True, True]
    assert [each["reranker_applied"] > 0 for each in events] == [False, False, True]
    assert "Re-ranker (shadow): its order was not used." in rqsafe("explain", shadow.folder, "r1").stdout


def test_it_is_asked_only_about_close_retained_candidates(simulate):
    seen = []

    def reverse(features):
        seen.append(features[:, 0] * CLOSE_COST)  # The cost above the rule's choice.
        return reversed(range(len(features)))

    run = simulate("w1", ON, policy=RqSafe(reverse))
    assert all(2 <= len(gaps) <= 3 and max(gaps) <= CLOSE_COST for gaps in seen)
    assert 0 < len(seen) < sum(len(each["stages"]) for trace in run.traces() for each in trace["attempts"])
    assert all(
        each["suggested"][::-1] == each["rule_order"][: len(each["suggested"])] for each in consultations(run)
    )
    assert {each["verdict"] for each in consultations(run)} == {"accepted", "over_budget"}


@pytest.mark.parametrize(
    "hostile",
    [
        pytest.param(lambda features: [99, 0, 1], id="out of range"),
        pytest.param(lambda features: [-1, *range(len(features) - 1)], id="negative"),
        pytest.param(lambda features: [1] * len(features), id="repeats"),
        pytest.param(lambda features: [1], id="drops"),
        pytest.param(lambda features: itertools.count(), id="endless"),
        pytest.param(lambda features: features[:, 0], id="floats"),
        pytest.param(lambda features: None, id="nothing"),
        pytest.param(lambda features: 1 / 0, id="raises"),
    ],
)
def test_an_invalid_answer_leaves_the_rules_order(simulate, hostile):
    run = simulate("w1", ON, "workload.requests=20", policy=RqSafe(hostile))
    assert {each["verdict"] for each in consultations(run)} == {"invalid"}
    assert decisions(run) == decisions(simulate("w1", "workload.requests=20"))


def test_the_worst_permutations_lose_no_request_and_break_no_check(simulate):
    class Compared:
        def propose(self, request, snapshot):
            proposal = RqSafe(lambda features: (-features[:, 1]).argsort()).propose(request, snapshot)
            assert isinstance(proposal, Plan) or not isinstance(RqSafe().propose(request, snapshot), Plan)
            return proposal

    run = simulate("high-concurrency", ON, "orchestrator.top_k=6", policy=Compared())
    assert run.summary["trace_events"]["reranker_applied"] > 10
    assert all(row.predicted_ms <= row.budget_ms for row in run.requests() if row.accepted)
    assert all(row.node_cpu_reserved <= row.node_cpu_capacity + 1e-6 for row in run.telemetry())


def test_it_sees_the_profile(simulate):
    def profile_columns(profile):
        rows = []
        policy = RqSafe(lambda features: rows.append(tuple(features[0, 17:20])))
        simulate("w1", ON, "workload.requests=3", f"orchestrator.profile={profile}", policy=policy)
        return set(rows)

    assert [profile_columns(name) for name in ("conservative", "throughput")] == [{(1, 0, 0)}, {(0, 0, 1)}]
