"""Turn control messages into lines of JSON and back. No other module knows their wire format.

A message is a named tuple, and travels as `["ItsClassName", [its, fields]]`. JSON has no tuples and no
bytes, so the annotations of the fields say what to restore. Both ends always run the same release, even in
a user's own image, which is why the format needs no version.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from types import NoneType, UnionType
from typing import Any, Generic, TypeVar, Union, cast, get_args, get_origin, get_type_hints

Kind = TypeVar("Kind")

# Makes a field's value of what JSON gave. None stands for a type that JSON already gives as it is.
_Restore = Callable[[Any], Any] | None

_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False, default=bytes.hex).encode
_from_json = json.JSONDecoder().raw_decode


class Codec(Generic[Kind]):
    """For one named tuple class, or for a union of them."""

    def __init__(self, kinds: object) -> None:
        self._restorers = {kind.__name__: _named_tuple(kind) for kind in get_args(kinds) or (kinds,)}

    def encode(self, message: Kind) -> bytes:
        return _to_json((type(message).__name__, message)).encode()

    def decode(self, line: bytes) -> Kind:
        """Raise `ValueError` if the line is none of these messages."""
        try:
            name, fields = _from_json(line.decode())[0]
            return cast(Kind, self._restorers[name](fields))
        except (LookupError, TypeError, AttributeError) as error:
            raise ValueError(f"not a control message: {line[:80]!r}") from error


def _named_tuple(kind: Any) -> Callable[[Any], Any]:
    restorers = map(_restorer, get_type_hints(kind).values())
    nested = [(index, restore) for index, restore in enumerate(restorers) if restore]
    make: Callable[[Any], Any] = kind._make

    def restore_fields(fields: list[Any]) -> Any:
        for index, restore in nested:
            fields[index] = restore(fields[index])
        return make(fields)

    return restore_fields if nested else make


def _restorer(annotation: Any) -> _Restore:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if annotation in (bool, int, float, str):
        return None
    if annotation is bytes:
        return bytes.fromhex
    if hasattr(annotation, "_fields"):
        return _named_tuple(annotation)
    if origin in (Union, UnionType) and arguments[1:] == (NoneType,):
        present = _restorer(arguments[0])
        return present and (lambda value: None if value is None else present(value))
    if origin in (list, Sequence):
        item = _restorer(arguments[0])
        return item and (lambda values: values and [*map(item, values)])
    if origin in (dict, Mapping) and arguments[0] is str:
        entry = _restorer(arguments[1])
        return entry and (lambda values: {key: entry(value) for key, value in values.items()})
    if origin is tuple:
        parts = [_restorer(each) for each in arguments]
        return lambda values: tuple(
            part(value) if part else value for part, value in zip(parts, values, strict=True)
        )
    raise TypeError(f"a control message cannot have a field of the type {annotation}")
