"""Compare a native run with the forecast that was made before it, and find what sets the two apart."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from statistics import fmean, stdev
from typing import Any

from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.profile import NativeProfile
from rqsafe.testbed.records.metrics import quantile
from rqsafe.testbed.records.reader import Run
from rqsafe.testbed.records.rows import VisitRow

from .evidence import Evidence, served_by_instance
from .native_verdict import FORECAST_LIMITS
from .replay import free_replay
from .steps import hop_excesses_ms

# A limit widens to so many standard deviations of the forecast's own repeats, but by this factor at most.
_SIGMAS, _WIDEST = 3, 2


def forecast_figures(evidence: Evidence, profile: NativeProfile) -> dict[str, Any] | None:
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
    measured = _delays(packet.delay_ms for packet in evidence.packets.values() if packet.request in probes)
    # Two replays that differ in nothing else show what the drift alone does to the delays.
    drifts = _drifts(evidence.run, profile)
    before, after = (
        _delays(packet.delay_ms for packet in free_replay(evidence, model=model).packets.values())
        for model in (evidence.scenario, profile.model_of(evidence.run.scenario, drifts=drifts))
    )
    figures: dict[str, Any] = {"measured": measured, "forecast": forecast}
    spreads = [each for each in each_repeat if each["packets"]]
    for name, limit in FORECAST_LIMITS.items():
        key = f"{name}_ms"
        chance = stdev(each[key] for each in spreads) / forecast[key] if len(spreads) > 1 else 0.0
        figures |= {
            f"{name}_error": _excess(measured[key], forecast[key]),
            f"{name}_limit": min(_WIDEST * limit, max(limit, _SIGMAS * chance)),
            f"{name}_error_without_drift": _excess(
                measured[key], _scaled(forecast[key], after[key], before[key])
            ),
        }
    by_instance = served_by_instance(evidence.visits)
    return figures | {
        "filtered": sum(
            each.loss == "filtered" for each in evidence.packets.values() if each.request in probes
        ),
        "load": max(map(_load, by_instance.values()), default=0.0),
        "functions": dict(_functions(evidence, profile, drifts, by_instance)),
        "segment_ms": {"forecast": profile.segment_ms, "measured": _segment_ms(evidence)},
    }


def _drifts(run: Run, profile: NativeProfile) -> dict[str, float]:
    """By how much each function's CPU time has changed since its profile. Waiting for a core is not in it."""
    try:
        return {
            name: float(cpu_ms) / profile.functions[name].cpu_ms - 1
            for name, cpu_ms in run.summary.get("service_cpu_ms", {}).items()
            if name in profile.functions and profile.functions[name].cpu_ms and cpu_ms
        }
    except (AttributeError, TypeError, ValueError) as error:
        raise RunFolderError(f"{run.folder / 'summary.json'}: 'service_cpu_ms' is damaged") from error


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


def _scaled(value: float | None, numerator: float | None, denominator: float | None) -> float | None:
    return value * numerator / denominator if value and numerator and denominator else None


def _excess(measured: float | None, expected: float | None) -> float | None:
    return measured / expected - 1 if measured and expected else None


def _load(visits: list[VisitRow]) -> float:
    """The share of the time in service, from the first job to the last."""
    span_ms = visits[-1].finish_ms - visits[0].arrive_ms
    return sum(visit.finish_ms - visit.start_ms for visit in visits) / span_ms if span_ms else 0.0


def _functions(
    evidence: Evidence,
    profile: NativeProfile,
    drifts: dict[str, float],
    by_instance: dict[str, list[VisitRow]],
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
            "drift": drifts.get(name),
        }
        yield name, figures


def _segment_ms(evidence: Evidence) -> float | None:
    """The mean time of a hop beyond that of its links, each with the overhead that the forecast gives it."""
    return fmean(overheads_ms) if (overheads_ms := hop_excesses_ms(evidence)) else None
