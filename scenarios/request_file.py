"""Requests in a CSV or JSON Lines file, and the rows in which a run saves its own."""

import json
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from ..orchestrator import Request
from ..topologies.strict_json import parse_json
from ..topologies.table import guard, heading, read_table, unguard
from ..topologies.text import InputError, decode, read_bytes
from .notation import format_chain, unquoted
from .parsing import locate, parse_section
from .requests import RequestMaker
from .schema import Problem, RequestSpec

COLUMNS = tuple(name for name in RequestSpec.model_fields if name not in ("vnfs", "edges"))

_OTHER_NAMES = {
    "id": ("request", "request_id"),
    "arrival_ms": ("arrival", "arrival_time_ms", "time_ms"),
    "budget_ms": ("budget", "deadline_ms"),
    "chain": ("dag", "vnfs", "sfc"),
    "ingress": ("source", "src"),
    "egress": ("target", "destination", "dst"),
}
_NUMERIC = ("arrival_ms", "budget_ms", "packets", "rate_pps", "priority", "duration_ms")
_KEYS = {heading(name): name for name in RequestSpec.model_fields}


def read_requests(path: Path, maker: RequestMaker, names: Collection[str], notes: list[str]) -> list[Request]:
    """`names` are those of the nodes and types, by which a legacy code page can be told."""
    text, assumed = decode(read_bytes(path), str(path), known=names)
    notes += assumed
    start = text.lstrip()[:1]
    is_json = start == "{" or path.suffix.lower() in (".jsonl", ".ndjson", ".json")
    if is_json and start == "[":
        raise InputError(
            f"{path}:1: this is one JSON list; write one request to a line, without the brackets"
        )
    if not start:
        raise InputError(f"{path} is empty")
    requests: dict[str, Request] = {}
    for line, data in _json_rows(text, str(path)) if is_json else _csv_rows(text, str(path), notes):
        try:
            request = maker.make(parse_section(RequestSpec, {"id": f"r{len(requests) + 1}"} | data))
            if request.id in requests:
                raise Problem(("id",), f"the id {request.id!r} is used twice; give each its own")
        except Problem as problem:
            raise InputError(locate(problem, f"{path}:{line}")) from problem
        requests[request.id] = request
    return list(requests.values())


def request_row(request: Request) -> list[str]:
    """The cells under COLUMNS, which read back as this very request."""
    return [
        guard(format_chain(request.vnfs, request.edges)) if name == "chain" else _cell(getattr(request, name))
        for name in COLUMNS
    ]


def _cell(value: object) -> str:
    if isinstance(value, str):
        # A reader trims cells, so a name with outer spaces goes in quotes.
        is_bare = value == value.strip().strip("\ufeff\u200b") and value[0] != '"' and value.isprintable()
        return guard(value if is_bare else json.dumps(value))
    # With three decimals, a number would look grouped.
    text = "" if value is None else str(value)
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text


def _csv_rows(text: str, source: str, notes: list[str]) -> Iterator[tuple[int, dict[str, Any]]]:
    columns = {name: _OTHER_NAMES.get(name, ()) for name in COLUMNS}
    table = read_table(text, source, columns, required=("chain", "budget_ms"), numeric=_NUMERIC)
    if table.ignored:
        notes.append(f"{source}: these columns are not used: {', '.join(table.ignored)}")
    if 0 < (untimed := sum("arrival_ms" not in cells for _, cells in table.rows)) < len(table.rows):
        notes.append(f"{source}: {untimed} rows have no arrival_ms, and arrive at 0")
    for line, cells in table.rows:
        data = {name: unguard(cell) for name, cell in cells.items()}
        for name, cell in data.items():
            if name != "chain" and len(cell) > 1 and cell[0] == cell[-1] == '"':
                try:
                    data[name] = unquoted(cell)
                except ValueError as error:
                    raise InputError(f"{source}:{line}: {name}: {error}") from error
        yield line, data


def _json_rows(text: str, source: str) -> Iterator[tuple[int, dict[str, Any]]]:
    for line, row in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        if row := row.strip().lstrip("\ufeff"):
            data = parse_json(row, source, line)
            if not isinstance(data, dict):
                raise InputError(
                    f'{source}:{line}: a request looks like {{"chain": "filter", "budget_ms": 20}}'
                )
            named = {_KEYS.get(heading(key)) or str(key): value for key, value in data.items()}
            if len(named) < len(data):
                raise InputError(f"{source}:{line}: two keys differ only in how they are written; keep one")
            yield line, named
