"""Requests in a CSV or JSON Lines file, and the rows in which a run saves its own."""

import json
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import lru_cache
from operator import attrgetter
from pathlib import Path
from typing import Any

from rqsafe.common.formulas import escape_formula, unescape_formula
from rqsafe.common.strict_json import parse_json
from rqsafe.common.table import read_table
from rqsafe.common.terms import Choices, Term, Vocabulary
from rqsafe.common.text import InputError, decode, read_bytes
from rqsafe.common.units import dimension_of, heading
from rqsafe.orchestrator import Request
from rqsafe.scenarios.spec.notation import format_chain, unquoted
from rqsafe.scenarios.spec.parsing import locate, parse_section
from rqsafe.scenarios.spec.schema import LARGEST_AMOUNT, Problem, RequestSpec, require_new
from rqsafe.topologies.meaning.listing import flatten

from .arrivals import GAP, FileRow, arrivals_ms
from .dates import Remarks
from .requests import RequestMaker

COLUMNS = tuple(name for name in RequestSpec.model_fields if name not in ("vnfs", "edges"))

_OTHER_NAMES = {
    "id": ("request", "request_id"),
    "arrival_ms": ("arrival", "arrival_time_ms", "time_ms", "timestamp", "start_time", "datetime"),
    "budget_ms": ("budget", "deadline_ms"),
    "chain": ("dag", "vnfs", "sfc"),
    "ingress": ("source", "src"),
    "egress": ("target", "destination", "dst"),
}
# Other names for `packet_bytes`. A bare `size` or `bytes` may be that of the whole flow.
_SIZE_NAMES = (
    *(
        f"{whole}_{size}{unit}"
        for whole in ("packet", "pkt", "frame")
        for size in ("size", "length", "len")
        for unit in ("_bytes", "_in_bytes", "")
    ),
    *("pkt_bytes", "frame_bytes", "bytes_per_packet"),
)
# Other columns of a log are close to these, such as `packet_type` and `burst_rate`.
_EXACT_NAMES = "packet_bytes", "burst_packets", "burst_factor"
_TERMS = {
    key: Term(
        key,
        _OTHER_NAMES.get(key, ()),
        dimension_of(key),
        is_number=key.endswith("_ms") or key in ("packets", "rate_pps", "priority", *_EXACT_NAMES),
        has_typos=key not in _EXACT_NAMES,
    )
    for key in (*COLUMNS, "edges")
}
_ARRIVAL = _TERMS["arrival_ms"]
_SIZE = _TERMS["packet_bytes"]
_UNREAD_SIZE = Term(_SIZE_NAMES[0], _SIZE_NAMES[1:], has_typos=False)
_IN_BYTES = re.compile(r"(?<=\d)\s*+(?:B|(?i:bytes?))$")
_NO_LIFETIME = "; leave it empty for none, or set requests.columns.lifetime=none to pass over the column"
_LEAST_EPOCH_S = 9e8  # In 1998. A deadline above this is a point in time, and not a delay.


def read_requests(
    path: Path,
    choices: Choices,
    time_origin: str | None,
    maker: RequestMaker,
    names: Collection[str],
    notes: list[str],
    sizes_matter: bool,
) -> list[Request]:
    """`names` are those of the nodes and types, by which a legacy code page can be told.

    `sizes_matter` if a link has a bandwidth. Only then do the other names of `packet_bytes` count, so that
    a log's own column of sizes cannot change or fail a run that has no use for it.
    """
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
    terms = [*(_TERMS[key] for key in (_TERMS if is_json else COLUMNS)), GAP]
    if sizes_matter:
        terms[terms.index(_SIZE)] = replace(_SIZE, names=_SIZE_NAMES)
    else:
        terms.append(_UNREAD_SIZE)  # So that `packet_size` is not refused as a typo of `packets`.
    vocabulary = Vocabulary(terms, choices, "requests.columns")
    remarks: Remarks = {}
    rows = list(
        _json_rows(text, str(path), vocabulary)
        if is_json
        else _csv_rows(text, str(path), vocabulary, remarks)
    )
    arrivals, used = arrivals_ms(rows, _ARRIVAL, vocabulary, time_origin, remarks)
    requests: dict[str, Request] = {}
    for row, arrival_ms in zip(rows, arrivals, strict=True):
        data = {"id": f"r{len(requests) + 1}", "arrival_ms": arrival_ms}
        try:
            request = maker.make(parse_section(RequestSpec, data | _fields(row, vocabulary, used, remarks)))
            require_new(request.id, requests, ("id",))
        except Problem as problem:
            hint = _NO_LIFETIME if problem.location == ("lifetime_ms",) else ""
            raise InputError(locate(problem, row.place) + hint) from problem
        requests[request.id] = request
    if unused := [name for name in dict.fromkeys(n for row in rows for n in row.values) if name not in used]:
        fix = "to say what one is, set a key such as requests.columns.packets=NAME"
        remarks[f"these {'keys' if is_json else 'columns'} are not used: {', '.join(unused)}; {fix}"] = None
    notes += [f"{path}: {remark}" for remark in remarks]
    return list(requests.values())


