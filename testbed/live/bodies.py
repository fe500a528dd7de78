"""Read the body of a call: a request or an event as a scenario has them, but without its time."""

from typing import Any, TypeVar

from fastapi import Request as Call
from starlette.requests import ClientDisconnect

from rqsafe.common.strict_json import parse_json
from rqsafe.common.text import InputError
from rqsafe.common.units import TIME
from rqsafe.scenarios.spec.json_schema import section_schema
from rqsafe.scenarios.spec.parsing import parse_section
from rqsafe.scenarios.spec.schema import EventSpec, Problem, RequestSpec, Section

from .command_queue import Refusal

MAX_BODY_BYTES = 256 * 1024
# Far above what either back end carries in real time. Without them, one call could stall the run.
_LIMITS = {"rate_pps": 100_000, "background_pps": 100_000, "background_load": 100}
_TIMES = {RequestSpec: "arrival_ms", EventSpec: "at_ms"}

_Section = TypeVar("_Section", bound=Section)


async def read_request(call: Call) -> tuple[RequestSpec, bool]:
    """And whether it has an id of its own."""
    data = await _read(call, "arrival_ms")
    has_id = data.get("id") is not None
    return _parse(RequestSpec, data if has_id else data | {"id": "new"}), has_id


async def read_event(call: Call) -> EventSpec:
    return _parse(EventSpec, await _read(call, "at_ms") | {"at_ms": 0})


def describe(kind: type[RequestSpec | EventSpec], example: dict[str, Any]) -> dict[str, Any]:
    """For the OpenAPI page."""
    schema = section_schema(kind)
    del schema["properties"][_TIMES[kind]]
    schema["required"] = [key for key in schema["required"] if key not in ("id", _TIMES[kind])]
    return {
        "requestBody": {
            "required": True,
            "content": {"application/json": {"schema": schema, "example": example}},
        }
    }


async def _read(call: Call, time_key: str) -> dict[str, Any]:
    too_large = Refusal(413, f"a body may have {MAX_BODY_BYTES:,} bytes at most")
    if int(call.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = bytearray()
    try:
        async for chunk in call.stream():
            if len(body := body + chunk) > MAX_BODY_BYTES:
                raise too_large
        data = parse_json(body.decode("utf-8-sig"), "the body")
    except InputError as error:
        raise Refusal(400, str(error)) from error
    except (UnicodeDecodeError, ClientDisconnect) as error:
        raise Refusal(400, "the body is not whole text in UTF-8") from error
    if not isinstance(data, dict):
        raise Refusal(422, "the body must be one JSON object")
    for key in data:
        if TIME.in_name(key)[0] == TIME.in_name(time_key)[0]:
            raise Refusal(422, f"{key[:100]}: leave this out; it is the moment of the call")
    return data


def _parse(kind: type[_Section], data: dict[str, Any]) -> _Section:
    try:
        spec = parse_section(kind, data)
    except Problem as problem:
        raise Refusal(422, f"{'.'.join(map(str, problem.location))[:200]}: {problem}") from problem
    for key, limit in _LIMITS.items():
        if (getattr(spec, key, None) or 0) > limit:
            raise Refusal(422, f"{key}: a live run takes {limit:,} at most")
    return spec
