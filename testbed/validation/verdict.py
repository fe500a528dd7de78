"""The limits that a run must keep, and what to tell the user when it does not."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from .native_verdict import forecast_causes, forecast_warnings
from .steps import STEPS

STEP_LIMIT_MS = 0.2
LINK_LIMIT_MS = 0.2
RATE_LIMIT = 0.05
TIMER_LIMIT_MS = 0.1
ERROR_LIMITS = {"packet_error_p50": 0.01, "packet_error_p95": 0.03, "request_error_p95": 0.05}
# A busy link passes each packet's lateness on to those behind it.
LINK_ERROR_LIMITS = ERROR_LIMITS | {"packet_error_p95": 0.05}
# As shares of the replay's figure. The second is for the waiting in a run whose links dropped packets.
WAITING_LIMIT, OVERFLOW_WAITING_LIMIT, DROPS_LIMIT = 0.1, 0.2, 0.1
DISTANCE_LIMIT = 0.05

_ERRORS = {
    "packet_error_p50": "the median packet error",
    "packet_error_p95": "the p95 packet error",
    "request_error_p95": "the p95 request error",
}
_HEADROOM = 1.5  # A suggested time scale aims this many times below the limits.
_STALL_WARNING_MS, _LAG_WARNING_MS = 1.0, 5.0
# With fewer packets, a first one that met cold caches could set the median. The p95 limit still holds.
_PACKETS_FOR_A_MEDIAN = 20
# Jitter decides whether a packet that meets the very start or end of an outage is lost.
_EDGE_PACKETS, _EDGE_SHARE = 2, 0.1
_CHANCE_DISTANCE = 0.5
# Drops come in bursts, and move between the links of a route. So one link's count varies more than the total.
_SIGMAS_AT_A_LINK = 4.0


def judge(figures: Mapping[str, Any], summary: Mapping[str, Any]) -> dict[str, Any]:
    """The verdict, its causes with the most basic first, and a time scale to try."""
    causes: list[str] = []
    excess: list[float] = []  # Of the figures that a larger time scale would shrink, over their limits.

    def limit(value: float | None, bound: float, cause: str) -> None:
        if value is not None and value > bound:
            causes.append(cause.format(value=value, bound=bound))
            excess.append(value / bound)

    if not summary["complete"]:
        causes.append("the run is incomplete")
    late = "the host was overloaded: timers were {value:.2f} model ms late at p95 (limit {bound:g})"
    is_native = "forecast" in figures  # Its forecast has to allow for the host as it is.
    limit(None if is_native else figures["timer_lateness_ms_p95"], TIMER_LIMIT_MS, late)
    causes += [cause for link in figures["wrong_links"][:5] for cause in _link_causes(link)]
    causes += figures["faults"][:5]
    # Once a full link has dropped another packet than the replay's, single packets no longer compare.
    has_limits, queues = "link_queues" in figures, figures.get("link_queues")
    by_packet = not has_limits or (queues is not None and not queues["overflowed"])
    if summary["complete"] and by_packet and figures["packets_unreplayed"]:
        causes.append(f"{figures['packets_unreplayed']} packets arrived that the replay does not deliver")
    if lost := figures["unexplained_losses"]:
        kinds = ", ".join(f"{count} {kind}" for kind, count in lost.items())
        causes.append(f"the testbed lost packets ({kinds})")
    taken, mismatched = figures["outage_losses"]["measured"], figures["outage_losses"]["mismatched"]
    if mismatched > max(_EDGE_PACKETS, _EDGE_SHARE * taken):
        causes.append(f"outages took {taken} packets, and the replay disagrees about {mismatched}")
    for key, what in (("ways", "packets went astray"), ("counters", "rule counters disagree")):
        if figures[key]["faults"]:
            causes.append(f"{figures[key]['faults']} {what}; the first: {figures[key]['examples'][0]}")
    if (decisions := figures.get("decisions")) and decisions["difference"] and decisions["must_repeat"]:
        causes.append(f"a recorded snapshot gives another decision; {decisions['difference']}")
    if queues and summary["complete"]:
        causes += list(_queue_causes(queues))[:5]
    if queues and not by_packet:
        apart = "the distribution of the delays is {value:.1%} from the replay's (limit {bound:.0%})"
        # Two small samples of one distribution lie apart by chance.
        by_chance = _CHANCE_DISTANCE / math.sqrt(max(1, figures["packets_compared"]))
        limit(queues["delay_distance"], max(DISTANCE_LIMIT, by_chance), apart)
    for key, bound in (LINK_ERROR_LIMITS if has_limits else ERROR_LIMITS).items() if by_packet else ():
        if key == "packet_error_p50" and figures["packets_compared"] < _PACKETS_FOR_A_MEDIAN:
            continue
        error = figures.get("ties", {}).get(key, figures[key])
        limit(error, bound, _ERRORS[key] + " is {value:.1%} (limit {bound:.0%})")
    for key, what in STEPS.items():
        off = what + " are {value:.2f} model ms off at p95 (limit {bound:g})"
        limit(figures["step_error_ms_p95"][key], STEP_LIMIT_MS, off)

    causes += forecast_causes(figures["forecast"]) if figures.get("forecast") and summary["complete"] else ()

    time_scale = None if is_native else summary.get("time_scale")
    suggestion = None
    if causes and time_scale:
        suggestion = math.ceil(time_scale * min(50.0, max(2.0, _HEADROOM * max(excess, default=0.0))))
    return {
        "verdict": "fail" if causes else "pass",
        "causes": causes,
        "warnings": list(_warnings(figures, summary)),
        "suggested_time_scale": suggestion,
    }


def _warnings(figures: Mapping[str, Any], summary: Mapping[str, Any]) -> Iterator[str]:
    if summary.get("host", {}).get("realtime_pauses"):
        yield "the data path lost its real-time priority for a while, since it left the host too little time"
    if "link_queues" in figures and figures["link_queues"] is None:
        yield "ordinary traffic has sizes and replies that the simulator lacks, so this run was not replayed"
    elif figures.get("link_queues", {}).get("overflowed"):
        yield "links dropped packets, so counts and distributions are judged, and not each packet"
    ties, bound = figures.get("ties", {}), ERROR_LIMITS["request_error_p95"]
    if (untied := ties.get("request_error_p95")) is not None and untied <= bound < figures[
        "request_error_p95"
    ]:
        yield (
            "packets that reached a queue almost together were served in another order than the simulator's; "
            f"with these ties as they fell, the p95 request error is {untied:.2%}"
        )
    if (decisions := figures.get("decisions")) and decisions["difference"] and not decisions["must_repeat"]:
        yield (
            "a recorded snapshot gives another decision, as it may if the policy draws at random or its code "
            f"has changed; {decisions['difference']}"
        )
    if ties.get("jobs_out_of_line") and (untied or 0) > bound:
        yield f"{ties['jobs_out_of_line']} jobs were not served in the order of their arrival"
    if "forecast" in figures:
        yield from forecast_warnings(figures["forecast"])
        return
    # A rare stall escapes the timer's p95, yet delays every packet that is under way.
    if (stall_ms := figures["timer_lateness_ms_max"] or 0) > _STALL_WARNING_MS:
        yield (
            f"the host stood still for up to {stall_ms:.1f} model ms, which packets under way felt;"
            " other work does that, and so do a virtual machine's neighbours"
        )
    # Late commits leave each packet's delay true, but spread the load that the scenario asked for.
    lag_ms = figures["prediction"]["commit_lag_ms_p95"] or 0
    if summary["mode"] == "emulate" and lag_ms > _LAG_WARNING_MS:
        yield (
            f"commits came {lag_ms:.1f} model ms after their arrivals at p95;"
            " a larger time scale shortens that"
        )


def _link_causes(link: Mapping[str, Any]) -> Iterator[str]:
    name = f"the link between {link['between'][0]!r} and {link['between'][1]!r}"
    if link["measured_ms"] is None:
        yield f"{name} carried no probe"
    elif abs(link["measured_ms"] - link["model_ms"]) > LINK_LIMIT_MS:
        yield f"{name} takes {link['measured_ms']:.2f} ms, and the model has {link['model_ms']:.2f} ms"
    if "model_mbps" in link:
        measured, model = link["measured_mbps"], link["model_mbps"]
        yield f"{name} sends {measured:.3g} Mbit/s, and the model has {model:g} Mbit/s"


def _queue_causes(queues: Mapping[str, Any]) -> Iterator[str]:
    waiting_limit = OVERFLOW_WAITING_LIMIT if queues["overflowed"] else WAITING_LIMIT
    for link in queues["links"]:
        name = f"the link from {link['source']!r} to {link['target']!r}"
        measured, replayed = link["dropped"]["measured"], link["dropped"]["replayed"]
        if _counts_differ(measured, replayed, _SIGMAS_AT_A_LINK):
            yield f"{name} dropped {measured} packets, and the replay {replayed}"
        measured_ms, replayed_ms = link["waiting_ms"]["measured"], link["waiting_ms"]["replayed"]
        if (
            link["crossings"] >= _PACKETS_FOR_A_MEDIAN
            and replayed_ms is not None
            and abs(measured_ms - replayed_ms) > max(STEP_LIMIT_MS, waiting_limit * replayed_ms)
        ):
            yield f"packets waited {measured_ms:.2f} ms at {name}, and {replayed_ms:.2f} ms in the replay"
    measured, replayed = (
        sum(link["dropped"][side] for link in queues["links"]) for side in ("measured", "replayed")
    )
    if _counts_differ(measured, replayed):
        yield f"all links together dropped {measured} packets, and the replay {replayed}"
    measured, replayed = queues["packets_lost"]["measured"], queues["packets_lost"]["replayed"]
    if _counts_differ(measured, replayed):
        yield f"full links took {measured} of the requests' packets, and {replayed} in the replay"


def _counts_differ(measured: int, replayed: int, sigmas: float = 2.0) -> bool:
    """Jitter decides which packets a full queue drops, so a small count varies as a Poisson count does."""
    return abs(measured - replayed) > max(DROPS_LIMIT * replayed, sigmas * math.sqrt(measured + replayed))
