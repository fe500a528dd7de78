"""A binary heap of records with the fields `time_ms` and `tiebreak`, for compiled code.

Its items are `heap[1 : size + 1]`. Compiled code cannot make a new record, so `heap[0]` is used to pass
one: the caller fills it before `push`, and reads it after `pop`.
"""

from typing import Any

from .jit import inner


@inner
def _is_before(one: Any, other: Any) -> bool:
    return bool(
        one.time_ms < other.time_ms or (one.time_ms == other.time_ms and one.tiebreak < other.tiebreak)
    )


@inner
def push(heap: Any, size: int) -> int:
    """Add item 0, and give the new size."""
    hole = size + 1
    while hole > 1 and _is_before(heap[0], heap[hole // 2]):
        heap[hole] = heap[hole // 2]
        hole //= 2
    heap[hole] = heap[0]
    return size + 1


@inner
def pop(heap: Any, size: int) -> int:
    """Move the earliest item to item 0, and give the new size."""
    heap[0] = heap[1]
    hole, child = 1, 2
    while child < size:
        if child + 1 < size and _is_before(heap[child + 1], heap[child]):
            child += 1
        if not _is_before(heap[child], heap[size]):
            break
        heap[hole] = heap[child]
        hole, child = child, 2 * child
    heap[hole] = heap[size]
    return size - 1
