"""Write the frames that instances and the receiver took in to a pcap file."""

import time
from pathlib import Path

from scapy.data import DLT_EN10MB
from scapy.utils import RawPcapWriter

from rqsafe.testbed.records.folder import create_file
from rqsafe.vnfs.control import CapturedFrame


class Capture:
    def __init__(self, path: Path) -> None:
        self._writer = RawPcapWriter(create_file(path), linktype=DLT_EN10MB, nano=True)
        self._writer.write_header(None)
        self._to_wall_ns = time.time_ns() - time.monotonic_ns()

    def add(self, captured: CapturedFrame) -> None:
        seconds, nanoseconds = divmod(captured.at_ns + self._to_wall_ns, 10**9)
        # In a file of nanosecond precision, Scapy's `usec` takes nanoseconds.
        self._writer.write_packet(captured.frame, sec=seconds, usec=nanoseconds)

    def close(self) -> None:
        self._writer.close()
