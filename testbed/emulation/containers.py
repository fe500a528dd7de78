"""Start the VNF containers, on the host's Docker engine or on the run's private one."""

import os
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from ..errors import RunError
from .agents.entry import DOCKER_SOCKET, HUB_SOCKET
from .image import ensure_image
from .leftovers import LABEL, engine_client

_AT_A_TIME = 4
_COUNT_INTERVAL_S = 2.0


def running_engine() -> str | None:
    """The socket of an engine whose containers share this kernel and can be given our interfaces."""
    host = os.environ.get("DOCKER_HOST") or "unix:///var/run/docker.sock"
    socket = host.removeprefix("unix://")
    if socket == host or not os.path.exists(socket):
        return None
    try:
        with engine_client(socket, timeout_s=10.0) as client:
            info = client.info()
    except OSError:
        return None
    rootless = any("rootless" in option for option in info.get("SecurityOptions") or ())
    return socket if info.get("KernelVersion") == os.uname().release and not rootless else None


class Containers:
    """They start in the background, while the network is built."""

    def __init__(self, workspace: Path, engine_socket: str | None, instance_ids: list[str]) -> None:
        self._workspace = workspace
        self._socket = engine_socket or str(workspace / DOCKER_SOCKET)
        self._closing = threading.Event()
        self._pool = ThreadPoolExecutor(_AT_A_TIME)
        self._client: Any = None
        self._count_s = 0.0
        self._image: Future[str] = self._pool.submit(self._prepare)
        self._starts = [self._pool.submit(self._start, *numbered) for numbered in enumerate(instance_ids)]

    def check(self) -> None:
        """Raise if one could not be started."""
        done = [start for start in self._starts if start.done()]
        for start in done:
            if error := start.exception():
                reason = getattr(error, "explanation", None) or error
                raise RunError(f"Docker cannot start a VNF: {reason}; try --runtime process") from error
        if time.monotonic() >= self._count_s and done:
            self._count_s = time.monotonic() + _COUNT_INTERVAL_S
            if len(self._running()) < len(done):
                raise RunError("a VNF container ended as soon as it had started; try --runtime process")

    def _running(self) -> list[Any]:
        try:
            return list(
                self._client.containers(quiet=True, filters={"label": f"{LABEL}={self._workspace.name}"})
            )
        except OSError as error:
            raise RunError(f"the Docker engine stopped answering: {error}") from error

    def close(self) -> None:
        self._closing.set()
        self._pool.shutdown(cancel_futures=True)
        if self._client is not None:
            self._client.close()

    def _prepare(self) -> str:
        while self._client is None:
            try:
                self._client = engine_client(self._socket)
            except ConnectionError:
                if self._closing.wait(0.05):
                    raise
        return ensure_image(self._client)

    def _start(self, number: int, instance_id: str) -> None:
        image = self._image.result()
        if self._closing.is_set():
            return
        run_id = self._workspace.name
        hub = {"Type": "bind", "Source": str(self._workspace / HUB_SOCKET), "Target": f"/{HUB_SOCKET}"}
        container = self._client.create_container(
            image,
            command=[f"/{HUB_SOCKET}", str(number)],
            name=f"rqsafe-{run_id}-{number}",
            labels={LABEL: run_id, "rqsafe.instance": instance_id},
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
                pids_limit=32,
                mem_limit="512m",
                mounts=[hub | {"ReadOnly": True}],
                log_config={"type": "none"},
                auto_remove=True,
            ),
        )
        self._client.start(container)
