"""A fixed pool as a planner would lay it out: sized for each type's load, on the most central nodes."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

from rqsafe.orchestrator import Plan, Rejection, Request, RqSafe, Snapshot, Start


class SizedPool(RqSafe):
    def __init__(self, loads: Mapping[str, float], size: int = 60) -> None:
        """Share `size` instances among the types, in proportion to their `loads`."""
        super().__init__()
        counts = Counter(list(loads))
        for _ in range(size - len(loads)):
            counts[max(loads, key=lambda kind: loads[kind] / counts[kind])] += 1
        self.unstarted = [kind for turn in range(size) for kind in loads if turn < counts[kind]]

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        cold = {key for key, each in snapshot.instances.items() if not each.running}
        return super().propose(request, replace(snapshot, withheld=snapshot.withheld | cold))

    def review(self, snapshot: Snapshot) -> Iterator[Start]:
        """The first review starts the whole pool, with two instances on a node."""
        kinds, self.unstarted = self.unstarted, []
        if kinds:
            nodes = sorted(snapshot.nodes, key=lambda node: sum(snapshot.topology.delays_from(node).values()))
            hosted: dict[str, set[str]] = {node: set() for node in nodes}
            for kind in kinds:
                node = next(each for each in nodes if len(hosted[each]) < 2 and kind not in hosted[each])
                hosted[node].add(kind)
                yield from (Start(each.id) for each in snapshot.candidates(kind) if each.node == node)
