"""Compare a native run with the forecast that was made before it, and find what sets the two apart."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from statistics import fmean, stdev
from typing import Any

from rqsafe.testbed.profile import NativeProfile
from rqsafe.testbed.records.metrics import quantile
from rqsafe.testbed.records.rows import VisitRow

from .evidence import Evidence
from .replay import Replayed
from .steps import hop_excesses_ms
from .verdict import FORECAST_LIMITS

_SIGMAS = 3  # A limit is at least so many standard deviations of the forecast's own repeats.


def forecast_figures(evidence: Evidence, profile: NativeProfile, free: Replayed) -> dict[str, Any] | None:
    """None where nothing was forecast, as for requests that were submitted live."""
    repeats = defaultdict(list)
    for row in evidence.run.forecast():
        repeats[row.repeat].append(row.delay_ms)
    if not repeats:
        return None
    forecast, each_repeat = (
        _delays(each for own in repeats.values() for each in own),
        map(_delays, repeats.values()),
    )
    forecast |= {key: round(forecast[key] / len(repeats)) for key in ("packets", "lost")}
    # The simulator sends no ordinary traffic.
    probes = {key for key, (plan, *_) in evidence.plans.items() if not plan.commitment.request.classifier}
    measured, replayed = (
        _delays(packet.delay_ms for packet in packets.values() if packet.request in probes)
        for packets in (evidence.packets, free.packets)
    )
    figures: dict[str, Any] = {"measured": measured, "forecast": forecast}
    spreads = [each for each in each_repeat if each["packets"]]
    for name, limit in FORECAST_LIMITS.items():
        key = f"{name}_ms"
        chance = stdev(each[key] for each in spreads) / forecast[key] if len(spreads) > 1 else 0.0
        figures |= {
            f"{name}_error": _excess(measured[key], forecast[key]),
            f"{name}_limit": max(limit, _SIGMAS * chance),
            f"{name}_error_without_drift": _excess(measured[key], replayed[key]),
        }
    by_instance = defaultdict(list)
    for visit in sorted(evidence.visits, key=lambda visit: visit.start_ms):
        by_instance[visit.instance].append(visit)
    return figures | {
        "filtered": sum(
            each.loss == "filtered" for each in evidence.packets.values() if each.request in probes
        ),
        "load": max(map(_load, by_instance.values()), default=0.0),
        "functions": dict(_functions(evidence, profile, by_instance)),
        "segment_ms": {"forecast": profile.segment_ms, "measured": _segment_ms(evidence)},
    }


def _delays(delays_ms: Iterable[float | None]) -> dict[str, Any]:
    every = list(delays_ms)
    arrived_ms = [each for each in every if each is not None]
    return {
        "packets": len(arrived_ms),
        "lost": len(every) - len(arrived_ms),
        "mean_ms": fmean(arrived_ms) if arrived_ms else None,
        "p50_ms": quantile(arrived_ms, 0.5),
        "p95_ms": quantile(arrived_ms, 0.95),
    }


def _excess(measured: float | None, expected: float | None) -> float | None:
    return measured / expected - 1 if measured and expected else None


def _load(visits: list[VisitRow]) -> float:
    """The share of the time in service, from the first job to the last."""
    span_ms = visits[-1].finish_ms - visits[0].arrive_ms
    return sum(visit.finish_ms - visit.start_ms for visit in visits) / span_ms if span_ms else 0.0


def _functions(
    evidence: Evidence, profile: NativeProfile, by_instance: dict[str, list[VisitRow]]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Handling is the time from when a job could have started until it did, mostly in wait for a core."""
    services_ms, handlings_ms = defaultdict(list), defaultdict(list)
    for key, visits in by_instance.items():
        name, free_ms = evidence.scenario.infrastructure.instances[key].type.name, 0.0
        for visit in visits:
            services_ms[name].append(visit.finish_ms - visit.start_ms)
            handlings_ms[name].append(visit.start_ms - max(evidence.servable_ms(visit), free_ms))
            free_ms = visit.finish_ms
    for name, measured_ms in services_ms.items():
        kind, function = evidence.run.scenario.vnf_types[name], profile.functions.get(name)
        is_profiled = function is not None and bool(function.service_ms) and not kind.samples_ms
        figures = {
            "source": "profile" if is_profiled else "scenario",
            "service_ms": {
                "forecast": fmean(function.service_ms) if function and is_profiled else kind.service_ms,
                "measured": fmean(measured_ms),
            },
            "handling_ms": {
                "forecast": function.handling_ms if function else 0.0,
                "measured": fmean(handlings_ms[name]),
            },
            "drift": evidence.drifts.get(name),
        }
        yield name, figures


def _segment_ms(evidence: Evidence) -> float | None:
    """The mean time of a hop beyond that of its links, each with the overhead that the forecast gives it."""
    return fmean(overheads_ms) if (overheads_ms := hop_excesses_ms(evidence)) else None
