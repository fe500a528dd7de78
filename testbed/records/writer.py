"""Append to a run's records as it goes, in whole lines, so that a killed run keeps what it did."""

import csv
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import cache, lru_cache
from itertools import accumulate, islice
from pathlib import Path
from typing import Any, Protocol, get_type_hints

import numpy as np
import orjson

from rqsafe.common.formulas import escape_formula
from rqsafe.common.jit.digits import LARGEST
from rqsafe.orchestrator import PolicyError, Request
from rqsafe.scenarios.scenario import WORKLOAD_FILE, Scenario
from rqsafe.scenarios.sections.request_file import COLUMNS, request_row
from rqsafe.testbed.errors import RunFolderError

from .blocks import LABEL, REAL, WHOLE, format_block
from .folder import create_file, draft_of, replace_file, write_all
from .rows import (
    BANDWIDTH_ONLY,
    DECIMALS,
    EMULATION_ONLY,
    FILES,
    NATIVE_ONLY,
    SNAPSHOTS_FILE,
    Block,
    IntervalRow,
    PacketRow,
    RequestRow,
    Row,
    VisitRow,
)
from .sorting import sorted_on_disk

_MAX_PENDING_BYTES, _MAX_PENDING_ROWS, _MAX_PENDING_PACKETS = 2**18, 256, 2048
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_BREAKS_A_LINE = re.compile(r'["\r\n]')
_JSON_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS
_KINDS = {str: LABEL, bool: LABEL, int: WHOLE, float: REAL}


class Recorder(Protocol):
    keeps_telemetry: bool
    keeps_snapshots: bool
    keeps_traces: bool

    def write_request(self, request: Request) -> None: ...

    def write(self, row: Row | Block) -> None: ...

    def write_packets(self, packets: Sequence[PacketRow]) -> None: ...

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

    def write_packets(self, packets: Sequence[PacketRow]) -> None:
        pass

    def flush(self) -> None:
        pass


class _Lines:
    def __init__(self, path: Path, header: Sequence[str] = ()) -> None:
        self._file = create_file(path)
        self._pending: list[bytes] = []
        self._size = self._written = 0
        self._has_failed = False
        if header:
            self.add(header)

    def add(self, cells: Sequence[str]) -> None:
        self.write(_joined(cells))

    def write(self, lines: bytes) -> None:
        self._pending.append(lines)
        self._size += len(lines)
        if self._size >= _MAX_PENDING_BYTES:
            self.flush()

    def flush(self) -> None:
        pending, self._pending, self._size = self._pending, [], 0
        data = b"".join(pending)
        if self._has_failed:  # A later row would hide the gap.
            return
        try:
            write_all(self._file, data)
        except OSError:
            self._has_failed = True
            ends = accumulate(map(len, pending), initial=self._written)
            self._file.truncate(max(end for end in ends if end <= self._file.tell()))
            raise
        self._written += len(data)

    def close(self) -> None:
        with self._file:
            self.flush()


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
        self._traces = _Lines(folder / "traces.jsonl")
        self._replans = _Lines(folder / "replans.jsonl")
        self.keeps_snapshots = emulated or scenario.record_snapshots
        self._snapshots = [_Lines(folder / SNAPSHOTS_FILE)] if self.keeps_snapshots else []
        self._tables = {
            kind: _Lines(folder / name, kind._fields)
            for kind, name in FILES.items()
            if kind is not IntervalRow
            and (emulated or kind not in EMULATION_ONLY)
            and (native or kind not in NATIVE_ONLY)
            and (scenario.infrastructure.topology.limited_arcs or kind not in BANDWIDTH_ONLY)
        }
        self._workload = _Lines(folder / WORKLOAD_FILE, COLUMNS)
        # Formatting many in a row is several times as fast as each between two decisions.
        self._requests: list[Request] = []
        self._rows: list[Row] = []
        self._packets: list[PacketRow] = []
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
            self._tables[row.kind].write(_block_lines(row))
            return
        self._rows.append(row)
        if len(self._rows) >= _MAX_PENDING_ROWS:
            self._format()

    def write_packets(self, packets: Sequence[PacketRow]) -> None:
        self._packets += packets
        if len(self._packets) >= _MAX_PENDING_PACKETS:
            self._format()

    def write_trace(self, trace: Mapping[str, Any]) -> None:
        self._traces.write(to_json(trace) + b"\n")

    def write_replan(self, trace: Mapping[str, Any]) -> None:
        self._replans.write(to_json(trace) + b"\n")

    def write_call(self, call: Mapping[str, Any]) -> None:
        self._snapshots[0].write(to_json(call) + b"\n")

    def write_intervals(self, rows: Iterable[IntervalRow]) -> None:
        """The whole file anew, since an interval's figures change until its last request has ended."""
        replace_file(self.folder / FILES[IntervalRow], b"".join(map(_line, (IntervalRow._fields, *rows))))

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        replace_file(self.folder / "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n")

    def flush(self) -> None:
        self._format()
        for lines in self._all:
            lines.flush()

    def close(self) -> None:
        with ExitStack() as stack:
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
            self._tables[type(row)].write(_line(row))
        if packets:
            self._tables[PacketRow].write(_packet_lines(packets))

    def _sort_requests(self) -> None:
        """A request's row is appended when it ends. Put the rows into the order of arrival."""
        path = self.folder / FILES[RequestRow]
        column = RequestRow._fields.index("number")
        with (
            draft_of(path) as draft,
            closing(_Lines(draft, RequestRow._fields)) as table,
            path.open(newline="", encoding="utf-8") as file,
        ):
            rows = ((int(row[column]), _joined(row)) for row in islice(csv.reader(file), 1, None))
            for _, line in sorted_on_disk(rows, self.folder):
                table.write(line)


