"""Run the app behind a Unix socket. os-ken's own listener would open a TCP port on every address."""

import socket
import threading
from pathlib import Path
from typing import Any

from os_ken import cfg
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller.controller import datapath_connection_factory
from os_ken.controller.ofp_handler import OFPHandler

from .app import SteeringApp


class _Connection(socket.socket):
    def setsockopt(self, level: int, *rest: Any) -> None:
        if level != socket.IPPROTO_TCP:  # os-ken sets TCP_NODELAY on whatever it is given.
            super().setsockopt(level, *rest)


def start_app() -> SteeringApp:
    cfg.CONF(args=[], project="os_ken", default_config_files=[], default_config_dirs=[])
    manager = AppManager.get_instance()
    handshakes = manager.instantiate(OFPHandler)
    app: SteeringApp = manager.instantiate(SteeringApp)
    for each in (handshakes, app):
        OSKenApp.start(each)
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
            threading.Thread(target=datapath_connection_factory, args=(connection, (str(path), 0))).start()

    threading.Thread(target=accept, daemon=True).start()
