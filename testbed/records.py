"""Read a run's folder, complete or not."""

import csv
import json
import math
import os
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from ..scenarios import Scenario, load_scenario
from .errors import RunFolderError
from .rows import (
    FILES,
    FORMAT_VERSION,
    EventRow,
    LinkRow,
    PacketRow,
    RepairRow,
    RequestRow,
    Row,
    RuleRow,
    TelemetryRow,
    VisitRow,
)

_Row = TypeVar("_Row", bound=Row)


def _number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


_PARSERS: dict[object, Callable[[str], object]] = {
    str: str,
    int: int,
    float: _number,
    bool: lambda text: bool(("false", "true").index(text.lower())),
    int | None: lambda text: int(text) if text else None,
    float | None: lambda text: _number(text) if text else None,
}


class Run:
    """The records of one run. Each file is read when it is asked for."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        path = self.folder / "summary.json"
        if not os.path.isfile(path):
            raise RunFolderError(f"{self.folder} is no run's folder: it has no summary.json that can be read")
        try:
            self.summary: dict[str, Any] = json.loads(path.read_bytes())
            version, self.complete, self.emulated = (
                int(self.summary["format"]),
                bool(self.summary["complete"]),
                self.summary["mode"] == "emulate",
            )
        except OSError as error:
            raise RunFolderError(f"{path}: {error.strerror}") from error
        except (ValueError, KeyError, TypeError) as error:
            raise RunFolderError(f"{path} is not a run's summary: {error}") from error
        if version > FORMAT_VERSION:
            raise RunFolderError(f"{self.folder} has format {version}, which needs a newer rqsafe")

    @cached_property
    def scenario(self) -> Scenario:
        return load_scenario(self.folder / "scenario.yaml")

    def traces(self) -> Iterator[dict[str, Any]]:
        return self._traces(self.folder / "traces.jsonl")

    def replans(self) -> Iterator[dict[str, Any]]:
        """The traces of the decisions that outages and surges called for."""
        return self._traces(self.folder / "replans.jsonl")

    def _traces(self, path: Path) -> Iterator[dict[str, Any]]:
        for number, line in enumerate(self._lines(path), 1):
            if not line.strip():
                continue
            try:
                trace = json.loads(line, parse_constant=_number)
            except ValueError as error:
                raise RunFolderError(f"{path}:{number}: not valid JSON: {error}") from error
            if not isinstance(trace, dict) or not {"request", "accepted", "vnfs"} <= trace.keys():
                raise RunFolderError(f"{path}:{number}: not the trace of a request")
            yield trace

    def requests(self) -> Iterator[RequestRow]:
        return self._rows(RequestRow)

    def packets(self) -> Iterator[PacketRow]:
        return self._rows(PacketRow)

    def visits(self) -> Iterator[VisitRow]:
        return self._rows(VisitRow)

    def telemetry(self) -> Iterator[TelemetryRow]:
        return self._rows(TelemetryRow)

    def events(self) -> Iterator[EventRow]:
        return self._rows(EventRow)

    def repairs(self) -> Iterator[RepairRow]:
        return self._rows(RepairRow)

    def rules(self) -> Iterator[RuleRow]:
        return self._rows(RuleRow) if self.emulated else iter(())

    def links(self) -> Iterator[LinkRow]:
        return self._rows(LinkRow) if self.emulated else iter(())

    def _rows(self, kind: type[_Row]) -> Iterator[_Row]:
        path = self.folder / FILES[kind]
        reader = csv.reader(self._lines(path))
        make: Callable[..., _Row] = kind
        try:
            header = next(reader, [])
            for name in kind._fields:
                if name not in header:
                    raise RunFolderError(f"{path}:1: no column {name!r}; keep the file as the run wrote it")
            columns = [(header.index(name), _PARSERS[hint]) for name, hint in get_type_hints(kind).items()]
            for cells in filter(any, reader):
                try:
                    row = make(*(parse(cells[index]) for index, parse in columns))
                except (ValueError, IndexError) as error:
                    raise RunFolderError(f"{path}:{reader.line_num}: a cell is missing or damaged") from error
                yield row
        except csv.Error as error:
            raise RunFolderError(f"{path}:{reader.line_num}: {error}") from error

    def _lines(self, path: Path) -> Iterator[str]:
        try:
            with path.open("rb") as file:
                for line in file:
                    # A kill can cut the last line short.
                    if self.complete or line.endswith(b"\n"):
                        yield line.decode("utf-8").removeprefix("\ufeff")
        except OSError as error:
            raise RunFolderError(f"{path}: {error.strerror}") from error
        except UnicodeDecodeError as error:
            raise RunFolderError(f"{path} is not UTF-8; keep the file as the run wrote it") from error
