"""Check that each recorded snapshot gives the recorded decision again."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import orjson

from rqsafe.orchestrator import PolicyError
from rqsafe.orchestrator.decision import Decision
from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.records.reader import Run
from rqsafe.testbed.records.rows import SNAPSHOTS_FILE
from rqsafe.testbed.records.traces import trace_of
from rqsafe.testbed.records.writer import to_json
from rqsafe.testbed.snapshots import Call, basis_digest, decide_again

_COMPARED = ("request", "accepted", "reason", "edges", "placement", "started")


def decision_figures(run: Run, *, runs_own_policy: bool) -> dict[str, Any] | None:
    """None for a run without snapshots. It stops at the first difference, as the ledgers then differ too."""
    calls = run.snapshots()
    if (first := next(calls, None)) is None:
        return None
    source = run.scenario.policy_source
    figures: dict[str, Any] = {
        "recorded": sum(1 for _ in run.traces()) + sum(1 for _ in run.replans()),
        "repeated": 0,
        "difference": None,
        "is_checked": bool(source.built_in) or (runs_own_policy and not source.is_object),
        # A user's policy may draw at random, or read a clock.
        "must_repeat": bool(source.built_in) and first.get("basis") == basis_digest(run.scenario),
    }
    try:
        for recorded, again in _pairs(run, calls) if figures["is_checked"] else ():
            if difference := _difference(recorded, again):
                return figures | {"difference": f"request {recorded['request']!r}: {difference}"}
            figures["repeated"] += 1
    except PolicyError as error:
        return figures | {"difference": str(error)}
    except RunFolderError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        path = run.folder / SNAPSHOTS_FILE
        raise RunFolderError(f"{path} is damaged, or does not fit scenario.yaml: {error!r}") from error
    if figures["is_checked"] and run.complete and (left := figures["recorded"] - figures["repeated"]):
        figures["difference"] = f"{left} decisions have no snapshot on record"
    return figures


def _pairs(run: Run, calls: Iterator[Call]) -> Iterator[tuple[Mapping[str, Any], Decision]]:
    traces, replans = run.traces(), defaultdict[tuple[str, float], list[Mapping[str, Any]]](list)
    for each in run.replans():
        replans[each["request"], each["decided_ms"]].append(each)
    for call, decision in decide_again(run.scenario, run.scenario.make_policy(), calls):
        if call == "admit":
            if (trace := next(traces, None)) is None:  # A kill came between the two files.
                return
            yield trace, decision
        # A surge's repeated decisions to keep a plan are not on record.
        elif recorded := replans.get((decision.request.id, decision.snapshot.now_ms)):
            yield recorded.pop(0), decision


def _difference(recorded: Mapping[str, Any], decision: Decision) -> str:
    again = orjson.loads(to_json(trace_of(decision)))
    old, new = (
        {key: trace.get(key) for key in _COMPARED}
        | {"routes": [segment["route"] for segment in trace.get("segments", ())]}
        for trace in (recorded, again)
    )
    old_ms, new_ms = recorded.get("predicted_ms"), again["predicted_ms"]
    if not (old_ms and new_ms and math.isclose(old_ms, new_ms)):  # Another processor may round otherwise.
        old["predicted_ms"], new["predicted_ms"] = old_ms, new_ms
    return next((f"{key} was {old[key]}, and is now {new[key]}" for key in old if old[key] != new[key]), "")
