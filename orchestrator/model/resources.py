"""What a run has to offer: the network, CPU, instances and swap rules."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from rqsafe.topologies import Topology
from rqsafe.topologies.network import LINK_QUEUE_LIMIT

from .constants import BRANCH_PAIRS, LEAST_CV, LINEAR_PAIRS, MOST_CV, PACKET_BYTES


@dataclass(frozen=True, kw_only=True)
class VnfType:
    name: str
    service_ms: float
    distribution: str = "gamma"
    service_cv: float = 0.5  # Standard deviation over mean, for gamma and lognormal.
    workers: int = 1
    queue_limit: int = 1000  # Jobs that may wait, beside those in service.
    cpu: float = 1.0
    cold_start_ms: float = 10.0
    function: str = "forward"  # The work it does on a packet when emulated.
    # These decide which types may be declared to swap.
    stateful: bool = False
    drops: bool = False
    reads: tuple[str, ...] = ()
    writes: tuple[str, ...] = ()
    size_ratio: float = 1.0  # The size of what it sends over the size of what it got.
    # Of the empirical distribution. `service_ms` and `service_cv` are then those of the samples.
    samples_ms: tuple[float, ...] = field(default=(), repr=False, hash=False)
    paired: bool = field(default=False, repr=False)  # A packet takes the same row at each such type.
    memory: float = field(default=0.0, repr=False)  # What a running instance holds.
    dedicated: bool = field(default=False, repr=False)  # An instance serves one request only.

    def with_samples(self, samples_ms: Sequence[float], *, paired: bool = False) -> "VnfType":
        mean_ms = math.fsum(samples_ms) / len(samples_ms)
        deviation_ms = math.sqrt(math.fsum((each - mean_ms) ** 2 for each in samples_ms) / len(samples_ms))
        return replace(
            self,
            distribution="empirical",
            service_ms=mean_ms,
            service_cv=min(MOST_CV, max(LEAST_CV, deviation_ms / mean_ms)),
            samples_ms=tuple(samples_ms),
            paired=paired,
        )


@dataclass(frozen=True, kw_only=True)
class Instance:
    id: str
    type: VnfType
    node: str
    warm: bool = True
    backlog: int = 0
    background_pps: float = 0.0
    # A back end makes it only when it is started. With `pool.anywhere`, each empty cold one is such.
    on_demand: bool = field(default=False, repr=False)
    is_listed: bool = field(default=True, repr=False)  # Otherwise `pool.anywhere` has added it.
    copy_of: str | None = field(default=None, repr=False)  # Of a further instance: the first on its node.

    @property
    def original(self) -> str:
        """The id under which the scenario's events know it."""
        return self.copy_of or self.id


def unlisted(key: str, kind: VnfType, node: str) -> Instance:
    return Instance(id=key, type=kind, node=node, warm=False, on_demand=True, is_listed=False)


class AnywhereInstances(dict[str, Instance]):
    """An instance of each type on each node with room.

    A dedicated type has any number of further ones there, such as `filter@a#2`. They can be looked up, but
    are not listed.
    """

    def __missing__(self, key: str) -> Instance:
        first_id, _, number = key.rpartition("#")
        if (first := self.get(first_id)) is None or not (first.type.dedicated and number.isdecimal()):
            raise KeyError(key)
        return replace(unlisted(key, first.type, first.node), copy_of=first_id)


@dataclass(frozen=True)
class SwapRules:
    """Unordered pairs of types that commute: in a chain, and in any other DAG."""

    linear: tuple[tuple[str, str], ...] = LINEAR_PAIRS
    branch: tuple[tuple[str, str], ...] = BRANCH_PAIRS


@dataclass(frozen=True)
class CrossTraffic:
    """The background traffic on links: a Poisson stream along each route, which belongs to no request."""

    routes: tuple[tuple[str, ...], ...] = ()
    rates_pps: tuple[float, ...] = ()
    packet_bytes: tuple[int, int] = (PACKET_BYTES, PACKET_BYTES)  # Each size between these is as likely.


@dataclass(frozen=True)
class Infrastructure:
    topology: Topology
    node_cpu: Mapping[str, float]
    instances: Mapping[str, Instance]
    swap_rules: SwapRules = SwapRules()
    cross_traffic: CrossTraffic = CrossTraffic()
    node_memory: Mapping[str, float] = field(default_factory=dict)  # A node that is not here has no limit.

    @property
    def is_anywhere(self) -> bool:
        return isinstance(self.instances, AnywhereInstances)

    @property
    def listed(self) -> dict[str, Instance]:
        """The instances that the scenario or its pool has placed."""
        return {key: each for key, each in self.instances.items() if each.is_listed}

    @property
    def resident(self) -> dict[str, Instance]:
        """Those that a back end has from the beginning."""
        return {key: each for key, each in self.instances.items() if not each.on_demand}


class InstanceState(NamedTuple):
    """An instance as a policy sees it."""

    id: str
    type: str
    node: str
    running: bool  # True from the start of activation.
    jobs: int  # At the instance, plus committed requests whose first packet is on its way there.
    service_ms: float
    waiting_ms: float
    activation_ms: float  # What is left of it.
    start_cpu: float  # What it holds while it runs.
    reuse_cpu: float  # What each further VNF on it holds.
    background_jobs: int = 0
    workers: int = 1
    queue_limit: int = 1000
    distribution: str = "gamma"
    service_cv: float = 0.5

    def cpu_increment(self, started_by_plan: bool = False) -> float:
        """What one more VNF on this instance adds to its node's ledger."""
        return self.reuse_cpu if self.running or started_by_plan else self.start_cpu


class NodeState(NamedTuple):
    cpu_capacity: float
    cpu_reserved: float  # What instances and requests hold, by the ledger.
    cpu_live: float  # What was really in use in the recent window.


class MemoryState(NamedTuple):
    """Of a node that has a limit on its memory."""

    capacity: float
    reserved: float  # What its running instances hold.


class LinkState(NamedTuple):
    """One direction of a link as a policy sees it."""

    bandwidth_mbps: float  # Infinite where it has no limit.
    reserved_mbps: float = 0.0  # What requests hold, by the ledger.
    waiting_ms: float = 0.0  # Until it has sent all that it holds now.
    busy_share: float = 0.0  # Of the recent window, in which it was sending.
    background_mbps: float = 0.0  # The mean that the demand matrix puts on it. This reserves nothing.
    background_pps: float = 0.0
    queue_limit: int = LINK_QUEUE_LIMIT


def service_shape(distribution: str, cv: float) -> tuple[float, float]:
    """For service times with a mean of 1: the variance, and the third moment over the second."""
    variance = {"constant": 0.0, "exponential": 1.0}.get(distribution, cv * cv)
    return variance, (1 + variance) ** 2 if distribution == "lognormal" else 1 + 2 * variance
