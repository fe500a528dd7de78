"""Compile the few loops that decide the speed of a run, with Numba.

A compiled function allocates nothing: it works on the arrays that it is given.
"""

import contextlib
import logging
import sys
import zlib
from collections.abc import Callable
from enum import EnumType
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without reference counts, passing arrays around costs nothing.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def compiled(function: _Function) -> _Function:
    """For a function that Python calls."""
    if numba.config.DISABLE_JIT:
        return cast(_Function, partial(_interpret, function))
    # Numba's cache notices changes to this function's own file only. A new name gives it a new cache.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # No folder for a cache can be written.
        dispatcher.enable_caching()
        with contextlib.suppress(AttributeError):  # A later Numba only starts more slowly.
            _load_quickly(dispatcher._cache)
    return cast(_Function, dispatcher)


def inner(function: _Function) -> _Function:
    """For a function that compiled ones call. Python still sees it as it is."""
    register_jitable(**_OPTIONS, forceinline=True)(function)
    return function


def called(function: _Function) -> _Function:
    """As `inner`, for a long function with several callers. A copy in each would take long to compile."""
    register_jitable(**_OPTIONS)(function)
    return function


def record(whole: str, real: str = "") -> np.dtype[np.void]:
    """A record for compiled code. Its integer fields and its float fields are named, with spaces between."""
    fields = [*((name, "i8") for name in whole.split()), *((name, "f8") for name in real.split())]
    return np.dtype(fields, align=True)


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


@cache
def _digest(module: str) -> str:
    """Of all that Numba copies into the module's code: our functions, and the constants that they read."""
    scopes = {module: vars(sys.modules[module])}
    files, known = set(), [*scopes[module].values()]
    for each in known:  # The list grows, since a function may call those of further modules.
        if isinstance(each, FunctionType) and each.__module__.startswith("rqsafe."):
            files.add(each.__code__.co_filename)
            if each.__module__ not in scopes:
                scopes[each.__module__] = each.__globals__
                known += each.__globals__.values()
    sources = [Path(file).read_bytes() for file in sorted(files)]
    constants = [
        (name, [*value] if isinstance(value, EnumType) else value)
        for scope in scopes.values()
        for name, value in scope.items()
        if isinstance(value, int | float | EnumType)
    ]
    return f"{zlib.crc32(b''.join([*sources, repr(constants).encode()])):08x}"


def _load_quickly(store: Any) -> None:
    """Numba takes half a second to set its compiler up before it reads a cache, and ours need none.

    This and `_nrt` are private to Numba, so `pyproject.toml` allows only the releases that we have tested.
    """
    thorough = store.load_overload

    def load(signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            if (found := store._load_overload(signature, context)) is not None:
                return found
        if (found := thorough(signature, context)) is None:
            _say_once()
        return found

    store.load_overload = load


@cache
def _say_once() -> None:
    logging.getLogger("rqsafe").warning(
        "note: compiling for this machine, once; it takes about half a minute"
    )
