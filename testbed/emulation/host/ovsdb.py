"""Write to the database of an Open vSwitch daemon."""

import contextlib
import json
import socket
from pathlib import Path
from typing import Any


def insert(table: str, name: str, row: dict[str, Any]) -> dict[str, Any]:
    return {"op": "insert", "table": table, "uuid-name": name, "row": row}


def transact(path: Path, operations: list[dict[str, Any]]) -> None:
    """By the protocol of RFC 7047. Starting ovs-vsctl for it would take as long as starting the database."""
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(path))
        client.sendall(
            json.dumps({"method": "transact", "params": ["Open_vSwitch", *operations], "id": 0}).encode()
        )
        data, answer = b"", None
        while answer is None and (more := client.recv(2**16)):
            data += more
            with contextlib.suppress(ValueError):  # Nothing but the JSON itself says where an answer ends.
                answer = json.loads(data)
    results = answer["result"] if answer else None
    if not results or any(each and "error" in each for each in results):
        raise RuntimeError(f"Open vSwitch did not take a switch's configuration: {data[-300:]!r}")


def is_listening(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as client:
        return client.connect_ex(str(path)) == 0
