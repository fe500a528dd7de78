"""Traffic matrices that follow each other in time."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from rqsafe.common.spool import Spool

from .network import Demand


@dataclass(frozen=True)
class Matrices:
    """Each lasts `step_ms`. After the last they begin again with `repeat`, and otherwise the last stays."""

    nodes: tuple[str, ...]
    entries: Spool  # The indices of a source and a target in `nodes`, and a volume, matrix after matrix.
    index: Spool  # For each matrix, where its entries start and stop, and its total.
    mean: tuple[Demand, ...]
    step_ms: float = 1.0
    repeat: bool = True

    @classmethod
    def of(cls, nodes: Sequence[str], matrices: Iterable[Mapping[tuple[str, str], float]]) -> "Matrices":
        """Only one matrix at a time is held in memory, beside three numbers for each."""
        numbers = {node: number for number, node in enumerate(nodes)}
        sums: dict[tuple[str, str], float] = defaultdict(float)
        index: list[tuple[int, int, float]] = []

        def entries() -> Iterator[tuple[int, int, float]]:
            for matrix in matrices:
                start = index[-1][1] if index else 0
                index.append((start, start + len(matrix), math.fsum(matrix.values())))
                for (source, target), volume in matrix.items():
                    sums[source, target] += volume
                    yield numbers[source], numbers[target], volume

        spool = Spool(entries(), 3)
        mean = tuple(Demand(*ends, volume / len(index)) for ends, volume in sums.items())
        return cls(tuple(nodes), spool, Spool(index, 3), mean)

    @property
    def count(self) -> int:
        return len(self.index)

    @property
    def end_ms(self) -> float:
        return self.count * self.step_ms

    @property
    def mean_total(self) -> float:
        return math.fsum(demand.volume for demand in self.mean)

    def index_at(self, time_ms: float) -> int:
        step = int(time_ms // self.step_ms)
        return step % self.count if self.repeat else min(step, self.count - 1)

    def matrix(self, index: int) -> list[Demand]:
        start, stop, _ = self.index.row(index)
        rows = self.entries.rows(int(start), int(stop))
        return [Demand(self.nodes[int(a)], self.nodes[int(b)], volume) for a, b, volume in rows]

    def shares(self) -> Iterator[tuple[float, float, float]]:
        """From when to when each matrix lasts, and its total over the mean one. The steps never end."""
        mean_total = self.mean_total
        for first in count(0, self.count) if self.repeat else [0]:
            for step, (_, _, total) in enumerate(self.index, first):
                stays = not self.repeat and step == self.count - 1
                yield (
                    step * self.step_ms,
                    math.inf if stays else (step + 1) * self.step_ms,
                    total / mean_total,
                )
