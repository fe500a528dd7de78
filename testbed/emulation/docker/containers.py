"""Start the VNF containers, on the host's Docker engine or on the run's private one."""

import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from rqsafe.scenarios import Scenario
from rqsafe.testbed.emulation.host.quotas import Quota
from rqsafe.testbed.emulation.protocol.launch import CONTROL_SOCKET, DOCKER_SOCKET
from rqsafe.testbed.errors import PrerequisiteError, RunError

from .engine import RUN_LABEL, engine_client
from .image import BASE_IMAGE, ensure_image, ensure_own_image, sources

_STARTS_AT_A_TIME = 4
_COUNT_INTERVAL_S = 2.0  # Between counts of the running containers.
_RETRY_S = 0.05  # Between attempts to reach an engine that is still starting.
_MAX_TASKS, _MAX_MEMORY = 32, "512m"  # For each container.
# A user's image may have its own entry point, folder and user. These replace them.
_OWN_START = {
    "entrypoint": ["python3", "-c", "from vnfs.server import main; main()"],
    "working_dir": "/",
    "user": "0",
}


class Containers:
    """They start in the background, while the network is built."""

    def __init__(
        self, workspace: Path, engine_socket: str | None, scenario: Scenario, quotas: Mapping[str, Quota]
    ) -> None:
        self._workspace = workspace
        self._socket = engine_socket or str(workspace / DOCKER_SOCKET)
        self._closing = threading.Event()
        self._pool = ThreadPoolExecutor(_STARTS_AT_A_TIME)
        self._client: Any = None
        self._next_count_s = 0.0
        self._quotas, self._own_vnfs = quotas, scenario.own_vnfs
        infrastructure = scenario.infrastructure
        self._images = self._pool.submit(
            self._prepare, {each.type.name for each in infrastructure.instances.values()}
        )
        self._starts = [
            self._pool.submit(self._start, str(number), each.type.name, each.id)
            for number, each in enumerate(infrastructure.resident.values())
        ]

    def start_standby(self, name: str, type_name: str) -> None:
        """With the image of a user's type, or for any other name with ours."""
        self._starts.append(self._pool.submit(self._start, name, type_name, None))

    def check(self) -> None:
        """Raise if one could not be started."""
        done = [start for start in self._starts if start.done()]
        for start in done:
            if error := start.exception():
                if isinstance(error, PrerequisiteError) or (self._own_vnfs and isinstance(error, RunError)):
                    raise error
                reason = getattr(error, "explanation", None) or error
                raise RunError(f"Docker cannot start a VNF: {reason}; {self._advice}") from error
        if time.monotonic() >= self._next_count_s and done:
            self._next_count_s = time.monotonic() + _COUNT_INTERVAL_S
            if len(self._running()) < len(done):
                raise RunError(f"a VNF container ended as soon as it had started; {self._advice}")

    @property
    def _advice(self) -> str:
        has_image = any(own.image for own in self._own_vnfs.values())
        return f"is your image built FROM {BASE_IMAGE}?" if has_image else "try --runtime process"

    def _running(self) -> list[Any]:
        try:
            return list(
                self._client.containers(quiet=True, filters={"label": f"{RUN_LABEL}={self._workspace.name}"})
            )
        except OSError as error:
            raise RunError(f"the Docker engine stopped answering: {error}") from error

    def close(self) -> None:
        self._closing.set()
        self._pool.shutdown(cancel_futures=True)
        if self._client is not None:
            self._client.close()

    def _prepare(self, types: set[str]) -> tuple[str, dict[str, str]]:
        """Wait for the engine. Return our image, and that of each of the user's types."""
        while self._client is None:
            try:
                self._client = engine_client(self._socket)
            except ConnectionError:
                if self._closing.wait(_RETRY_S):
                    raise
        images = {
            name: ensure_own_image(self._client, own) for name, own in self._own_vnfs.items() if name in types
        }
        if images:
            (self._workspace / "vnfs").mkdir(mode=0o755)
            for name, source in sources().items():
                (self._workspace / "vnfs" / name).write_bytes(source)
        return ensure_image(self._client, whole=bool(images)), images

    def _start(self, number: str, type_name: str, instance_id: str | None) -> None:
        ours, own = self._images.result()
        image, quota = own.get(type_name, ours), self._quotas.get(instance_id or "")
        if self._closing.is_set():
            return
        run_id = self._workspace.name
        # A user's image may be built on an earlier release, so this release's vnfs/ is mounted over its own.
        is_own = type_name in self._own_vnfs
        mounts = [
            {"Type": "bind", "Source": str(self._workspace / name), "Target": f"/{name}", "ReadOnly": True}
            for name in ((CONTROL_SOCKET, "vnfs") if is_own else (CONTROL_SOCKET,))
        ]
        container = self._client.create_container(
            image,
            **(_OWN_START if is_own else {}),
            command=[f"/{CONTROL_SOCKET}", number],
            name=f"rqsafe-{run_id}-{number}",
            labels={RUN_LABEL: run_id} | ({"rqsafe.instance": instance_id} if instance_id else {}),
            use_config_proxy=False,
            # Docker's own networking is off; the one interface is the one that the run moves in.
            network_disabled=True,
            host_config=self._client.create_host_config(
                network_mode="none",
                read_only=True,
                cap_drop=["ALL"],
                cap_add=["NET_RAW"],
                security_opt=["no-new-privileges"],
                ipc_mode="none",
                userns_mode="host",  # The control socket belongs to the host's root.
                pids_limit=_MAX_TASKS,
                mem_limit=_MAX_MEMORY,
                cpu_period=quota and quota.period_us,
                cpu_quota=quota and quota.quota_us,
                mounts=mounts,
                log_config={"type": "none"},
                auto_remove=True,
            ),
        )
        self._client.start(container)
