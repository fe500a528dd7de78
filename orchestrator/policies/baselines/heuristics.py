"""The two baselines that need no training. Neither looks at queues; the commit check does."""

from collections.abc import Sequence

from rqsafe.orchestrator.model.plan import Plan, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.policies.partial import (
    TIE_DIGITS,
    Option,
    PartialPlacement,
    advance,
    look_ahead,
    proposal,
)
from rqsafe.orchestrator.policies.shortlist import shortlisted
from rqsafe.orchestrator.state.snapshot import Snapshot


class GreedyCpu:
    """Each VNF goes where most CPU is left afterwards; of equals, by the shortest path."""

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        snapshot = shortlisted(request, snapshot, lambda left: -left.round(TIE_DIGITS))
        return proposal(advance(PartialPlacement(request, snapshot), _most_cpu))


class LatencyAware:
    """The least link, activation and service delay, looking ahead to the request's end."""

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        blind = shortlisted(request, snapshot.without_queues())
        return proposal(advance(PartialPlacement(request, blind), look_ahead(request, blind)))


def _most_cpu(partial: PartialPlacement, options: Sequence[Option]) -> int:
    keys = [(round(option.free_cpu, TIE_DIGITS), -option.path_ms) for option in options]
    return keys.index(max(keys))
