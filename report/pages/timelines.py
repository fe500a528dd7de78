"""One packet's way through its plan, as the rows of a timeline."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from rqsafe.report.words import Trace
from rqsafe.testbed.records.reader import Run

_Record = Mapping[str, Any]
_Crossings = Sequence[_Record] | None  # None if the run has recorded none, of any packet.


class _Step(NamedTuple):
    """A row. timeline.js says for each kind what lies between its times."""

    kind: str  # visit, link, segment or loss.
    name: str
    times_ms: Sequence[float]


class _Way(NamedTuple):
    """What is known of a packet on one segment."""

    steps: list[_Step]
    loss: _Step | None = None  # Where it would have ended, if it was lost at a link.


def timeline(
    run: Run, packet: _Record, visits: Sequence[_Record], crossings: _Crossings, plan: Trace
) -> dict[str, Any]:
    """`visits` and `crossings` are the packet's own. The times count from its sending."""
    served = {visit["vnf"]: visit for visit in sorted(visits, key=lambda each: each["finish_ms"])}
    if run.summary.get("limited_links"):
        steps = _with_links(run, packet, served, crossings, plan)
    else:
        steps = []
        for vnf, visit in served.items():
            inputs = (served[a]["finish_ms"] for a, b in plan["edges"] if b == vnf and a in served)
            steps.append(_visit(visit, max(inputs, default=packet["sent_ms"])))
    facts = {key: packet[key] for key in ("role", "seq", "plan", "delay_ms", "loss")}
    rows = [[kind, name, *(round(ms - packet["sent_ms"], 3) for ms in times)] for kind, name, times in steps]
    return facts | {"predicted_ms": round(plan["predicted_ms"], 3), "steps": rows}


def _visit(visit: _Record, left_ms: float) -> _Step:
    return _Step(
        "visit", visit["instance"], [left_ms, visit["arrive_ms"], visit["start_ms"], visit["finish_ms"]]
    )


def _with_links(
    run: Run, packet: _Record, served: Mapping[str, _Record], crossings: _Crossings, plan: Trace
) -> list[_Step]:
    """Each VNF's row follows those of the segments into it."""
    segments, is_timed = plan["segments"], crossings is not None or not run.emulated
    crossings = crossings or ()
    left_ms = {None: packet["sent_ms"]} | {vnf: visit["finish_ms"] for vnf, visit in served.items()}
    reached_ms: dict[str | None, float] = {vnf: visit["arrive_ms"] for vnf, visit in served.items()}
    if packet["delay_ms"] is not None:
        reached_ms[None] = packet["sent_ms"] + packet["delay_ms"]
    begun = [number for number, each in enumerate(segments) if each["source"] in left_ms]
    ways = {}
    for number in begun:
        segment, start_ms = segments[number], left_ms[segments[number]["source"]]
        own = {(each["source"], each["target"]): each for each in crossings if each["segment"] == number}
        # An emulation times no link without a bandwidth, so a segment of those is measured as a whole.
        if own or not run.emulated or (is_timed and segment["target"] not in reached_ms):
            ways[number] = _hop_by_hop(run, segment, start_ms, own, packet)
        if segment["target"] in reached_ms and (number not in ways or ways[number].loss):
            # A merge has the time of its last input only, so the others show their unloaded time alone.
            inputs = [segments[each] for each in begun if segments[each]["target"] == segment["target"]]
            last = max(inputs, key=lambda each: left_ms[each["source"]] + _unloaded_ms(each))
            end_ms = reached_ms[segment["target"]] if segment is last else start_ms + _unloaded_ms(segment)
            ways[number] = _as_a_whole(segment, start_ms, end_ms)
    # A packet ends with the first of its copies that is lost.
    losses = [way.loss for way in ways.values() if way.loss and way.loss.kind == packet["loss"]]
    loss = min(losses, key=lambda step: step.times_ms[0], default=None)
    steps = []
    for target in dict.fromkeys([*served, *(each["target"] for each in segments)]):
        for number, way in ways.items():
            is_on_record = target in reached_ms or any(each["segment"] == number for each in crossings)
            is_fatal = loss is not None and way.loss is loss
            if segments[number]["target"] == target and (is_on_record or is_fatal):
                steps += way.steps
                steps += [loss._replace(kind="loss")] if loss and is_fatal else []
        if target in served:
            steps.append(_visit(served[target], served[target]["arrive_ms"]))
    if loss is None and packet["loss"] == "link_queue_full":
        unfinished = [segments[each] for each in begun if segments[each]["target"] not in reached_ms]
        steps += _somewhere(run, unfinished, left_ms)
    return steps


def _hop_by_hop(
    run: Run, segment: Trace, time_ms: float, crossings: Mapping[tuple[str, str], _Record], packet: _Record
) -> _Way:
    """As far as the packet came. The kind of the loss is the cause that the packet's row would have."""
    scenario, steps = run.scenario, list[_Step]()
    for hop in pairwise(segment["route"]):
        arc, name = scenario.infrastructure.topology.arcs[hop], " → ".join(hop)
        times_ms = [time_ms] * 3
        if hop in crossings:
            times_ms = [crossings[hop][key] for key in ("arrive_ms", "start_ms", "finish_ms")]
        outages = scenario.timeline.link_outages.get(frozenset(hop), ()) if packet["loss"] == "outage" else ()
        if any(start_ms <= times_ms[-1] < end_ms for start_ms, end_ms in outages):
            queued = [_Step("link", name, [*times_ms, times_ms[-1]])] if hop in crossings else []
            return _Way(steps + queued, _Step("outage", name, times_ms[-1:]))
        if hop not in crossings and arc.bandwidth_mbps < math.inf:
            return _Way(steps, _Step("link_queue_full", name, [time_ms]))
        time_ms = times_ms[-1] + arc.delay_ms
        steps.append(_Step("link", name, [*times_ms, time_ms]))
    return _Way(steps)


def _as_a_whole(segment: Trace, start_ms: float, end_ms: float) -> _Way:
    """Without crossings, only the segment's measured time is known, and what it takes on idle links."""
    if len(route := segment["route"]) < 2:
        return _Way([])
    travelled_ms = start_ms + segment["travel_ms"]
    times_ms = [start_ms, travelled_ms, travelled_ms + segment["sending_ms"], end_ms]
    return _Way([_Step("segment", f"{route[0]} ⇢ {route[-1]}", times_ms)])


def _somewhere(run: Run, segments: Sequence[Trace], left_ms: Mapping[str | None, float]) -> list[_Step]:
    """Without crossings, a lost packet was dropped by one of the queues of its unfinished segments."""
    arcs = run.scenario.infrastructure.topology.arcs
    queues = {
        " → ".join(hop): left_ms[segment["source"]]
        for segment in segments
        for hop in pairwise(segment["route"])
        if arcs[hop].bandwidth_mbps < math.inf
    }
    return [_Step("loss", " or ".join(queues), [min(queues.values())])] if queues else []


def _unloaded_ms(segment: Trace) -> float:
    return float(segment["travel_ms"] + segment["sending_ms"])
