"""Write the frames that instances and the receiver took in to a pcap file."""

import time
from pathlib import Path

from scapy.data import DLT_EN10MB
from scapy.utils import RawPcapWriter

from rqsafe.testbed.records.folder import create_file


class Capture:
    def __init__(self, path: Path) -> None:
        self._writer = RawPcapWriter(create_file(path), linktype=DLT_EN10MB, nano=True)
        self._writer.write_header(None)
        self._to_wall_ns = time.time_ns() - time.monotonic_ns()

    def add(self, at_ns: int, frame_hex: str) -> None:
        seconds, nanoseconds = divmod(at_ns + self._to_wall_ns, 10**9)
        self._writer.write_packet(bytes.fromhex(frame_hex), sec=seconds, usec=nanoseconds)

    def close(self) -> None:
        self._writer.close()
