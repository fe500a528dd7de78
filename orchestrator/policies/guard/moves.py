"""In a review, move the flows that are most at risk to where they have a better chance."""

from collections.abc import Iterator
from dataclasses import replace

from rqsafe.orchestrator.links.table import LimitedLinks
from rqsafe.orchestrator.model.actions import Move
from rqsafe.orchestrator.model.bandwidth import link_demand
from rqsafe.orchestrator.model.plan import Commitment, Plan
from rqsafe.orchestrator.state.snapshot import Snapshot, tables_of, with_instances

from .constants import FEWEST_PACKETS, GuardTuning
from .planner import Planner
from .trace import account_of
from .view import View


def moves(snapshot: Snapshot, view: View, tuning: GuardTuning) -> Iterator[Move]:
    """A move lets packets overtake each other, so the traffic of real hosts is left where it is."""
    movable = {
        key: (plan, left)
        for key, (plan, left, allowed) in snapshot.admitted.items()
        if left >= FEWEST_PACKETS and allowed >= 0 and not plan.request.classifier
    }
    if not movable:
        return
    risks, touched = view.risks(snapshot, tuning), set[str]()
    for key in sorted(movable, key=risks.__getitem__, reverse=True)[: tuning.reviewed]:
        old, left = movable[key]
        used = set(old.placement.values())
        # The snapshot does not show the earlier moves, and a repair sees to instances that are down.
        if risks[key] < tuning.worry or used & touched or not all(map(snapshot.instances.__contains__, used)):
            continue
        planner = Planner(replace(old.request, packets=left), _as_moving(old, snapshot), view, tuning)
        best = min(planner.plans(), key=lambda each: each.rank, default=None)
        if not (best and best.passes_check) or (
            best.placement == old.placement and best.dag is old.dag and not best.routes
        ):
            continue
        if (now := planner.judge(old)) is None:
            continue
        changed = used.symmetric_difference(best.placement.values())
        if best.cost + tuning.move < now.cost and best.exposure < now.exposure and not changed & touched:
            touched |= changed
            trace = {"guard": account_of([now, best], planner)}
            yield Move(key, Plan(best.placement, best.dag.edges, trace, best.routes or None))


def _as_moving(plan: Commitment, snapshot: Snapshot) -> Snapshot:
    """The commit check counts what the request holds as free. Here, it may at least stay where it is."""
    layout, instances, _ = tables_of(snapshot)
    instances, links = instances.copy(), snapshot.links
    instances["reuse_cpu"][[layout.numbers[key] for key in plan.placement.values()]] = 0.0
    if type(links) is LimitedLinks:
        own = link_demand(plan)
        links = links.changed(
            reserved_mbps=[max(0.0, links[hop].reserved_mbps - own.get(hop, 0.0)) for hop in links]
        )
    withheld = (
        snapshot.withheld.difference(plan.placement.values()) if snapshot.withheld else snapshot.withheld
    )
    return with_instances(snapshot, instances, links=links, withheld=withheld)
