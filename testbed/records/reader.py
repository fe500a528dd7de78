"""Read a run's folder, complete or not."""

import csv
import json
import math
import os
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from rqsafe.common.formulas import unescape_formula
from rqsafe.common.table import read_table
from rqsafe.common.terms import Term, Vocabulary
from rqsafe.common.text import InputError, decode
from rqsafe.scenarios import Scenario
from rqsafe.scenarios.loader import open_recorded
from rqsafe.scenarios.scenario import SCENARIO_FILE
from rqsafe.testbed.errors import RunFolderError

from .rows import (
    FILES,
    FORMAT_VERSION,
    SNAPSHOTS_FILE,
    ActionRow,
    CostRow,
    CrossingRow,
    EventRow,
    ForecastRow,
    IntervalRow,
    LinkRow,
    LinkTelemetryRow,
    PacketRow,
    ProfileRow,
    RepairRow,
    RequestRow,
    Row,
    RuleRow,
    TelemetryRow,
    TunnelRow,
    VisitRow,
)

_Row = TypeVar("_Row", bound=Row)


def _number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _whole(text: str) -> int:
    """pandas saves 6 as 6.0 in a column that has gaps."""
    return int(text.removesuffix(".0"))


_PARSERS: dict[object, Callable[[str], object]] = {
    str: unescape_formula,
    int: _whole,
    float: _number,
    bool: lambda text: bool(("false", "true").index(text.lower())),
    int | None: lambda text: _whole(text) if text else None,
    float | None: lambda text: _number(text) if text else None,
}


