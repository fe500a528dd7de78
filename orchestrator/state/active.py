"""The active requests: the plan of each, and how many of its packets are left."""

from collections import Counter
from collections.abc import Iterator, KeysView, Sequence

from rqsafe.common.lazy import LazyDict
from rqsafe.orchestrator.model.plan import Commitment

from .snapshot import Admitted

# A request's plan, the packets that it should have time to send, how many of those may be late, and its
# spare packets. A sender that is ahead of its rate sends some of those too.
_Entry = tuple[Commitment, int, int, int]


class ActiveRequests:
    def __init__(self) -> None:
        self.entries: dict[str, _Entry] = {}
        self._ended: Counter[str] = Counter()
        self._late: Counter[str] = Counter()

    def put(self, plan: Commitment) -> Commitment | None:
        """Gives the plan that this one replaces."""
        request = plan.request
        if before := self.entries.get(request.id):
            self.entries[request.id] = plan, *before[1:]
            return before[0]
        expected = request.cut_short()
        spare = request.packets - expected.packets
        self.entries[request.id] = plan, expected.packets, expected.late_allowed, spare
        return None

    def pop(self, request_id: str) -> Commitment | None:
        """Call it again after a deleted request's last packet."""
        self._ended.pop(request_id, None)
        self._late.pop(request_id, None)
        return entry[0] if (entry := self.entries.pop(request_id, None)) else None

    def note_packets(self, requests: Sequence[str], late: Sequence[int]) -> None:
        self._ended.update(requests)
        if late:
            self._late.update(map(requests.__getitem__, late))

    def table(self) -> "AdmittedTable":
        return AdmittedTable(self.entries.copy(), {**self._ended}, {**self._late})


class AdmittedTable(LazyDict[Admitted]):
    """A snapshot's active requests. Most policies never look at them."""

    def __init__(self, entries: dict[str, _Entry], ended: dict[str, int], late: dict[str, int]) -> None:
        self._entries, self._ended, self._late = entries, ended, late

    def keys(self) -> KeysView[str]:
        return self._entries.keys()

    def plans(self, but: str | None) -> Iterator[Commitment]:
        return (entry[0] for key, entry in self._entries.items() if key != but)

    def _make(self) -> dict[str, Admitted]:
        admitted, ended, late = {}, self._ended, self._late
        for key, (plan, left, late_allowed, spare) in self._entries.items():
            if key in ended and not plan.request.classifier:  # Nobody knows how many packets those have left.
                left -= ended[key]
                if left < 1:  # While it has spare packets, one stays left.
                    left = min(1, left + spare)
                if key in late:
                    late_allowed -= late[key]
            admitted[key] = tuple.__new__(Admitted, (plan, left, late_allowed))
        return admitted
