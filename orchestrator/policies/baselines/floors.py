"""The two floors, which look at neither delays nor queues. The commit check does."""

from collections.abc import Callable, Sequence
from hashlib import blake2b
from typing import Any

import numpy as np

from rqsafe.orchestrator.model.plan import Plan, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.policies.partial import Option, PartialPlacement, advance, proposal
from rqsafe.orchestrator.policies.shortlist import shortlisted
from rqsafe.orchestrator.state.snapshot import Snapshot


class FirstFit:
    """Each VNF goes to the first instance that has CPU left, in the scenario's order."""

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        snapshot = shortlisted(request, snapshot, lambda left: np.arange(len(left)))
        return _place(request, snapshot, lambda vnf, options: 0)


class RandomFit:
    """Each VNF goes to any instance that has CPU left, all with the same chance.

    A draw follows from the seed and the number of earlier decisions. It ignores the request's id and time,
    since a preview has neither of the real request's.
    """

    def __init__(self, seed: int) -> None:
        self._seed, self._decisions = seed, 0

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        stream = self._seed, self._decisions
        self._decisions += not snapshot.is_preview

        def draw(vnf: str, options: int) -> int:
            return int.from_bytes(blake2b(ascii((*stream, vnf)).encode(), digest_size=8).digest()) % options

        def shuffle(left: Any) -> Any:
            return np.random.default_rng(stream).random(len(left))

        return _place(request, shortlisted(request, snapshot, shuffle), draw)


def _place(request: Request, snapshot: Snapshot, pick: Callable[[str, int], int]) -> Plan | Rejection:
    """A request that is being repaired keeps those of its instances that it can still use."""
    old = snapshot.admitted[request.id].commitment.placement if request.id in snapshot.admitted else {}

    def choose(partial: PartialPlacement, options: Sequence[Option]) -> int:
        keys, kept = [option.instance.id for option in options], old.get(partial.vnf)
        return keys.index(kept) if kept in keys else pick(partial.vnf, len(keys))

    return proposal(advance(PartialPlacement(request, snapshot), choose))
