"""Arrays of records for compiled code. NumPy takes microseconds to make even a small one."""

from typing import Any

import numpy as np

_BYTES_AT_A_TIME, _MOST_AT_A_TIME = 2**16, 32
_MOST_SHAPES = 64


def record(whole: str, real: str = "") -> np.dtype[np.void]:
    """A record for compiled code. Its integer fields and its float fields are named, with spaces between."""
    fields = [*((name, "i8") for name in whole.split()), *((name, "f8") for name in real.split())]
    return np.dtype(fields, align=True)


class Stock:
    """Hands out new arrays of zeros, which it makes many at a time."""

    def __init__(self, kind: np.dtype[np.void]) -> None:
        self._kind = kind
        self._left: dict[tuple[int, ...], list[Any]] = {}

    def take(self, *shape: int) -> Any:
        try:
            return self._left[shape].pop()
        except (KeyError, IndexError):
            first = np.zeros(shape, self._kind)
        if len(self._left) >= _MOST_SHAPES:
            self._left.clear()
        count = min(_MOST_AT_A_TIME, _BYTES_AT_A_TIME // (first.nbytes or 1))
        self._left[shape] = [*np.zeros((count, *shape), self._kind)]
        return first
