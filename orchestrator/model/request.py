"""A request for a service chain, and the packets that it carries."""

import math
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass, replace
from functools import lru_cache, partial
from types import MappingProxyType

from rqsafe.common.lazy import cached

from .constants import BURST_FACTOR, BURST_PACKETS, DELIVERED_PERCENT, PACKET_BYTES, TOLERANCE
from .dag import Dag, Edge, shared_dag


@dataclass(frozen=True)
class Classifier:
    """Which packets from the ingress node's host to the egress node's a request carries."""

    protocol: str = "any"  # Or icmp, tcp, udp.
    source_port: int | None = None
    destination_port: int | None = None

    def __str__(self) -> str:
        """As in `tcp`, `tcp:80` or `tcp:40000:80`."""
        ports: list[object] = [self.source_port] if self.source_port else []
        ports += [self.destination_port or ""] if ports or self.destination_port else []
        return ":".join(map(str, [self.protocol, *ports]))

    def overlaps(self, other: "Classifier") -> bool:
        pairs = zip(astuple(self), astuple(other), strict=True)
        return all(mine == theirs or {mine, theirs} & {"any", None} for mine, theirs in pairs)


@dataclass(frozen=True, kw_only=True)
class Request:
    id: str
    vnfs: Mapping[str, str]  # Name to type.
    edges: tuple[Edge, ...] = ()
    budget_ms: float
    arrival_ms: float = 0.0
    ingress: str | None = None
    egress: str | None = None
    packets: int = 1
    rate_pps: float = 100.0
    spacing: str = "poisson"
    qos_class: str = "standard"
    priority: int = 1
    family: str = "custom"
    duration_ms: float | None = None  # It is deleted this long after its arrival.
    classifier: Classifier | None = None  # With one it sends no probes, and `packets` is only a forecast.
    lifetime_ms: float | None = None  # It holds all it reserved this long after its arrival, sending or not.
    packet_bytes: int = PACKET_BYTES  # The whole frame, at the ingress.
    burst_packets: float = BURST_PACKETS  # These two hold only if the spacing is bursty.
    burst_factor: float = BURST_FACTOR

    def __post_init__(self) -> None:
        # A policy gets this very object before the commit check reads it, so its parts must be read-only.
        vnfs, edges = _shared(
            tuple(self.vnfs.items()), tuple([(before, after) for before, after in self.edges])
        )
        object.__setattr__(self, "vnfs", vnfs)
        object.__setattr__(self, "edges", edges)

    def __reduce__(self) -> tuple[Callable[[], "Request"], tuple[()]]:
        given = {name: getattr(self, name) for name in self.__dataclass_fields__}
        given["vnfs"] = dict(self.vnfs)
        return partial(Request, **given), ()

    @property
    def late_allowed(self) -> int:
        """How many packets may be late or lost in a delivered request."""
        return self.packets * (100 - DELIVERED_PERCENT) // 100

    @property
    def end_ms(self) -> float:
        """When its duration or its lifetime ends it, whichever is first. Infinite if it has neither."""
        duration_ms = math.inf if self.duration_ms is None else self.duration_ms
        return self.arrival_ms + (
            duration_ms if self.lifetime_ms is None else min(duration_ms, self.lifetime_ms)
        )

    @property
    def ahead_in_burst(self) -> float:
        """How many packets of its burst a packet follows, on average in a long flow."""
        return self.burst_packets - 1 if self.spacing == "bursty" else 0.0

    @property
    def burst_gap_ms(self) -> float:
        """The mean gap within a burst."""
        return 1000 / (self.rate_pps * self.burst_factor)

    def cut_short(self, now_ms: float = 0.0) -> "Request":
        """With only as many packets as it will have time to send from now on, on average."""
        if self.duration_ms is None and self.lifetime_ms is None:
            return self
        left_ms = max(0.0, self.end_ms - max(now_ms, self.arrival_ms))
        packets = int(left_ms * self.rate_pps / 1000 + TOLERANCE) + 1
        return replace(self, packets=packets) if packets < self.packets else self

    @cached
    def expected_packets(self) -> int:
        return self.cut_short().packets

    @cached
    def dag(self) -> Dag:
        """The base order."""
        return shared_dag(tuple(self.vnfs), self.edges)


def sending_ms(request: Request, packets: int) -> float:
    """From the first to the last of so many of its packets, on average."""
    return (packets - 1) * 1000 / request.rate_pps


@lru_cache(maxsize=512)
def _shared(
    vnfs: tuple[tuple[str, str], ...], edges: tuple[Edge, ...]
) -> tuple[Mapping[str, str], tuple[Edge, ...]]:
    return MappingProxyType(dict(vnfs)), edges
