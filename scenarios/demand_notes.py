"""Tell the user how a log, rates and matrices will be played, and refuse what cannot be."""

import math
from collections.abc import Iterator

from .generate.demand import DemandData
from .spec.schema import LARGEST_AMOUNT, Problem, ScenarioSpec, WorkloadSpec

_MOST_REQUESTS = 10**9  # As for `workload.requests`.
_MOST_CHANGES = 100_000  # Of the rate, between two arrivals. With more, drawing a request would seem to hang.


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
    end_ms = data.end_ms(workload)
    if data.log:
        span_s = data.log.row(-1)[0] / 1000
        yield f"the log has {len(data.log):,} arrivals over {span_s:,.10g} s, counted from the earliest"
        if workload.requests is not None and workload.requests < len(data.log):
            yield f"only the first {workload.requests:,} are played; for all, set workload.requests=null"
        return
    if trace := data.trace:
        if start_ms := trace.rows.row(0)[0]:
            yield f"the rates begin at {start_ms:,.10g} ms, and nothing arrives before"
        what, expected, repeats = (
            "rates",
            trace.expected * workload.load,
            workload.rates and workload.rates.repeat,
        )
    elif series:
        what, repeats = "matrices", series.repeat
        expected = end_ms * workload.arrivals_per_s * workload.load / 1000
    if end_ms == math.inf:
        return
    yield f"the {what} last {end_ms / 1000:,.10g} s, in which about {expected:,.0f} requests arrive"
    if workload.requests is not None and workload.requests < expected:
        yield f"only the first {workload.requests:,} are played; for all, set workload.requests=null"
    elif (workload.duration_ms or (math.inf if workload.requests else 0)) > end_ms:
        yield f"after their end, {f'the {what} begin again' if repeats else f'the last of the {what} stay'}"
