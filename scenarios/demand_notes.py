"""Tell the user how a log, rates, matrices and background loads will be played, and refuse what cannot be."""

import math
from collections.abc import Iterator

from .generate.demand import DemandData
from .spec.schema import LARGEST_AMOUNT, Problem, ScenarioSpec, WorkloadSpec

_MOST_REQUESTS = 10**9  # As for `workload.requests`.
_MOST_CHANGES = 100_000  # Of the rate, between two arrivals. With more, drawing a request would seem to hang.
_LIKELY_PERCENT = 2  # A higher load was more likely meant as a percentage.


def require_playable(spec: WorkloadSpec, data: DemandData) -> None:
    at, per_ms = ("workload", "rates"), spec.arrivals_per_s * spec.load / 1000
    changes_per_ms, end_ms = 0.0, data.end_ms(spec)
    if data.log:
        if end_ms >= LARGEST_AMOUNT:
            raise Problem(
                ("workload", "arrivals"), "at this load the log lasts over 30 years; is its unit right?"
            )
        return
    if trace := data.trace:
        if not trace.expected:
            raise Problem(at, "every rate is 0, so nothing would arrive")
        per_ms = (trace.expected / end_ms if end_ms < math.inf else trace.last_per_s / 1000) * spec.load
        changes_per_ms = len(trace.rows) / end_ms if spec.rates and spec.rates.repeat else 0.0
    elif spec.rates and (markov := spec.rates.markov):
        changes_per_ms = 2 / (markov.busy_ms + markov.quiet_ms)
    elif data.series and not spec.rates:
        at, changes_per_ms = ("topology", "demands"), data.series.repeat / data.series.step_ms
    if changes_per_ms > _MOST_CHANGES * per_ms:
        raise Problem(
            at,
            f"the rate would change over {_MOST_CHANGES:,} times for each arrival; let its steps last longer",
        )
    if spec.requests is None and (expected := per_ms * (spec.duration_ms or end_ms)) > _MOST_REQUESTS:
        raise Problem(
            ("workload",),
            f"about {expected:.2g} requests would arrive; check the units, or set workload.requests",
        )


def demand_notes(spec: ScenarioSpec, data: DemandData) -> Iterator[str]:
    workload, series = spec.workload, data.series
    if series and spec.topology.background_load:
        yield "the background traffic follows the mean of the matrices, and does not change with them"
    if workload is None:
        if series and not spec.topology.background_load and spec.requests:
            yield "the matrices of topology.demands are not used, since the requests are listed"
        return
    if series:
        lasts = f"each of the {series.count:,} matrices lasts topology.demands.step_ms={series.step_ms:.10g}"
        key = "arrivals" if data.log else "rates" if workload.rates else None
        yield f"{lasts}; they set only the ends, and workload.{key} the times" if key else lasts
    if not workload.endpoints and (data.matrices or (data.trace and any(data.trace.ingresses.values()))):
        yield "workload.endpoints is false, so the nodes in the rates or the matrices are not used"
    if (data.log or data.trace) and workload.arrivals_per_s != WorkloadSpec().arrivals_per_s:
        source = "a log" if data.log else "these rates"
        yield f"workload.arrivals_per_s is not used beside {source}; scale with workload.load"
    if data.trace and (start_ms := data.trace.rows.row(0)[0]):
        yield f"the rates begin at {start_ms:,.10g} ms, and nothing arrives before"
    if (end_ms := data.end_ms(workload)) < math.inf:
        yield from _length_notes(workload, data, end_ms)


def _length_notes(spec: WorkloadSpec, data: DemandData, end_ms: float) -> Iterator[str]:
    """How much the data hold, and whether the workload asks for less or for more."""
    what = "rates" if data.trace else "matrices"
    if data.log:
        expected, span_s = float(len(data.log)), data.log.row(-1)[0] / 1000
        yield f"the log has {len(data.log):,} arrivals over {span_s:,.10g} s, counted from the earliest"
    else:
        expected = spec.load * (data.trace.expected if data.trace else end_ms * spec.arrivals_per_s / 1000)
        yield f"the {what} last {end_ms / 1000:,.10g} s, in which about {expected:,.0f} requests arrive"
    if spec.duration_ms and spec.duration_ms < end_ms:
        yield f"the arrivals stop at {spec.duration_ms:,.10g} ms; for all, set workload.duration_ms=null"
    if spec.requests is not None and spec.requests < expected:
        yield f"only the first {spec.requests:,} are played; for all, set workload.requests=null"
    elif not data.log and (spec.duration_ms or (math.inf if spec.requests else 0)) > end_ms:
        repeats = spec.rates.repeat if spec.rates else data.series and data.series.repeat
        yield (
            f"after their end, the {what} begin again"
            if repeats
            else f"after their end, the last {what} stay"
        )


def percentage_notes(spec: ScenarioSpec) -> Iterator[str]:
    """Every background load is a share of what can be served."""
    loads = {
        "topology.background_load": spec.topology.background_load,
        "pool.background_load": max(spec.pool.background_load) if spec.pool else 0.0,
        "a surge's background_load": max((each.background_load or 0.0 for each in spec.events), default=0.0),
    }
    for key, load in loads.items():
        if load > _LIKELY_PERCENT:
            yield (
                f"{key} is a share, so {load:g} offers {load:g} times the capacity; "
                f"for {load:g}%, write {load / 100:g}"
            )
