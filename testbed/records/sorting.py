"""Sort more rows than should be in memory at once."""

import heapq
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import IO

_ROWS_IN_MEMORY = 10_000
_MOST_FILES = 100  # Well below the usual limit on open files.

_Row = tuple[int, bytes]


def sorted_on_disk(rows: Iterator[_Row], folder: Path) -> Iterator[_Row]:
    """Sorted parts wait in nameless files in the folder, since the system's own may be kept in memory."""
    parts: list[Iterator[_Row]] = []
    with ExitStack() as files:
        while len(batch := sorted(islice(rows, _ROWS_IN_MEMORY))) == _ROWS_IN_MEMORY:
            file = files.enter_context(tempfile.TemporaryFile(dir=folder))
            if len(parts) < _MOST_FILES:
                parts.append(_stored(batch, file))
            else:
                parts = [_stored(heapq.merge(batch, *parts), file)]
        yield from heapq.merge(batch, *parts)


def _stored(rows: Iterable[_Row], file: IO[bytes]) -> Iterator[_Row]:
    count = 0
    for row in rows:
        pickle.dump(row, file)
        count += 1
    file.seek(0)
    return _loaded(file, count)


def _loaded(file: IO[bytes], count: int) -> Iterator[_Row]:
    with file:
        for _ in range(count):
            yield pickle.load(file)
