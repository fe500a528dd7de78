"""Count what happened in one decision, from its trace."""

from collections.abc import Mapping
from typing import Any


def is_from_rq_safe(trace: Mapping[str, Any]) -> bool:
    """Another policy may use some of these keys for things of its own."""
    return {"screening", "actions", "retained", "attempts"} <= trace.keys()


def count_events(trace: Mapping[str, Any], was_checked: bool, was_accepted: bool) -> dict[str, int]:
    """The commit check counts for any policy. The rest comes from RQ-SAFE's own account."""
    counts = {"commit_checks": int(was_checked)}
    if not is_from_rq_safe(trace):
        return counts
    attempts = trace["attempts"]
    verdicts = [
        stage["verdict"] for each in attempts for stage in each.get("reranking", {}).get("stages", ())
    ]
    return counts | {
        **{
            f"screening_{state}": int(trace["screening"]["state"] == state)
            for state in ("accept", "trial", "reject")
        },
        "orders_previewed": len(trace["actions"]),
        "alternative_previewed": int(len(trace["actions"]) > 1),
        "alternative_retained": int(len(trace["retained"]) > 1),
        "alternative_better": int(any(trace["retained"][:1])),
        "alternative_applied": int(was_accepted and bool(trace.get("action"))),
        "candidates_scored": sum(stage["scored"] for each in attempts for stage in each["stages"]),
        "fallbacks": sum(len(each["fallbacks"]) for each in attempts),
        "reranker_consulted": len(verdicts),
        "reranker_changes": verdicts.count("accepted"),
        "reranker_refused": len(verdicts) - verdicts.count("accepted") - verdicts.count("unchanged"),
        "reranker_applied": int(any(each.get("reranking", {}).get("applied") for each in attempts)),
    }
