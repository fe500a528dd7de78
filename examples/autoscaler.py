"""Scale ahead of the load, and consolidate after it. RQ-SAFE places, on running instances if it can."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from rqsafe.orchestrator import Move, Plan, Rejection, Request, RqSafe, Snapshot, Start, Stop


class Autoscaler(RqSafe):
    def __init__(self, target: float = 0.4, ahead: float = 10) -> None:
        """Keep instances busy for the share `target`, at the load that is expected `ahead` reviews later."""
        super().__init__()
        self.target, self.ahead, self.level = target, ahead, dict[str, float]()

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        cold = {key for key, each in snapshot.instances.items() if not each.running}
        plan = super().propose(request, replace(snapshot, withheld=snapshot.withheld | cold))
        return plan if isinstance(plan, Plan) else super().propose(request, snapshot)

    def review(self, snapshot: Snapshot) -> Iterator[Move | Start | Stop]:
        busy = Counter[str]()  # By instance: the share of its time that its flows need.
        for plan in (each.commitment for each in snapshot.admitted.values() if each.packets_left):
            for vnf, key in plan.placement.items():
                busy[key] += plan.request.rate_pps * snapshot.types[plan.request.vnfs[vnf]].service_ms / 1000
            is_stranded = snapshot.stopping.intersection(plan.placement.values())
            if is_stranded and isinstance(better := self.propose(plan.request, snapshot), Plan):
                yield Move(plan.request.id, better)
        for kind in snapshot.types:
            pool = snapshot.candidates(kind)
            running = sorted((each for each in pool if each.running), key=lambda each: busy[each.id])
            rise = 0.1 * (sum(busy[each.id] for each in running) - self.level.setdefault(kind, 0.0))
            self.level[kind] += rise
            spare = len(running) - (self.level[kind] + self.ahead * max(0, rise)) / self.target
            if spare > 1.5:
                yield Stop(running[0].id)
            elif spare <= 0 and (cold := [each for each in pool if not each.running]):
                away_ms = snapshot.topology.delays_from((running or cold)[-1].node)  # From the busiest one.
                yield Start(min(cold, key=lambda each: away_ms.get(each.node, float("inf"))).id)
