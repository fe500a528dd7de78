"""Spare a run most of Python's garbage collection."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@contextmanager
def collecting_rarely() -> Iterator[None]:
    """A run makes millions of short-lived objects and hardly any cycles."""
    before = gc.get_threshold()
    if before[0]:  # With 0, the program has turned collection off.
        gc.set_threshold(max(before[0], _OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*before)
