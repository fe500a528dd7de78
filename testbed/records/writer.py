"""Append to a run's records as it goes, in whole lines, so that a killed run keeps what it did."""

import csv
import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import orjson

from rqsafe.orchestrator import PolicyError, Request
from rqsafe.scenarios.scenario import WORKLOAD_FILE, Scenario
from rqsafe.scenarios.sections.request_file import COLUMNS, request_row
from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.interrupts import interrupts_postponed

from .folder import create_file, draft_of, replace_file, write_all
from .lines import Lines, block_lines, joined, line_of, packet_lines
from .rows import (
    BANDWIDTH_ONLY,
    EMULATION_ONLY,
    FILES,
    NATIVE_ONLY,
    SNAPSHOTS_FILE,
    Block,
    IntervalRow,
    PacketColumns,
    PacketRow,
    RequestRow,
    Row,
    VisitRow,
)
from .sorting import sorted_on_disk

_MAX_PENDING_ROWS = 256
_JSON_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS


class Recorder(Protocol):
    keeps_telemetry: bool
    keeps_snapshots: bool
    keeps_traces: bool

    def write_request(self, request: Request) -> None: ...

    def write(self, row: Row | Block) -> None: ...

    def write_packets(self, packets: PacketColumns) -> None: ...

    def write_trace(self, trace: Mapping[str, Any]) -> None: ...

    def write_replan(self, trace: Mapping[str, Any]) -> None: ...

    def write_call(self, call: Mapping[str, Any]) -> None: ...

    def flush(self) -> None: ...


class NoRecords:
    keeps_telemetry = keeps_snapshots = False

    def __init__(self, on_trace: Callable[[Mapping[str, Any]], None] | None = None) -> None:
        self._on_trace, self.keeps_traces = on_trace, on_trace is not None

    def write_trace(self, trace: Mapping[str, Any]) -> None:
        if self._on_trace:
            self._on_trace(trace)

    def write_replan(self, trace: Mapping[str, Any]) -> None:
        pass

    def write_call(self, call: Mapping[str, Any]) -> None:
        pass

    def write_request(self, request: Request) -> None:
        pass

    def write(self, row: Row | Block) -> None:
        pass

    def write_packets(self, packets: PacketColumns) -> None:
        pass

    def flush(self) -> None:
        pass


