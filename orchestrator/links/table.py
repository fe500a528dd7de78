"""A snapshot's links, from which it makes objects, and finds routes, only on demand."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from rqsafe.orchestrator.model.bandwidth import Hop, link_demand
from rqsafe.orchestrator.model.plan import Commitment
from rqsafe.orchestrator.model.resources import LinkState
from rqsafe.topologies import Topology

from .arrays import ArcLayout, LinkArrays

_STATE = slice(len(LinkState._fields))


class RouteTree(NamedTuple):
    """By node number. Where no route has room, the delay is infinite."""

    delays_ms: list[float]
    via: list[int]  # The last arc of the route.


class LinkTable(Mapping[Hop, LinkState]):
    """Links of which none has a bandwidth. The ledger does not follow those, which keeps such a run fast.

    What is reserved on them is summed from the `plans` when someone asks.
    """

    def __init__(self, topology: Topology, plans: Callable[[], Iterable[Commitment]] = tuple) -> None:
        self.topology, self._plans = topology, plans

    def __getitem__(self, hop: Hop) -> LinkState:
        return LinkState(
            math.inf, self._reserved.get(hop, 0.0), queue_limit=self.topology.arcs[hop].queue_limit
        )

    def __iter__(self) -> Iterator[Hop]:
        return iter(self.topology.arcs)

    def __len__(self) -> int:
        return len(self.topology.arcs)

    def __repr__(self) -> str:
        return repr(dict(self))

    @cached_property
    def _reserved(self) -> Mapping[Hop, float]:
        reserved = Counter[Hop]()
        for plan in self._plans():
            reserved.update(link_demand(plan))
        return reserved


class LimitedLinks(LinkTable):
    """Links of which some have a bandwidth. Nothing may write to `arcs`."""

    def __init__(self, layout: ArcLayout, arcs: Any) -> None:
        super().__init__(layout.topology)
        self.layout, self._arcs = layout, arcs
        self._states: dict[int, LinkState] = {}
        self._trees: dict[tuple[Any, ...], RouteTree] = {}

    def __getitem__(self, hop: Hop) -> LinkState:
        return self.state(self.layout.numbers[hop])

    def state(self, number: int) -> LinkState:
        if number not in self._states:
            self._states[number] = tuple.__new__(LinkState, self._arcs.item(number)[_STATE])
        return self._states[number]

    def changed(self, **columns: Any) -> "LimitedLinks":
        """With other values in some fields: one for all arcs, or one for each."""
        arcs = self.arrays().arcs
        for field, values in columns.items():
            arcs[field] = values
        return LimitedLinks(self.layout, arcs)

    def arrays(self) -> LinkArrays:
        """A copy, for compiled code."""
        return self.layout.arrays(self._arcs)

    def tree(
        self,
        origin: str,
        size: int,
        mbps: float,
        closed: tuple[int, ...],
        detours: bool,
        backwards: bool,
        goal: str | None = None,
    ) -> RouteTree:
        """The routes from a node, or to it. The arcs `closed` are those that the plan at hand has filled.

        With a `goal`, only the route to that node need be right, which is quicker to find.
        """
        key = origin, size, mbps, closed, detours, backwards
        if key in self._trees:
            return self._trees[key]
        # This loads the compiler, which reading a scenario does not need.
        from .search import EVERYWHERE, find_tree

        arcs, vertices, heap = self.arrays() if closed else self._scratch
        if closed:
            arcs["planned_mbps"][list(closed)] = math.inf
        numbers = self.topology.numbers
        ends = numbers[origin], EVERYWHERE if goal is None else numbers[goal]
        find_tree(arcs, vertices, heap, *ends, float(size), float(mbps), bool(detours), backwards)
        tree = RouteTree(vertices["delay_ms"].tolist(), vertices["via"].tolist())
        if goal is None:
            self._trees[key] = tree
        return tree

    @cached_property
    def _scratch(self) -> LinkArrays:
        return self.arrays()


def link_table(topology: Topology, states: Mapping[Hop, LinkState]) -> LinkTable:
    """Of a snapshot that a program has built or changed by hand. A link without a state is idle."""
    # A table of another network says what is on its links, but this network says how wide they are.
    fields = LinkState._fields[1:-1] if isinstance(states, LinkTable) else LinkState._fields
    if not topology.limited_arcs and (isinstance(states, LinkTable) or not states):
        return LinkTable(topology, states._plans if isinstance(states, LinkTable) else tuple)
    given = {hop: state for hop, state in states.items() if hop in topology.arcs}
    layout = ArcLayout(topology)
    arcs = layout.idle_arcs()
    for field in fields if given else ():
        arcs[field][[layout.numbers[hop] for hop in given]] = [
            getattr(each, field) for each in given.values()
        ]
    return LimitedLinks(layout, arcs)


def limited_states(links: Mapping[Hop, LinkState]) -> dict[Hop, LinkState]:
    """Those of a snapshot's links that have a bandwidth."""
    states = links.items() if isinstance(links, LimitedLinks) else ()
    return {hop: link for hop, link in states if link.bandwidth_mbps < math.inf}
