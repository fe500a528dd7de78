"""Find the process at the other end of a Unix socket."""

import socket
import struct
from pathlib import Path

_CREDENTIALS = struct.Struct("3i")  # The process, its user and its group.
_CONNECT_TIMEOUT_S = 1.0


def listener_pid(path: str | Path) -> int:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_CONNECT_TIMEOUT_S)
        connection.connect(str(path))
        return peer_pid(connection)


def peer_pid(connection: socket.socket) -> int:
    """As this process sees it, whatever namespace the peer is in. It is 0 if we cannot see the peer."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return int(_CREDENTIALS.unpack(credentials)[0])