def rewrite_workload(folder: Path, requests: Iterable[Request]) -> None:
    with draft_of(folder / WORKLOAD_FILE) as draft, closing(_Lines(draft, COLUMNS)) as table:
        for request in requests:
            table.add(request_row(request))


def to_json(trace: Mapping[str, Any]) -> bytes:
    """A policy's account may hold anything. What JSON lacks becomes null, a list or text."""
    try:
        data = orjson.dumps(trace, default=_plain, option=_JSON_OPTIONS)
    except TypeError as error:
        raise PolicyError(f"the trace of request {trace['request']!r} is no JSON data: {error}") from error
    # In ASCII, a line has nothing that another tool could take for its end.
    return data if data.isascii() else json.dumps(orjson.loads(data), separators=(",", ":")).encode()


def _plain(value: object) -> object:
    if type(value).__module__.startswith("rqsafe.") and hasattr(value, "as_json"):
        return orjson.Fragment(value.as_json())
    if isinstance(value, Mapping):
        return dict(value)
    return list(value) if isinstance(value, tuple | set | frozenset) else repr(value)


def _joined(cells: Sequence[str]) -> bytes:
    line = ",".join(cells)
    is_plain = line.count(",") == len(cells) - 1 and not _BREAKS_A_LINE.search(line)
    return ((line if is_plain else ",".join(map(_quoted, cells))) + "\n").encode()


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


@lru_cache(maxsize=8192)
def _text(name: str) -> str:
    return _quoted(escape_formula(name))


@lru_cache(maxsize=8192)
def _bytes(name: str) -> bytes:
    return _text(name).encode()


_CELLS: dict[type[Any], Callable[[Any], str]] = {
    float: f"{{:.{DECIMALS}f}}".format,
    int: str,
    bool: ("false", "true").__getitem__,
    type(None): lambda _: "",
}
_ARRIVAL = np.array([LABEL, WHOLE, REAL, REAL, LABEL, LABEL, WHOLE])  # A packet without a loss or a checksum.


def _line(cells: Iterable[object]) -> bytes:
    return (",".join([_CELLS.get(type(cell), _text)(cell) for cell in cells]) + "\n").encode()


def _packet_lines(packets: Sequence[PacketRow]) -> bytes:
    """As `_line` for each, but several times as fast for a simulation's packets that have all arrived."""
    requests, seqs, sent_ms, delays_ms, losses, checksums, plans = zip(*packets, strict=True)
    if any(losses) or None in delays_ms or checksums.count(None) < len(packets) or max(sent_ms) >= LARGEST:
        return b"".join(map(_line, packets))
    labels = {name: number for number, name in enumerate(dict.fromkeys(("", *requests)))}
    values = np.zeros((len(packets), len(_ARRIVAL)))
    values[:, [0, 1, 2, 3, -1]] = np.array([[*map(labels.get, requests)], seqs, sent_ms, delays_ms, plans]).T
    return format_block(values, _ARRIVAL, [*map(_bytes, labels)])


@cache
def _kinds(row: Any) -> Any:
    return np.array([_KINDS[hint] for hint in get_type_hints(row).values()])


def _block_lines(block: Block) -> bytes:
    kinds = _kinds(block.kind)
    if block.values.max(initial=0) < LARGEST:
        return format_block(block.values, kinds, [*map(_bytes, block.labels)])
    readers = [(lambda value: block.labels[int(value)], int, float)[kind] for kind in kinds]
    return b"".join(_line(map(lambda read, value: read(value), readers, row)) for row in block.values)
