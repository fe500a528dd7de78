"""Keep compiled code on disk, load it quickly, and fill the cache from two processes."""

import logging
import os
import subprocess
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import EnumType
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

_on_miss: list[Callable[[], None]] = []


def with_cache(function: Callable[..., Any], decorate: Callable[[Any], Any]) -> Any:
    # Numba's cache notices changes to this function's own file only. A new name gives it a new cache.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    dispatcher = decorate(function)
    with suppress(RuntimeError):  # No folder for a cache can be written.
        dispatcher.enable_caching()
        with suppress(AttributeError):  # A later Numba only starts more slowly.
            _load_quickly(dispatcher._cache)
    return dispatcher


@contextmanager
def compiling_meanwhile(module: str, *arguments: str) -> Iterator[None]:
    """If anything inside has to be compiled, another process runs this module, to compile what comes next.

    That is only a help: whatever it fails to put into the cache is compiled when it is needed.
    """
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        if not helpers and sys.executable and (cores or 1) > 1:
            silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):
                helpers.append(subprocess.Popen([sys.executable, "-P", "-m", module, *arguments], **silent))

    _on_miss.append(start)
    try:
        yield
        for helper in helpers:
            helper.wait()
    finally:
        _on_miss.remove(start)
        for helper in helpers:
            helper.kill()
            helper.wait()


@cache
def _digest(module: str) -> str:
    """Of what Numba copies into the module's code: our functions, and the numbers and enums they read."""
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
        if isinstance(value, EnumType) or _is_numbers(value)
    ]
    return f"{zlib.crc32(b''.join([*sources, repr(constants).encode()])):08x}"


def _is_numbers(value: object) -> bool:
    return all(map(_is_numbers, value)) if type(value) is tuple else isinstance(value, int | float)


def _load_quickly(store: Any) -> None:
    """Numba takes half a second to set its compiler up before it reads a cache, and ours need none.

    This is private to Numba, so `pyproject.toml` allows only the releases that we have tested.
    """
    thorough = store.load_overload

    def load(signature: Any, context: Any) -> Any:
        with suppress(Exception):
            if (found := store._load_overload(signature, context)) is not None:
                return found
        for act in _on_miss:
            act()
        if (found := thorough(signature, context)) is None:
            _say_once()
        return found

    store.load_overload = load


@cache
def _say_once() -> None:
    logging.getLogger("rqsafe").warning(
        "note: compiling a part of rqsafe for its first use; it takes some seconds"
    )
