"""Append to a run's records as it goes, in whole lines, so that a killed run keeps what it did."""

import csv
import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol

import orjson

from ..orchestrator import PolicyError, Request
from ..scenarios.request_file import COLUMNS, request_row
from ..scenarios.scenario import WORKLOAD_FILE, Scenario
from ..topologies.table import guard
from .errors import RunFolderError
from .folder import create_file, draft_of, replace_file, write_all
from .rows import EMULATION_ONLY, FILES, RequestRow, Row

_MAX_PENDING_LINES = 2000


class Recorder(Protocol):
    keeps_telemetry: bool

    def write_request(self, request: Request) -> None: ...

    def write(self, row: Row) -> None: ...

    def write_trace(self, trace: Mapping[str, Any]) -> None: ...

    def write_replan(self, trace: Mapping[str, Any]) -> None: ...

    def flush(self) -> None: ...


class NoRecords:
    keeps_telemetry = False

    def __init__(self, on_trace: Callable[[Mapping[str, Any]], None] = lambda trace: None) -> None:
        self._on_trace = on_trace

    def write_trace(self, trace: Mapping[str, Any]) -> None:
        self._on_trace(trace)

    def write_replan(self, trace: Mapping[str, Any]) -> None:
        pass

    def write_request(self, request: Request) -> None:
        pass

    def write(self, row: Row) -> None:
        pass

    def flush(self) -> None:
        pass


class _Lines:
    def __init__(self, path: Path) -> None:
        self._file = create_file(path)
        self._pending: list[str] = []

    def write(self, line: str) -> None:
        self._pending.append(line)
        if len(self._pending) >= _MAX_PENDING_LINES:
            self.flush()

    def flush(self) -> None:
        text, self._pending = "".join(self._pending), []
        write_all(self._file, text.encode())

    def close(self) -> None:
        with self._file:
            self.flush()


class _Table(_Lines):
    def __init__(self, path: Path, header: Iterable[str]) -> None:
        super().__init__(path)
        # With CRLF as its terminator the csv module quotes both characters; `write` then drops the CR.
        self.add = csv.writer(self).writerow
        self.add(header)

    def write(self, line: str) -> None:
        super().write(line[:-2] + "\n")


class RunWriter:
    keeps_telemetry = True

    def __init__(self, folder: Path, scenario: Scenario, *, emulated: bool) -> None:
        self.folder = folder
        try:
            for name, text in scenario.files().items():
                with create_file(folder / name) as file:
                    write_all(file, text.encode())
        except OSError as error:
            raise RunFolderError(f"cannot write to {folder}: {error.strerror}") from error
        self._traces = _Lines(folder / "traces.jsonl")
        self._replans = _Lines(folder / "replans.jsonl")
        self._tables = {
            kind: _Table(folder / name, kind._fields)
            for kind, name in FILES.items()
            if emulated or kind not in EMULATION_ONLY
        }
        self._workload = _Table(folder / WORKLOAD_FILE, COLUMNS)
        self._all = (self._traces, self._replans, self._workload, *self._tables.values())
        # A list is saved whole, since scenario.yaml may refer to it.
        self._has_workload = not scenario.is_generated and scenario.request_count > 0
        for request in scenario.requests() if self._has_workload else ():
            self._workload.add(request_row(request))
        self.flush()

    def write_request(self, request: Request) -> None:
        if not self._has_workload:
            self._workload.add(request_row(request))

    def write(self, row: Row) -> None:
        self._tables[type(row)].add([_cell(value) for value in row])

    def write_trace(self, trace: Mapping[str, Any]) -> None:
        self._traces.write(to_json(trace) + "\n")

    def write_replan(self, trace: Mapping[str, Any]) -> None:
        self._replans.write(to_json(trace) + "\n")

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        replace_file(self.folder / "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n")

    def flush(self) -> None:
        for lines in self._all:
            lines.flush()

    def close(self) -> None:
        for lines in self._all:
            lines.close()
        self._sort_requests()

    def _sort_requests(self) -> None:
        """A request's row is appended when it ends. Put the rows into the order of arrival."""
        path = self.folder / FILES[RequestRow]
        draft = draft_of(path)
        column = RequestRow._fields.index("number")
        early: dict[int, list[str]] = {}
        following = 0
        with path.open(newline="", encoding="utf-8") as file:
            rows = csv.reader(file)
            table = _Table(draft, next(rows))
            for row in rows:
                early[int(row[column])] = row
                while following in early:
                    table.add(early.pop(following))
                    following += 1
        for number in sorted(early):
            table.add(early[number])
        table.close()
        draft.replace(path)


def to_json(trace: Mapping[str, Any]) -> str:
    """A policy's account may hold anything. What JSON lacks becomes null, a list or text."""
    try:
        data = orjson.dumps(
            trace, default=_plain, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS
        )
    except TypeError as error:
        raise PolicyError(f"the trace of request {trace['request']!r} is no JSON data: {error}") from error
    # In ASCII, a line has nothing that another tool could take for its end.
    return data.decode() if data.isascii() else json.dumps(orjson.loads(data), separators=(",", ":"))


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    return list(value) if isinstance(value, tuple | set | frozenset) else repr(value)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.6f}"
    if isinstance(value, str):
        return guard(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    return value
