"""The shared state: who holds CPU, which instances run, and which first packets are under way."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from types import MappingProxyType

from .check import Checked
from .constants import REUSE_FLOOR
from .plan import Commitment
from .resources import Infrastructure
from .settings import Settings
from .snapshot import Admitted, InstanceState, NodeState, Reading, Snapshot


class Ledger:
    def __init__(self, infrastructure: Infrastructure, settings: Settings) -> None:
        self._infrastructure = infrastructure
        self._settings = settings
        self._topology = infrastructure.topology
        self._down_links: Collection[frozenset[str]] = frozenset()
        self._down_instances: Collection[str] = ()
        self._active: dict[str, Admitted] = {}
        # Holds are kept apart and summed anew, so that releasing one restores the total exactly.
        self._holds: dict[str, dict[tuple[str, str], float]] = {node: {} for node in infrastructure.node_cpu}
        self._ready_ms: dict[str, float] = {}  # Of every running instance.
        self._starters: dict[str, str] = {}  # Of an instance: the request that started it, and still uses it.
        self._users: Counter[str] = Counter()
        self._expiry_ms: dict[str, float] = {}  # Of instances started on demand that nobody uses.
        self._unreached: dict[str, dict[str, str]] = {}  # Request to the VNFs ahead of its first packet.
        for instance in infrastructure.instances.values():
            if instance.warm:
                self._start(instance.id, 0.0)

    def is_active(self, request_id: str) -> bool:
        return request_id in self._active

    def reserved_cpu(self) -> dict[str, float]:
        return {node: math.fsum(holds.values()) for node, holds in self._holds.items()}

    def set_down(self, links: Collection[frozenset[str]], instances: Collection[str]) -> None:
        """What is known to have failed. An instance keeps its CPU meanwhile, so that it can return."""
        if links != self._down_links:
            whole = self._infrastructure.topology
            self._topology = whole.without_links(links) if links else whole
        self._down_links, self._down_instances = links, instances

    def snapshot(self, now_ms: float, readings: Mapping[str, Reading], moving: str | None = None) -> Snapshot:
        """The state now. An instance without a reading is not available.

        The CPU that the request `moving` holds counts as free, since its next plan takes that over.
        An instance that it started costs it nothing more, as before.
        """
        infrastructure = self._infrastructure
        reuse_factor = max(self._settings.reuse_factor, REUSE_FLOOR)
        expected = Counter(key for ahead in self._unreached.values() for key in set(ahead.values()))
        live_cpu = dict.fromkeys(infrastructure.node_cpu, 0.0)
        states = {}
        for key, instance in infrastructure.instances.items():
            reading = readings.get(key)
            if reading is None or key in self._down_instances:
                continue
            kind = instance.type
            live_cpu[instance.node] += kind.cpu * reading.busy_share
            jobs = reading.jobs + expected[key]
            ready_ms = self._ready_ms.get(key)
            states[key] = InstanceState(
                id=key,
                type=kind.name,
                node=instance.node,
                running=ready_ms is not None,
                jobs=jobs,
                service_ms=kind.service_ms,
                waiting_ms=max(0, jobs - kind.workers + 1) * kind.service_ms / kind.workers,
                activation_ms=kind.cold_start_ms if ready_ms is None else max(0.0, ready_ms - now_ms),
                start_cpu=kind.cpu,
                reuse_cpu=0.0 if moving and self._starters.get(key) == moving else kind.cpu * reuse_factor,
                workers=kind.workers,
                queue_limit=kind.queue_limit,
                distribution=kind.distribution,
                service_cv=kind.service_cv,
                background_jobs=reading.background_jobs,
            )
        own = (
            {node: held.get(("request", moving), 0.0) for node, held in self._holds.items()} if moving else {}
        )
        nodes = {
            node: NodeState(infrastructure.node_cpu[node], reserved - own.get(node, 0.0), live_cpu[node])
            for node, reserved in self.reserved_cpu().items()
        }
        return Snapshot(
            now_ms,
            self._topology,
            infrastructure.swap_rules,
            self._settings,
            MappingProxyType(states),
            MappingProxyType(nodes),
            MappingProxyType(dict(self._active)),
        )

    def commit(self, checked: Checked, now_ms: float) -> None:
        """If the request has a plan already, that plan's instances stay in use until `leave`."""
        commitment = checked.commitment
        request = commitment.request
        if before := self._active.get(request.id):
            self._free_cpu(before.commitment, kept=commitment.placement.values())
            self._active[request.id] = before._replace(commitment=commitment)
        else:
            self._unreached[request.id] = dict(commitment.placement)
            self._active[request.id] = Admitted(commitment, request.packets, request.late_allowed)
        for key in commitment.started:
            self._start(key, now_ms + self._infrastructure.instances[key].type.cold_start_ms)
            self._starters[key] = request.id
        for node, cpu in checked.reuse_cpu.items():
            self._holds[node]["request", request.id] = cpu
        self._users.update(commitment.placement.values())

    def first_packet_reached(self, request_id: str, vnf: str) -> None:
        self._unreached.get(request_id, {}).pop(vnf, None)

    def packet_ended(self, request_id: str, seq: int, late: bool) -> None:
        commitment, packets_left, late_allowed = self._active[request_id]
        self._active[request_id] = Admitted(commitment, packets_left - 1, late_allowed - late)
        if seq == 0:
            self._unreached.pop(request_id, None)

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

    def undo(self, request_id: str) -> None:
        """Take back the latest admission as if it had never been. Undoing twice is harmless."""
        if commitment := self._forget(request_id):
            self._users.subtract(commitment.placement.values())
            for key in commitment.started:
                self._stop(key)

    def next_expiry_ms(self) -> float:
        return min((at for key, at in self._expiry_ms.items() if not self._users[key]), default=math.inf)

    def stop_idle(self, now_ms: float) -> list[str]:
        """Stop the instances whose keep-alive has run out, and name them."""
        idle = [key for key, at in self._expiry_ms.items() if at <= now_ms and not self._users[key]]
        for key in idle:
            self._stop(key)
        return idle

    def _forget(self, request_id: str) -> Commitment | None:
        self._unreached.pop(request_id, None)
        if (admitted := self._active.pop(request_id, None)) is None:
            return None
        self._free_cpu(admitted.commitment)
        return admitted.commitment

    def _free_cpu(self, commitment: Commitment, kept: Collection[str] = ()) -> None:
        for key in commitment.placement.values():
            if key not in kept and self._starters.get(key) == commitment.request.id:
                del self._starters[key]
            self._holds[self._infrastructure.instances[key].node].pop(
                ("request", commitment.request.id), None
            )

    def _start(self, key: str, ready_ms: float) -> None:
        instance = self._infrastructure.instances[key]
        self._holds[instance.node]["instance", key] = instance.type.cpu
        self._ready_ms[key] = ready_ms

    def _stop(self, key: str) -> None:
        del self._holds[self._infrastructure.instances[key].node]["instance", key]
        del self._ready_ms[key]
        self._expiry_ms.pop(key, None)
