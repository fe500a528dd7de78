"""Join the copies of a packet that come over several segments."""

from collections import OrderedDict
from collections.abc import Sequence

from .packet import Packet

MAX_INCOMPLETE = 32_768


class Merger:
    """When more than `limit` packets are incomplete, it gives up the oldest, and counts it in `evicted`."""

    def __init__(self, limit: int = MAX_INCOMPLETE) -> None:
        self.evicted = 0
        self._limit = limit
        # Only the first-listed copy is kept; of the others, just the fact that they came.
        self._incomplete: OrderedDict[tuple[int, int, int], dict[int, Packet | None]] = OrderedDict()

    def __len__(self) -> int:
        return len(self._incomplete)

    def add(self, packet: Packet, indexes: Sequence[int]) -> Packet | None:
        """Return None until a copy has come with each of the service indexes, and then that of the first."""
        if len(indexes) == 1:
            return packet
        key = packet.spi, indexes[0], packet.seq
        copies = self._incomplete.setdefault(key, {})
        copies[packet.si] = packet if packet.si == indexes[0] else None
        if len(copies) == len(indexes):
            return self._incomplete.pop(key)[indexes[0]]
        if len(self._incomplete) > self._limit:
            self._incomplete.popitem(last=False)
            self.evicted += 1
        return None

    def forget(self, spi: int) -> None:
        for key in [key for key in self._incomplete if key[0] == spi]:
            del self._incomplete[key]