def _fields(row: FileRow, vocabulary: Vocabulary, used: set[str], remarks: Remarks) -> dict[str, Any]:
    """A row under our own keys and in our own units, except for its arrival."""
    fields: dict[str, Any] = {}
    for term, name in vocabulary.present(row.values):
        if term in (_ARRIVAL, GAP, _UNREAD_SIZE):
            continue
        used.add(name)
        fields[term.key] = row.values[name]
        if term.key == _SIZE.key:
            if isinstance(fields[term.key], str):
                fields[term.key] = _IN_BYTES.sub("", fields[term.key])
            if "byte" not in heading(name):
                remarks[f"{name!r} is taken as the size of each packet, in bytes"] = None
        if term.dimension and (quantity := vocabulary.quantity(term, *row)) and quantity.number.is_finite():
            fields[term.key] = float(term.dimension.to_base(quantity.number, quantity.unit or "ms"))
            used.update(each for each, _ in vocabulary.unit_names(term, name, row.values))
            if heading(name).startswith("deadline"):
                if quantity.number > _LEAST_EPOCH_S and (
                    quantity.unit != "ms" or fields[term.key] > LARGEST_AMOUNT
                ):
                    raise Problem((name,), "this looks like a point in time; give the delay that is allowed")
                remarks[f"{name!r} is taken as the delay that is allowed, and not as a point in time"] = None
            if quantity.unit is None:
                fix = f"for another, set requests.units.{term.meaning}"
                remarks[f"{name!r} has no unit, and is taken as ms; {fix}"] = None
    chain = fields.get("chain")
    if isinstance(chain, dict):
        fields["vnfs"] = fields.pop("chain")
    elif isinstance(chain, list) and all(isinstance(each, str) for each in chain):
        fields["chain"] = " > ".join(chain)
    return fields


def request_row(request: Request) -> list[str]:
    """The cells under COLUMNS, which read back as this very request."""
    cells = [*map(_known_cell, _VALUES(request))]
    cells.insert(COLUMNS.index("chain"), escape_formula(format_chain(request.vnfs, request.edges)))
    return cells


def exact_cell(value: object) -> str:
    """A name or a number, written so that it reads back the same."""
    if isinstance(value, str):
        # A reader trims cells, so a name with outer spaces goes in quotes.
        is_bare = value == value.strip().strip("\ufeff\u200b") and value[0] != '"' and value.isprintable()
        return escape_formula(value if is_bare else json.dumps(value))
    # A number such as 1.234 could be read as over a thousand, so it gets a fourth decimal.
    text = "" if value is None else str(value)
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text


_VALUES = attrgetter(*(name for name in COLUMNS if name != "chain"))
_known_cell = lru_cache(maxsize=1024, typed=True)(exact_cell)  # Most cells are the same in every row.


def _csv_rows(text: str, source: str, vocabulary: Vocabulary, remarks: Remarks) -> Iterator[FileRow]:
    required = _TERMS["chain"], _TERMS["budget_ms"]
    table = read_table(text, source, vocabulary, required=required)
    remarks |= dict.fromkeys(table.notes)
    vocabulary.require_applied(source, table.header)
    quotable = {name for term, name in vocabulary.present(table.header) if term.key != "chain"}
    for line, cells in table.rows:
        data = {name: unescape_formula(cell) for name, cell in cells.items()}
        for name, cell in data.items():
            if name in quotable and len(cell) > 1 and cell[0] == cell[-1] == '"':
                try:
                    data[name] = unquoted(cell)
                except ValueError as error:
                    raise InputError(f"{source}:{line}: {name}: {error}") from error
        yield FileRow(f"{source}:{line}", data)


def _json_rows(text: str, source: str, vocabulary: Vocabulary) -> Iterator[FileRow]:
    seen: dict[tuple[str, ...], None] = {}
    for line, row in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        if row := row.strip().lstrip("\ufeff"):
            data, place = parse_json(row, source, line), f"{source}:{line}"
            if not isinstance(data, dict):
                raise InputError(f'{place}: a request looks like {{"chain": "filter", "budget_ms": 20}}')
            if isinstance(data.get("units"), dict):
                data |= flatten({"units": data.pop("units")})
            if (keys := tuple(data)) not in seen:
                seen[keys] = None
                if len(set(map(heading, keys))) < len(keys):
                    raise InputError(f"{place}: two keys differ only in how they are written; keep one")
                vocabulary.refuse_typos(keys, place, "key")
            yield FileRow(place, {key: value for key, value in data.items() if value is not None})
    vocabulary.require_applied(source, (key for keys in seen for key in keys))
