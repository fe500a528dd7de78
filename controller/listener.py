"""Run the app behind a Unix socket. os-ken's own listener would open a TCP port on every address."""

import socket
import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from os_ken import cfg
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller.controller import Datapath
from os_ken.controller.ofp_handler import OFPHandler

from .app import SteeringApp


class _Connection(socket.socket):
    """It tells its datapath when the switch has gone. os-ken 5 would notice only at its next send."""

    def serve(self, path: Path) -> None:
        self._datapath = Datapath(self, (str(path), 0))
        with closing(self._datapath):
            self._datapath.serve()

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        try:
            data = super().recv(size, flags)
        except ConnectionError:
            data = b""
        if not data:
            self._datapath.close()
            self._datapath.send(b"", close_socket=True)  # Its sending thread waits for this to end.
        return data

    def setsockopt(self, level: int, *rest: Any) -> None:
        if level != socket.IPPROTO_TCP:  # os-ken sets TCP_NODELAY on whatever it is given.
            super().setsockopt(level, *rest)


def start_app(on_switch: Callable[[int, bool], None]) -> SteeringApp:
    cfg.CONF(args=[], project="os_ken", default_config_files=[], default_config_dirs=[])
    manager = AppManager.get_instance()
    handshakes = manager.instantiate(OFPHandler)
    app: SteeringApp = manager.instantiate(SteeringApp, on_switch)
    for each in (handshakes, app):
        OSKenApp.start(each)  # Not OFPHandler's own `start`, which is what opens the TCP port.
    return app


def listen(path: Path) -> None:
    """Accept switches from now on, in the background."""
    path.unlink(missing_ok=True)
    server = socket.socket(socket.AF_UNIX)
    server.bind(str(path))
    server.listen(socket.SOMAXCONN)

    def accept() -> None:
        while True:
            connection = _Connection(fileno=server.accept()[0].detach())
            threading.Thread(target=connection.serve, args=(path,), daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
