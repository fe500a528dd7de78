"""When a workload's requests arrive, and between which nodes: by a log, by rates or by matrices."""

import heapq
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import takewhile

from rqsafe.common.spool import Spool
from rqsafe.scenarios.spec.schema import LARGEST_AMOUNT, DailySpec, MarkovSpec, PeakSpec, WorkloadSpec
from rqsafe.topologies import Topology
from rqsafe.topologies.matrices import Matrices

from .ends import EndsDraw
from .rates import RateTrace, RequestArrival, daily, markov_steps, stepwise

_DECIMALS = 6  # Of an arrival in ms. A log may have nanoseconds.


@dataclass(frozen=True)
class DemandData:
    """What was read from the user's files. Its `repr` is equal for equal contents."""

    log: Spool | None = None  # The arrivals in ms, from 0 and in order.
    trace: RateTrace | None = None
    matrices: Matrices | None = None

    @property
    def series(self) -> Matrices | None:
        """The matrices, if there are several."""
        return self.matrices if self.matrices and self.matrices.count > 1 else None

    def end_ms(self, spec: WorkloadSpec) -> float:
        """When the data that set the arrivals have been played once. Infinity if no data end them."""
        if self.log:
            return self.log.row(-1)[0] / spec.load
        if self.trace:
            return self.trace.end_ms
        return self.series.end_ms if self.series and not spec.rates else math.inf


def arrivals(
    spec: WorkloadSpec, data: DemandData, seed: int, topology: Topology
) -> Iterator[RequestArrival] | None:
    """In order, and not yet cut off at `spec.requests`. None for a steady Poisson process."""
    rng, per_s = random.Random(f"{seed}/arrivals"), spec.arrivals_per_s * spec.load
    found: Iterator[RequestArrival]
    if data.log:
        found = (RequestArrival(time_ms / spec.load) for (time_ms,) in data.log)
    elif data.trace:
        found = data.trace.arrivals(spec.load, bool(spec.rates and spec.rates.repeat), rng)
    elif curve := spec.rates and (spec.rates.daily or spec.rates.markov):
        shares = _usual_ends(data, topology).shares().items() if curve.by_ingress else [(None, 1.0)]
        streams = (_stream(curve, node, per_s * share, seed) for node, share in shares)
        found = heapq.merge(*streams)
    elif series := data.series:
        steps = ((start, end, per_s * share, None) for start, end, share in series.shares())
        found = (RequestArrival(*each) for each in stepwise(steps, rng))
    else:
        return None
    plays_once = spec.requests is None and not data.log
    end_ms = spec.duration_ms or min(data.end_ms(spec) if plays_once else math.inf, LARGEST_AMOUNT)
    rounded = (RequestArrival(round(time_ms, _DECIMALS), ingress) for time_ms, ingress in found)
    return takewhile(lambda arrival: arrival.time_ms < end_ms, rounded)


class EndsOverTime:
    """The ends that a rate by ingress or the matrix of the moment gives. Ask in the order of time."""

    def __init__(self, data: DemandData, seed: int, topology: Topology) -> None:
        self._data, self._seed, self._topology = data, seed, topology
        self._matrix = lru_cache(maxsize=1)(self._ends_of_matrix)

    def of(self, number: int, arrival: RequestArrival) -> tuple[str, str] | None:
        """None if the usual draw holds. These have a seed of their own, so that they change no other draw."""
        if arrival.ingress is None and self._data.matrices is None:
            return None
        draw = self._usual
        if series := self._data.series:
            current = self._matrix(series.index_at(arrival.time_ms))
            draw = current if current.has(arrival.ingress) else draw
        rng = random.Random(f"{self._seed}/ends/{number}")
        if arrival.ingress is None:
            return draw.pair(rng)
        return arrival.ingress, draw.egress(arrival.ingress, rng)

    @cached_property
    def _usual(self) -> EndsDraw:
        return _usual_ends(self._data, self._topology)

    def _ends_of_matrix(self, index: int) -> EndsDraw:
        demands = self._data.matrices.matrix(index) if self._data.matrices else ()
        return EndsDraw(self._usual.nodes, demands, directed=True)


def _usual_ends(data: DemandData, topology: Topology) -> EndsDraw:
    return EndsDraw(topology.main_component(), topology.demands, directed=data.matrices is not None)


def _stream(
    curve: DailySpec | MarkovSpec, ingress: str | None, per_s: float, seed: int
) -> Iterator[RequestArrival]:
    rng = random.Random(f"{seed}/arrivals/{ingress or ''}")
    if isinstance(curve, MarkovSpec):
        # The states have a seed of their own, so that the bursts come at the same times at every load.
        steps = markov_steps(curve, per_s, random.Random(f"{seed}/states/{ingress or ''}"))
        return (RequestArrival(time_ms, ingress) for time_ms, _ in stepwise(steps, rng))
    own = curve.by_ingress.get(ingress or "", PeakSpec())
    peaks_ms = own.peak_at_ms, curve.peak_at_ms, curve.period_ms / 2
    peak_ms, low = next(ms for ms in peaks_ms if ms is not None), curve.low if own.low is None else own.low
    return (RequestArrival(time_ms, ingress) for time_ms in daily(per_s, curve.period_ms, peak_ms, low, rng))
