"""The files in which a run's folder keeps its log, its rates and its matrices, so that it repeats the run.

A long one is cut into numbered parts, and only one part is in memory at a time.
"""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import pairwise

from rqsafe.common.spool import Spool
from rqsafe.topologies.matrices import Matrices

from .generate.demand import DemandData
from .generate.rates import RateTrace
from .sections.request_file import exact_cell
from .spec.schema import ScenarioSpec

_PART_ROWS = 100_000

Parts = dict[str, Callable[[], str]]  # By the name of each file, what makes its text.


class _LazyFiles(Mapping[str, str]):
    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    def __getitem__(self, name: str) -> str:
        return self._parts[name]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


def demand_files(spec: ScenarioSpec, data: DemandData) -> Mapping[str, str]:
    parts = matrix_parts(data.matrices) if data.matrices else {}
    if spec.workload and data.log:
        parts |= log_parts(data.log)
    if spec.workload and spec.workload.rates and spec.workload.rates.file and data.trace:
        parts |= trace_parts(data.trace)
    return _LazyFiles(parts)


def log_parts(log: Spool) -> Parts:
    def rows(start: int, stop: int) -> Iterable[Sequence[str]]:
        return ([exact_cell(time_ms)] for (time_ms,) in log.rows(start, stop))

    return _parts("arrivals", ["arrival_ms"], [*range(0, len(log), _PART_ROWS), len(log)], rows)


def trace_parts(trace: RateTrace) -> Parts:
    names = {number: exact_cell(node) for number, node in trace.ingresses.items()}
    by_ingress = any(names.values())

    def rows(start: int, stop: int) -> Iterator[Sequence[str]]:
        for time_ms, number, per_s in trace.rows.rows(start, stop):
            yield exact_cell(time_ms), *[names[number]] * by_ingress, exact_cell(per_s)

    header = ["time_ms", *["ingress"] * by_ingress, "arrivals_per_s"]
    return _parts("rates", header, [*range(0, len(trace.rows), _PART_ROWS), len(trace.rows)], rows)


def matrix_parts(matrices: Matrices) -> Parts:
    cell = cache(exact_cell)

    def rows(start: int, stop: int) -> Iterator[Sequence[str]]:
        for index in range(start, stop):
            # An empty matrix needs a row too.
            for source, target, volume in matrices.matrix(index) or [matrices.mean[0]._replace(volume=0.0)]:
                yield str(index + 1), cell(source), cell(target), exact_cell(volume)

    starts = range(0, matrices.count, max(1, _PART_ROWS // len(matrices.mean)))
    return _parts("demands", ["matrix", "source", "target", "volume"], [*starts, matrices.count], rows)


def _parts(
    stem: str,
    header: Sequence[str],
    bounds: Sequence[int],
    rows: Callable[[int, int], Iterable[Sequence[str]]],
) -> Parts:
    def text(start: int, stop: int) -> str:
        out = io.BytesIO()
        with io.TextIOWrapper(out, "utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(header)
            writer.writerows(rows(start, stop))
            file.flush()
            return out.getvalue().decode()

    return {
        f"{stem}-{number}.csv" if bounds[2:] else f"{stem}.csv": partial(text, *part)
        for number, part in enumerate(pairwise(bounds), 1)
    }
