"""Draw the ingress and the egress of a request, in proportion to the volumes of a traffic matrix."""

import random
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import accumulate

from rqsafe.topologies import Demand


class EndsDraw:
    """Without any demand between the `nodes`, all their pairs are equally likely.

    Unless the demands are `directed`, a pair that is listed in one direction only stands for both.
    """

    def __init__(self, nodes: Sequence[str], demands: Iterable[Demand], *, directed: bool = False) -> None:
        inside = set(nodes)
        self.nodes, self._directed = list(nodes), directed
        self._demands = [each for each in demands if each.source in inside and each.target in inside]
        self._listed = {(demand.source, demand.target) for demand in self._demands}
        self._volumes = list(accumulate(demand.volume for demand in self._demands))

    def pair(self, rng: random.Random) -> tuple[str, str]:
        if not self._demands:
            ingress, egress = rng.sample(self.nodes, 2) if len(self.nodes) > 1 else self.nodes * 2
            return ingress, egress
        ingress, egress, _ = rng.choices(self._demands, cum_weights=self._volumes)[0]
        flip = rng.random() < 0.5 and self._stands_for_both(ingress, egress)
        return (egress, ingress) if flip else (ingress, egress)

    def egress(self, ingress: str, rng: random.Random) -> str:
        """An ingress that sends nothing in the matrix sends to all other nodes alike."""
        if row := self._rows.get(ingress):
            return rng.choices(list(row), list(row.values()))[0]
        return next(
            (node for node in rng.sample(self.nodes, min(2, len(self.nodes))) if node != ingress), ingress
        )

    def has(self, ingress: str | None) -> bool:
        """Whether there is a demand from this ingress, or from any."""
        return bool(self._demands) if ingress is None else ingress in self._rows

    def shares(self) -> dict[str, float]:
        """The chance of each node to be the ingress, if it has any."""
        if not self._demands:
            return dict.fromkeys(self.nodes, 1 / len(self.nodes))
        return {ingress: sum(row.values()) / self._volumes[-1] for ingress, row in self._rows.items()}

    @cached_property
    def _rows(self) -> dict[str, dict[str, float]]:
        rows: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for source, target, volume in self._demands:
            both = self._stands_for_both(source, target)
            for a, b in ((source, target), (target, source))[: 1 + both]:
                rows[a][b] += volume / (1 + both)
        return dict(rows)

    def _stands_for_both(self, source: str, target: str) -> bool:
        return not self._directed and (target, source) not in self._listed
