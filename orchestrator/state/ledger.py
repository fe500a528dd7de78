"""The shared state: who holds CPU and bandwidth, what runs, and which first packets are under way."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rqsafe.orchestrator.links.arrays import copy_records
from rqsafe.orchestrator.links.table import LinkTable
from rqsafe.orchestrator.model.bandwidth import link_demand
from rqsafe.orchestrator.model.constants import REUSE_FLOOR
from rqsafe.orchestrator.model.plan import Commitment
from rqsafe.orchestrator.model.resources import Infrastructure, Instance, InstanceState
from rqsafe.orchestrator.model.settings import Settings
from rqsafe.topologies import Topology

from .bandwidth_ledger import BandwidthLedger
from .snapshot import Admitted, Snapshot, no_lap
from .tables import NODE, InstanceTable, Layout, NodeTable, Reading, Readings, Tables


class _Available(NamedTuple):
    """The instances that are up, and what a snapshot needs of them as arrays."""

    reporting: Mapping[str, int]  # Their rows in the readings.
    layout: Layout
    rows: Any  # As `gather` takes them.


class Ledger:
    """It belongs to the orchestrator. It checks nothing: a plan that comes here has passed already."""

    def __init__(self, infrastructure: Infrastructure, settings: Settings) -> None:
        from . import gather  # It loads the compiler, which reading a scenario does not need.

        self._compiled = gather
        self._infrastructure = infrastructure
        self._settings = settings

        self._topology = infrastructure.topology
        self._down_links: frozenset[frozenset[str]] = frozenset()
        self._down_instances: frozenset[str] = frozenset()
        self._available: _Available | None = None

        # Holds are kept apart and summed anew, so that releasing one restores the total exactly.
        self._holds: dict[str, dict[tuple[str, str], float]] = {node: {} for node in infrastructure.node_cpu}
        self._nodes = np.array([(infrastructure.node_cpu[node], 0, 0) for node in self._topology.nodes], NODE)
        self._reserved = self._nodes["cpu_reserved"]
        self._node_totals: dict[str, float] = {}  # The same as plain numbers, which are quicker to add up.

        has_limits = bool(self._topology.limited_arcs)
        self._bandwidth = (
            BandwidthLedger(self._topology, infrastructure.cross_traffic) if has_limits else None
        )
        kinds = (instance.type for instance in infrastructure.instances.values())
        self._size_ratios = MappingProxyType(
            {kind.name: kind.size_ratio for kind in kinds if kind.size_ratio != 1}
        )

        self._numbers = {key: number for number, key in enumerate(infrastructure.instances)}
        self._ready_ms = np.full(len(self._numbers), math.inf)  # Finite while an instance runs.
        self._running = 0
        self._first_packets = np.zeros(len(self._numbers), int)  # Those on their way to each instance.
        self._starters: dict[str, str] = {}  # Of an instance: the request that started it, and still uses it.
        self._users: Counter[str] = Counter()  # Of an instance: the VNFs that plans in use have put there.
        self._expiry_ms: dict[str, float] = {}  # When an instance that was started on demand may stop.

        self._active: dict[str, Admitted] = {}
        # Each request's plans by number. One becomes None when it has been replaced and has emptied.
        self._plans: dict[str, list[Commitment | None]] = {}
        self._unreached: dict[str, dict[str, str]] = {}  # The placement ahead of a request's first packet.
        # Packets that a request should have no time to send. A sender that is ahead of its rate sends some.
        self._spare_packets: Counter[str] = Counter()

        for instance in infrastructure.instances.values():
            if instance.warm:
                self._start(instance.id, 0.0)
        # So that no decision waits for compiled code to load.
        first = self.snapshot(0.0, {})
        for arc in self._topology.limited_arcs[:1]:
            first.fastest_route(arc.source, arc.target, 1, 1.0)

    def commitment_of(self, request_id: str) -> Commitment:
        return self._active[request_id].commitment

    def is_active(self, request_id: str) -> bool:
        return request_id in self._active

    @property
    def topology(self) -> Topology:
        """Without the links that are known to be down."""
        return self._topology

    def started_by(self, request_id: str) -> dict[str, float]:
        """The instances that an active request started and still uses, each with the CPU of a further use."""
        if (admitted := self._active.get(request_id)) is None:
            return {}
        own = (key for key in admitted.commitment.placement.values() if self._starters.get(key) == request_id)
        return {key: self._at_rest(self._infrastructure.instances[key]).reuse_cpu for key in own}

    def reserved_cpu(self) -> NDArray[np.float64]:
        """In the order of the topology's nodes."""
        return self._reserved.copy()

    def reserved_mbps(self) -> NDArray[np.float64]:
        return self._bandwidth.reserved_mbps() if self._bandwidth else np.zeros(0)

    def held(self) -> tuple[int, float]:
        """How many instances run or are starting, and the CPU that they and the requests hold."""
        return self._running, sum(self._node_totals.values(), 0.0)

    def down_links(self) -> frozenset[frozenset[str]]:
        return self._down_links

    def set_down(self, links: Collection[frozenset[str]], instances: Collection[str]) -> None:
        """What is known to have failed. An instance keeps its CPU meanwhile, so that it can return."""
        links, instances = frozenset(links), frozenset(instances)
        if links != self._down_links:
            whole = self._infrastructure.topology
            self._topology = whole.without_links(links) if links else whole
            if self._bandwidth:
                self._bandwidth.set_topology(self._topology)
        if (links, instances) != (self._down_links, self._down_instances):
            self._down_links, self._down_instances, self._available = links, instances, None

    def snapshot(
        self,
        now_ms: float,
        readings: Mapping[str, Reading],
        moving: str | None = None,
        lap: Callable[[str], None] = no_lap,
    ) -> Snapshot:
        """The state now, or as the request `moving` is to see it. An instance needs a reading to be in it."""
        table = Readings.of(readings)
        known = self._available
        if known is None or (table.numbers is not known.reporting and table.numbers != known.reporting):
            known = self._available = self._find_available(table.numbers)
        _, layout, rows = known
        instances, nodes = copy_records(layout.instances), copy_records(self._nodes)
        self._compiled.gather(
            float(now_ms), rows, table.rows, self._ready_ms, self._first_packets, instances, nodes
        )
        tables = Tables(layout, instances, nodes)
        if moving is not None:
            self._discount(moving, tables)
        active = self._active.copy()
        if self._bandwidth:
            links: LinkTable = self._bandwidth.table(table.links, moving)
        else:
            links = LinkTable(self._topology, partial(_plans_of, active, moving))
        return Snapshot(
            now_ms,
            self._topology,
            self._infrastructure.swap_rules,
            self._settings,
            InstanceTable(tables),
            NodeTable(tables),
            MappingProxyType(active),
            lap,
            links=links,
            size_ratios=self._size_ratios,
        )

    def _discount(self, moving: str, tables: Tables) -> None:
        """The CPU that a moving request holds counts as free, since its next plan takes that over.

        Starting an instance has paid for one use of it, so its present uses there share the cost of the rest.
        """
        layout, instances, nodes = tables
        used = list(self.commitment_of(moving).placement.values())
        for key in self.started_by(moving).keys() & layout.numbers.keys():
            instances["reuse_cpu"][layout.numbers[key]] *= 1 - 1 / used.count(key)
        for node in {self._infrastructure.instances[key].node for key in used}:
            held = self._holds[node].get(("request", moving), 0.0)
            nodes["cpu_reserved"][self._topology.numbers[node]] -= held

    def _find_available(self, reporting: Mapping[str, int]) -> _Available:
        instances = self._infrastructure.instances
        keys = [key for key in instances if key in reporting and key not in self._down_instances]
        layout = Layout(self._topology, (self._at_rest(instances[key]) for key in keys))
        rows = [
            (reporting[state.id], self._numbers[state.id], state.workers, self._topology.numbers[state.node])
            for state in layout.states
        ]
        return _Available(reporting, layout, np.array(rows, self._compiled.ROWS))

    def _at_rest(self, instance: Instance) -> InstanceState:
        kind = instance.type
        return InstanceState(
            id=instance.id,
            type=kind.name,
            node=instance.node,
            running=False,
            jobs=0,
            service_ms=kind.service_ms,
            waiting_ms=0.0,
            activation_ms=kind.cold_start_ms,
            start_cpu=kind.cpu,
            reuse_cpu=kind.cpu * max(self._settings.reuse_factor, REUSE_FLOOR),
            workers=kind.workers,
            queue_limit=kind.queue_limit,
            distribution=kind.distribution,
            service_cv=kind.service_cv,
        )

    def commit(self, commitment: Commitment, held_cpu: Mapping[str, float], now_ms: float) -> None:
        """If the request has a plan already, that plan's instances stay in use until it has emptied."""
        request = commitment.request
        self._plans.setdefault(request.id, []).append(commitment)
        if before := self._active.get(request.id):
            self._drop_holds(before.commitment, kept=commitment.placement.values())
            self._active[request.id] = before._replace(commitment=commitment)
        else:
            self._unreached[request.id] = ahead = {} if request.classifier else dict(commitment.placement)
            for key in set(ahead.values()):
                self._first_packets[self._numbers[key]] += 1
            expected = request.cut_short()
            self._active[request.id] = Admitted(commitment, expected.packets, expected.late_allowed)
            if expected.packets < request.packets:
                self._spare_packets[request.id] = request.packets - expected.packets
        for key in commitment.started:
            self._start(key, now_ms + self._infrastructure.instances[key].type.cold_start_ms)
            self._starters[key] = request.id
        for node, cpu in held_cpu.items():
            self._hold(node, ("request", request.id), cpu)
        if self._bandwidth:
            self._bandwidth.hold(request.id, link_demand(commitment))
        for key in commitment.placement.values():
            self._users[key] += 1

    def first_packet_reached(self, request_id: str, vnf: str) -> None:
        ahead = self._unreached.get(request_id, {})
        if (key := ahead.pop(vnf, None)) is not None and key not in ahead.values():
            self._first_packets[self._numbers[key]] -= 1

    def packet_ended(self, request_id: str, seq: int, late: bool) -> None:
        if request_id not in self._active:  # It has been deleted.
            return
        commitment, packets_left, late_allowed = self._active[request_id]
        if packets_left == 1 and self._spare_packets[request_id]:
            self._spare_packets[request_id] -= 1
            packets_left += 1
        if not commitment.request.classifier:  # Nobody knows how many packets those have left.
            self._active[request_id] = Admitted(commitment, packets_left - 1, late_allowed - late)
        if seq == 0:
            self._expect_no_more(request_id)

    def leave_old_plan(self, request_id: str, number: int, now_ms: float) -> None:
        """The latest plan stays in use until `release`, since a lifetime may outlast the packets."""
        plans = self._plans.get(request_id, [])
        if number < len(plans) - 1 and (commitment := plans[number]):
            plans[number] = None
            self._leave(commitment, now_ms)

    def free(self, request_id: str) -> None:
        """Free the request's CPU and bandwidth. Its instances stay in use until `release`."""
        self._expect_no_more(request_id)
        self._spare_packets.pop(request_id, None)
        if admitted := self._active.pop(request_id, None):
            self._drop_holds(admitted.commitment)
            if self._bandwidth:
                self._bandwidth.hold(request_id, {})

    def release(self, request_id: str, now_ms: float) -> None:
        self.free(request_id)
        for commitment in filter(None, self._plans.pop(request_id, ())):
            self._leave(commitment, now_ms)

    def next_expiry_ms(self) -> float:
        if not self._expiry_ms:
            return math.inf
        return min([at for key, at in self._expiry_ms.items() if not self._users[key]], default=math.inf)

    def stop_idle(self, now_ms: float) -> list[str]:
        idle = [key for key, at in self._expiry_ms.items() if at <= now_ms and not self._users[key]]
        for key in idle:
            self._stop(key)
        return idle

    def _expect_no_more(self, request_id: str) -> None:
        for key in set(self._unreached.pop(request_id, {}).values()):
            self._first_packets[self._numbers[key]] -= 1

    def _leave(self, commitment: Commitment, now_ms: float) -> None:
        """No packet will use this plan's instances any more, so their keep-alive begins."""
        for key in commitment.placement.values():
            self._users[key] -= 1
            if not self._infrastructure.instances[key].warm:
                self._expiry_ms[key] = now_ms + self._settings.keep_alive_ms

    def _drop_holds(self, commitment: Commitment, kept: Collection[str] = ()) -> None:
        request_id, instances = commitment.request.id, self._infrastructure.instances
        for key in commitment.placement.values():
            if self._starters.get(key) == request_id and key not in kept:
                del self._starters[key]
            self._hold(instances[key].node, ("request", request_id), None)

    def _hold(self, node: str, holder: tuple[str, str], cpu: float | None) -> None:
        holds = self._holds[node]
        if cpu is not None:
            holds[holder] = cpu
        elif holds.pop(holder, None) is None:
            return
        self._reserved[self._topology.numbers[node]] = self._node_totals[node] = math.fsum(holds.values())

    def _start(self, key: str, ready_ms: float) -> None:
        instance = self._infrastructure.instances[key]
        self._hold(instance.node, ("instance", key), instance.type.cpu)
        self._ready_ms[self._numbers[key]] = ready_ms
        self._running += 1

    def _stop(self, key: str) -> None:
        self._hold(self._infrastructure.instances[key].node, ("instance", key), None)
        self._ready_ms[self._numbers[key]] = math.inf
        self._running -= 1
        self._expiry_ms.pop(key, None)


def _plans_of(active: Mapping[str, Admitted], moving: str | None) -> Iterator[Commitment]:
    return (admitted.commitment for key, admitted in active.items() if key != moving)
