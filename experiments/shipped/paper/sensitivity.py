"""One setting at a time: top-K width, queue error, profiles, the re-ranker, and module removal."""

from typing import Any

from rqsafe.experiments.design.charts import Bars
from rqsafe.experiments.design.part import Part, by_variant, difference
from rqsafe.experiments.design.study_design import Findings
from rqsafe.experiments.design.tables import Frame, means
from rqsafe.orchestrator.policies.rq_safe.constants import MODULES, PROFILES

from .claims import HIGHER, LOWER, NOT_COMPARABLE, below, claim, within
from .same_requests import differences

_RULE_ONLY = "orchestrator.reranker=rule-only"
_RATIOS = ("accepted_ratio", "delivered_ratio")
_ERRORS_MS = (1, 3, 5)


def _compare(
    runs: Frame, requests: Frame, findings: Findings, reference: str, shown: tuple[str, ...], title: str
) -> None:
    name = runs["study"].iloc[0]
    findings.tables[name] = means(runs, ["variant"])
    findings.tables[f"{name}-paired"] = table = differences(runs, requests, reference)
    findings.charts[name] = Bars(table, "variant", (*_RATIOS, *shown), f"{title}: each less '{reference}'")


def _analyse_top_k(runs: Frame, requests: Frame, findings: Findings) -> list[dict[str, Any]]:
    _compare(runs, requests, findings, "K=3", ("cpu_imbalance", "decision_ms_mean"), "Top-K width")
    return [
        claim(
            "Three candidates accept more than one",
            None,
            "pp",
            difference(runs, "accepted_ratio", "K=3", "K=1"),
            HIGHER,
        ),
        claim(
            "Five accept hardly more than three",
            None,
            "pp",
            difference(runs, "accepted_ratio", "K=5", "K=3"),
            within(1),
        ),
        claim(
            "Five take longer to decide than three",
            None,
            "ms",
            difference(runs, "decision_ms_mean", "K=5", "K=3"),
            HIGHER,
            status=NOT_COMPARABLE,
        ),
    ]


def _analyse_queue_error(runs: Frame, requests: Frame, findings: Findings) -> list[dict[str, Any]]:
    _compare(
        runs,
        requests,
        findings,
        "exact",
        ("recovered_ratio", "broken_promise_ratio"),
        "Under-estimated queues",
    )
    without_margin, with_margin = (
        [f"{error} ms{suffix}" for error in _ERRORS_MS] for suffix in ("", ", margin")
    )

    def margin_effect(metric: str) -> Frame:
        table = by_variant(runs, metric)
        return table[with_margin].mean(axis=1) - table[without_margin].mean(axis=1)

    recovered = by_variant(runs, "recovered_ratio")
    return [
        claim(
            "Under-estimated queues lower true compliance",
            None,
            "pp",
            recovered[without_margin].mean(axis=1) - recovered["exact"],
            LOWER,
        ),
        claim(
            "The margin raises true compliance over all arrivals",
            None,
            "pp",
            margin_effect("recovered_ratio"),
            HIGHER,
        ),
        claim("The margin costs acceptance", None, "pp", margin_effect("accepted_ratio"), LOWER),
    ]


def _analyse_profiles(runs: Frame, requests: Frame, findings: Findings) -> list[dict[str, Any]]:
    _compare(
        runs,
        requests,
        findings,
        "throughput, learned",
        ("recovered_ratio", "planned_budget_use_mean"),
        "Profiles, queues 15% too low",
    )

    def caution(metric: str, mode: str) -> Frame:
        return difference(runs, metric, f"conservative, {mode}", f"throughput, {mode}")

    unsound = by_variant(runs, "accepted_ratio") - by_variant(runs, "recovered_ratio")
    return [
        claim(
            "Conservative accepts less than throughput",
            -7.67,
            "pp",
            caution("accepted_ratio", "learned"),
            LOWER,
        ),
        claim("So it does without the re-ranker", -8.17, "pp", caution("accepted_ratio", "rule-only"), LOWER),
        claim(
            "Conservative has more true compliance than throughput",
            1.62,
            "pp",
            caution("recovered_ratio", "learned"),
            HIGHER,
        ),
        claim(
            "Conservative accepts next to nothing that does not truly fit",
            0.0,
            "pp",
            unsound["conservative, learned"],
            below(1),
        ),
    ]


def _analyse_reranker(runs: Frame, requests: Frame, findings: Findings) -> list[dict[str, Any]]:
    _compare(
        runs,
        requests,
        findings,
        "rule-only",
        ("planned_ms_mean", "cpu_imbalance", "decision_ms_mean"),
        "Re-ranker",
    )
    gain = difference(runs, "accepted_ratio", "on", "rule-only")
    return [
        claim(
            "The re-ranker raises acceptance (not claimed by the paper)",
            None,
            "pp",
            gain,
            HIGHER,
        )
    ]


def _analyse_modules(runs: Frame, requests: Frame, findings: Findings) -> list[dict[str, Any]]:
    _compare(
        runs,
        requests,
        findings,
        "whole",
        ("planned_ms_mean", "cpu_imbalance", "decision_ms_mean"),
        "Module removal",
    )
    return []


# Fallback may try every retained candidate, or a wider list would go unused.
TOP_K_PART = Part(
    {
        f"K={width}": (f"orchestrator.top_k={width}", f"orchestrator.retries={width - 1}")
        for width in (1, 2, 3, 5)
    },
    _analyse_top_k,
    # The workloads have fewer instances of a type than the wider lists hold, which could then not differ.
    overrides=("pool.warm=6",),
)
QUEUE_ERROR_PART = Part(
    {"exact": ()}
    | {
        f"{error} ms{suffix}": (
            f"orchestrator.underestimate_ms={error}",
            f"orchestrator.queue_error_ms={margin}",
        )
        for error in _ERRORS_MS
        for suffix, margin in (("", 0), (", margin", error))
    },
    _analyse_queue_error,
)
PROFILES_PART = Part(
    {
        f"{profile}, {mode}": (f"orchestrator.profile={profile}", *own)
        for mode, own in (("learned", ()), ("rule-only", (_RULE_ONLY,)))
        for profile in PROFILES
    },
    _analyse_profiles,
    overrides=("orchestrator.underestimate_share=0.15",),
)
RERANKER_PART = Part(
    {mode: (f"orchestrator.reranker={mode}",) for mode in ("rule-only", "shadow", "on")}, _analyse_reranker
)
# The re-ranker is off here, because it sees every term and would make up for a missing one.
MODULES_PART = Part(
    {"whole": (), "no order actions": ("orchestrator.order_aware=false",)}
    | {f"no {name}": (f"orchestrator.without={name}",) for name in MODULES},
    _analyse_modules,
    overrides=(_RULE_ONLY,),
)
