"""Read YAML into plain data, remembering the line of each value.

Every scalar stays text and the schema decides what it is, so a node may be called `NO` or `1`, and `1e3`
is a number.
"""

import copy
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import yaml

from rqsafe.common.numerals import PLAIN_NUMBER
from rqsafe.common.text import MAX_DEPTH, InputError, Text, decode, read_bytes

MAX_ALIASED_VALUES = 200_000

Location = tuple[str | int, ...]
FindFile = Callable[[Location, str], Path]  # From the key that names a file, and that name, to its path.

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_WHOLE = re.compile(r"[+-]?\d{1,100}")


class Quoted(str):
    """Text that was written in quotes, and so is text whatever it looks like."""

    style = '"'


class ScenarioError(ValueError):
    """A scenario that cannot be used. The message names the place and the cause."""


def read_text(path: Path) -> Text:
    try:
        return decode(read_bytes(path), str(path))
    except InputError as error:
        raise ScenarioError(str(error)) from error


class Document:
    """One YAML document: its `data`, and the line of each value in it."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.data: Any = None
        self._lines: dict[Location, int] = {}
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = self._aliased_values = 0
        self._events: Iterator[Any] = yaml.parse(text, _LOADER)
        try:
            for event in self._events:
                if isinstance(event, yaml.DocumentStartEvent):
                    first = next(self._events)
                    if self.data is not None and getattr(first, "value", None) != "":
                        raise self._error(event, "a second document starts here; keep one to a file")
                    self.data = self._build(first, ()) if self.data is None else self.data
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            hint = _hint(text.split("\n")[max(0, line - 2) : line])
            raise ScenarioError(f"{source}:{line}: not valid YAML: {error.problem}{hint}") from error
        except (yaml.YAMLError, UnicodeError) as error:
            raise ScenarioError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from error

    def place(self, location: Location) -> str:
        """`file:line` of a value, or of the nearest thing that holds it."""
        for length in range(len(location), 0, -1):
            if location[:length] in self._lines:
                return f"{self.source}:{self._lines[location[:length]]}"
        return self.source

    def _build(self, event: Any, location: Location) -> Any:
        if len(location) > MAX_DEPTH:
            raise self._error(event, f"values are nested more than {MAX_DEPTH} deep")
        self._lines.setdefault(location, event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            return self._expand(event, location)
        before = self._values
        self._values += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.value in _NULLS else event.value
            if event.style or event.tag == "tag:yaml.org,2002:str":
                value = Quoted(event.value)
                value.style = event.style
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.append(self._build(item, (*location, len(value))))
        else:
            value = self._mapping(location)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _mapping(self, location: Location) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        while not isinstance(key := next(self._events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise self._error(key, "a key must be plain text")
            if key.value in mapping:
                raise self._error(key, f"the key {key.value!r} is repeated; keep one")
            self._lines[*location, key.value] = getattr(key.start_mark, "line", 0) + 1
            value = self._build(next(self._events), (*location, key.value))
            if key.value != "<<" or key.style:
                mapping[key.value] = value
                continue
            for parent in value if isinstance(value, list) else [value]:
                if not isinstance(parent, dict):
                    raise self._error(key, "'<<' merges mappings only")
                inherited = parent | inherited
        return inherited | mapping

    def _expand(self, alias: Any, location: Location) -> Any:
        if alias.anchor not in self._anchors:
            raise self._error(alias, f"the alias *{alias.anchor} has no finished anchor before it")
        value, size = self._anchors[alias.anchor]
        self._values += size
        self._aliased_values += size
        if self._aliased_values > MAX_ALIASED_VALUES:
            raise self._error(alias, f"aliases expand to more than {MAX_ALIASED_VALUES:,} values")
        if len(location) + _depth(value) > MAX_DEPTH:
            raise self._error(alias, f"values are nested more than {MAX_DEPTH} deep")
        return copy.deepcopy(value)

    def _error(self, event: Any, problem: str) -> ScenarioError:
        return ScenarioError(f"{self.source}:{event.start_mark.line + 1}: {problem}")


def map_scalars(change: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, dict):
        return {key: map_scalars(change, each) for key, each in value.items()}
    if isinstance(value, list):
        return [map_scalars(change, each) for each in value]
    return change(value)


def typed(value: Any) -> Any:
    """Turn unquoted text into numbers and truth values, for data that has no schema to do so."""
    return map_scalars(_typed_scalar, value)


def _typed_scalar(value: Any) -> Any:
    if isinstance(value, Quoted):
        return str(value)
    if not isinstance(value, str):
        return value
    if _WHOLE.fullmatch(value):
        return int(value)
    if PLAIN_NUMBER.fullmatch(value):
        return float(value)
    return {"true": True, "false": False}.get(value.lower(), value)


def one_line(value: Any) -> str:
    """YAML that reads back as this value of a `Document`, with quotes where they matter."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{one_line(Quoted(k))}: {one_line(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(one_line, value))}]"
    is_bare = isinstance(value, str) and not isinstance(typed(value), str)
    return str(value) if is_bare else json.dumps(value, ensure_ascii=False)


def _hint(rows: list[str]) -> str:
    """Advice on what pasting from a web page leaves behind. The parser may notice that one line late."""
    for row in reversed(rows):
        if row.lstrip(" ").startswith("\t"):
            return "; indent with spaces, not tabs"
        if row.startswith("```"):
            return "; remove the ``` lines"
        if "\N{NO-BREAK SPACE}" in row:
            return "; replace the no-break space here or on the line before with a plain one"
    return ""


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)
