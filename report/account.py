"""A decision's trace in words and tables, for the terminal and for the page."""

from collections.abc import Iterator, Sequence
from functools import partial
from heapq import merge
from typing import Any

from rqsafe.testbed.records.trace_events import is_from_rq_safe

from .link_account import describe_links, describe_shortage, needed_mbps
from .review_account import describe_moves
from .words import Block, TextTable, Trace, mbps, ms, vnf_name

_DELAY_PARTS = ("network", "waiting", "activation", "service")
_LARGEST = "largest terms, before their weights"
_SCREENING = {
    "accept": "accept",
    "trial": "trial (placed only with the profile's reserve to spare)",
    "reject": "reject",
}


# What reading a damaged trace or summary can raise.
DAMAGE_ERRORS = (KeyError, IndexError, TypeError, ValueError, AttributeError)


def describe_trace(trace: Trace, *, for_page: bool = False) -> list[list[Block]]:
    """Describe a trace, to which its `result`, `repairs`, `moves` and `replans` have been added, in sections.

    `for_page` leaves out the orders, which the page draws itself, and shows every term of a cost.
    """
    own = (_screening, _actions, partial(_attempts, all_terms=for_page)) if is_from_rq_safe(trace) else ()
    request, result = (partial(part, with_order=not for_page) for part in (_request, _result))
    parts = (request, *own, _guard, _exact, result, describe_links, _audit, _later)
    sections = [list[Block](part(trace)) for part in parts]
    return [section for section in sections if section]


def _request(trace: Trace, with_order: bool) -> Iterator[str]:
    yield f"Request {trace['request']}: {trace['family']}, {trace['qos_class']}, priority {trace['priority']}"
    ends = "".join(
        f", {word} {trace[key]}" for word, key in (("from", "ingress"), ("to", "egress")) if trace[key]
    )
    packets = (
        "1 packet" if trace["packets"] == 1 else f"{trace['packets']} packets at {trace['rate_pps']:.0f}/s"
    )
    packets = f"traffic that matches {trace['classifier']}" if trace["classifier"] else packets
    if isinstance(size := trace.get("packet_bytes"), int):
        packets += f" ({size:,} bytes and {mbps(needed_mbps(trace, size))} at the ingress)"
    yield f"  Arrives at {ms(trace['arrival_ms'])}, budget {ms(trace['budget_ms'])}{ends}; {packets}."
    if with_order:
        yield from _paths("Base order", trace, trace["base_edges"])


def _screening(trace: Trace) -> Iterator[str]:
    if screening := trace.get("screening"):
        yield f"Screening: {_SCREENING[screening['state']]}"
        if "score" in screening:
            yield (
                f"  Score {screening['score']:.2f}, from slack {ms(screening['slack_ms'])}, queue risk "
                f"{ms(screening['queue_risk_ms'])}, CPU cost {screening['cpu_cost']:.2f} "
                "and the number of VNFs."
            )


def _actions(trace: Trace) -> Iterator[Block]:
    rows = []
    for number, action in enumerate(trace.get("actions", ())):
        preview = action["preview"]
        status = (
            "chosen" if number == trace.get("action") else "retained" if number in trace["retained"] else ""
        )
        figures = [ms(preview.get(key)) for key in ("predicted_ms", "waiting_ms", "network_ms", "slack_ms")]
        rows.append(
            [_action_name(trace, number), *figures, status if preview["feasible"] else "no placement"]
        )
    if rows:
        yield "Order actions, as previewed"
        yield TextTable(["action", "delay", "waiting", "network", "slack", ""], rows)


def _attempts(trace: Trace, all_terms: bool) -> Iterator[Block]:
    for number, attempt in enumerate(trace.get("attempts", ())):
        if number:
            yield ""
        outcome = "fits the budget" if attempt["passed"] else "fails"
        action = _action_name(trace, attempt["action"])
        yield f"Placement with {action}: {ms(attempt['predicted_ms'])}, {outcome}"
        yield _top_k(trace, attempt["stages"], all_terms)
        if reranking := attempt.get("reranking"):
            status = "used" if reranking["applied"] else "not used"
            yield f"  Re-ranker ({reranking['mode']}): its order was {status}."
            for stage in reranking["stages"]:
                suggested = ", ".join(stage["suggested"])
                yield f"    {vnf_name(trace, stage['vnf'])}: {suggested} ({stage['verdict']})"
        for retry in attempt["fallbacks"]:
            yield (
                f"  Fallback at {vnf_name(trace, retry['vnf'])}: {retry['tried']} for {retry['replaced']} "
                f"gives {ms(retry['delay_ms'])}, {'kept' if retry['kept'] else 'dropped'}."
            )


def _top_k(trace: Trace, stages: Sequence[Any], all_terms: bool) -> TextTable:
    every_term = next((list(each["terms"]) for stage in stages for each in stage["top_k"]), [])
    header = ["VNF", "* chosen", "node", "queue", "cost", *(every_term if all_terms else [_LARGEST])]
    rows = []
    for stage in stages:
        vnf = vnf_name(trace, stage["vnf"])
        for each in stage["top_k"]:
            terms = sorted(each["terms"].items(), key=lambda term: -term[1])
            largest = ", ".join([f"{name} {value:.2f}" for name, value in terms if name != "reuse"][:3])
            name = ("* " if each["instance"] == stage["chosen"] else "  ") + each["instance"]
            shown = [f"{each['terms'][term]:.2f}" for term in every_term] if all_terms else [largest]
            rows.append([vnf, name, each["node"], ms(each["waiting_ms"]), f"{each['cost']:.3f}", *shown])
            vnf = ""
        if stage["filtered"]:
            reasons = ", ".join(f"{count} for {reason}" for reason, count in stage["filtered"].items())
            rows.append([vnf, f"  (left out: {reasons})", *[""] * (len(header) - 2)])
    return TextTable(header, rows)


