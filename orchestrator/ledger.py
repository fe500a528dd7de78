"""The shared state: who holds CPU, which instances run, and which first packets are under way."""

import math
from collections import Counter
from collections.abc import Mapping
from types import MappingProxyType

from .check import Checked
from .constants import REUSE_FLOOR
from .plan import Commitment
from .resources import Infrastructure
from .settings import Settings
from .snapshot import InstanceState, NodeState, Reading, Snapshot


class Ledger:
    def __init__(self, infrastructure: Infrastructure, settings: Settings) -> None:
        self._infrastructure = infrastructure
        self._settings = settings
        self._active: dict[str, Commitment] = {}
        # Holds are kept apart and summed anew, so that releasing one restores the total exactly.
        self._holds: dict[str, dict[tuple[str, str], float]] = {node: {} for node in infrastructure.node_cpu}
        self._ready_ms: dict[str, float] = {}  # Of every running instance.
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

    def snapshot(self, now_ms: float, readings: Mapping[str, Reading]) -> Snapshot:
        """The state now. An instance without a reading is not available."""
        infrastructure = self._infrastructure
        reuse_factor = max(self._settings.reuse_factor, REUSE_FLOOR)
        expected = Counter(key for ahead in self._unreached.values() for key in set(ahead.values()))
        live_cpu = dict.fromkeys(infrastructure.node_cpu, 0.0)
        states = {}
        for key, instance in infrastructure.instances.items():
            reading = readings.get(key)
            if reading is None:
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
                reuse_cpu=kind.cpu * reuse_factor,
            )
        nodes = {
            node: NodeState(infrastructure.node_cpu[node], reserved, live_cpu[node])
            for node, reserved in self.reserved_cpu().items()
        }
        return Snapshot(
            now_ms,
            infrastructure.topology,
            infrastructure.swap_rules,
            self._settings,
            MappingProxyType(states),
            MappingProxyType(nodes),
        )

    def commit(self, checked: Checked, now_ms: float) -> None:
        commitment = checked.commitment
        request_id = commitment.request.id
        for key in commitment.started:
            self._start(key, now_ms + self._infrastructure.instances[key].type.cold_start_ms)
        for node, cpu in checked.reuse_cpu.items():
            self._holds[node]["request", request_id] = cpu
        self._users.update(commitment.placement.values())
        self._unreached[request_id] = dict(commitment.placement)
        self._active[request_id] = commitment

    def first_packet_reached(self, request_id: str, vnf: str) -> None:
        self._unreached.get(request_id, {}).pop(vnf, None)

    def first_packet_ended(self, request_id: str) -> None:
        self._unreached.pop(request_id, None)

    def release(self, request_id: str, now_ms: float) -> None:
        """Free what an ended request held. Releasing twice is harmless."""
        for key in self._forget(request_id):
            if not self._infrastructure.instances[key].warm:
                self._expiry_ms[key] = now_ms + self._settings.keep_alive_ms

    def undo(self, request_id: str) -> None:
        """Take back the latest commit as if it had never been. Undoing twice is harmless."""
        if request_id in self._active:
            for key in self._active[request_id].started:
                self._stop(key)
            self._forget(request_id)

    def next_expiry_ms(self) -> float:
        return min((at for key, at in self._expiry_ms.items() if not self._users[key]), default=math.inf)

    def stop_idle(self, now_ms: float) -> list[str]:
        """Stop the instances whose keep-alive has run out, and name them."""
        idle = [key for key, at in self._expiry_ms.items() if at <= now_ms and not self._users[key]]
        for key in idle:
            self._stop(key)
        return idle

    def _forget(self, request_id: str) -> list[str]:
        commitment = self._active.pop(request_id, None)
        used = list(commitment.placement.values()) if commitment else []
        self._unreached.pop(request_id, None)
        self._users.subtract(used)
        for key in used:
            self._holds[self._infrastructure.instances[key].node].pop(("request", request_id), None)
        return used

    def _start(self, key: str, ready_ms: float) -> None:
        instance = self._infrastructure.instances[key]
        self._holds[instance.node]["instance", key] = instance.type.cpu
        self._ready_ms[key] = ready_ms

    def _stop(self, key: str) -> None:
        del self._holds[self._infrastructure.instances[key].node]["instance", key]
        del self._ready_ms[key]
        self._expiry_ms.pop(key, None)
