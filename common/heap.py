"""A binary heap of records with the fields `time_ms` and `tiebreak`, for compiled code.

Its items are `heap[1 : size + 1]`. Compiled code cannot make a new record, so `heap[0]` is used to pass
one: the caller fills it before `push`, and reads it after `pop`.
"""

from typing import Any

import numpy as np

from .jit import inner

# Unsigned positions spare each index a test.
_ONE, _TWO = np.array([1, 2], np.uint64)


@inner
def _is_before(one: Any, other: Any) -> bool:
    """It has no branch, which the processor could not predict."""
    is_tie = (one.time_ms == other.time_ms) & (one.tiebreak < other.tiebreak)
    return bool((one.time_ms < other.time_ms) | is_tie)


@inner
def push(heap: Any, size: int) -> int:
    """Add item 0, and give the new size."""
    hole = np.uint64(size + 1)
    while hole > _ONE and _is_before(heap[0], heap[hole // _TWO]):
        heap[hole] = heap[hole // _TWO]
        hole //= _TWO
    heap[hole] = heap[0]
    return size + 1


@inner
def pop(heap: Any, size: int) -> int:
    """Move the earliest item to item 0, and give the new size."""
    heap[0] = heap[1]
    hole, child, last = _ONE, _TWO, np.uint64(size)
    while child < last:
        child += np.uint64(_is_before(heap[child + _ONE], heap[child]))
        if not _is_before(heap[child], heap[last]):
            break
        heap[hole] = heap[child]
        hole, child = child, _TWO * child
    heap[hole] = heap[last]
    return size - 1
