"""Check plain data against a section of the schema, and say where a fault is."""

from typing import Any, TypeVar

from pydantic import ValidationError

from .schema import Problem, Section
from .yaml_file import Document, ScenarioError

_Section = TypeVar("_Section", bound=Section)


def require_version(document: Document, known: int) -> None:
    """Call this before any other check, since a newer file may have keys that are unknown here."""
    version = document.data.get("version")
    if isinstance(version, str) and version.isdecimal() and float(version) > known:
        raise ScenarioError(f"{document.place(('version',))}: version {version} needs a newer rqsafe")


def locate(problem: Problem, place: str) -> str:
    """The whole message, as in `s.yaml:20: requests[0].budget_ms: ...`."""
    path_text = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem.location)
    return f"{place}: {path_text.lstrip('.')}: {problem}"


def parse_section(kind: type[_Section], data: dict[str, Any]) -> _Section:
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        location, given = first["loc"], first["input"]
        cause = first.get("ctx", {}).get("error")
        if isinstance(cause, Problem):
            raise Problem((*location, *cause.location), str(cause)) from error
        if first["type"] == "missing":
            message = "this item is required" if isinstance(location[-1], int) else "this key is required"
        elif first["type"] in ("model_type", "dict_type"):
            message = "should be a mapping, as in {key: value}"
        elif first["type"] in ("list_type", "tuple_type"):
            message = "should be a list, as in [a, b]"
        elif first["type"] == "too_long":
            message = f"may have {first['ctx']['max_length']:,} items at most"
        else:
            message = str(cause or first["msg"]).removeprefix("Input ")
        if isinstance(given, str | int | float):
            message += f", not {str(given)[:40]!r}"
        raise Problem(location, message) from error
