"""Rows of numbers that may be too many for memory. They wait in a temporary file without a name."""

import hashlib
import heapq
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from operator import itemgetter
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_BLOCK_ROWS = 4096
_SORTED_AT_ONCE = 8 * _BLOCK_ROWS
_NUMBER = np.dtype("<f8")


class Spool:
    """A table of floats that cannot be changed, and that any number of readers may go through at once.

    It is pickled with its rows, so that a worker on another host needs no file.
    """

    def __init__(self, rows: Iterable[Sequence[float]], width: int) -> None:
        rows = iter(rows)
        self._fill(
            (np.array(block, _NUMBER) for block in iter(lambda: [*islice(rows, _BLOCK_ROWS)], [])), width
        )

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[list[float]]:
        return self.rows(0, self._length)

    def __repr__(self) -> str:
        """Equal for equal rows, so that it can be part of a fingerprint."""
        return f"Spool({self._length} rows, {self._digest})"

    def __getstate__(self) -> NDArray[np.float64]:
        return self._block(0, self._length)

    def __setstate__(self, table: NDArray[np.float64]) -> None:
        self._fill((table[at : at + _BLOCK_ROWS] for at in range(0, len(table), _BLOCK_ROWS)), table.shape[1])

    def row(self, index: int) -> list[float]:
        return next(self.rows(index % self._length, index % self._length + 1))

    def rows(self, start: int, stop: int, at_once: int = _BLOCK_ROWS) -> Iterator[list[float]]:
        stop = min(stop, self._length)
        for at in range(start, stop, at_once):
            yield from self._block(at, min(at + at_once, stop)).tolist()

    def is_sorted(self) -> bool:
        return all(before[0] <= after[0] for before, after in pairwise(self))

    def sorted(self) -> "Spool":
        """By the first column, with ties in their old order. It is a merge sort, so memory stays flat."""
        starts, first = range(0, self._length, _SORTED_AT_ONCE), itemgetter(0)
        runs = Spool(
            (row for at in starts for row in sorted(self.rows(at, at + _SORTED_AT_ONCE), key=first)),
            self._width,
        )
        at_once = max(16, _SORTED_AT_ONCE // max(1, len(starts)))
        parts = (runs.rows(at, at + _SORTED_AT_ONCE, at_once) for at in starts)
        return Spool(heapq.merge(*parts, key=first), self._width)

    def _fill(self, blocks: Iterable[NDArray[np.float64]], width: int) -> None:
        """The first block stays in memory, so a short table opens no file."""
        self._width, self._length, self._first = width, 0, np.zeros((0, width), _NUMBER)
        self._file: IO[Any] | None = None
        digest = hashlib.sha256()
        for block in blocks:
            if not self._length:
                self._first = block.copy()
            else:
                if self._file is None:
                    self._file = tempfile.TemporaryFile()  # noqa: SIM115
                    weakref.finalize(self, self._file.close)
                    self._file.write(self._first.tobytes())
                self._file.write(block.tobytes())
                self._file.flush()
            digest.update(block.tobytes())
            self._length += len(block)
        self._digest = digest.hexdigest()[:16]

    def _block(self, start: int, stop: int) -> NDArray[np.float64]:
        if self._file is None:
            return self._first[start:stop]
        # A map has no position that threads or forked processes would share. Its pages go when it does.
        offset, shape = start * self._width * _NUMBER.itemsize, (stop - start, self._width)
        return np.array(np.memmap(self._file, _NUMBER, "r", offset, shape))
