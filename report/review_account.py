"""What a policy's reviews did to a request or to an instance, in words."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from operator import itemgetter

from .link_account import describe_links
from .words import Block, TextTable, Trace, ms, vnf_name

_EVENTS = {
    "instance_started": "started",
    "instance_draining": "takes no new plans, and drains",
    "instance_stopped": "stopped",
    "instance_down": "went down",
    "instance_up": "came up again",
    "surge": "a surge began",
    "surge_over": "the surge ended",
    "background_diverted": "its background jobs go elsewhere",
    "background_resumed": "its background jobs come again",
}
_UNCHANGED = {"move": "it had that plan", "start": "it was kept already", "stop": "it was stopping already"}


def describe_moves(trace: Trace) -> Iterator[tuple[float, list[Block]]]:
    """Each move that a review asked for, with its time. The trace has its `moves` and `replans` added."""
    plans = [trace, *(each for each in trace["replans"] if each["outcome"] == "moved")]
    changes = ((old, new) for old, new in pairwise(plans) if new["event"] == "review")
    for rows in _runs_of(trace["moves"]):
        blocks: list[Block] = [f"At {ms(rows[0]['time_ms'])}: {_result(rows)}"]
        if rows[0]["outcome"] == "done" and (change := next(changes, None)):
            blocks += _change(*change)
        elif detail := rows[0]["detail"]:
            blocks.append(f"  {detail[0].upper()}{detail[1:]}.")
        yield rows[0]["time_ms"], blocks


def describe_instance(history: Trace) -> list[list[Block]]:
    """`history` is as `find_instance` gives it."""
    place = "{type} on {node}, {state} at first".format_map(history) if history["type"] else "there is none"
    lines = [
        (rows[0]["time_ms"], _result(rows) + (f": {rows[0]['detail']}" if rows[0]["detail"] else ""))
        for rows in _runs_of(history["actions"])
    ]
    stops: list[tuple[float, str]] = []  # A stop is the last thing that happens at its time.
    for event in history["events"]:
        words, detail = _EVENTS.get(event["event"], event["event"].replace("_", " ")), event["detail"]
        cause = f" for the request {detail}" if event["event"] == "instance_started" else f": {detail}"
        line = event["time_ms"], words + (cause if detail else "")
        (stops if event["event"] == "instance_stopped" else lines).append(line)
    lines += [
        (each["time_ms"], f"the request {each['request']} moved {each['direction']} ({each['event']})")
        for each in history["moves"]
    ]
    rows = [[ms(time_ms), words] for time_ms, words in sorted(lines + stops, key=itemgetter(0))]
    use = "  Requests placed on it at their arrival: {admitted:,}. Jobs that it dropped: {jobs_dropped:,}."
    return [
        [f"Instance {history['instance']}: {place}", use.format_map(history)],
        [TextTable(["time", "what happened"], rows) if rows else "Nothing started, stopped or moved."],
    ]


def _runs_of(actions: Iterable[Trace]) -> Iterator[Sequence[Trace]]:
    """A policy may ask for the same in vain at every review, which is told once."""
    for (_, outcome, _), same in groupby(actions, lambda row: (row["action"], row["outcome"], row["reason"])):
        rows = list(same)
        yield from ([row] for row in rows) if outcome == "done" else [rows]


def _result(rows: Sequence[Trace]) -> str:
    action, outcome = rows[0]["action"], rows[0]["outcome"]
    results = {
        "done": "done",
        "unchanged": f"no change, since {_UNCHANGED[action]}",
        "refused": f"refused ({rows[0]['reason']})",
    }
    again = f", {len(rows):,} times until {ms(rows[-1]['time_ms'])}" if len(rows) > 1 else ""
    return f"a review's {action}, {results[outcome]}{again}"


def _change(old: Trace, new: Trace) -> Iterator[Block]:
    moved = [vnf for vnf, key in new["placement"].items() if key != old["placement"][vnf]]
    for vnf in moved:
        yield f"  {vnf_name(new, vnf)} from {old['placement'][vnf]} to {new['placement'][vnf]}."
    if new["edges"] != old["edges"]:
        yield "  Its order changed."
    elif not moved:
        yield "  It kept its instances, and took other routes."
    if new["started"]:
        yield f"  Cold-started: {', '.join(new['started'])}."
    yield f"  Predicted {ms(new['predicted_ms'])} on the new plan."
    yield from describe_links(new, with_heading=False)
