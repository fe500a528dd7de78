"""The shared state: who holds CPU, memory and bandwidth, what runs, and which first packets are under way."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from itertools import compress
from operator import not_
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from rqsafe.orchestrator.links.table import LinkTable
from rqsafe.orchestrator.model.bandwidth import link_demand
from rqsafe.orchestrator.model.plan import Commitment
from rqsafe.orchestrator.model.resources import Infrastructure, MemoryState
from rqsafe.orchestrator.model.settings import Settings
from rqsafe.topologies import Topology

from .active import ActiveRequests
from .bandwidth_ledger import BandwidthLedger
from .lifecycle import Lifecycle
from .roster import Roster
from .snapshot import Snapshot, no_lap, snapshot_of, tables_of
from .tables import NODE, InstanceTable, NodeTable, Reading, Readings, Tables


class Ledger:
    """It belongs to the orchestrator. It checks nothing: a plan that comes here has passed already."""

    def __init__(self, infrastructure: Infrastructure, settings: Settings) -> None:
        self._infrastructure = infrastructure
        self._settings = settings
        self._roster = Roster(infrastructure, settings)
        self._instances = self._roster.instances
        self._lifecycle = Lifecycle(infrastructure, self._roster, settings.keep_alive_ms)
        self._topology = infrastructure.topology
        self._down_links: frozenset[frozenset[str]] = frozenset()

        # Holds are kept apart and summed anew, so that releasing one restores the total exactly.
        self._holds: dict[str, dict[tuple[str, str], float]] = {node: {} for node in infrastructure.node_cpu}
        self._nodes = np.array([(infrastructure.node_cpu[node], 0, 0) for node in self._topology.nodes], NODE)
        self._reserved = self._nodes["cpu_reserved"]
        self._node_totals: dict[str, float] = {}  # The same as plain numbers, which are quicker to add up.
        self._memory_holds: dict[str, dict[str, float]] = {node: {} for node in infrastructure.node_memory}
        self._memory = MappingProxyType(
            {node: MemoryState(whole, 0.0) for node, whole in infrastructure.node_memory.items()}
        )

        has_limits = bool(self._topology.limited_arcs)
        self._bandwidth = (
            BandwidthLedger(self._topology, infrastructure.cross_traffic) if has_limits else None
        )
        types = MappingProxyType({each.type.name: each.type for each in self._instances.values()})
        ratios = MappingProxyType(
            {name: kind.size_ratio for name, kind in types.items() if kind.size_ratio != 1}
        )
        parts = self._topology, infrastructure.swap_rules, settings
        # The fields of a snapshot, of which these never change.
        self._lasting = vars(
            Snapshot(
                0.0, *parts, {}, {}, size_ratios=ratios, types=types, is_anywhere=infrastructure.is_anywhere
            )
        )

        self._running = 0
        self._starters: dict[str, str] = {}  # Of an instance: the request that started it, and still uses it.

        self._active = ActiveRequests()
        # Each request's plans by number. One becomes None when it has been replaced and has emptied.
        self._plans: dict[str, list[Commitment | None]] = {}
        self._unreached: dict[str, dict[str, str]] = {}  # The placement ahead of a request's first packet.

        for instance in infrastructure.instances.values():
            if instance.warm:
                self._start(instance.id, 0.0)
        # So that no decision waits for compiled code to load, or for the delays between all nodes.
        first = self.snapshot(0.0, dict.fromkeys(infrastructure.resident, Reading(0, 0.0)))
        if infrastructure.is_anywhere:
            _ = tables_of(first).layout.site_delays_ms
        for arc in self._topology.limited_arcs[:1]:
            first.fastest_route(arc.source, arc.target, 1, 1.0)

    def commitment_of(self, request_id: str) -> Commitment:
        return self._active.entries[request_id][0]

    def is_active(self, request_id: str) -> bool:
        return request_id in self._active.entries

    @property
    def topology(self) -> Topology:
        """Without the links that are known to be down."""
        return self._topology

    def started_by(self, request_id: str) -> dict[str, float]:
        """The instances that an active request started and still uses, each with the CPU of a further use."""
        if request_id not in self._active.entries:
            return {}
        plan = self.commitment_of(request_id)
        own = (key for key in plan.placement.values() if self._starters.get(key) == request_id)
        return {key: self._roster.at_rest(self._instances[key]).reuse_cpu for key in own}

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
        self._down_links = links
        self._roster.set_down(self._topology, instances)

    def snapshot(
        self,
        now_ms: float,
        readings: Mapping[str, Reading],
        moving: str | None = None,
        lap: Callable[[str], None] = no_lap,
    ) -> Snapshot:
        """The state now, or as the request `moving` is to see it."""
        table = Readings.of(readings)
        tables, lifecycle = self._roster.tables(now_ms, table, self._nodes), self._lifecycle
        withheld = lifecycle.withheld
        if moving is not None:
            self._discount(moving, tables)
            withheld -= set(self.commitment_of(moving).placement.values()) - lifecycle.stopping
        active = self._active.table()
        if self._bandwidth:
            links: LinkTable = self._bandwidth.table(table.links, moving)
        else:
            links = LinkTable(self._topology, partial(active.plans, moving))
        fields = self._lasting.copy()
        fields["now_ms"], fields["topology"], fields["lap"] = now_ms, self._topology, lap
        fields["instances"], fields["nodes"] = InstanceTable(tables), NodeTable(tables)
        fields["admitted"], fields["links"], fields["memory"] = active, links, self._memory
        fields["kept"], fields["stopping"], fields["withheld"] = lifecycle.kept, lifecycle.stopping, withheld
        return snapshot_of(fields)

    def tables(self, now_ms: float, readings: Readings) -> Tables:
        return self._roster.tables(now_ms, readings, self._nodes)

    def _discount(self, moving: str, tables: Tables) -> None:
        """The CPU that a moving request holds counts as free, since its next plan takes that over.

        Starting an instance has paid for one use of it, so its present uses there share the cost of the rest.
        """
        layout, instances, nodes = tables
        used = list(self.commitment_of(moving).placement.values())
        for key in self.started_by(moving).keys() & layout.numbers.keys():
            instances["reuse_cpu"][layout.numbers[key]] *= 1 - 1 / used.count(key)
        for node in {self._instances[key].node for key in used}:
            held = self._holds[node].get(("request", moving), 0.0)
            nodes["cpu_reserved"][self._topology.numbers[node]] -= held

    def commit(self, commitment: Commitment, held_cpu: Mapping[str, float], now_ms: float) -> None:
        """If the request has a plan already, that plan's instances stay in use until it has emptied."""
        request = commitment.request
        self._plans.setdefault(request.id, []).append(commitment)
        if before := self._active.put(commitment):
            self._drop_holds(before, kept=commitment.placement.values())
        else:
            self._unreached[request.id] = ahead = (
                {} if request.classifier else dict(commitment.placement.items())
            )
            self._roster.count_first_packets(set(ahead.values()), 1)
        for key in commitment.started:
            self._start(key, now_ms + self._instances[key].type.cold_start_ms)
            self._starters[key] = request.id
        for node, cpu in held_cpu.items():
            self._hold(node, ("request", request.id), cpu)
        if self._bandwidth:
            self._bandwidth.hold(request.id, link_demand(commitment))
        self._lifecycle.enter(commitment.placement.values())

    def keep(self, key: str, now_ms: float) -> None:
        """Start an instance unless it runs, and let it run until `drain`."""
        if not self._roster.is_running(key):
            self._start(key, now_ms + self._instances[key].type.cold_start_ms)
        self._lifecycle.keep(key)

    def drain(self, key: str) -> bool:
        """Withhold an instance, which holds all that it did until `stop`. False if that is no news."""
        is_new = key not in self._lifecycle.stopping
        self._lifecycle.drain(key)
        return is_new

    def deserted(self) -> list[str]:
        return self._lifecycle.deserted()

    def is_running(self, key: str) -> bool:
        return key in self._instances and self._roster.is_running(key)

    def first_packets_reached(self, vnfs: Iterable[tuple[str, str]]) -> None:
        reached = []
        for request_id, vnf in vnfs:
            if (ahead := self._unreached.get(request_id)) and vnf in ahead:
                key = ahead.pop(vnf)
                if key not in ahead.values():
                    reached.append(key)
        self._roster.count_first_packets(reached, -1)

    def packets_ended(self, requests: Sequence[str], seqs: Sequence[int], late: Sequence[int]) -> None:
        self._active.note_packets(requests, late)
        for request_id in compress(requests, map(not_, seqs)) if 0 in seqs else ():
            self._expect_no_more(request_id)

    def leave_old_plan(self, request_id: str, number: int, now_ms: float) -> None:
        """The latest plan stays in use until `release`, since a lifetime may outlast the packets."""
        plans = self._plans.get(request_id, [])
        if number < len(plans) - 1 and (commitment := plans[number]):
            plans[number] = None
            self._lifecycle.leave(commitment.placement.values(), now_ms)

    def free(self, request_id: str) -> None:
        """Free the request's CPU and bandwidth. Its instances stay in use until `release`."""
        self._expect_no_more(request_id)
        if plan := self._active.pop(request_id):
            self._drop_holds(plan)
            if self._bandwidth:
                self._bandwidth.hold(request_id, {})

    def release(self, request_id: str, now_ms: float) -> None:
        self.free(request_id)
        for commitment in filter(None, self._plans.pop(request_id, ())):
            self._lifecycle.leave(commitment.placement.values(), now_ms)

    def next_expiry_ms(self) -> float:
        return self._lifecycle.next_expiry_ms()

    def stop_idle(self, now_ms: float) -> list[str]:
        """One that was warm has background jobs, so it is drained first."""
        stopped = []
        for key in self._lifecycle.expired(now_ms):
            if self._instances[key].warm:
                self._lifecycle.drain(key)
            else:
                self.stop(key)
                stopped.append(key)
        return stopped

    def stop(self, key: str) -> None:
        self._hold(self._instances[key].node, ("instance", key), None)
        self._hold_memory(key, None)
        self._roster.set_ready(key, math.inf)
        self._running -= 1
        self._lifecycle.stopped(key)

    def _expect_no_more(self, request_id: str) -> None:
        if ahead := self._unreached.pop(request_id, None):
            self._roster.count_first_packets(set(ahead.values()), -1)

    def _drop_holds(self, commitment: Commitment, kept: Collection[str] = ()) -> None:
        request_id, instances = commitment.request.id, self._instances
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

    def _hold_memory(self, key: str, memory: float | None) -> None:
        node = self._instances[key].node
        if (holds := self._memory_holds.get(node)) is None:
            return
        if memory is None:
            del holds[key]
        else:
            holds[key] = memory
        # Earlier snapshots keep the old mapping.
        state = self._memory[node]._replace(reserved=math.fsum(holds.values()))
        self._memory = MappingProxyType(self._memory | {node: state})

    def _start(self, key: str, ready_ms: float) -> None:
        instance = self._instances[key]
        self._hold(instance.node, ("instance", key), instance.type.cpu)
        self._hold_memory(key, instance.type.memory)
        self._roster.set_ready(key, ready_ms)
        self._running += 1