class Run:
    """The records of one run. Each file is read when it is asked for."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        path = self.folder / "summary.json"
        if not os.path.lexists(self.folder):
            raise RunFolderError(f"{self.folder}: no such folder")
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

    @property
    def is_of_first_release(self) -> bool:
        """Release 0.1.0 wrote the same format, but fewer figures."""
        return "instances_mean" not in self.summary

    @cached_property
    def scenario(self) -> Scenario:
        return open_recorded(self.folder / SCENARIO_FILE)

    def traces(self) -> Iterator[dict[str, Any]]:
        return self._traces(self.folder / "traces.jsonl")

    def replans(self) -> Iterator[dict[str, Any]]:
        """The traces of the decisions that outages and surges called for, and of the moves of reviews."""
        return self._traces(self.folder / "replans.jsonl")

    def snapshots(self) -> Iterator[dict[str, Any]]:
        """All that the orchestrator was told, if the run recorded that."""
        path = self.folder / SNAPSHOTS_FILE
        return self._objects(path, {"call"}, "a call of the orchestrator") if path.exists() else iter(())

    def _traces(self, path: Path) -> Iterator[dict[str, Any]]:
        return self._objects(path, {"request", "accepted", "vnfs"}, "the trace of a request")

    def _objects(self, path: Path, keys: set[str], what: str) -> Iterator[dict[str, Any]]:
        for number, line in enumerate(self._lines(path), 1):
            if not line.strip():
                continue
            try:
                data = json.loads(line, parse_constant=_number)
            except ValueError as error:
                raise RunFolderError(f"{path}:{number}: not valid JSON: {error}") from error
            if not isinstance(data, dict) or not keys <= data.keys():
                raise RunFolderError(f"{path}:{number}: not {what}")
            yield data

    def requests(self) -> Iterator[RequestRow]:
        return read_rows(self, RequestRow)

    def packets(self) -> Iterator[PacketRow]:
        return read_rows(self, PacketRow)

    def visits(self) -> Iterator[VisitRow]:
        return read_rows(self, VisitRow)

    def telemetry(self) -> Iterator[TelemetryRow]:
        return read_rows(self, TelemetryRow)

    def link_telemetry(self) -> Iterator[LinkTelemetryRow]:
        """Nothing for a run in which no link has a bandwidth."""
        return read_rows(self, LinkTelemetryRow) if self.summary.get("limited_links") else iter(())

    def crossings(self) -> Iterator[CrossingRow]:
        """Nothing for a run in which no link has a bandwidth."""
        return read_rows(self, CrossingRow) if self.summary.get("limited_links") else iter(())

    def cost(self) -> Iterator[CostRow]:
        """Nothing for a run of release 0.1.0, which did not record it."""
        return iter(()) if self.is_of_first_release else read_rows(self, CostRow)

    def intervals(self) -> Iterator[IntervalRow]:
        """The results over time. Nothing for a run of a release that did not record them."""
        return read_rows(self, IntervalRow) if self.summary.get("interval_ms") else iter(())

    def actions(self) -> Iterator[ActionRow]:
        """Those of the policy's reviews. Nothing for a run of a release that had no reviews."""
        return read_rows(self, ActionRow) if "actions" in self.summary else iter(())

    def events(self) -> Iterator[EventRow]:
        return read_rows(self, EventRow)

    def repairs(self) -> Iterator[RepairRow]:
        return read_rows(self, RepairRow)

    def rules(self) -> Iterator[RuleRow]:
        return read_rows(self, RuleRow) if self.emulated else iter(())

    def tunnels(self) -> Iterator[TunnelRow]:
        """Nothing for a run of release 0.1.0, whose plans had a rule on every switch."""
        return read_rows(self, TunnelRow) if "shared_rules" in self.summary else iter(())

    def profile(self) -> Iterator[ProfileRow]:
        """Nothing for a run that is not native."""
        return read_rows(self, ProfileRow) if "profile" in self.summary else iter(())

    def forecast(self) -> Iterator[ForecastRow]:
        """Nothing for a run that is not native."""
        return read_rows(self, ForecastRow) if "profile" in self.summary else iter(())

    def links(self) -> Iterator[LinkRow]:
        return read_rows(self, LinkRow) if self.emulated else iter(())

    def _cells(self, path: Path, kind: type[_Row]) -> Iterator[tuple[int, list[str]]]:
        """A file as the run wrote it is streamed. One that a spreadsheet has saved is read whole."""
        try:
            if is_as_written(path, kind):
                reader = csv.reader(self._lines(path))
                rows = (cells for cells in islice(reader, 1, None) if any(map(str.strip, cells)))
                yield from ((reader.line_num, cells) for cells in rows)
                return
            names = self.scenario.infrastructure
            text = decode(path.read_bytes(), str(path), known=[*names.node_cpu, *names.instances]).text
            hints = get_type_hints(kind)
            terms = [Term(name, is_number=hint not in (str, bool)) for name, hint in hints.items()]
            vocabulary = Vocabulary(terms)
            table = read_table(text, str(path), vocabulary, required=terms)
        except OSError as error:
            raise RunFolderError(f"{path}: {error.strerror}") from error
        except InputError as error:
            raise RunFolderError(str(error)) from error
        except csv.Error as error:
            raise RunFolderError(f"{path}:{reader.line_num}: {error}") from error
        columns = [vocabulary.matches(term, table.header)[0].name for term in terms]
        yield from ((line, [cells.get(name, "") for name in columns]) for line, cells in table.rows)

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


def read_rows(run: Run, kind: type[_Row]) -> Iterator[_Row]:
    path = run.folder / FILES[kind]
    make: Callable[..., _Row] = kind
    parsers = [_PARSERS[hint] for hint in get_type_hints(kind).values()]
    for line, cells in run._cells(path, kind):
        try:
            yield make(*[parse(cell) for parse, cell in zip(parsers, cells, strict=True)])
        except ValueError as error:
            raise RunFolderError(f"{path}:{line}: {_fault(kind, cells)}") from error


def _fault(kind: type[_Row], cells: list[str]) -> str:
    if len(cells) == len(kind._fields):
        for (name, hint), cell in zip(get_type_hints(kind).items(), cells, strict=True):
            try:
                _PARSERS[hint](cell)
            except ValueError:
                wanted = {bool: "true or false", int: "a whole number", int | None: "a whole number"}
                return f"{name} is {cell[:40]!r}, but must be {wanted.get(hint, 'a finite number')}"
    return f"the row has {len(cells)} cells, and the header {len(kind._fields)}"


def is_as_written(path: Path, kind: type[_Row]) -> bool:
    with path.open("rb") as file:
        return file.readline(4096) == f"{','.join(kind._fields)}\n".encode()
