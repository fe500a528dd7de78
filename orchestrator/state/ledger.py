"""The shared state: who holds CPU, which instances run, and which first packets are under way."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from rqsafe.orchestrator.admission import Checked
from rqsafe.orchestrator.model.constants import REUSE_FLOOR
from rqsafe.orchestrator.model.plan import Commitment
from rqsafe.orchestrator.model.resources import Infrastructure, Instance, InstanceState
from rqsafe.orchestrator.model.settings import Settings
from rqsafe.topologies import Topology

from .snapshot import Admitted, Snapshot, from_tables, no_lap
from .tables import NODE, Layout, Reading, Readings, Tables


class _Available(NamedTuple):
    """The instances that are up, and what a snapshot needs of them as arrays."""

    reporting: Mapping[str, int]
    layout: Layout
    sources: Any  # As `gather` takes them.


class Ledger:
    def __init__(self, infrastructure: Infrastructure, settings: Settings) -> None:
        from .gather import gather  # It loads the compiler.

        self._gather = gather
        self._infrastructure = infrastructure
        self._settings = settings
        self._topology = infrastructure.topology
        self._down_links: Collection[frozenset[str]] = frozenset()
        self._down_instances: Collection[str] = ()
        self._active: dict[str, Admitted] = {}
        # Holds are kept apart and summed anew, so that releasing one restores the total exactly.
        self._holds: dict[str, dict[tuple[str, str], float]] = {node: {} for node in infrastructure.node_cpu}
        self._nodes = np.array([(infrastructure.node_cpu[node], 0, 0) for node in self._topology.nodes], NODE)
        self._reserved = self._nodes["cpu_reserved"]
        self._numbers = {key: number for number, key in enumerate(infrastructure.instances)}
        self._ready_ms = np.full(len(self._numbers), math.inf)  # Finite while an instance runs.
        self._expected = np.zeros(len(self._numbers), int)  # The first packets on their way to it.
        self._available: _Available | None = None
        self._starters: dict[str, str] = {}  # Of an instance: the request that started it, and still uses it.
        # Those that a request should have no time for. A sender that is quicker than its rate gets to some.
        self._spare_packets: Counter[str] = Counter()
        self._users: Counter[str] = Counter()
        self._expiry_ms: dict[str, float] = {}  # Of instances started on demand that nobody uses.
        self._unreached: dict[str, dict[str, str]] = {}  # Request to the VNFs ahead of its first packet.
        for instance in infrastructure.instances.values():
            if instance.warm:
                self._start(instance.id, 0.0)
        self.snapshot(0.0, {})  # So that no decision waits for compiled code to load.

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

    def reserved_cpu(self) -> Any:
        """In the order of the topology's nodes."""
        return self._reserved.copy()

    def down_links(self) -> Collection[frozenset[str]]:
        return self._down_links

    def set_down(self, links: Collection[frozenset[str]], instances: Collection[str]) -> None:
        """What is known to have failed. An instance keeps its CPU meanwhile, so that it can return."""
        if links != self._down_links:
            whole = self._infrastructure.topology
            self._topology = whole.without_links(links) if links else whole
        if (links, instances) != (self._down_links, self._down_instances):
            self._down_links, self._down_instances, self._available = links, instances, None

    def snapshot(
        self,
        now_ms: float,
        readings: Mapping[str, Reading],
        moving: str | None = None,
        lap: Callable[[str], None] = no_lap,
    ) -> Snapshot:
        """The state now. An instance without a reading is not available.

        The CPU that the request `moving` holds counts as free, since its next plan takes that over.
        Starting an instance has paid for one use of it, so its present uses there share the cost of the rest.
        """
        table = Readings.of(readings)
        known = self._available
        if known is None or (table.numbers is not known.reporting and table.numbers != known.reporting):
            known = self._available = self._survey(table.numbers)
        _, layout, sources = known
        hosts, nodes = _copy(layout.hosts), _copy(self._nodes)
        self._gather(float(now_ms), sources, table.rows, self._ready_ms, self._expected, hosts, nodes)
        if moving is not None and moving in self._active:
            own = self._active[moving].commitment.placement.values()
            for key in self.started_by(moving).keys() & layout.numbers.keys():
                hosts["reuse_cpu"][layout.numbers[key]] *= 1 - 1 / list(own).count(key)
            for node in {self._infrastructure.instances[key].node for key in own}:
                nodes["cpu_reserved"][self._topology.numbers[node]] -= self._holds[node].get(
                    ("request", moving), 0.0
                )
        admitted, rules = MappingProxyType(self._active.copy()), self._infrastructure.swap_rules
        return from_tables(now_ms, rules, self._settings, Tables(layout, hosts, nodes), admitted, lap)

    def _survey(self, reporting: Mapping[str, int]) -> _Available:
        instances = self._infrastructure.instances
        keys = [key for key in instances if key in reporting and key not in self._down_instances]
        layout = Layout(self._topology, (self._at_rest(instances[key]) for key in keys))
        sources = [
            (reporting[state.id], self._numbers[state.id], state.workers, self._topology.numbers[state.node])
            for state in layout.states
        ]
        return _Available(reporting, layout, np.array(sources, int).reshape(-1, 4))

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

    def commit(self, checked: Checked, now_ms: float) -> None:
        """If the request has a plan already, that plan's instances stay in use until `leave`."""
        commitment = checked.commitment
        request = commitment.request
        if before := self._active.get(request.id):
            self._free_cpu(before.commitment, kept=commitment.placement.values())
            self._active[request.id] = before._replace(commitment=commitment)
        else:
            self._unreached[request.id] = ahead = {} if request.classifier else dict(commitment.placement)
            for key in set(ahead.values()):
                self._expected[self._numbers[key]] += 1
            expected = request.cut_short()
            self._active[request.id] = Admitted(commitment, expected.packets, expected.late_allowed)
            if expected.packets < request.packets:
                self._spare_packets[request.id] = request.packets - expected.packets
        for key in commitment.started:
            self._start(key, now_ms + self._infrastructure.instances[key].type.cold_start_ms)
            self._starters[key] = request.id
        for node, cpu in checked.reuse_cpu.items():
            self._hold(node, ("request", request.id), cpu)
        self._users.update(commitment.placement.values())

    def first_packet_reached(self, request_id: str, vnf: str) -> None:
        ahead = self._unreached.get(request_id, {})
        if (key := ahead.pop(vnf, None)) is not None and key not in ahead.values():
            self._expected[self._numbers[key]] -= 1

    def packet_ended(self, request_id: str, seq: int, late: bool) -> None:
        if request_id not in self._active:  # It has been withdrawn.
            return
        commitment, packets_left, late_allowed = self._active[request_id]
        if packets_left == 1 and self._spare_packets[request_id]:
            self._spare_packets[request_id] -= 1
            packets_left += 1
        if not commitment.request.classifier:  # Nobody knows how many packets those have left.
            self._active[request_id] = Admitted(commitment, packets_left - 1, late_allowed - late)
        if seq == 0:
            self._expect_no_more(request_id)

    def leave(self, commitment: Commitment, now_ms: float) -> None:
        """No packet will use this plan's instances any more."""
        self._users.subtract(commitment.placement.values())
        for key in commitment.placement.values():
            if not self._infrastructure.instances[key].warm:
                self._expiry_ms[key] = now_ms + self._settings.keep_alive_ms

    def release(self, request_id: str, now_ms: float) -> None:
        """Free what an ended request held. Releasing twice is harmless."""
        if commitment := self._forget(request_id):
            self.leave(commitment, now_ms)

    def withdraw(self, request_id: str) -> None:
        """Free a request's CPU at once. Its instances stay in use until `leave`."""
        self._forget(request_id)

    def undo(self, request_id: str) -> None:
        """Take back the latest admission as if it had never been. Undoing twice is harmless."""
        if commitment := self._forget(request_id):
            self._users.subtract(commitment.placement.values())
            for key in commitment.started:
                self._stop(key)

    def next_expiry_ms(self) -> float:
        if not self._expiry_ms:
            return math.inf
        return min([at for key, at in self._expiry_ms.items() if not self._users[key]], default=math.inf)

    def stop_idle(self, now_ms: float) -> list[str]:
        """Stop the instances whose keep-alive has run out, and name them."""
        idle = [key for key, at in self._expiry_ms.items() if at <= now_ms and not self._users[key]]
        for key in idle:
            self._stop(key)
        return idle

    def _expect_no_more(self, request_id: str) -> None:
        for key in set(self._unreached.pop(request_id, {}).values()):
            self._expected[self._numbers[key]] -= 1

    def _forget(self, request_id: str) -> Commitment | None:
        self._expect_no_more(request_id)
        self._spare_packets.pop(request_id, None)
        if (admitted := self._active.pop(request_id, None)) is None:
            return None
        self._free_cpu(admitted.commitment)
        return admitted.commitment

    def _free_cpu(self, commitment: Commitment, kept: Collection[str] = ()) -> None:
        for key in commitment.placement.values():
            if key not in kept and self._starters.get(key) == commitment.request.id:
                del self._starters[key]
            self._hold(self._infrastructure.instances[key].node, ("request", commitment.request.id), None)

    def _hold(self, node: str, holder: tuple[str, str], cpu: float | None) -> None:
        holds = self._holds[node]
        if cpu is not None:
            holds[holder] = cpu
        elif holds.pop(holder, None) is None:
            return
        self._reserved[self._topology.numbers[node]] = math.fsum(holds.values())

    def _start(self, key: str, ready_ms: float) -> None:
        instance = self._infrastructure.instances[key]
        self._hold(instance.node, ("instance", key), instance.type.cpu)
        self._ready_ms[self._numbers[key]] = ready_ms

    def _stop(self, key: str) -> None:
        self._hold(self._infrastructure.instances[key].node, ("instance", key), None)
        self._ready_ms[self._numbers[key]] = math.inf
        self._expiry_ms.pop(key, None)


def _copy(records: Any) -> Any:
    """NumPy's own copy goes field by field, which takes several times as long."""
    return np.frombuffer(bytearray(records.tobytes()), records.dtype)
