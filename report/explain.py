"""Why a request got its order, its instances and its result, as text."""

import difflib
import os
from collections.abc import Iterator

from rqsafe.common.text import aligned
from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.records.reader import Run

from .account import DAMAGE_ERRORS, describe_trace
from .words import Block, Trace


def find_request(run: Run, request_id: str) -> Trace:
    """The request's trace, with its row of requests.csv under `result` once it has one, and its repairs."""
    others = []
    for trace in run.traces():
        if trace["request"] == request_id:
            row = next((row for row in run.requests() if row.request == request_id), None)
            repairs = [each._asdict() for each in run.repairs() if each.request == request_id]
            replans = [each for each in run.replans() if each["request"] == request_id]
            return trace | {"result": row._asdict() if row else None, "repairs": repairs, "replans": replans}
        others.append(str(trace["request"]))
    close = difflib.get_close_matches(request_id, others, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"see {run.folder / 'requests.csv'}"
    raise RunFolderError(f"{run.folder} has no request {request_id!r}; {hint}")


def explain_request(run: Run | str | os.PathLike[str], request_id: str) -> str:
    """The text that `rqsafe explain` prints. `run` is a `Run` or its folder."""
    run = run if isinstance(run, Run) else Run(run)
    trace = find_request(run, request_id)
    try:
        sections = [
            [line for block in section for line in _lines(block)] for section in describe_trace(trace)
        ]
    except DAMAGE_ERRORS as error:
        raise damaged(run, trace) from error
    return "\n\n".join("\n".join(lines) for lines in sections)


def damaged(run: Run, trace: Trace) -> RunFolderError:
    files = "traces.jsonl or replans.jsonl" if trace["repairs"] else "traces.jsonl"
    return RunFolderError(f"{run.folder / files}: the trace of {trace['request']!r} is damaged")


def _lines(block: Block) -> Iterator[str]:
    if isinstance(block, str):
        yield block
        return
    for line in aligned([block.header, *block.rows]):
        yield f"  {line}".rstrip()