class RunWriter:
    keeps_telemetry = keeps_traces = True

    def __init__(self, folder: Path, scenario: Scenario, *, emulated: bool, native: bool = False) -> None:
        self.folder = folder
        try:
            for name, text in scenario.files().items():
                with create_file(folder / name) as file:
                    write_all(file, text.encode())
        except OSError as error:
            raise RunFolderError(f"cannot write to {folder}: {error.strerror}") from error
        self._traces = Lines(folder / "traces.jsonl")
        self._replans = Lines(folder / "replans.jsonl")
        self.keeps_snapshots = emulated or scenario.record_snapshots
        self._snapshots = [Lines(folder / SNAPSHOTS_FILE)] if self.keeps_snapshots else []
        self._tables = {
            kind: Lines(folder / name, kind._fields)
            for kind, name in FILES.items()
            if kind is not IntervalRow
            and (emulated or kind not in EMULATION_ONLY)
            and (native or kind not in NATIVE_ONLY)
            and (scenario.infrastructure.topology.limited_arcs or kind not in BANDWIDTH_ONLY)
        }
        self._workload = Lines(folder / WORKLOAD_FILE, COLUMNS)
        # Formatting many in a row is several times as fast as each between two decisions.
        self._requests: list[Request] = []
        self._rows: list[Row] = []
        self._packets: list[PacketColumns] = []
        self._all = (self._traces, self._replans, *self._snapshots, self._workload, *self._tables.values())
        self.flush()  # Every table has its header, whatever room the rest finds.
        # A list is saved whole, since scenario.yaml may refer to it.
        self._has_workload = not scenario.is_generated and scenario.request_count > 0
        for request in scenario.requests() if self._has_workload else ():
            self._workload.add(request_row(request))
        self.write(Block(VisitRow, np.zeros((0, len(VisitRow._fields))), ("",)))  # It loads compiled code.
        self.flush()

    def write_request(self, request: Request) -> None:
        if not self._has_workload:
            self._requests.append(request)

    def write(self, row: Row | Block) -> None:
        if isinstance(row, Block):  # No table gets both blocks and single rows.
            self._tables[row.kind].write_each(block_lines(row))
            return
        self._rows.append(row)
        if len(self._rows) >= _MAX_PENDING_ROWS:
            self._format()

    def write_packets(self, packets: PacketColumns) -> None:
        self._packets.append(packets)
        if len(self._packets) >= _MAX_PENDING_ROWS:
            self._format()

    def write_trace(self, trace: Mapping[str, Any]) -> None:
        self._traces.write(to_json(trace) + b"\n")

    def write_replan(self, trace: Mapping[str, Any]) -> None:
        self._replans.write(to_json(trace) + b"\n")

    def write_call(self, call: Mapping[str, Any]) -> None:
        self._snapshots[0].write(to_json(call) + b"\n")

    def write_intervals(self, rows: Iterable[IntervalRow]) -> None:
        """The whole file anew, since an interval's figures change until its last request has ended."""
        replace_file(self.folder / FILES[IntervalRow], b"".join(map(line_of, (IntervalRow._fields, *rows))))

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        replace_file(self.folder / "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n")

    def flush(self) -> None:
        self._format()
        for lines in self._all:
            lines.flush()

    def close(self) -> None:
        with interrupts_postponed(), ExitStack() as stack:
            for lines in self._all:
                stack.callback(lines.close)
            self._format()
        self._sort_requests()

    def _format(self) -> None:
        requests, rows, packets = self._requests, self._rows, self._packets
        self._requests, self._rows, self._packets = [], [], []
        for request in requests:
            self._workload.add(request_row(request))
        for row in rows:
            self._tables[type(row)].write(line_of(row))
        if packets:
            self._tables[PacketRow].write_each(packet_lines(packets))

    def _sort_requests(self) -> None:
        """A request's row is appended when it ends. Put the rows into the order of arrival."""
        path = self.folder / FILES[RequestRow]
        column = RequestRow._fields.index("number")
        with (
            draft_of(path) as draft,
            closing(Lines(draft, RequestRow._fields)) as table,
            path.open(newline="", encoding="utf-8") as file,
        ):
            rows = ((int(row[column]), joined(row)) for row in islice(csv.reader(file), 1, None))
            for _, line in sorted_on_disk(rows, self.folder):
                table.write(line)


def rewrite_workload(folder: Path, requests: Iterable[Request]) -> None:
    with draft_of(folder / WORKLOAD_FILE) as draft, closing(Lines(draft, COLUMNS)) as table:
        for request in requests:
            table.add(request_row(request))


def to_json(trace: Mapping[str, Any]) -> bytes:
    """A policy's account may hold anything. What JSON lacks becomes null, a list or text."""
    try:
        data = orjson.dumps(trace, default=_plain, option=_JSON_OPTIONS)
    except TypeError as error:
        if isinstance(error.__cause__, KeyboardInterrupt):  # orjson wraps whatever `_plain` raises.
            raise error.__cause__ from None
        raise PolicyError(f"the trace of request {trace['request']!r} is no JSON data: {error}") from error
    # In ASCII, a line has nothing that another tool could take for its end.
    return data if data.isascii() else json.dumps(orjson.loads(data), separators=(",", ":")).encode()


def _plain(value: object) -> object:
    if type(value).__module__.startswith("rqsafe.") and hasattr(value, "as_json"):
        return orjson.Fragment(value.as_json())
    if isinstance(value, Mapping):
        return dict(value)
    return list(value) if isinstance(value, tuple | set | frozenset) else repr(value)
