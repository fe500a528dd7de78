"""The data of the request explorer, cut down to what one page can hold."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jinja2.utils import htmlsafe_json_dumps

from rqsafe.report.account import DAMAGE_ERRORS, describe_trace
from rqsafe.report.explain import damaged, moves_of
from rqsafe.report.run_data import OUTCOMES, read_rows_of
from rqsafe.report.words import Trace
from rqsafe.testbed.records.frames import Frame
from rqsafe.testbed.records.reader import Run
from rqsafe.testbed.records.rows import CrossingRow, VisitRow

from .timelines import timeline

# These limits keep the page small enough for a browser, however large the run.
_MAX_DETAILS = 2000
_DETAIL_BYTES, _LIST_BYTES = 10_000_000, 5_500_000
_WORST = 20  # So many of the requests furthest over budget come first in the sample.
_LISTED = ("arrival_ms", "budget_ms", "predicted_ms", "mean_delay_ms")


class Explorer(NamedTuple):
    rows: list[list[Any]]
    details: list[tuple[str, Any]]  # By request id.
    notes: list[str]


def by_interest(requests: Frame) -> Frame:
    """The worst requests first, then one of each outcome and reason in turn, so it can be cut anywhere."""
    shuffled = requests.sample(frac=1, random_state=0)
    turn = shuffled.groupby(["outcome", "reason"]).cumcount()
    turn[(shuffled["max_delay_ms"] / shuffled["budget_ms"]).dropna().nlargest(_WORST).index] = -1
    return shuffled.iloc[np.argsort(turn.to_numpy(), kind="stable")]


def chosen_ids(ranked: Frame) -> list[str]:
    return list(ranked["request"][:_MAX_DETAILS])


def build_explorer(run: Run, ranked: Frame, packets: Frame) -> Explorer:
    results = {row["request"]: row for row in _records(ranked[:_MAX_DETAILS])}
    repairs = _by_request(each._asdict() for each in run.repairs() if each.request in results)
    replans = _by_request(each for each in run.replans() if str(each["request"]) in results)
    moves = _by_request(moves_of(run, results), "subject")
    own_packets, visits = (
        _by_request(_records(packets)),
        _by_request(_records(read_rows_of(run, VisitRow, packets))),
    )
    is_timed = next(run.crossings(), None) is not None
    crossings = _by_request(_records(read_rows_of(run, CrossingRow, packets)) if is_timed else ())
    found = {}
    for trace in run.traces():
        if (name := str(trace["request"])) in results:
            trace |= {"result": results[name], "repairs": repairs[name], "replans": replans[name]}
            trace["moves"] = moves[name]
            try:
                found[name] = _detail(
                    run, trace, own_packets[name], visits[name], crossings[name] if is_timed else None
                )
            except DAMAGE_ERRORS as error:
                raise damaged(run, trace) from error
    details = _as_many_as_fit([(name, found[name]) for name in results if name in found], _DETAIL_BYTES)
    cells = zip(
        *(ranked[key].tolist() for key in ("number", "request", "family", "reason")),
        map(OUTCOMES.index, ranked["outcome"]),
        *([None if math.isnan(ms) else round(ms, 2) for ms in ranked[key].tolist()] for key in _LISTED),
        strict=True,
    )
    rows = _as_many_as_fit(map(list, cells), _LIST_BYTES)
    notes = []
    if len(details) < len(ranked):
        listed = "all" if len(rows) == len(ranked) else f"a sample of {len(rows):,}"
        notes.append(
            f"The explorer lists {listed} of the {len(ranked):,} requests, and has the details of a sample "
            f"of {len(details):,}: those furthest over budget, and equally many at random of each outcome "
            "and reason. The totals and charts count every request"
            + (" after the warm-up." if run.summary.get("warm_up_requests") else ".")
        )
    return Explorer(sorted(rows, key=lambda row: row[0]), details, notes)


def _detail(
    run: Run, trace: Trace, packets: Sequence[Any], visits: Sequence[Any], crossings: Sequence[Any] | None
) -> dict[str, Any]:
    plans = [trace] if trace["accepted"] else []
    plans += [each for each in trace["replans"] if each["outcome"] == "moved"]
    return {
        "vnfs": [[str(name), str(kind)] for name, kind in trace["vnfs"].items()],
        "base": _edges(trace["base_edges"], trace["vnfs"]),
        "ends": [trace["ingress"], trace["egress"]],
        "plans": [
            {
                "edges": _edges(plan["edges"], trace["vnfs"]),
                "instances": [[plan["placement"][vnf], plan["nodes"][vnf]] for vnf in trace["vnfs"]],
                "routes": [list(segment["route"]) for segment in plan["segments"]],
            }
            for plan in plans
        ],
        "packets": [
            timeline(
                run, packet, _of(packet, visits), crossings and _of(packet, crossings), plans[packet["plan"]]
            )
            for packet in packets
            if packet["plan"] < len(plans)
        ],
        "description": [
            block for section in describe_trace(trace, for_page=True) for block in section if block
        ],
    }


def _edges(edges: Iterable[Sequence[str]], vnfs: Iterable[str]) -> list[list[int]]:
    numbers = {vnf: number for number, vnf in enumerate(vnfs)}
    return [[numbers[before], numbers[after]] for before, after in edges]


def _of(packet: Mapping[str, Any], rows: Iterable[Any]) -> list[Any]:
    return [row for row in rows if row["seq"] == packet["seq"]]


def _records(table: Frame) -> list[dict[str, Any]]:
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


def _by_request(items: Iterable[Any], key: str = "request") -> defaultdict[str, list[Any]]:
    groups = defaultdict(list)
    for item in items:
        groups[item[key]].append(item)
    return groups


def _as_many_as_fit(items: Iterable[Any], room_bytes: int) -> list[Any]:
    """The first items that together take no more than so many bytes in the page."""
    kept = []
    for item in items:
        if (room_bytes := room_bytes - len(htmlsafe_json_dumps(item, separators=(",", ":")))) < 0:
            break
        kept.append(item)
    return kept
