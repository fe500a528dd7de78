"""The kinds of compiled functions."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .caching import with_cache
from .linking import register

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without reference counts, passing arrays around costs nothing.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}


def compiled(function: _Function) -> _Function:
    """For a function that Python calls."""
    if numba.config.DISABLE_JIT:
        return cast(_Function, partial(_interpret, function))
    return cast(_Function, with_cache(function, numba.njit(**_OPTIONS)))


def direct(function: _Function) -> _Function:
    """As `compiled`, for a function that is called so often that checking its arguments' types would show.

    That takes ten times as long as the call. So each array must have the same type and layout in every call
    whose first argument has the same class.
    """
    dispatcher: Any = compiled(function)
    entries: dict[type, Callable[..., Any]] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if (entry := entries.get(kind := type(arguments[0]))) is None:
            hints = zip(arguments, function.__annotations__.values(), strict=False)
            signature = tuple(_SCALARS.get(hint) or numba.typeof(value) for value, hint in hints)
            entry = entries[kind] = dispatcher.compile(signature)
        return entry(*arguments)

    return cast(_Function, dispatcher if numba.config.DISABLE_JIT else call)


def inner(function: _Function) -> _Function:
    """For a function that compiled ones call. Python still sees it as it is."""
    register(function, _OPTIONS)
    return function


def optional(function: _Function) -> _Function:
    """As `inner`, for a part that most runs never reach, and so need not compile.

    It does nothing and gives False if its first argument refers to a tuple whose class `is_brief`.
    """
    register(function, _OPTIONS, is_optional=True)
    return function


def _interpret(function: Callable[..., Any], *arguments: Any) -> Any:
    with np.errstate(over="ignore"):  # The random draws wrap around on purpose.
        return function(*map(_with_attributes, arguments))


def _with_attributes(value: Any) -> Any:
    """Compiled code reads a record's fields as attributes. Python needs a view for that."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_with_attributes, value))
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view((np.record, value.dtype))
    return value
