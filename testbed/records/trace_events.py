"""Count what happened in one decision, from its trace."""

from collections.abc import Mapping
from typing import Any


def is_from_rq_safe(trace: Mapping[str, Any]) -> bool:
    """Another policy may use some of these keys for things of its own."""
    screening, attempts = trace.get("screening"), trace.get("attempts")
    return (
        isinstance(screening, dict)
        and "state" in screening
        and isinstance(trace.get("actions"), list)
        and isinstance(trace.get("retained"), list)
        and isinstance(attempts, list)
        and all(isinstance(each, dict) and "stages" in each and "fallbacks" in each for each in attempts)
    )


def count_events(trace: Mapping[str, Any], was_checked: bool, was_accepted: bool) -> dict[str, int]:
    """The commit check counts for any policy. The rest comes from RQ-SAFE's own account."""
    counts = {"commit_checks": int(was_checked)}
    if not is_from_rq_safe(trace := dict(trace.items())):
        return counts
    state, previewed, retained = trace["screening"]["state"], len(trace["actions"]), trace["retained"]
    scored = fallbacks = applied = 0
    verdicts = []
    for attempt in trace["attempts"]:
        stages = attempt["stages"]  # They may not have been written out yet.
        scored += stages.scored() if hasattr(stages, "scored") else sum([each["scored"] for each in stages])
        fallbacks += len(attempt["fallbacks"])
        if reranking := attempt.get("reranking"):
            verdicts += [stage["verdict"] for stage in reranking.get("stages", ())]
            applied |= bool(reranking.get("applied"))
    return counts | {
        "screening_accept": int(state == "accept"),
        "screening_trial": int(state == "trial"),
        "screening_reject": int(state == "reject"),
        "orders_previewed": previewed,
        "alternative_previewed": int(previewed > 1),
        "alternative_retained": int(len(retained) > 1),
        "alternative_better": int(any(retained[:1])),
        "alternative_applied": int(was_accepted and bool(trace.get("action"))),
        "candidates_scored": scored,
        "fallbacks": fallbacks,
        "reranker_consulted": len(verdicts),
        "reranker_changes": verdicts.count("accepted"),
        "reranker_refused": len(verdicts) - verdicts.count("accepted") - verdicts.count("unchanged"),
        "reranker_applied": applied,
    }
