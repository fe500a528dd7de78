"""What a decision's trace says of links: routes, sizes, reservations, detours and shortages."""

from collections.abc import Iterator

from .words import Block, TextTable, Trace, mbps, ms, route_name, vnf_name

_TIMES = ("travel_ms", "sending_ms", "waiting_ms")
_TIE_MS = 1e-9


def describe_links(trace: Trace, with_heading: bool = True) -> Iterator[Block]:
    """Nothing for a plan on shortest paths without bandwidth, whose trace has no such figures."""
    segments = [each for each in trace.get("segments", ()) if "travel_ms" in each]
    if not segments:
        return
    if with_heading:
        yield "Segments, with their predicted time on links"
    rows = [
        [
            *_ends(trace, each),
            f"{each['bytes']:,}",
            *(ms(each[key]) for key in _TIMES),
            route_name(each["route"]) if len(each["route"]) > 1 else f"within {each['route'][0]}",
        ]
        for each in segments
    ]
    yield TextTable(["from", "to", "bytes", "travel", "sending", "waiting", "route"], rows)
    for each in segments:
        if "shortest" in each:
            yield "  Detour from {} to {}: ".format(*_ends(trace, each)) + _why_detour(trace, each)
    if links := trace.get("reserved_links"):
        yield "  It reserved this bandwidth. What was free, and the waiting, are from just before."
        yield TextTable(["link", "reserved", "was free", "bandwidth", "waiting"], [*map(_reservation, links)])


def describe_shortage(trace: Trace) -> Iterator[Block]:
    """For a rejection: the links that were too full, or the rules that a route must meet."""
    if trace["reason"] == "illegal_route":
        yield "  A route must join the ends of its segment over links that are up, and have no loop."
    if not (full := trace.get("full_links")):
        return
    if not full["count"]:
        yield f"  Each link had room for one crossing of {mbps(full['mbps'])}, but a plan may need several."
        return
    are_all = len(full["nearest"]) == full["count"]
    which = "These links" if are_all else f"{full['count']:,} links"
    yield (
        f"  {which} lacked the {mbps(full['mbps'])} that its largest packets need"
        + (":" if are_all else ", among them:")
    )
    rows = [[_link(each), mbps(each["free_mbps"]), mbps(each["bandwidth_mbps"])] for each in full["nearest"]]
    yield TextTable(["link", "was free", "bandwidth"], rows)


def needed_mbps(trace: Trace, size: int) -> float:
    return float(trace["rate_pps"] * 8 * size / 1e6)


def _why_detour(trace: Trace, segment: Trace) -> str:
    shortest = segment["shortest"]
    path = f"the shortest path, {route_name(shortest['route'])},"
    if shortest["full"]:
        link = min(shortest["full"], key=lambda each: each["free_mbps"])
        needed = mbps(needed_mbps(trace, segment["bytes"]))
        return f"{path} was full: {_link(link)} had {mbps(link['free_mbps'])} left of the {needed} needed."
    own_ms, other_ms = (sum(each[key] for key in _TIMES) for each in (segment, shortest))
    if other_ms > own_ms + _TIE_MS:
        parts = f"sending {shortest['sending_ms']:.2f}, waiting {shortest['waiting_ms']:.2f}"
        return f"{path} was slower: {ms(other_ms)} ({parts}) against {ms(own_ms)}."
    return f"the plan chose it, though {path} had room and would take {ms(other_ms)} against {ms(own_ms)}."


def _reservation(link: Trace) -> list[str]:
    free_mbps = max(0.0, link["bandwidth_mbps"] - link["reserved_mbps"])
    return [
        _link(link),
        *map(mbps, (link["mbps"], free_mbps, link["bandwidth_mbps"])),
        ms(link["waiting_ms"]),
    ]


def _ends(trace: Trace, segment: Trace) -> list[str]:
    ends = (segment["source"], "the ingress"), (segment["target"], "the egress")
    return [name if vnf is None else vnf_name(trace, vnf) for vnf, name in ends]


def _link(link: Trace) -> str:
    return route_name((link["source"], link["target"]))