def _guard(trace: Trace) -> Iterator[Block]:
    if not isinstance(guard := trace.get("guard"), dict) or "risk_limit" not in guard:
        return
    yield f"Plans, as the guard judged them; risk and harm may add up to {guard['risk_limit']:.1%}"
    yield "  Risk is the chance that the request is not delivered. Harm is what it adds to the others' risks."
    rows = [
        [
            ms(plan["p95_ms"]),
            f"{plan['risk']:.1%}",
            f"{plan['harm']:.1%}",
            next((name for name, harm in plan["most_harmed"].items() if harm), ""),
            "passes" if plan["passes_check"] else "fails",
            str(len(plan["swaps"])),
            ", ".join(plan["placement"].values()),
        ]
        for plan in guard["plans"]
    ]
    yield TextTable(["p95 delay", "risk", "harm", "most harmed", "check", "swaps", "instances"], rows)
    if (stretch := guard["stretch"]) != 1:
        yield f"  Going by earlier packets, the forecast time at instances is multiplied by {stretch:.2f}."
    if guard["reserved_for"]:
        yield f"  Room is kept for requests of higher priority like {', '.join(guard['reserved_for'])}."


def _exact(trace: Trace) -> Iterator[str]:
    if isinstance(over := trace.get("exact_over"), list) and over:
        yield f"Search: exact over {', '.join(map(str, over))}"
        if "routes" not in over:
            yield "  It did not try every choice of routes, so another one might do better."


def _audit(trace: Trace) -> Iterator[str]:
    if audit := trace.get("audit"):
        verdict = "passes" if audit["feasible"] else "fails"
        best = f"has {ms(audit['optimal_ms'])}, and {verdict} the check" if audit["optimal_ms"] else "is none"
        yield f"Audit: the fastest plan {best}."


def _later(trace: Trace) -> Iterator[Block]:
    """Repairs and the moves of reviews, in the order of their times."""
    repairs = [(repair["event_ms"], list(_repair(trace, repair))) for repair in trace["repairs"]]
    for _, blocks in merge(repairs, describe_moves(trace), key=lambda each: each[0]):
        yield from blocks


def _repair(trace: Trace, repair: Trace) -> Iterator[Block]:
    yield f"At {ms(repair['event_ms'])}: {repair['event']} ({repair['subject']})"
    if repair["outcome"] == "moved":
        plans = {each["plan"] - 1: each for each in trace["replans"] if each["outcome"] == "moved"}
        instances = ", ".join(plans[repair["plan"]]["placement"].values())
        yield f"  Moved after {ms(repair['repair_ms'])}, to {instances}."
        yield from describe_links(plans[repair["plan"]], with_heading=False)
    else:
        why = f"no new plan ({repair['reason']})" if repair["reason"] else "the policy chose the same plan"
        yield f"  {repair['outcome'].capitalize()}: {why}."
    yield f"  {repair['packets_lost']} packets lost on that plan."


def _result(trace: Trace, with_order: bool) -> Iterator[Block]:
    if not trace["accepted"]:
        yield f"Result: rejected ({trace['reason']})"
        if trace["detail"]:
            yield f"  {trace['detail'][0].upper()}{trace['detail'][1:]}."
        yield from describe_shortage(trace)
        return
    row = trace["result"]
    ended = row is not None and row["reason"] != "interrupted"
    yield f"Result: accepted{_delivery(row) if ended else ''}"
    if with_order:
        yield from _paths("Order", trace, trace["edges"])
    parts = ", ".join(f"{name} {trace['predicted'][f'{name}_ms']:.2f}" for name in _DELAY_PARTS)
    margin = f", plus a margin of {ms(trace['margin_ms'])}" if trace["margin_ms"] else ""
    yield f"  Predicted {ms(trace['predicted_ms'])} ({parts}){margin}."
    instances = (f"{key} on {trace['nodes'][vnf]}" for vnf, key in trace["placement"].items())
    yield f"  Instances: {', '.join(instances)}."
    if trace["started"]:
        yield f"  Cold-started: {', '.join(trace['started'])}."
    if ended:
        yield f"  Measured {ms(row['mean_delay_ms'])} on average, {ms(row['max_delay_ms'])} at most."
        yield "  {packets_in_budget} of {packets_sent} packets in budget, {packets_lost} lost.".format_map(
            row
        )
    else:
        yield "  The run stopped before this request ended."


def _delivery(row: Trace) -> str:
    if row["delivered"]:
        return " and delivered"
    return ", but not delivered: a broken promise" if row["packets_sent"] else ", and it sent nothing"


def _action_name(trace: Trace, number: int) -> str:
    swap = trace["actions"][number]["swap"]
    return f"the swap of {trace['vnfs'][swap[0]]} and {trace['vnfs'][swap[1]]}" if swap else "the base order"


def _paths(title: str, trace: Trace, edges: Sequence[Sequence[str]]) -> Iterator[str]:
    """The DAG as lines of text: paths that together cover each edge once."""
    left = list(edges)
    chains = [[vnf] for vnf in trace["vnfs"] if not any(vnf in edge for edge in edges)]
    while left:
        targets = {after for _, after in left}
        chain = [next((before for before, _ in left if before not in targets), left[0][0])]
        while edge := next((edge for edge in left if edge[0] == chain[-1]), None):
            left.remove(edge)
            chain.append(edge[1])
        chains.append(chain)
    for number, chain in enumerate(chains):
        label = " " * (len(title) + 1) if number else f"{title}:"
        yield f"  {label} " + " -> ".join(vnf_name(trace, vnf) for vnf in chain)
