"""Why a request got its order, its instances and its result, or what became of an instance, as text."""

import difflib
import os
from collections.abc import Container, Iterator
from typing import Any

from rqsafe.common.text import aligned
from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.records.reader import Run
from rqsafe.testbed.records.rows import DECIMALS

from .account import DAMAGE_ERRORS, describe_trace
from .review_account import describe_instance
from .words import Block, Trace

_INSTANCE_EVENTS = ("instance_", "background_", "job_", "surge")


class _Missing(RunFolderError):
    pass


def find_either(run: Run, name: str) -> Trace:
    """The request of this name, or else the instance."""
    try:
        return find_request(run, name)
    except _Missing:
        if _instance(run, name) is None:
            raise
    return find_instance(run, name)


def find_request(run: Run, request_id: str) -> Trace:
    """The request's trace, with its row of requests.csv under `result` once it has one, and its moves."""
    others = []
    for trace in run.traces():
        if trace["request"] == request_id:
            row = next((row for row in run.requests() if row.request == request_id), None)
            repairs = [each._asdict() for each in run.repairs() if each.request == request_id]
            replans = [each for each in run.replans() if each["request"] == request_id]
            later = {"repairs": repairs, "replans": replans, "moves": [*moves_of(run, [request_id])]}
            return trace | {"result": row._asdict() if row else None} | later
        others.append(str(trace["request"]))
    raise _missing(run, "request", request_id, others, "requests.csv")


def moves_of(run: Run, request_ids: Container[str]) -> Iterator[Trace]:
    """The rows of actions.csv that are about these requests."""
    return (row._asdict() for row in run.actions() if row.action == "move" and row.subject in request_ids)


def find_instance(run: Run, key: str) -> Trace:
    """What the scenario says of an instance, the actions on it, its events, and the moves to it and away."""
    instance = _instance(run, key)
    actions = [row._asdict() for row in run.actions() if row.action != "move" and row.subject == key]
    if instance is None and not actions:
        raise _missing(run, "instance", key, list(run.scenario.infrastructure.instances), "events.csv")
    # A request or a node may have the same name.
    events = [row for row in run.events() if row.subject == key and row.event.startswith(_INSTANCE_EVENTS)]
    try:
        users = {each["request"] for each in run.traces() if key in each.get("placement", {}).values()}
        admitted, moves = len(users), [*_moves_at(run, key, users)]
    except DAMAGE_ERRORS as error:
        raise RunFolderError(f"{run.folder}: a trace in traces.jsonl or replans.jsonl is damaged") from error
    return {
        "instance": key,
        "type": instance and instance.type.name,
        "node": instance and instance.node,
        "state": instance and ("warm" if instance.warm else "cold"),
        "admitted": admitted,
        "jobs_dropped": sum(row.event == "job_dropped" for row in events),
        "actions": actions,
        "events": [row._asdict() for row in events if row.event != "job_dropped"],
        "moves": moves,
    }


def _moves_at(run: Run, key: str, users: set[str]) -> Iterator[Trace]:
    for plan in run.replans():
        request = plan["request"]
        if plan["outcome"] == "moved" and (key in plan["placement"].values()) != (request in users):
            users ^= {request}
            facts = {
                "time_ms": round(plan["decided_ms"], DECIMALS),
                "request": request,
                "event": plan["event"],
            }
            yield facts | {"direction": "here" if request in users else "away"}


def _instance(run: Run, key: str) -> Any:
    try:
        return run.scenario.infrastructure.instances[key]  # Unlike `get`, this knows the further ones too.
    except KeyError:
        return None


def _missing(run: Run, kind: str, name: str, others: list[str], file: str) -> RunFolderError:
    close = difflib.get_close_matches(name, others, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"see {run.folder / file}"
    return _Missing(f"{run.folder} has no {kind} {name!r}; {hint}")


def explain_request(run: Run | str | os.PathLike[str], request_id: str) -> str:
    """The text that `rqsafe explain` prints. `run` is a `Run` or its folder."""
    run = run if isinstance(run, Run) else Run(run)
    return explain_found(run, find_request(run, request_id))


def explain_found(run: Run, found: Trace) -> str:
    """For what `find_request` or `find_instance` has given."""
    is_request = "request" in found
    try:
        sections = describe_trace(found) if is_request else describe_instance(found)
        return "\n\n".join("\n".join(line for block in each for line in _lines(block)) for each in sections)
    except DAMAGE_ERRORS as error:
        fault = f"{run.folder / 'actions.csv'}: an action on this instance is damaged"
        raise (damaged(run, found) if is_request else RunFolderError(fault)) from error


def damaged(run: Run, trace: Trace) -> RunFolderError:
    files = "traces.jsonl or replans.jsonl" if trace["repairs"] or trace["moves"] else "traces.jsonl"
    return RunFolderError(f"{run.folder / files}: the trace of {trace['request']!r} is damaged")


def _lines(block: Block) -> Iterator[str]:
    if isinstance(block, str):
        yield block
        return
    for line in aligned([block.header, *block.rows]):
        yield f"  {line}".rstrip()
